//! A spectrogram as a PNG with labelled axes and a colour scale.

use std::ops::Range;

use anyhow::Result;

use super::Spectrogram;
use super::raster::{Align, Colour, Raster};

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

impl Spectrogram {
    /// Frequency across and time downward.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let mut raster = Raster::new(SCALE_LEFT + 110, TOP + HEIGHT + 70);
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
        raster.to_png()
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
