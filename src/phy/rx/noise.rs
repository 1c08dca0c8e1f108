//! The noise of each subcarrier and each symbol, from the data cells. It is what turns a jammed channel
//! and a pulse into erasures.
//!
//! The distance from a cell to the nearest point understates the noise, since the nearest point is
//! not always the one sent. The bias is a known function of the noise, so a table undoes it.

use std::sync::LazyLock;

use super::equalizer::{ERROR_LIMIT, Residuals};
use super::moments::{Moments, pool};
use crate::dsp::statistics::median;
use crate::phy::estimation::NOISE_FLOOR;
use crate::phy::estimation::grid::Grid;
use crate::phy::layout::Layout;
use crate::phy::qam::Modulation;
use crate::spectrum::SUBCARRIERS;

/// Table entries: noise variances from `LEAST` up, each `RATIO` times the last, with the levels at
/// the odd integers. Below `LEAST` no cell is nearer to another point.
const ENTRIES: usize = 30;
const LEAST: f32 = 0.1;
const RATIO: f32 = 1.35;
/// A column whose mean error is this share of the limit on one cell's is jammed throughout.
const JAMMED_SHARE: f32 = 0.4;
/// A symbol's mean error is chance up to this many standard deviations above the median symbol's.
const SYMBOL_DEVIATIONS: f32 = 5.0;

/// The mean squared distance to the nearest point at each of the table's variances.
static DISTANCES: LazyLock<[[f32; ENTRIES]; Modulation::ALL.len()]> = LazyLock::new(|| {
    Modulation::ALL
        .map(|modulation| std::array::from_fn(|entry| mean_distance(modulation, variance_at(entry))))
});

fn variance_at(entry: usize) -> f32 {
    LEAST * RATIO.powi(entry as i32)
}

fn mean_distance(modulation: Modulation, variance: f32) -> f32 {
    let levels = 1 << modulation.bits().div_ceil(2);
    let outermost = (levels - 1) as f32;
    let (mut sum, mut total) = (0.0, 0.0);
    for deviations in (-80..=80).map(|step| step as f32 / 16.0) {
        let density = (-0.5 * deviations * deviations).exp();
        for level in (1..levels).step_by(2) {
            let value = level as f32 + deviations * (variance / 2.0).sqrt();
            let nearest = (2.0 * (value / 2.0).floor() + 1.0).clamp(-outermost, outermost);
            (sum, total) = (sum + density * (value - nearest).powi(2), total + density);
        }
    }
    if modulation == Modulation::Bpsk { sum / total + variance / 2.0 } else { 2.0 * sum / total }
}

/// The noise variance that gives a mean squared `distance`, and what one such cell is worth beside
/// one whose point is known.
fn unbias(modulation: Modulation, distance: f32) -> (f32, f32) {
    let distances = &DISTANCES[modulation as usize];
    if distance <= distances[0] {
        return (distance, 1.0);
    }
    let above = distances.partition_point(|&entry| entry < distance).clamp(1, ENTRIES - 1);
    let rise = distances[above] / distances[above - 1] - 1.0;
    let steepness = (rise / (RATIO - 1.0)).clamp(0.2, 1.0);
    (
        variance_at(above - 1) * (1.0 + (distance / distances[above - 1] - 1.0) / steepness),
        steepness * steepness,
    )
}

/// What the pilots said, corrected by the `residuals` that demapping with `assumed` left. The second result
/// is the noise of the median channel.
pub fn from_residuals(
    layout: &Layout,
    grid: &Grid,
    from_pilots: &Moments,
    assumed: &Moments,
    residuals: &Residuals,
) -> (Moments, f32) {
    let modulation = layout.header.mcs.modulation();
    let (mut moments, mut cells) = (from_pilots.clone(), [0.0; SUBCARRIERS]);
    for column in layout.columns().iter().map(|&column| usize::from(column)) {
        let (error, pilots) = (residuals.by_column[column], from_pilots.noise_freedom[column]);
        let per_level = residuals.signal[column] / modulation.power() + NOISE_FLOOR * NOISE_FLOOR;
        let (variance, worth) = unbias(modulation, error / per_level);
        let data = worth * residuals.cells[column];
        cells[column] = data + pilots;
        moments.noise[column] = if error > JAMMED_SHARE * ERROR_LIMIT {
            grid.power[column] / grid.reference_power
        } else {
            (data * variance * per_level + pilots * from_pilots.noise[column]) / cells[column]
        };
    }
    let floor = pool(&mut moments.noise, &cells, layout.header.channels);

    let errors = &residuals.by_symbol[..grid.rows().len()];
    let usual = median(errors.iter().copied().filter(|&error| error > 0.0));
    let chance = 1.0 + SYMBOL_DEVIATIONS / (layout.columns().len() as f32).sqrt();
    for ((weight, &assumed), &error) in
        moments.symbol_weights.iter_mut().zip(&assumed.symbol_weights).zip(errors)
    {
        // The sync band tells how hard a symbol was hit, which dense constellations understate. But it may
        // have been hit alone.
        *weight = match error {
            0.0 => assumed,
            _ if error > chance * usual => weight.min(usual / error),
            _ => 1.0,
        };
    }
    (moments, floor)
}

/// Takes the error of a rough channel estimate out of the noise in `moments`, by going back to the pilots'
/// wherever it is less than `limit` times that. Returns the noise of the median channel.
pub fn discount_model_error(
    layout: &Layout,
    from_pilots: &Moments,
    limit: f32,
    moments: &mut Moments,
) -> f32 {
    for (noise, &of_pilots) in moments.noise.iter_mut().zip(&from_pilots.noise) {
        if *noise < limit * of_pilots {
            *noise = of_pilots;
        }
    }
    median(layout.columns().iter().map(|&column| moments.noise[usize::from(column)]))
}

/// Whether the cells lie so near their points, in every column and symbol, that better weights would gain nothing.
pub fn is_clean(layout: &Layout, moments: &Moments, residuals: &Residuals) -> bool {
    let limit = LEAST / layout.header.mcs.modulation().power();
    let is_near =
        |&column: &u8| moments.noise[usize::from(column)] < limit * residuals.signal[usize::from(column)];
    let was_heard = |(_, error): &(&f32, f32)| *error > 0.0;
    layout.columns().iter().all(is_near)
        && moments
            .symbol_weights
            .iter()
            .zip(residuals.by_symbol)
            .filter(was_heard)
            .all(|(&weight, _)| weight > 0.5)
}
