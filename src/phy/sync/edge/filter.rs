//! Moves the sync band to zero frequency, filters it and decimates.
//!
//! The passband is nine subcarriers to each side, for the band itself and a frequency offset of five.
//! What would alias into it is 70 dB down.

use std::f64::consts::PI;

use bytemuck::cast_slice;
use num_complex::Complex32;

use super::narrow::{NARROW_FFT, centre_subcarrier, decimation};
use crate::dsp::simd::{Isa, LANES, Lanes, PAIRS, kernel};
use crate::dsp::window::kaiser;
use crate::phy::waveform::Waveform;
use crate::phy::window::{Factors, turn_weights};

/// The filter's length in output samples.
const LENGTH: usize = 10;
const KAISER_BETA: f64 = 6.8;
/// Input samples mixed at a time, few enough to stay in the first-level cache.
const BLOCK: usize = 512;

/// The streaming filter.
pub struct SyncFilter {
    isa: Isa,
    decimation: usize,
    /// Each tap twice, for I and for Q.
    taps: Vec<[f32; LANES]>,
    mixer: Vec<Factors>,
    mixer_phase: usize,
    /// The samples that the next output still needs, then a block of new ones.
    mixed: Vec<Complex32>,
}

impl SyncFilter {
    pub fn new(waveform: &Waveform) -> Self {
        let decimation = decimation(waveform);
        let period = NARROW_FFT * decimation;
        let turn = f64::from(centre_subcarrier(waveform)) / period as f64;
        let mut mixer = vec![Factors::default(); (period + BLOCK) / PAIRS];
        turn_weights(waveform.isa(), &vec![1.0; period + BLOCK], -turn, 0, &mut mixer);
        let doubled: Vec<f32> = low_pass(decimation).into_iter().flat_map(|tap| [tap; 2]).collect();
        let mixed = vec![Complex32::ZERO; (LENGTH - 1) * decimation + BLOCK];
        Self {
            isa: waveform.isa(),
            decimation,
            taps: doubled.as_chunks().0.to_vec(),
            mixer,
            mixer_phase: 0,
            mixed,
        }
    }

    /// Forgets the input so far.
    pub fn reset(&mut self) {
        self.mixer_phase = 0;
        let history = self.mixed.len() - BLOCK;
        self.mixed[..history].fill(Complex32::ZERO);
    }

    /// The position in the input stream that output sample `position` is centred on.
    pub(super) fn input_position(decimation: usize, position: f64) -> f64 {
        (position + 1.0 - LENGTH as f64 / 2.0) * decimation as f64 - 0.5
    }

    /// Filters as much of `input` as gives whole samples that fit in `output`. Returns the samples
    /// consumed and produced.
    pub fn filter(&mut self, input: &[Complex32], output: &mut [Complex32]) -> (usize, usize) {
        let produced = output.len().min(input.len() / self.decimation);
        let history = self.mixed.len() - BLOCK;
        let blocks = input[..produced * self.decimation].chunks(BLOCK);
        for (block, output) in blocks.zip(output[..produced].chunks_mut(BLOCK / self.decimation)) {
            mix(self.isa, &self.mixer[self.mixer_phase / PAIRS..], block, &mut self.mixed[history..]);
            self.mixer_phase = (self.mixer_phase + block.len()) % (NARROW_FFT * self.decimation);
            convolve(self.isa, &self.taps, cast_slice(&self.mixed).as_chunks().0, output);
            self.mixed.copy_within(block.len()..block.len() + history, 0);
        }
        (produced * self.decimation, produced)
    }
}

/// A Kaiser-windowed sinc with its cut-off at the output's Nyquist frequency.
fn low_pass(decimation: usize) -> Vec<f32> {
    let length = LENGTH * decimation;
    let tap = |n: usize| {
        let time = n as f64 - (length - 1) as f64 / 2.0;
        (kaiser(2.0 * time / length as f64, KAISER_BETA) * (PI * time / decimation as f64).sin()
            / (PI * time)) as f32
    };
    (0..length).map(tap).collect()
}

kernel! {
    /// The decimation is a multiple of four, and so is the number of `samples`.
    fn mix(mixer: &[Factors], samples: &[Complex32], out: &mut [Complex32]) {
        for ((out, &samples), factors) in out.as_chunks_mut::<PAIRS>().0.iter_mut().zip(samples.as_chunks().0).zip(mixer) {
            *out = bytemuck::cast(factors.times(samples));
        }
    }
}

fn convolve(isa: Isa, taps: &[[f32; LANES]], samples: &[[f32; LANES]], output: &mut [Complex32]) {
    #[cfg(target_arch = "x86_64")]
    if isa.is_avx2() {
        // SAFETY: an `Isa` says AVX2 only after AVX2 and FMA were detected.
        return unsafe { avx2::convolve(taps, samples, output) };
    }
    let _ = isa;
    let stride = taps.len() / LENGTH;
    for (n, out) in output.iter_mut().enumerate() {
        let products = taps.iter().zip(&samples[n * stride..]).map(|(&taps, &x)| Lanes(taps) * Lanes(x));
        let Lanes(sum) = products.fold(Lanes::ZERO, |sum, product| sum + product);
        *out = Complex32::new((sum[0] + sum[2]) + (sum[4] + sum[6]), (sum[1] + sum[3]) + (sum[5] + sum[7]));
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;
    use num_complex::Complex32;

    use super::{LANES, LENGTH};

    #[target_feature(enable = "avx2,fma")]
    pub(super) fn convolve(taps: &[[f32; LANES]], samples: &[[f32; LANES]], output: &mut [Complex32]) {
        if taps.len() == LENGTH {
            by_fours::<1>(taps, samples, output)
        } else {
            by_fours::<2>(taps, samples, output)
        }
    }

    /// Four outputs at a time, so that they share the loads and the final sum across lanes. A short
    /// last group goes the same way, which keeps each output independent of how the input was cut.
    #[target_feature(enable = "avx2,fma")]
    fn by_fours<const STRIDE: usize>(
        taps: &[[f32; LANES]],
        samples: &[[f32; LANES]],
        output: &mut [Complex32],
    ) {
        let taps = &taps[..LENGTH * STRIDE];
        for (group, out) in output.chunks_mut(4).enumerate() {
            let samples = &samples[4 * STRIDE * group..][..(LENGTH + 3) * STRIDE];
            let mut sums = [_mm256_setzero_ps(); 4];
            for tap in 0..LENGTH * STRIDE {
                for (n, sum) in sums.iter_mut().enumerate() {
                    *sum = _mm256_fmadd_ps(cast(taps[tap]), cast(samples[n * STRIDE + tap]), *sum);
                }
            }
            let pair = |a: __m256, b: __m256| {
                _mm256_add_ps(_mm256_shuffle_ps::<0b0100_0100>(a, b), _mm256_shuffle_ps::<0b1110_1110>(a, b))
            };
            let (first, second) = (pair(sums[0], sums[1]), pair(sums[2], sums[3]));
            let low = _mm256_permute2f128_ps::<0x20>(first, second);
            let results: [Complex32; 4] =
                cast(_mm256_add_ps(low, _mm256_permute2f128_ps::<0x31>(first, second)));
            match out.as_mut_array() {
                Some(whole) => *whole = results,
                None => out.copy_from_slice(&results[..out.len()]),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::spectrum::Link;

    fn response(waveform: &Waveform, subcarrier: f64) -> Vec<Complex32> {
        let turn = subcarrier / waveform.geometry().fft_size as f64;
        let tone: Vec<_> =
            (0..2003).map(|n| Complex32::cis((TAU * (turn * f64::from(n)).fract()) as f32)).collect();
        let mut output = vec![Complex32::ZERO; 600];
        let (_, produced) = SyncFilter::new(waveform).filter(&tone, &mut output);
        output[LENGTH..produced].to_vec()
    }

    #[test]
    fn both_kernels_pass_the_sync_band_and_stop_what_would_alias() {
        for rate in [1e6, 2e6] {
            let fast = Waveform::new(Link::L2).with_rates(1e6, rate).unwrap();
            for (subcarrier, gains) in
                [(52.0, 0.99..1.01), (63.0, 0.99..1.01), (36.0, 0.0..6e-4), (-3.0, 0.0..4e-4)]
            {
                let (a, b) =
                    (response(&fast, subcarrier), response(&fast.with_portable_kernels(), subcarrier));
                assert!(a.iter().zip(&b).all(|(a, b)| (a - b).norm() < 1e-6));
                assert!(a.iter().all(|value| gains.contains(&value.norm())), "{subcarrier}: {}", a[0].norm());
            }
        }
    }
}
