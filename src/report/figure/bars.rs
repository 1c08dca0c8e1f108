//! Grouped bar charts.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{self, Area, Drawn, Key, Mark};

/// The share of each group's width that its bars fill.
const FILL: f64 = 0.8;
/// With more bars than this, their values would overlap.
const MAX_LABELLED_BARS: usize = 18;

/// A group of bars for each name on the x axis, with a bar in each group for each series.
#[derive(Clone, Debug)]
#[must_use]
pub struct BarChart {
    title: String,
    x_label: String,
    y_label: String,
    groups: Vec<String>,
    /// Each bar has its value, and how far its interval reaches to either side.
    series: Vec<(String, Vec<(f64, f64)>)>,
}

impl BarChart {
    /// A chart with no series yet. Give the y label its unit: `Rate (kbit/s)`.
    pub fn new(
        title: &str,
        x_label: &str,
        y_label: &str,
        groups: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        let groups = groups.into_iter().map(|name| canvas::printable(name.as_ref())).collect();
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), groups, series: vec![] }
    }

    /// Adds a bar to each group. A value that is not finite leaves its bar out.
    pub fn series(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.series_within(name, values.into_iter().map(|value| (value, 0.0)))
    }

    /// The same with an interval round each value, given by its reach.
    pub fn series_within(mut self, name: &str, values: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.series.push((name.to_owned(), values.into_iter().take(self.groups.len()).collect()));
        self
    }

    /// The chart as an `<svg>` element.
    pub fn to_svg(&self) -> String {
        let keys: Vec<Key> = (self.series.iter().enumerate())
            .map(|(index, (name, _))| Key { name, colour: canvas::colour(index), mark: Mark::Block })
            .collect();
        canvas::render(&self.title, &keys, canvas::PLOT_HEIGHT, |area| self.plot(area))
    }

    fn plot(&self, area: &Area) -> Drawn {
        let y = canvas::extent(
            self.series
                .iter()
                .flat_map(|(_, values)| values)
                .map(|(value, reach)| value + reach)
                .chain([0.0]),
        );
        let top = y.end + 0.1 * (y.end - y.start);
        let x = 0.0..self.groups.len().max(1) as f64;
        let mut chart = canvas::frame(area).build_cartesian_2d(x, y.start..top)?;
        canvas::draw_axes(&mut chart, [&self.x_label, &self.y_label], 0)?;
        let caption = |text: String, at: (f64, f64), drop: i32| {
            EmptyElement::at(at) + Text::new(text, (0, drop), canvas::font(HPos::Center))
        };
        for (group, name) in self.groups.iter().enumerate() {
            chart.plotting_area().draw(&caption(name.clone(), (group as f64 + 0.5, y.start), 14))?;
        }
        let width = FILL / self.series.len() as f64;
        for (index, (_, values)) in self.series.iter().enumerate() {
            for (group, &(value, reach)) in
                values.iter().enumerate().filter(|(_, v)| canvas::is_drawable(v.0))
            {
                let left = group as f64 + (1.0 - FILL) / 2.0 + index as f64 * width;
                let corners = [(left, 0.0), (left + width, value)];
                chart.draw_series([Rectangle::new(corners, canvas::colour(index).filled())])?;
                if reach > 0.0 {
                    let (low, middle) = ((value - reach).max(y.start), left + width / 2.0);
                    chart.draw_series([PathElement::new(
                        [(middle, low), (middle, value + reach)],
                        BLACK.stroke_width(2),
                    )])?;
                }
                if self.series.len() * self.groups.len() <= MAX_LABELLED_BARS {
                    let decimals = [100.0, 10.0].iter().filter(|&&limit| top < limit).count();
                    let at = (left + width / 2.0, value.max(0.0) + reach);
                    chart.draw_series([caption(format!("{value:.decimals$}"), at, -9)])?;
                }
            }
        }
        Ok(())
    }
}
