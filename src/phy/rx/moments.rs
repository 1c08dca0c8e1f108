//! What a segment's pilots say before any model of the channel is chosen.
//!
//! - The mean delay and the signal's power: the phase and the size of the correlation between
//!   neighbouring subcarriers of one symbol.
//! - The noise: what a straight line through a channel's four pilots leaves. Neither fading nor
//!   phase noise reaches this *roughness*, since all four are in one symbol.
//! - Pulses: symbols whose sync band is far rougher than the others'. With no sync band, a short run of
//!   loud symbols.
//! - The mean frequency: the phase of the correlation between symbols, at ever longer lags.

use std::f32::consts::TAU;
use std::hint::black_box;

use num_complex::Complex32;

use super::pilots::Pilots;
use crate::dsp::simd::{ComplexLanes, Isa, LANES, Lanes, kernel};
use crate::dsp::statistics::median;
use crate::phy::estimation::grid::Grid;
use crate::phy::estimation::{NOISE_FLOOR, SEGMENT_SYMBOLS};
use crate::phy::layout::PILOT_PERIOD;
use crate::phy::symbol::{Profile, channel_columns};
use crate::spectrum::{CHANNEL_WIDTH, ChannelMask, SUBCARRIERS};

/// A symbol this many times rougher than the median was hit. Noise does that to one in 100,000.
const PULSE_ROUGHNESS: f32 = 5.0;
/// Loud symbols that stay this much rougher than the median when brought to the common level are a
/// pulse. After a step in gain the ratio would be 1.
const LOUD_PULSE_ROUGHNESS: f32 = 1.5;
/// Roughness under this share of the sync band's power (-40 dB) is no pulse, however it varies.
const LEAST_ROUGHNESS: f32 = 1e-4;
/// With no sync band, loud symbols are a pulse if there are at most this many in a row: 2 ms at 1 MHz.
const LONGEST_PULSE: usize = 12;
/// A channel's noise leans on the sync band's, or else on the channels' lower quartile, as if on this many
/// more degrees of freedom.
const NOISE_PRIOR_FREEDOM: f32 = 2.0;
/// The lags, in symbols, at which the frequency is refined. None is so long that the last one's error wraps.
const LAGS: [usize; 3] = [4, PILOT_PERIOD, 3 * PILOT_PERIOD];
/// A lag counts while it keeps this share of the correlation that neighbouring symbols have.
const LEAST_COHERENCE: f32 = 0.75;

/// With no sync band, the first lag is the pilots' period, and must keep this share of the signal's power.
const LEAST_FIRST_COHERENCE: f32 = 0.45;
/// Turns each four lanes by one.
const NEXT: [usize; LANES] = [1, 2, 3, 0, 5, 6, 7, 4];

/// Powers are relative to the grid's reference power.
#[derive(Clone)]
pub struct Moments {
    /// How far the response turns from one column to the next.
    pub slope: f32,
    /// How far it turns from one symbol to the next.
    pub frequency: f32,
    /// The signal's mean power in one cell.
    pub power: f32,
    /// Each column's noise variance.
    pub noise: Profile,
    /// The degrees of freedom behind each column's noise.
    pub noise_freedom: Profile,
    /// What each symbol is worth: the usual noise over its own. It is 0 for an erasure.
    pub symbol_weights: [f32; SEGMENT_SYMBOLS],
}

impl Moments {
    pub fn of(isa: Isa, pilots: &Pilots, grid: &Grid, channels: ChannelMask) -> Self {
        // Each column counts by its own mean power, so that a jammed one adds no more than noise would.
        let by_power =
            grid.power.map(|power| grid.reference_power / (power + NOISE_FLOOR * grid.reference_power));
        let across = correlate_columns(isa, pilots, &by_power);
        let mut moments = Self {
            slope: across.arg() / TAU,
            frequency: 0.0,
            power: across.norm().max(NOISE_FLOOR),
            noise: [1.0; SUBCARRIERS],
            noise_freedom: [0.0; SUBCARRIERS],
            symbol_weights: [0.0; SEGMENT_SYMBOLS],
        };
        let mut roughness = [Lanes::ZERO; 2 * SEGMENT_SYMBOLS];
        measure_roughness(isa, pilots, moments.slope, &mut roughness);
        match pilots.sync_band() {
            Some(comb) => {
                weigh_symbols(isa, grid, &roughness, comb.gather(&by_power), &mut moments.symbol_weights)
            }
            None => erase_loud_symbols(grid, &mut moments.symbol_weights),
        }
        measure_noise(isa, pilots, &roughness, &mut moments);
        pool(&mut moments.noise, &moments.noise_freedom, channels);
        moments.frequency = moments.mean_frequency(isa, pilots);
        moments
    }

    fn mean_frequency(&self, isa: Isa, pilots: &Pilots) -> f32 {
        let first_lag = if pilots.sync_band().is_some() { 1 } else { pilots.period };
        let adjacent = correlate_symbols(isa, pilots, self, first_lag);
        if first_lag > 1 && adjacent.norm() < LEAST_FIRST_COHERENCE * self.power {
            return 0.0;
        }
        let mut frequency = adjacent.arg() / TAU / first_lag as f32;
        for lag in LAGS.into_iter().filter(|&lag| lag > first_lag && 4 * lag <= 3 * pilots.rows) {
            let distant = correlate_symbols(isa, pilots, self, lag);
            if distant.norm_sqr() < LEAST_COHERENCE.powi(2) * adjacent.norm_sqr() {
                break;
            }
            let excess = distant.arg() / TAU - frequency * lag as f32;
            frequency += (excess - excess.round()) / lag as f32;
        }
        frequency
    }
}

fn erase_loud_symbols(grid: &Grid, weights: &mut [f32; SEGMENT_SYMBOLS]) {
    (0..grid.rows().len()).for_each(|row| weights[row] = f32::from(!grid.is_blank(row)));
    grid.loud_runs()
        .iter()
        .filter(|run| run.len() <= LONGEST_PULSE)
        .for_each(|run| weights[run.clone()].fill(0.0));
}

/// Replaces each estimate in `noise`, made from `cells` cells, with its channel's mean or the median
/// channel's wherever it does not differ from them by more than chance. Returns the median.
pub fn pool(noise: &mut Profile, cells: &Profile, channels: ChannelMask) -> f32 {
    let means = channels.iter().map(|channel| noise[channel_columns(channel)].iter().sum::<f32>());
    let floor = (median(means) / CHANNEL_WIDTH as f32).max(NOISE_FLOOR);
    let tolerance = |cells: f32| 1.0 + 3.0 / cells.sqrt();
    let keep_if_distinct = |own: f32, shared: f32, tolerance: f32| {
        if (shared / tolerance <= own) & (own < shared * tolerance) { shared } else { own.max(NOISE_FLOOR) }
    };
    let (noise, cells) = (noise.as_chunks_mut::<CHANNEL_WIDTH>().0, cells.as_chunks::<CHANNEL_WIDTH>().0);
    for group in channels.iter().map(|channel| channel_columns(channel).start / CHANNEL_WIDTH) {
        let (own, cells) = (noise[group], cells[group]);
        let mean = own.iter().sum::<f32>() / CHANNEL_WIDTH as f32;
        let (shared, tolerances) =
            (keep_if_distinct(mean, floor, tolerance(cells.iter().sum())), cells.map(tolerance));
        noise[group] = std::array::from_fn(|index| keep_if_distinct(own[index], shared, tolerances[index]));
    }
    floor
}

kernel! {
    /// The weighted mean of each cell times the conjugate of its lower neighbour.
    fn correlate_columns(pilots: &Pilots, weights: &Profile) -> Complex32 {
        let has_next = Lanes([1.0, 1.0, 1.0, 0.0, 1.0, 1.0, 1.0, 0.0]);
        let (mut total, mut total_weight) = (ComplexLanes::ZERO, Lanes::ZERO);
        for comb in &pilots.combs {
            let mut sum = ComplexLanes::ZERO;
            for cells in pilots.of(comb) {
                sum = sum + cells.response.permute(NEXT).mul_conj(cells.response);
            }
            let (sum, own) = (black_box(sum), comb.gather(weights));
            let weight = own.min(own.permute(NEXT)) * has_next * comb.used;
            total = total + sum.scale(weight);
            total_weight += weight * comb.observations.len() as f32;
        }
        total.sum() / (total_weight.sum() + f32::MIN_POSITIVE)
    }
}

kernel! {
    /// The weighted mean of each cell times the conjugate of the one `lag` symbols before it.
    fn correlate_symbols(pilots: &Pilots, moments: &Moments, lag: usize) -> Complex32 {
        let (mut total, mut total_weight) = (ComplexLanes::ZERO, Lanes::ZERO);
        let combs = if lag.is_multiple_of(pilots.period) { &pilots.combs[..] } else { &pilots.combs[..1] };
        for (index, comb) in combs.iter().enumerate() {
            let is_sync_band = index == 0 && pilots.sync_band().is_some();
            let (cells, apart) = (pilots.of(comb), if is_sync_band { lag } else { lag / pilots.period });
            let (mut sum, mut count) = (ComplexLanes::ZERO, 0.0);
            for (early, late) in cells.iter().zip(cells.iter().skip(apart)) {
                let weight = moments.symbol_weights[early.row] * moments.symbol_weights[late.row];
                sum = sum + late.response.mul_conj(early.response).scale(Lanes::splat(weight));
                count += weight;
            }
            let noise = comb.gather(&moments.noise);
            let weight = comb.used / (noise * (noise + 2.0 * moments.power));
            total = total + sum.scale(weight);
            total_weight += weight * count;
        }
        total.sum() / (total_weight.sum() + f32::MIN_POSITIVE)
    }
}

kernel! {
    /// The power of the quadratic and the cubic part of each four cells, each in two of their lanes.
    fn measure_roughness(pilots: &Pilots, slope: f32, roughness: &mut [Lanes]) {
        // The orthonormal polynomials on four points, (1, -1, -1, 1) / 2 and (1, -3, 3, -1) / sqrt(20).
        let polynomials = [[0.5, -0.5, -0.5, 0.5], [1.0, -3.0, 3.0, -1.0].map(|value| value / 20f32.sqrt())];
        let factors: [Lanes; CHANNEL_WIDTH] = std::array::from_fn(|turns| {
            Lanes(std::array::from_fn(|lane| polynomials[(lane + turns) % 2][lane % CHANNEL_WIDTH]))
        });
        for comb in &pilots.combs {
            let untilt = comb.untilt(slope);
            for (cells, roughness) in pilots.of(comb).iter().zip(&mut roughness[comb.observations.clone()]) {
                let level = cells.response * untilt;
                let mut parts = level.scale(factors[CHANNEL_WIDTH - 1]);
                for &factor in factors.iter().rev().skip(1) {
                    parts = parts.permute(NEXT) + level.scale(factor);
                }
                *roughness = parts.norm_sqr() * cells.energy;
            }
        }
    }
}

kernel! {
    fn weigh_symbols(grid: &Grid, roughness: &[Lanes], lane_weights: Lanes, weights: &mut [f32; SEGMENT_SYMBOLS]) {
        let rows = grid.rows().len();
        let mut own = [0.0; SEGMENT_SYMBOLS];
        for (own, &roughness) in own.iter_mut().zip(&roughness[..rows]) {
            *own = (roughness * lane_weights).sum() / LANES as f32;
        }
        let usual = median((0..rows).filter(|&row| !grid.is_blank(row)).map(|row| own[row])).max(LEAST_ROUGHNESS);
        for row in (0..rows).filter(|&row| !grid.is_blank(row)) {
            weights[row] = if own[row] > PULSE_ROUGHNESS * usual { usual / own[row] } else { 1.0 };
        }
        for run in grid.loud_runs() {
            if own[run.clone()].iter().sum::<f32>() > LOUD_PULSE_ROUGHNESS * usual * run.len() as f32 {
                weights[run.clone()].fill(0.0);
            }
        }
    }
}

kernel! {
    fn measure_noise(pilots: &Pilots, roughness: &[Lanes], moments: &mut Moments) {
        let mut totals = [([0.0; 2], 0.0); PILOT_PERIOD + 1];
        for (comb, (errors, freedom)) in pilots.combs.iter().zip(&mut totals) {
            let mut sum = Lanes::ZERO;
            for (cells, &roughness) in pilots.of(comb).iter().zip(&roughness[comb.observations.clone()]) {
                let weight = moments.symbol_weights[cells.row];
                sum += roughness * weight;
                *freedom += if weight > 0.0 { 2.0 } else { 0.0 };
            }
            *errors = [sum.0[0] + sum.0[1], sum.0[4] + sum.0[5]];
        }
        let lesser = |&([low, high], freedom): &([f32; 2], f32)| low.min(high) / (freedom + f32::EPSILON);
        let mut ranked = totals.each_ref().map(lesser);
        let count = if pilots.sync_band().is_some() { 1 } else { pilots.combs.len() };
        let prior = *ranked[..count].select_nth_unstable_by(count / 4, f32::total_cmp).1;
        for (comb, (errors, freedom)) in pilots.combs.iter().zip(totals) {
            for (error, first) in errors.into_iter().zip([comb.columns[0], comb.columns[CHANNEL_WIDTH]]) {
                let noise = (error + NOISE_PRIOR_FREEDOM * prior) / (freedom + NOISE_PRIOR_FREEDOM);
                moments.noise[first..][..CHANNEL_WIDTH].fill(noise.max(NOISE_FLOOR));
                moments.noise_freedom[first..][..CHANNEL_WIDTH].fill((freedom + 1.0) / CHANNEL_WIDTH as f32);
            }
        }
    }
}
