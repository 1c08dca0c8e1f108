//! A spectrogram as a PNG with labelled axes and a colour scale, and with its frames outlined.

use std::ops::Range;

use anyhow::Result;

use super::raster::{ADVANCE, Align, Colour, Raster};
use super::{Mark, Spectrogram};
use crate::spectrum::{Channel, Link};

const WIDTH: usize = 1024;
const HEIGHT: usize = 512;
/// The corner of the plot, the left edge of the colour scale, and its width.
const LEFT: usize = 110;
const TOP: usize = 44;
const SCALE_LEFT: usize = LEFT + WIDTH + 36;
const SCALE_WIDTH: usize = 20;
const TICK: usize = 6;
const INK: Colour = [26, 26, 26];
/// Five points of viridis, whose lightness rises evenly for every kind of colour vision.
const RAMP: [Colour; 5] = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
/// For each link in turn. None is in the ramp, and neighbours differ in lightness as well as in hue.
const LINK_COLOURS: [Colour; 8] = [
    [225, 45, 20],
    [255, 140, 255],
    [150, 90, 30],
    [140, 220, 255],
    [200, 0, 130],
    [255, 170, 70],
    [70, 110, 255],
    [190, 190, 190],
];
/// The width of each link's lane beside the plot, and of an outline.
const LANE: usize = 12;
const OUTLINE: usize = 2;
/// Frames less high than this get no line between them, since the lines would hide them.
const LOWEST_PARTED_FRAME: usize = 8;

impl Spectrogram {
    /// Frequency across and time downward.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let mut raster = Raster::new(SCALE_LEFT + 110, TOP + HEIGHT + 96);
        let grid = self.grid(WIDTH, HEIGHT);
        for (cell, shade) in grid.shades().enumerate() {
            raster.fill((LEFT + cell % WIDTH, TOP + cell / WIDTH), (1, 1), colour(shade));
        }
        for (x, label) in ticks(self.band_khz(), WIDTH) {
            raster.fill((LEFT + x, TOP + HEIGHT), (1, TICK), INK);
            raster.write(&label, (LEFT + x, TOP + HEIGHT + 20), Align::Centre, INK);
        }
        for (y, label) in ticks(0.0..self.seconds(), HEIGHT) {
            raster.fill((LEFT - TICK, TOP + y), (TICK, 1), INK);
            raster.write(&label, (LEFT - 2 * TICK, TOP + y), Align::Right, INK);
        }
        let bottom = TOP + HEIGHT - 1;
        for y in 0..HEIGHT {
            raster.fill((SCALE_LEFT, bottom - y), (SCALE_WIDTH, 1), colour(y as f64 / HEIGHT as f64));
        }
        for (y, label) in ticks(grid.scale_dbfs, HEIGHT) {
            raster.fill((SCALE_LEFT + SCALE_WIDTH, bottom - y), (TICK, 1), INK);
            raster.write(&label, (SCALE_LEFT + SCALE_WIDTH + 2 * TICK, bottom - y), Align::Left, INK);
        }
        raster.write("Frequency (kHz)", (LEFT + WIDTH / 2, TOP + HEIGHT + 50), Align::Centre, INK);
        raster.write("Time (s)", (LEFT, TOP - 26), Align::Right, INK);
        raster.write("dBFS/bin", (SCALE_LEFT, TOP - 26), Align::Left, INK);
        self.draw_channel_axis(&mut raster);
        self.draw_frames(&mut raster);
        raster.to_png()
    }

    /// Above the plot: a tick between channels, and as many of their numbers as there is room for.
    fn draw_channel_axis(&self, raster: &mut Raster) {
        let channels = Channel::all().map(|channel| (channel.subcarriers(), channel.to_string()));
        let sync_bands = Link::ALL.iter().map(|link| (link.sync_band().subcarriers(), link.to_string()));
        let mut labelled: Vec<usize> = Vec::new();
        for (subcarriers, label) in sync_bands.chain(channels) {
            let columns = self.marks.columns(subcarriers, WIDTH);
            columns.iter().for_each(|x| raster.fill((LEFT + x, TOP - 2), (1, 1), INK));
            let middle = columns[columns.len() / 2];
            if labelled.iter().all(|other| other.abs_diff(middle) >= 2 * ADVANCE + TICK) {
                raster.fill((LEFT + middle, TOP - 2 - TICK), (1, TICK), INK);
                raster.write(&label, (LEFT + middle, TOP - 18), Align::Centre, INK);
                labelled.push(middle);
            }
        }
        raster.write(
            "Channel",
            (LEFT + labelled.iter().sum::<usize>() / labelled.len(), TOP - 36),
            Align::Centre,
            INK,
        );
    }

    fn draw_frames(&self, raster: &mut Raster) {
        let mut legend_left = LEFT;
        let mut add_to_legend = |raster: &mut Raster, text: &str, colour: Colour| {
            let y = TOP + HEIGHT + 78;
            raster.fill((legend_left, y - LANE / 2), (LANE, LANE), colour);
            raster.write(text, (legend_left + 2 * LANE, y), Align::Left, INK);
            legend_left += ADVANCE * (text.len() + 5);
        };
        for (lane, link) in self.marks.links().enumerate() {
            let colour = LINK_COLOURS[link.index() % LINK_COLOURS.len()];
            self.marks.of(link).for_each(|mark| self.draw_frame(raster, mark, lane, colour));
            add_to_legend(raster, &format!("{link} frames"), colour);
        }
        if self.marks.links().any(|link| self.marks.of(link).any(|mark| mark.is_damaged)) {
            add_to_legend(raster, "damaged", INK);
        }
    }

    /// Outlines the sync band and each run of channels, and draws a bar in the link's `lane`.
    fn draw_frame(&self, raster: &mut Raster, mark: &Mark, lane: usize, colour: Colour) {
        let row = |seconds: f64| ((seconds / self.seconds() * HEIGHT as f64) as usize).min(HEIGHT);
        let top = row(mark.seconds.start).min(HEIGHT - 1);
        let height = row(mark.seconds.end).saturating_sub(top).max(1);
        let is_parted = height >= LOWEST_PARTED_FRAME;
        for subcarriers in mark.runs().chain(mark.sync_band()) {
            let columns = self.marks.columns(subcarriers, WIDTH);
            let thickness = OUTLINE.min(columns.len().div_ceil(8));
            for (index, x) in columns.iter().enumerate() {
                if index < thickness || index + thickness >= columns.len() {
                    raster.fill((LEFT + x, TOP + top), (1, height), colour);
                } else if is_parted {
                    [top, top + height - 1]
                        .into_iter()
                        .for_each(|y| raster.fill((LEFT + x, TOP + y), (1, 1), colour));
                }
            }
        }
        let corner = (LEFT + WIDTH + 4 + lane * (LANE + 2), TOP + top);
        raster.fill(
            corner,
            (LANE, height - usize::from(is_parted)),
            if mark.is_damaged { INK } else { colour },
        );
    }
}

fn colour(shade: f64) -> Colour {
    let position = shade * (RAMP.len() - 1) as f64;
    let below = (position as usize).min(RAMP.len() - 2);
    std::array::from_fn(|part| {
        let (from, to) = (f64::from(RAMP[below][part]), f64::from(RAMP[below + 1][part]));
        (from + (to - from) * (position - below as f64)).round() as u8
    })
}

/// Up to eleven round values in `range`, each with its pixel on an axis that is `pixels` long.
fn ticks(range: Range<f64>, pixels: usize) -> Vec<(usize, String)> {
    let length = range.end - range.start;
    if length <= 0.0 {
        return Vec::new();
    }
    let decade = 10f64.powf((length / 10.0).log10().floor());
    let step =
        decade * [1.0, 2.0, 5.0].into_iter().find(|step| length / (step * decade) <= 10.0).unwrap_or(10.0);
    let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
    let tick = |count: i64| {
        let value = count as f64 * step;
        (
            ((value - range.start) / length * (pixels - 1) as f64).round() as usize,
            format!("{value:.decimals$}"),
        )
    };
    ((range.start / step).ceil() as i64..=(range.end / step).floor() as i64).map(tick).collect()
}
