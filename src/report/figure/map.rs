//! Maps of who holds which channel: a row of cells for each allocation.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{self, Area, Drawn, Key, Mark};

const MAX_ROW_HEIGHT: usize = 30;
const MIN_ROW_HEIGHT: usize = 16;
const AXIS_HEIGHT: usize = 50;
const MARGIN: i32 = 12;
const MAX_LABEL_CHARACTERS: usize = 32;

/// What one channel is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cell {
    /// Held by the link with this index.
    Link(usize),
    /// Left empty between two links.
    Guard,
    /// Occupied by an interferer.
    Interferer,
    /// Reserved for a primary user.
    Barred,
    /// Unused.
    Idle,
}

impl Cell {
    const UNHELD: [(Cell, &str); 4] = [
        (Cell::Guard, "Guard"),
        (Cell::Interferer, "Interferer"),
        (Cell::Barred, "Barred"),
        (Cell::Idle, "Idle"),
    ];

    fn colour(self) -> RGBColor {
        match self {
            Cell::Link(index) => canvas::colour(index),
            Cell::Guard => RGBColor(175, 175, 175),
            Cell::Interferer => RGBColor(50, 50, 50),
            Cell::Barred => RGBColor(110, 110, 110),
            Cell::Idle => canvas::SHADE,
        }
    }
}

/// Allocations one above the other, with the channels along the x axis.
#[derive(Clone, Debug)]
#[must_use]
pub struct ChannelMap {
    title: String,
    links: Vec<String>,
    rows: Vec<(String, Vec<Cell>)>,
}

impl ChannelMap {
    /// A map with no rows yet. [`Cell::Link`] indexes `links`.
    pub fn new(title: &str, links: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let links = links.into_iter().map(|name| canvas::printable(name.as_ref())).collect();
        Self { title: title.to_owned(), links, rows: Vec::new() }
    }

    /// Adds a row under the others, channel 1 first.
    pub fn row(mut self, label: &str, cells: impl IntoIterator<Item = Cell>) -> Self {
        let label = canvas::printable(label).chars().take(MAX_LABEL_CHARACTERS).collect();
        self.rows.push((label, cells.into_iter().collect()));
        self
    }

    /// The map as an `<svg>` element.
    pub fn to_svg(&self) -> String {
        let links = self.links.iter().enumerate().map(|(index, name)| (Cell::Link(index), name.as_str()));
        let is_shown = |(cell, _): &(Cell, &str)| self.rows.iter().any(|(_, cells)| cells.contains(cell));
        let keys: Vec<Key> = (links.chain(Cell::UNHELD.into_iter().filter(is_shown)))
            .map(|(cell, name)| Key { name, colour: cell.colour(), mark: Mark::Block })
            .collect();
        let row_height =
            (canvas::PLOT_HEIGHT as usize / self.rows.len().max(1)).clamp(MIN_ROW_HEIGHT, MAX_ROW_HEIGHT);
        let height = row_height * self.rows.len() + AXIS_HEIGHT + MARGIN as usize;
        canvas::render(&self.title, &keys, height as u32, |area| self.plot(area, row_height as i32))
    }

    fn plot(&self, area: &Area, row_height: i32) -> Drawn {
        let text_width = |text: &str| text.chars().count() as i32 * canvas::CHARACTER_WIDTH as i32;
        let left = 2 * MARGIN + self.rows.iter().map(|(label, _)| text_width(label)).max().unwrap_or(0);
        let channels = self.rows.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0).max(1) as i32;
        let edge = |index: i32| left + index * (canvas::WIDTH as i32 - MARGIN - left) / channels;
        let cell_width = edge(1) - edge(0);
        let centred = canvas::font(HPos::Center);
        let mut top = MARGIN;
        for (label, cells) in &self.rows {
            let middle = top + row_height / 2 - 1;
            area.draw_text(label, &canvas::font(HPos::Right), (left - MARGIN / 2, middle))?;
            for (index, &cell) in (0..).zip(cells) {
                let (start, end) = (edge(index), edge(index + 1) - i32::from(cell_width > 4));
                area.draw(&Rectangle::new(
                    [(start, top), (end, top + row_height - 3)],
                    cell.colour().filled(),
                ))?;
                // Names in the cells keep the map readable without colour.
                if let Cell::Link(link) = cell
                    && let Some(name) = self.links.get(link).filter(|name| text_width(name) + 4 <= cell_width)
                {
                    let RGBColor(_, green, _) = cell.colour();
                    let ink = if green < 120 { &WHITE } else { &BLACK };
                    area.draw_text(name, &centred.color(ink), (start.midpoint(end), middle))?;
                }
            }
            top += row_height;
        }
        let stride = 1 + (text_width(&channels.to_string()) + 2) * channels / (edge(channels) - left);
        for index in (0..channels).step_by(stride as usize) {
            let at = (edge(index).midpoint(edge(index + 1)), top + 10);
            area.draw_text(&(index + 1).to_string(), &centred, at)?;
        }
        area.draw_text("Channel", &centred, (left.midpoint(edge(channels)), top + 32))
    }
}
