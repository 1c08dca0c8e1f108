//! Line charts.

use std::ops::Range;

use plotters::coord::ranged1d::ValueFormatter;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{self, Area, Drawn, Key, Mark};

/// One curve. A point that is not finite, or not positive on a log axis, leaves a gap in it.
/// A series with an empty name stays out of the legend.
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    mark: Mark,
    colour: Option<usize>,
}

impl Series {
    /// Points joined by a solid line.
    pub fn line(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.to_owned(), points: points.into_iter().collect(), mark: Mark::Line, colour: None }
    }

    /// Points joined by a dashed line.
    pub fn dashed(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { mark: Mark::Dashes, ..Self::line(name, points) }
    }

    /// Points as rings, not joined.
    pub fn markers(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { mark: Mark::Rings, ..Self::line(name, points) }
    }

    /// Uses colour `index` of the palette, not the one that the series' position gives it.
    #[must_use]
    pub fn colour(self, index: usize) -> Self {
        Self { colour: Some(index), ..self }
    }
}

/// Several series over common axes. Give each axis label its unit: `Time (s)`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LineChart {
    title: String,
    x_label: String,
    y_label: String,
    series: Vec<Series>,
    phases: Vec<(String, Range<f64>)>,
    log_y: bool,
    /// Values that a linear y axis reaches whatever the series hold.
    y_marks: Vec<f64>,
}

impl LineChart {
    /// A chart with no series yet.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), ..Self::default() }
    }

    /// Adds a curve.
    pub fn series(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// Names a stretch of the x axis. Every second one is shaded, starting with the first.
    pub fn phase(mut self, name: &str, start: f64, end: f64) -> Self {
        if canvas::is_drawable(start) && canvas::is_drawable(end) {
            self.phases.push((name.to_owned(), start..end));
        }
        self
    }

    /// Makes the y axis logarithmic.
    pub fn log_y(self) -> Self {
        Self { log_y: true, ..self }
    }

    /// Makes a linear y axis include zero.
    pub fn y_from_zero(self) -> Self {
        self.y_reaching([0.0])
    }

    /// Makes a linear y axis include `values`, so that several charts can have one scale.
    pub fn y_reaching(mut self, values: impl IntoIterator<Item = f64>) -> Self {
        self.y_marks.extend(values);
        self
    }

    /// The chart as an `<svg>` element.
    pub fn to_svg(&self) -> String {
        let keys: Vec<Key> = (self.series.iter().enumerate())
            .map(|(index, series)| Key {
                name: &series.name,
                colour: canvas::colour(series.colour.unwrap_or(index)),
                mark: series.mark,
            })
            .collect();
        canvas::render(&self.title, &keys, canvas::PLOT_HEIGHT, |area| self.plot(area, &keys))
    }

    fn shows(&self, &(x, y): &(f64, f64)) -> bool {
        canvas::is_drawable(x) && canvas::is_drawable(y) && (!self.log_y || y > 1e-100)
    }

    fn plot(&self, area: &Area, keys: &[Key]) -> Drawn {
        let points = || self.series.iter().flat_map(|series| &series.points).filter(|p| self.shows(p));
        let phase_ends = self.phases.iter().flat_map(|(_, range)| [range.start, range.end]);
        let x = canvas::extent(points().map(|point| point.0).chain(phase_ends));
        let headroom = if self.phases.is_empty() { 0.05 } else { 0.14 };
        if self.log_y {
            let decades = canvas::extent(points().map(|point| point.1.log10()));
            let top = decades.end + headroom * (decades.end - decades.start);
            let y = 10f64.powf(decades.start.floor())..10f64.powf(top);
            self.draw(canvas::frame(area).build_cartesian_2d(x, y.log_scale())?, keys)
        } else {
            let y = canvas::extent(points().map(|point| point.1).chain(self.y_marks.iter().copied()));
            let height = y.end - y.start;
            let bottom = if y.start == 0.0 { 0.0 } else { y.start - 0.05 * height };
            self.draw(canvas::frame(area).build_cartesian_2d(x, bottom..y.end + headroom * height)?, keys)
        }
    }

    fn draw<Y: Ranged<ValueType = f64> + ValueFormatter<f64>>(
        &self,
        mut chart: ChartContext<SVGBackend, Cartesian2d<RangedCoordf64, Y>>,
        keys: &[Key],
    ) -> Drawn {
        let y = chart.y_range();
        for (index, (name, x)) in self.phases.iter().enumerate() {
            let shade = if index % 2 == 0 { canvas::SHADE } else { WHITE };
            chart.draw_series([Rectangle::new([(x.start, y.start), (x.end, y.end)], shade.filled())])?;
            let label = Text::new(canvas::printable(name), (0, 12), canvas::font(HPos::Center));
            chart.draw_series([EmptyElement::at((x.start.midpoint(x.end), y.end)) + label])?;
        }
        canvas::draw_axes(&mut chart, [&self.x_label, &self.y_label], 12)?;
        for (series, key) in self.series.iter().zip(keys) {
            let stroke = key.colour.stroke_width(2);
            for stretch in series.points.split(|point| !self.shows(point)) {
                let points = stretch.iter().copied();
                match series.mark {
                    Mark::Line if stretch.len() > 1 => chart.draw_series(LineSeries::new(points, stroke)),
                    Mark::Dashes if stretch.len() > 1 => {
                        chart.draw_series(DashedLineSeries::new(points, 7, 4, stroke))
                    }
                    _ => chart.draw_series(points.map(|p| Circle::new(p, 4, key.colour.stroke_width(1)))),
                }?;
            }
        }
        Ok(())
    }
}
