//! What all charts share: the palette, the title, the legend and the axes.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::ranged1d::ValueFormatter;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

pub const WIDTH: u32 = 760;
pub const PLOT_HEIGHT: u32 = 340;
pub const SHADE: RGBColor = RGBColor(238, 238, 238);
const TITLE_HEIGHT: u32 = 34;
const LEGEND_ROW_HEIGHT: u32 = 20;
const LEGEND_INDENT: u32 = 70;
const FONT_SIZE: u32 = 16;
/// A generous mean, as the reader's font is unknown.
pub const CHARACTER_WIDTH: u32 = 7;

/// Okabe and Ito's colours, the faint yellow last.
const PALETTE: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(240, 228, 66),
];

pub fn colour(index: usize) -> RGBColor {
    PALETTE[index % PALETTE.len()]
}

/// `text` without the characters that XML forbids. Plotters escapes the rest.
pub fn printable(text: &str) -> String {
    text.chars().filter(|c| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}')).collect()
}

pub fn font(horizontal: HPos) -> TextStyle<'static> {
    TextStyle::from(("sans-serif", FONT_SIZE)).pos(Pos::new(horizontal, VPos::Center))
}

/// Whether a value can be placed on an axis.
pub fn is_drawable(value: f64) -> bool {
    value.abs() < 1e100
}

/// The range of `values`, widened if need be so that an axis can be laid along it.
pub fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    let drawable = values.filter(|&value| is_drawable(value));
    let (low, high) = drawable.fold((f64::MAX, f64::MIN), |(low, high), v| (low.min(v), high.max(v)));
    if low > high {
        0.0..1.0
    } else if high - low <= 1e-9 * high.abs().max(1e-20) {
        low..low + low.abs().max(1.0)
    } else {
        low..high
    }
}

/// A number in the fewest characters that still tell ticks apart.
pub fn tick(value: f64) -> String {
    let rounded: f64 = format!("{value:.8e}").parse().unwrap_or(value);
    let is_plain = rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs());
    if is_plain { (rounded + 0.0).to_string() } else { format!("{rounded:e}") }
}

/// How the legend shows a series.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Line,
    Dashes,
    Rings,
    Block,
}

pub struct Key<'a> {
    pub name: &'a str,
    pub colour: RGBColor,
    pub mark: Mark,
}

impl Key<'_> {
    fn draw(&self, area: &Area, (x, y): (i32, i32)) -> Drawn {
        let stroke = |from, to| PathElement::new([(x + from, y), (x + to, y)], self.colour.stroke_width(2));
        match self.mark {
            Mark::Line => area.draw(&stroke(0, 18)),
            Mark::Dashes => area.draw(&stroke(0, 7)).and_then(|()| area.draw(&stroke(11, 18))),
            Mark::Rings => area.draw(&Circle::new((x + 12, y), 4, self.colour.stroke_width(1))),
            Mark::Block => {
                area.draw(&Rectangle::new([(x + 4, y - 6), (x + 18, y + 6)], self.colour.filled()))
            }
        }?;
        area.draw_text(&printable(self.name), &font(HPos::Left), (x + 23, y))
    }
}

/// Renders a title, a legend of the keys that have names, and under them what `plot` draws.
pub fn render(title: &str, keys: &[Key], plot_height: u32, plot: impl FnOnce(&Area) -> Drawn) -> String {
    let (mut x, mut y) = (LEGEND_INDENT, TITLE_HEIGHT + LEGEND_ROW_HEIGHT / 2);
    let mut legend = Vec::new();
    for key in keys.iter().filter(|key| !key.name.is_empty()) {
        let width = 38 + CHARACTER_WIDTH * key.name.chars().take(WIDTH as usize).count() as u32;
        if x > LEGEND_INDENT && x + width > WIDTH {
            (x, y) = (LEGEND_INDENT, y + LEGEND_ROW_HEIGHT);
        }
        legend.push((key, (x as i32, y as i32)));
        x += width;
    }
    let header_height = if legend.is_empty() { TITLE_HEIGHT } else { y + LEGEND_ROW_HEIGHT / 2 };
    let mut svg = String::new();
    let draw = |root: Area| -> Drawn {
        root.fill(&WHITE)?;
        let style = TextStyle::from(("sans-serif", 20)).pos(Pos::new(HPos::Center, VPos::Center));
        root.draw_text(&printable(title), &style, (WIDTH as i32 / 2, TITLE_HEIGHT as i32 / 2))?;
        legend.iter().try_for_each(|(key, position)| key.draw(&root, *position))?;
        plot(&root.margin(header_height, 0, 0, 0))?;
        root.present()
    };
    draw(SVGBackend::with_string(&mut svg, (WIDTH, header_height + plot_height)).into_drawing_area())
        .expect("drawing into a string does no I/O");
    svg
}

/// A chart over `area` with room for both axes' labels.
pub fn frame<'a, 'b>(area: &'a Area<'b>) -> ChartBuilder<'a, 'static, SVGBackend<'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.margin(8).margin_right(22).x_label_area_size(44).y_label_area_size(66);
    builder
}

/// Draws the grid, the ticks and the axes' names. The x axis gets at most `x_ticks` ticks.
pub fn draw_axes<X, Y>(
    chart: &mut ChartContext<SVGBackend, Cartesian2d<X, Y>>,
    [x_label, y_label]: [&str; 2],
    x_ticks: usize,
) -> Drawn
where
    X: Ranged<ValueType = f64> + ValueFormatter<f64>,
    Y: Ranged<ValueType = f64> + ValueFormatter<f64>,
{
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style(("sans-serif", FONT_SIZE))
        .x_desc(printable(x_label))
        .y_desc(printable(y_label))
        .x_labels(x_ticks)
        .x_label_formatter(&|&value| tick(value))
        .y_label_formatter(&|&value| tick(value))
        .draw()
}
