//! SVG charts: lines, grouped bars, and maps and timelines of who holds which channel.
//!
//! Each chart renders to one `<svg>` element that stands alone as a file or inside a page. Colours
//! are Okabe and Ito's, which colour-blind readers can tell apart. Text from users stays text.

mod bars;
mod canvas;
mod lines;
mod map;
mod timeline;

pub use bars::BarChart;
pub use lines::{LineChart, Series};
pub use map::{Cell, ChannelMap};
pub use timeline::Timeline;

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "<script>\"&\u{1}";

    #[test]
    fn names_stay_text() {
        let line = Series::line(HOSTILE, [(0.0, 1.0), (1.0, 2.0)]);
        for svg in [
            LineChart::new(HOSTILE, HOSTILE, HOSTILE).series(line).phase(HOSTILE, 0.0, 1.0).to_svg(),
            BarChart::new(HOSTILE, HOSTILE, HOSTILE, [HOSTILE]).series(HOSTILE, [1.0]).to_svg(),
            ChannelMap::new(HOSTILE, [HOSTILE]).row(HOSTILE, [Cell::Link(0)]).to_svg(),
        ] {
            assert!(svg.starts_with("<svg") && svg.contains("&lt;script&gt;"), "{svg}");
            assert!(!svg.contains("<script") && !svg.contains('\u{1}'), "{svg}");
        }
    }

    #[test]
    fn awkward_data_still_draws_labelled_axes() {
        let samples = [&[][..], &[0.0], &[5.0, 5.0], &[f64::NAN, f64::INFINITY, -1.0], &[1e-300, f64::MAX]];
        for values in samples {
            let line = Series::line("s", values.iter().map(|&value| (value, value)));
            let chart = LineChart::new("t", "x (s)", "y (dB)").series(line).phase("p", f64::NAN, 1.0);
            let bars = BarChart::new("t", "x (s)", "y (dB)", ["a", "b"]).series("s", values.iter().copied());
            for svg in [chart.to_svg(), chart.log_y().to_svg(), bars.to_svg()] {
                assert!(svg.contains("x (s)") && svg.contains("y (dB)") && !svg.contains("NaN"), "{svg}");
            }
        }
        assert!(ChannelMap::new("t", ["L1"]).to_svg().contains("Channel"));
    }
}
