//! Who held which channel when.

use std::ops::Range;

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{self, Area, Drawn, Key, Mark};
use crate::spectrum::{CHANNELS, ChannelMask};

/// The opacity of an interferer, which must let the links under it show.
const VEIL: f64 = 0.55;
const INTERFERER: RGBColor = RGBColor(115, 115, 115);

#[derive(Clone, Debug)]
struct Stay {
    seconds: Range<f64>,
    channels: ChannelMask,
}

impl Stay {
    /// Two opposite corners of each run of channels.
    fn boxes(&self) -> impl Iterator<Item = [(f64, f64); 2]> {
        self.channels.runs().map(|(first, last)| {
            [
                (self.seconds.start, first.number() as f64 - 0.5),
                (self.seconds.end, last.number() as f64 + 0.5),
            ]
        })
    }
}

/// Channels against time, from zero to an end.
#[derive(Clone, Debug)]
#[must_use]
pub struct Timeline {
    title: String,
    end_seconds: f64,
    links: Vec<(String, Vec<Stay>)>,
    interferers: Vec<(String, Vec<Stay>)>,
}

impl Timeline {
    /// A timeline with nobody on it yet.
    pub fn new(title: &str, end_seconds: f64) -> Self {
        let end_seconds = canvas::extent([0.0, end_seconds.max(0.0)].into_iter()).end;
        Self { title: title.to_owned(), end_seconds, links: Vec::new(), interferers: Vec::new() }
    }

    /// Adds a link, in the palette's next colour, with the channels that it held over each stretch of time.
    pub fn link(mut self, name: &str, stays: impl IntoIterator<Item = (Range<f64>, ChannelMask)>) -> Self {
        self.links.push((name.to_owned(), self.clipped(stays)));
        self
    }

    /// Adds an interferer, which is drawn over the links.
    pub fn interferer(mut self, name: &str, seconds: Range<f64>, channels: ChannelMask) -> Self {
        self.interferers.push((canvas::printable(name), self.clipped([(seconds, channels)])));
        self
    }

    fn clipped(&self, stays: impl IntoIterator<Item = (Range<f64>, ChannelMask)>) -> Vec<Stay> {
        let clip = |(seconds, channels): (Range<f64>, _)| Stay {
            seconds: seconds.start.max(0.0)..seconds.end.min(self.end_seconds),
            channels,
        };
        stays.into_iter().map(clip).filter(|stay| !stay.seconds.is_empty()).collect()
    }

    /// The timeline as an `<svg>` element.
    pub fn to_svg(&self) -> String {
        let links = self.links.iter().enumerate().map(|(index, (name, _))| (&**name, canvas::colour(index)));
        let is_jammed = self.interferers.iter().any(|(_, stays)| !stays.is_empty());
        let keys: Vec<Key> = (links.chain(is_jammed.then_some(("Interferer", INTERFERER))))
            .map(|(name, colour)| Key { name, colour, mark: Mark::Block })
            .collect();
        canvas::render(&self.title, &keys, canvas::PLOT_HEIGHT, |area| self.plot(area))
    }

    fn plot(&self, area: &Area) -> Drawn {
        let mut chart =
            canvas::frame(area).build_cartesian_2d(0.0..self.end_seconds, 0.5..CHANNELS as f64 + 0.5)?;
        canvas::draw_axes(&mut chart, ["Time (s)", "Channel"], 12)?;
        for (index, (_, stays)) in self.links.iter().enumerate() {
            let fill = canvas::colour(index).filled();
            chart.draw_series(
                stays.iter().flat_map(Stay::boxes).map(|corners| Rectangle::new(corners, fill)),
            )?;
        }
        for (name, stays) in &self.interferers {
            for corners @ [(start, low), (end, high)] in stays.iter().flat_map(Stay::boxes) {
                chart.draw_series([Rectangle::new(corners, BLACK.mix(VEIL).filled())])?;
                let font = canvas::font(HPos::Center).color(&WHITE);
                chart.draw_series([Text::new(
                    name.clone(),
                    (start.midpoint(end), low.midpoint(high)),
                    font,
                )])?;
            }
        }
        Ok(())
    }
}
