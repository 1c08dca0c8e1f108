//! A sample clock that is a few parts per million off: windowed-sinc interpolation.
//!
//! The error is under -70 dB for signals within ±0.27 of the sample rate, which holds the waveform at
//! twice its bandwidth. Like any interpolator, it dulls signals that reach half the sample rate.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::impair::Taps;
use crate::dsp::simd::vectorised;
use crate::dsp::window::{kaiser, sinc};

const TAPS: usize = 12;
const KAISER_BETA: f64 = 8.5;
/// Input samples that come before the one that an output is aligned with.
const BEFORE: usize = TAPS / 2 - 1;
const PHASE_BITS: u32 = 12;
/// Positions are fixed-point numbers, so that rounding never depends on where a block ends.
const FRACTION_BITS: u32 = 36;
const ONE: u64 = 1 << FRACTION_BITS;
/// The fractions of a sample that share a filter.
const PHASE: u64 = ONE >> PHASE_BITS;

static FILTERS: LazyLock<Vec<[f32; TAPS]>> = LazyLock::new(|| {
    let filter = |phase: u32| {
        let fraction = (f64::from(phase) + 0.5) / f64::from(1 << PHASE_BITS);
        std::array::from_fn(|index| {
            let distance = index as f64 - BEFORE as f64 - fraction;
            (sinc(distance) * kaiser(distance / (TAPS / 2) as f64, KAISER_BETA)) as f32
        })
    };
    (0..1 << PHASE_BITS).map(filter).collect()
});

/// Resamples a stream as a clock that runs slightly fast or slow would. The first output is aligned
/// with the first input; the last six inputs are held back until more follow.
pub struct ClockOffset {
    /// Input samples for each output sample.
    step: u64,
    /// Where in `input` the next output's filter starts.
    position: u64,
    input: Vec<Complex32>,
}

impl ClockOffset {
    /// The output's clock runs `ppm` faster than the input's, so a positive error gives more samples.
    pub fn new(ppm: f64) -> Self {
        let step = (ONE as f64 / (1.0 + ppm * 1e-6)).round() as u64;
        Self { step, position: 0, input: vec![Complex32::ZERO; if step == ONE { 0 } else { BEFORE }] }
    }

    /// Replaces `samples` by what the other clock makes of them.
    pub fn apply(&mut self, samples: &mut Vec<Complex32>) {
        let input = std::mem::take(samples);
        // In blocks, so that a position never outgrows its whole bits.
        for block in input.chunks(1 << 20) {
            self.push(block);
            self.pull(usize::MAX, samples);
        }
    }

    /// Gives its copy of `samples`, which may still be changed.
    pub(super) fn push(&mut self, samples: &[Complex32]) -> &mut [Complex32] {
        let start = self.input.len();
        self.input.extend_from_slice(samples);
        &mut self.input[start..]
    }

    pub(super) fn push_silence(&mut self, count: usize) {
        self.input.resize(self.input.len() + count, Complex32::ZERO);
    }

    /// How many more inputs it takes to give `outputs` samples.
    pub(super) fn wanted(&self, outputs: usize) -> usize {
        let needed = match outputs as u64 {
            0 => 0,
            _ if self.step == ONE => outputs,
            count => ((self.position + (count - 1) * self.step) >> FRACTION_BITS) as usize + TAPS,
        };
        needed.saturating_sub(self.input.len())
    }

    /// Appends what the input so far allows, but at most `limit` samples.
    pub(super) fn pull(&mut self, limit: usize, output: &mut Vec<Complex32>) {
        if self.step == ONE {
            output.extend(self.input.drain(..limit.min(self.input.len())));
            return;
        }
        let end = ((self.input.len() + 1).saturating_sub(TAPS) as u64) << FRACTION_BITS;
        let count = end.saturating_sub(self.position).div_ceil(self.step).min(limit as u64);
        let (filters, length) = (&FILTERS[..], self.input.len());
        let (mut position, step, mut left) = (self.position, self.step, count);
        self.push_silence(Taps::BLOCK);
        output.reserve(count as usize + Taps::BLOCK);
        vectorised(
            #[inline(always)]
            || {
                while left > 0 {
                    // The clocks drift slowly, so one filter serves a run of outputs.
                    let drift_left = if step > ONE { PHASE - 1 - position % PHASE } else { position % PHASE };
                    let run = (drift_left / step.abs_diff(ONE) + 1).min(left);
                    let filter = &filters[(position % ONE / PHASE) as usize];
                    let (input, start) = (&self.input[(position >> FRACTION_BITS) as usize..], output.len());
                    for first in (0..run as usize).step_by(Taps::BLOCK) {
                        output.extend(Taps::weigh(filter, &input[first..]));
                    }
                    output.truncate(start + run as usize);
                    position += run * step;
                    left -= run;
                }
            },
        );
        self.input.truncate(length);
        self.position += count * self.step;
        self.input.drain(..(self.position >> FRACTION_BITS) as usize);
        self.position %= ONE;
    }
}
