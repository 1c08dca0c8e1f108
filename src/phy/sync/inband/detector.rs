//! Finds the ends of preambles, by a differential correlator for each group of subcarriers.
//!
//! Twice a symbol, with `y` a group's four bins and `y'` the same a symbol earlier,
//!
//! ```text
//! e = (y . conj y') / (|y| |y'|)
//! ```
//!
//! is its step in phase, whatever its level. In a preamble that is `a[t] conj a[t - 1]`, turned by the
//! frequency offset. A filter matched to those steps gives each group's correlation, at every length that
//! a preamble can have, and [`Agreement`] adds the groups up. A steady tone's steps are all alike, so each
//! group's running mean is taken out first.

use num_complex::Complex32;

use super::groups::{Agreement, Complexes, LeakageFilter, Reals, VECTORS, lanes};
use crate::dsp::simd::{ComplexLanes, Lanes, kernel};
use crate::dsp::statistics::interpolate;
use crate::phy::head::{HEAD_SIZES, HeadCode, LONGEST_HEAD};
use crate::phy::symbol::{OfdmSymbol, group_sums, lane_groups};
use crate::phy::waveform::{Geometry, Waveform};
use crate::phy::window::{SampleSpan, SymbolWindow};
use crate::spectrum::{CHANNEL_WIDTH, SUBCARRIERS};

const WINDOWS_PER_SYMBOL: usize = 2;
const HISTORY: usize = WINDOWS_PER_SYMBOL * LONGEST_HEAD.preamble;
/// Noise scores about 11, and passes this in one window of a few thousand.
const THRESHOLD: f32 = 28.0;
/// A trigger with this score is worth several tries. Noise does not reach it.
const CLEAR_SCORE: f32 = 50.0;
/// The weights of one window in the running mean and variance of the steps, and in a group's power.
const MEAN_WEIGHT: f32 = 1.0 / 128.0;
const VARIANCE_WEIGHT: f32 = 1.0 / 512.0;
const POWER_WEIGHT: f32 = 0.25;
/// The variance of a step in white noise. A narrow interferer's is up to 1.
const NOISE_VARIANCE: f32 = 1.0 / CHANNEL_WIDTH as f32;
/// Below this a size's square underflows, and a step would no longer be bounded by 1.
const LEAST_SIZE: f32 = 1e-18;

/// The end of what may be a preamble.
#[derive(Clone, Copy, Default)]
pub struct Trigger {
    /// Where the header would start, to within about a quarter of a symbol.
    pub end: i64,
    /// The length that fits best, in symbols.
    pub preamble: usize,
    pub agreement: Agreement,
    /// Each group's recent power.
    pub powers: Reals,
}

impl Trigger {
    pub fn is_clear(&self) -> bool {
        self.agreement.score > CLEAR_SCORE
    }
}

/// All that is forgotten at a restart.
#[derive(Default)]
struct Memory {
    windows: usize,
    mean: Complexes,
    /// Above [`NOISE_VARIANCE`].
    variance: Reals,
    /// The last window's result, and what the one before it showed.
    last: Trigger,
    earlier: Agreement,
}

struct Correlator {
    leakage: LeakageFilter,
    /// The conjugates of the preamble's steps, the last first.
    taps: [Complex32; LONGEST_HEAD.preamble - 1],
    /// The latest windows' bins and powers, and steps, each by its number modulo how many are kept.
    recent: [(OfdmSymbol, Reals); WINDOWS_PER_SYMBOL],
    steps: [Complexes; HISTORY],
    memory: Memory,
}

pub struct Detector {
    waveform: Waveform,
    geometry: Geometry,
    window: SymbolWindow,
    correlator: Box<Correlator>,
    /// Where the next window starts, and how far the stream had come when that was last not there.
    position: i64,
    searched: i64,
}

impl Detector {
    pub fn new(waveform: &Waveform) -> Self {
        let code = HeadCode::of(waveform.link()).in_time;
        let correlator = Box::new(Correlator {
            leakage: LeakageFilter::new(waveform),
            taps: std::array::from_fn(|back| code[back].conj() * code[back + 1]),
            recent: Default::default(),
            steps: [Default::default(); HISTORY],
            memory: Memory::default(),
        });
        let (geometry, window) = (waveform.geometry(), SymbolWindow::of(waveform));
        Self { waveform: *waveform, geometry, window, correlator, position: 0, searched: 0 }
    }

    pub fn searched(&self) -> i64 {
        self.searched
    }

    /// The end of the last window.
    pub fn reach(&self) -> i64 {
        self.position - (self.geometry.period() / WINDOWS_PER_SYMBOL) as i64 + self.window.span() as i64
    }

    /// Searches all of `stream` afresh, for the best trigger within two symbols of `end`.
    pub fn near(&mut self, stream: SampleSpan, end: i64) -> Option<Trigger> {
        self.restart(stream.start);
        let (mut best, mut is_over, reach) = (None::<Trigger>, false, 2 * self.geometry.period() as i64);
        while !is_over {
            let peak = self.next(stream);
            is_over = peak.is_none();
            // The stream may end on the peak.
            let trigger = peak.unwrap_or(self.correlator.memory.last);
            let is_better =
                best.is_none_or(|best| trigger.agreement.sharpness() > best.agreement.sharpness());
            if is_better && (trigger.end - end).abs() < reach {
                best = Some(trigger);
            }
        }
        best
    }

    pub fn restart(&mut self, position: i64) {
        self.position = position;
        self.searched = position;
        self.correlator.memory = Memory::default();
    }

    /// Searches on through `stream`, up to the next peak.
    pub fn next(&mut self, stream: SampleSpan) -> Option<Trigger> {
        let (hop, mut bins) = ((self.geometry.period() / WINDOWS_PER_SYMBOL) as i64, OfdmSymbol::ZERO);
        while self.position + self.window.span() as i64 <= stream.end() {
            self.window.row(stream, self.position, Complex32::ONE, &mut bins);
            let mut newest = correlate(self.waveform.isa(), &mut self.correlator, &bins);
            newest.end = self.position + (self.geometry.period() - self.geometry.window_offset()) as i64;
            self.position += hop;
            let memory = &mut self.correlator.memory;
            let mut peak = std::mem::replace(&mut memory.last, newest);
            let earlier = std::mem::replace(&mut memory.earlier, peak.agreement);
            let around = [earlier, peak.agreement, newest.agreement];
            if !around.iter().any(|agreement| agreement.score > THRESHOLD) {
                continue;
            }
            let heights = around.map(|agreement| agreement.sharpness());
            if heights[1] >= heights[0] && heights[1] > heights[2] {
                peak.end += ((interpolate(&heights, 1) - 1.0) * hop as f32) as i64;
                return Some(peak);
            }
        }
        self.searched = self.searched.max(stream.end());
        None
    }
}

kernel! {
    /// Takes the next window's `bins`, and gives the best account of a preamble that ends with them.
    fn correlate(correlator: &mut Correlator, bins: &OfdmSymbol) -> Trigger {
        let Correlator { leakage, taps, recent, steps, memory } = correlator;
        let (now, (earlier, earlier_powers)) = (memory.windows, &mut recent[memory.windows % WINDOWS_PER_SYMBOL]);
        memory.windows += 1;
        let (mut products, mut squares) = (OfdmSymbol::ZERO, [0.0; SUBCARRIERS]);
        for column in lane_groups(0..SUBCARRIERS) {
            products.store(column, bins.load(column).mul_conj(earlier.load(column)));
            bins.load(column).norm_sqr().store(&mut squares, column);
        }
        let (re, im) = (lanes(&group_sums(&products.re)), lanes(&group_sums(&products.im)));
        let powers = lanes(&group_sums(&squares));
        let before = std::mem::replace(earlier_powers, powers);
        *earlier = *bins;
        let mut best = Trigger::default();
        for ((smoothed, last), power) in best.powers.iter_mut().zip(memory.last.powers).zip(powers) {
            *smoothed = last + (power - last) * POWER_WEIGHT;
        }
        if now < WINDOWS_PER_SYMBOL {
            return best;
        }

        let weights = leakage.weights(&std::array::from_fn(|vector| powers[vector] + before[vector]));
        let mut scales = [Lanes::ZERO; VECTORS];
        for vector in 0..VECTORS {
            let size = (powers[vector].map(f32::sqrt) + LEAST_SIZE) * (before[vector].map(f32::sqrt) + LEAST_SIZE);
            let step = ComplexLanes { re: re[vector] / size, im: im[vector] / size }.scale(weights[vector]) - memory.mean[vector];
            memory.mean[vector] = memory.mean[vector] + step.scale(Lanes::splat(MEAN_WEIGHT));
            let excess = step.norm_sqr() - Lanes::splat(NOISE_VARIANCE) - memory.variance[vector];
            memory.variance[vector] += excess * VARIANCE_WEIGHT;
            scales[vector] = Lanes::splat(1.0) / (memory.variance[vector].max(Lanes::ZERO) + NOISE_VARIANCE).map(f32::sqrt);
            steps[now % HISTORY][vector] = step;
        }

        let (mut sum, mut taken) = ([ComplexLanes::ZERO; VECTORS], 0);
        for size in HEAD_SIZES {
            let length = (size.preamble - 1).min(now / WINDOWS_PER_SYMBOL);
            for back in taken..length {
                let (step, tap) = (&steps[(now - WINDOWS_PER_SYMBOL * back) % HISTORY], ComplexLanes::splat(taps[back]));
                for vector in 0..VECTORS {
                    sum[vector] = sum[vector] + step[vector] * tap;
                }
            }
            if length > std::mem::replace(&mut taken, length) {
                let unit = (length as f32).sqrt().recip();
                let agreement = Agreement::of(&std::array::from_fn(|vector| sum[vector].scale(scales[vector] * unit)));
                if agreement.score > best.agreement.score {
                    best.agreement = agreement;
                    best.preamble = size.preamble;
                }
            }
        }
        best
    }
}
