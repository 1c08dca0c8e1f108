//! What radios and paths do to a signal, one stage a type.
//!
//! Every stage keeps its state between calls, and its output does not depend on how the stream is cut.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use num_complex::{Complex32, Complex64};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::dsp::mixer::phasor;
use crate::dsp::simd::{LANES, Lanes, keep_in_lanes, vectorised, zip_pairs};

/// The steps in which noise takes its direction and its size.
const STEPS: usize = 1024;
static DIRECTIONS: LazyLock<[Complex32; STEPS]> =
    LazyLock::new(|| std::array::from_fn(|step| phasor((step as f64 + 0.5) / STEPS as f64)));
/// The root of the mean of `-2 ln u` over each step of `u` from 0 to 1.
static SIZES: LazyLock<[f32; STEPS]> = LazyLock::new(|| {
    let integral = |step: usize| step as f64 * (1.0 - (step.max(1) as f64 / STEPS as f64).ln());
    std::array::from_fn(|step| (2.0 * (integral(step + 1) - integral(step))).sqrt() as f32)
});

/// Adds complex Gaussian noise whose real and imaginary parts each have that `deviation`.
///
/// It is the Box-Muller method on one random word a sample, from tables but for the tail. Two draws from
/// `rand_distr` take several times as long, and noise is a large part of the air's work.
pub(super) fn add_gaussian(samples: &mut [Complex32], deviation: f32, rng: &mut Xoshiro256PlusPlus) {
    #[cold]
    fn tail(word: u64) -> f32 {
        (-2.0 * ((word | 1) as f64 / u64::MAX as f64).ln()).sqrt() as f32
    }
    let (directions, sizes, mut own) = (&*DIRECTIONS, &*SIZES, rng.clone());
    for sample in samples {
        let word: u64 = own.random();
        let step = (word >> (u64::BITS - STEPS.ilog2())) as usize;
        let size = if step == 0 { tail(word) } else { sizes[step] };
        *sample += directions[word as usize % STEPS] * (size * deviation);
    }
    *rng = own;
}

/// White Gaussian noise.
pub struct Awgn {
    deviation: f32,
    rng: Xoshiro256PlusPlus,
}

impl Awgn {
    /// `power` is the mean of |n|² over the whole sampled band.
    pub fn new(power: f64, seed: u64) -> Self {
        Self { deviation: (power / 2.0).sqrt() as f32, rng: Xoshiro256PlusPlus::seed_from_u64(seed) }
    }

    pub fn apply(&mut self, samples: &mut [Complex32]) {
        add_gaussian(samples, self.deviation, &mut self.rng);
    }
}

/// Samples between exact evaluations of an oscillator's phase.
const RUN: usize = 32;

/// A frequency offset, with Wiener phase noise if asked for.
pub struct Oscillator {
    sample_rate_hz: f64,
    /// The phasor at the start of the next run, and the offset's rotation from one run to the next.
    start: Complex64,
    rotation: Complex64,
    /// The offset's rotation within a run.
    ramp: [Complex32; RUN],
    run: [Complex32; RUN],
    used: usize,
    /// The deviation of the phase noise's step over one run, in radians.
    wander: Option<(f32, Xoshiro256PlusPlus)>,
}

impl Oscillator {
    /// Moves the signal up by `offset_hz`.
    pub fn new(offset_hz: f64, sample_rate_hz: f64) -> Self {
        let run = [Complex32::ONE; RUN];
        let mut oscillator = Self {
            sample_rate_hz,
            start: Complex64::ONE,
            rotation: Complex64::ONE,
            ramp: run,
            run,
            used: RUN,
            wander: None,
        };
        oscillator.retune(offset_hz);
        oscillator
    }

    /// Adds phase noise whose Lorentzian spectrum is `linewidth_hz` wide at -3 dB.
    pub fn with_phase_noise(mut self, linewidth_hz: f64, seed: u64) -> Self {
        let deviation = (TAU * linewidth_hz * RUN as f64 / self.sample_rate_hz).sqrt() as f32;
        self.wander = (linewidth_hz > 0.0).then(|| (deviation, Xoshiro256PlusPlus::seed_from_u64(seed)));
        self
    }

    /// Changes the offset with no jump in phase.
    pub fn retune(&mut self, offset_hz: f64) {
        let turns_per_sample = offset_hz / self.sample_rate_hz;
        self.rotation = Complex64::cis(TAU * (turns_per_sample * RUN as f64).fract());
        self.ramp = std::array::from_fn(|index| phasor(turns_per_sample * index as f64));
    }

    pub fn apply(&mut self, mut samples: &mut [Complex32]) {
        if self.ramp[1] == Complex32::ONE && self.start == Complex64::ONE && self.wander.is_none() {
            return;
        }
        vectorised(
            #[inline(always)]
            || {
                while !samples.is_empty() {
                    if self.used == RUN {
                        self.start_run();
                    }
                    let length = samples.len().min(RUN - self.used);
                    let (now, later) = std::mem::take(&mut samples).split_at_mut(length);
                    zip_pairs(now, &self.run[self.used..], Lanes::mul_pairs);
                    self.used += now.len();
                    samples = later;
                }
            },
        );
    }

    #[inline(always)]
    fn start_run(&mut self) {
        let start = Lanes::splat_pairs(Complex32::new(self.start.re as f32, self.start.im as f32));
        zip_pairs(&mut self.run, &self.ramp, |_, ramp| ramp.mul_pairs(start));
        self.start *= self.rotation;
        if let Some((deviation, rng)) = &mut self.wander {
            let step = *deviation * rng.sample::<f32, _>(StandardNormal);
            for index in 0..RUN {
                // The step is small, so two terms of the exponential spread it over the run.
                let angle = step * (index as i32 as f32 / RUN as f32);
                self.run[index] *= Complex32::new(1.0 - 0.5 * angle * angle, angle);
            }
            self.start *= Complex64::cis(step.into());
        }
        self.used = 0;
    }
}

/// Holds I and Q within `±limit`, as a converter does.
pub fn clip(samples: &mut [Complex32], limit: f32) {
    vectorised(
        #[inline(always)]
        move || {
            for part in bytemuck::cast_slice_mut::<_, f32>(samples) {
                *part = part.clamp(-limit, limit);
            }
        },
    );
}

/// Holds the magnitude within `limit` and keeps the phase, as a saturated amplifier does.
pub fn clip_magnitude(samples: &mut [Complex32], limit: f32) {
    for sample in samples.iter_mut().filter(|sample| sample.norm_sqr() > limit * limit) {
        *sample *= limit / sample.norm();
    }
}

/// A filter whose tap `k` delays by `k` samples, such as fixed echoes.
pub struct Taps {
    /// The taps' real and imaginary parts, the longest delay first. Real taps have none of the latter.
    real: Vec<f32>,
    imaginary: Vec<f32>,
    input: Vec<Complex32>,
}

impl Taps {
    /// Samples computed together, whose sums stay in vector registers.
    pub(super) const BLOCK: usize = 4 * LANES / 2;

    pub fn new(taps: &[Complex32]) -> Self {
        let is_complex = taps.iter().any(|tap| tap.im != 0.0);
        Self {
            real: taps.iter().rev().map(|tap| tap.re).collect(),
            imaginary: taps.iter().rev().filter(|_| is_complex).map(|tap| tap.im).collect(),
            input: vec![Complex32::ZERO; taps.len().saturating_sub(1)],
        }
    }

    pub fn apply(&mut self, samples: &mut [Complex32]) {
        let (history, count) = (self.input.len(), samples.len());
        self.input.extend_from_slice(samples);
        self.input.resize(history + count + Self::BLOCK, Complex32::ZERO);
        vectorised(
            #[inline(always)]
            || {
                for (index, block) in samples.chunks_mut(Self::BLOCK).enumerate() {
                    let input = &self.input[index * Self::BLOCK..];
                    block.copy_from_slice(&Self::weigh(&self.real, input)[..block.len()]);
                    if !self.imaginary.is_empty() {
                        for (sum, part) in block.iter_mut().zip(Self::weigh(&self.imaginary, input)) {
                            *sum += Complex32::new(-part.im, part.re);
                        }
                    }
                }
            },
        );
        self.input.copy_within(count..count + history, 0);
        self.input.truncate(history);
    }

    /// Output `n` is the sum of `weights[k] * input[n + k]`.
    #[inline(always)]
    pub(super) fn weigh(weights: &[f32], input: &[Complex32]) -> [Complex32; Self::BLOCK] {
        let mut sums = [0.0; 2 * Self::BLOCK];
        let windows = bytemuck::cast_slice::<_, f32>(input).windows(2 * Self::BLOCK).step_by(2);
        for (weight, parts) in weights.iter().zip(windows) {
            keep_in_lanes();
            for index in 0..sums.len() {
                sums[index] += weight * parts[index];
            }
        }
        bytemuck::cast(sums)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_power_of_noise_is_exponential_far_into_its_tail() {
        let mut noise = vec![Complex32::ZERO; 4_000_000];
        Awgn::new(1.0, 1).apply(&mut noise);
        for power in [0.1f32, 1.0, 3.0, 7.0, 10.0] {
            let above = noise.iter().filter(|sample| sample.norm_sqr() > power).count() as f32;
            let expected = (-power).exp() * noise.len() as f32;
            assert!(
                (above - expected).abs() < 0.01 * expected + 3.0 * expected.sqrt(),
                "{above} above {power}"
            );
        }
    }
}
