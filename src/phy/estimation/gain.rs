//! The complex gain that all subcarriers of a symbol share: phase noise, what is left of the
//! frequency offset, and flat fading.
//!
//! Each symbol's pilots give a gain `z[t]` with a precision `w[t]`. The frequency `f` is the peak of their
//! periodogram, and the estimate is the two-sided exponential average
//!
//! ```text
//! g[t] = sum of a^|t - s| w[s] z[s] exp(j 2 pi f (t - s))  /  sum of a^|t - s| w[s]      over all symbols s
//! ```
//!
//! A weak signal needs a forgetting factor `a` near 1, and a noisy oscillator a small one. Eight run side by
//! side, and Mallows' Cp picks one: the weighted squared error plus twice the degrees of freedom.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::SEGMENT_SYMBOLS;
use crate::dsp::simd::{ComplexLanes, Isa, LANES, Lanes, kernel};
use crate::dsp::statistics::{interpolate, position_of_max};

/// How much of its weight a symbol keeps one symbol away, in each of the averages.
const FORGETTING_FACTORS: Lanes = Lanes([1.0, 0.975, 0.94, 0.87, 0.75, 0.55, 0.3, 0.0]);
/// Frequencies tried, in turns per symbol: this many, this far apart, around zero.
const FREQUENCIES: usize = 4 * LANES;
const FREQUENCY_STEP: f32 = 0.01 / TAU;
/// The standard deviation of what the sync path leaves, in turns per symbol.
const FREQUENCY_DEVIATION: f32 = 0.05 / TAU;

/// What one symbol's pilots say of its gain.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// The gain times `precision`, with noise.
    pub weighted_gain: Complex32,
    /// The inverse of the variance of the gain.
    pub precision: f32,
}

pub struct GainTracker {
    isa: Isa,
    /// The input, one for each symbol.
    pub evidence: Vec<Evidence>,
    /// The output, one for each symbol.
    pub gains: Vec<Complex32>,
    /// The steady part of the gains' rotation, in turns per symbol.
    pub frequency: f32,
    /// How many independent values the gains amount to.
    pub degrees_of_freedom: f32,
    averages: Vec<(ComplexLanes, Lanes)>,
}

impl GainTracker {
    pub fn new(isa: Isa) -> Self {
        let (evidence, gains) = (Vec::with_capacity(SEGMENT_SYMBOLS), Vec::with_capacity(SEGMENT_SYMBOLS));
        Self {
            isa,
            evidence,
            gains,
            frequency: 0.0,
            degrees_of_freedom: 0.0,
            averages: vec![Default::default(); SEGMENT_SYMBOLS],
        }
    }

    /// Sets `gains` and `frequency` from `evidence`, near the `expected` frequency.
    pub fn track(&mut self, expected: f32) {
        self.frequency = find_frequency(self.isa, &self.evidence, expected);
        self.gains.resize(self.evidence.len(), Complex32::ZERO);
        let step = Complex32::cis(TAU * self.frequency);
        self.degrees_of_freedom = smooth(self.isa, &self.evidence, step, &mut self.averages, &mut self.gains);
    }
}

kernel! {
    fn find_frequency(evidence: &[Evidence], expected: f32) -> f32 {
        let tried: [f32; FREQUENCIES] = std::array::from_fn(|index| (index as f32 - (FREQUENCIES / 2) as f32) * FREQUENCY_STEP);
        let mut steps = [ComplexLanes::ZERO; FREQUENCIES / LANES];
        for (group, step) in steps.iter_mut().enumerate() {
            *step = ComplexLanes::phasor(Lanes::load(&tried, group * LANES) + expected);
        }
        let mut sums = [ComplexLanes::ZERO; FREQUENCIES / LANES];
        for symbol in evidence {
            for (sum, step) in sums.iter_mut().zip(steps) {
                *sum = *sum * step + ComplexLanes::splat(symbol.weighted_gain);
            }
        }
        let log_likelihoods: [f32; FREQUENCIES] = std::array::from_fn(|index| {
            2.0 * sums[index / LANES].lane(index % LANES).norm_sqr().sqrt() - 0.5 * (tried[index] / FREQUENCY_DEVIATION).powi(2)
        });
        expected + tried[0] + FREQUENCY_STEP * interpolate(&log_likelihoods, position_of_max(&log_likelihoods))
    }
}

kernel! {
    fn smooth(evidence: &[Evidence], step: Complex32, averages: &mut [(ComplexLanes, Lanes)], gains: &mut [Complex32]) -> f32 {
        let averages = &mut averages[..evidence.len()];
        let forward = ComplexLanes::splat(step).scale(FORGETTING_FACTORS);
        let (mut sum, mut weight) = (ComplexLanes::ZERO, Lanes::ZERO);
        for (symbol, average) in evidence.iter().zip(averages.iter_mut()) {
            sum = sum * forward + ComplexLanes::splat(symbol.weighted_gain);
            weight = weight * FORGETTING_FACTORS + symbol.precision;
            *average = (sum, weight);
        }
        let (mut later_sum, mut later_weight, mut risk) = (ComplexLanes::ZERO, Lanes::ZERO, Lanes::ZERO);
        let mut freedom = Lanes::ZERO;
        for (symbol, (average, weight)) in evidence.iter().zip(averages.iter_mut()).rev() {
            let own = ComplexLanes::splat(symbol.weighted_gain);
            let share = Lanes::splat(1.0) / (*weight + later_weight + 1e-6);
            *average = (*average + later_sum).scale(share);
            let misfit = (own - average.scale(Lanes::splat(symbol.precision))).norm_sqr() * (1.0 / (symbol.precision + 1e-6));
            risk += misfit;
            freedom += share * symbol.precision;
            later_sum = (later_sum + own).mul_conj(forward);
            later_weight = (later_weight + symbol.precision) * FORGETTING_FACTORS;
        }
        // The last average has no memory, and so nothing to give a symbol that has no pilots.
        if evidence.iter().any(|symbol| symbol.precision == 0.0) {
            risk.0[LANES - 1] = f32::MAX;
        }
        let best = (risk + freedom * 2.0).position_of_min();
        for (gain, (average, _)) in gains.iter_mut().zip(&*averages) {
            *gain = average.lane(best);
        }
        freedom.0[best]
    }
}
