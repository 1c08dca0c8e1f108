//! Samples to subcarriers: the receive window, frequency correction and FFT of one symbol.
//!
//! The window is longer than the FFT by one ramp, and its ends are folded onto each other. That keeps
//! the link's own subcarriers orthogonal while an unsynchronised neighbour leaks far less than it
//! would through a rectangle.

use std::f64::consts::TAU;

use bytemuck::{cast, cast_slice_mut};
use num_complex::{Complex32, Complex64};

use super::symbol::OfdmSymbol;
use super::waveform::{Ramp, Waveform};
use crate::dsp::fft::Fft;
use crate::dsp::simd::{Isa, Lanes, PAIRS, keep_in_lanes, kernel};
use crate::spectrum::SUBCARRIERS;

/// A bin this large, or NaN, comes from a broken sample. Its square would overflow further on.
const ABSURD: f32 = 1e15;
/// Vectors that share the cost of one turn of a loop.
const VECTORS_AT_ONCE: usize = 8;

/// A part of a sample stream. What lies outside it reads as silence.
#[derive(Clone, Copy, Debug)]
pub struct SampleSpan<'a> {
    /// The position of `samples[0]` in the stream.
    pub start: i64,
    pub samples: &'a [Complex32],
}

impl SampleSpan<'_> {
    /// The position just past the last sample.
    pub fn end(&self) -> i64 {
        self.start + self.samples.len() as i64
    }

    /// The same without the samples from `position` on.
    pub fn until(self, position: i64) -> Self {
        Self { samples: &self.samples[..(position.min(self.end()) - self.start).max(0) as usize], ..self }
    }
}

/// Four complex factors, laid out to multiply interleaved samples with two multiplications and a swap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Factors {
    straight: Lanes,
    crossed: Lanes,
}

impl Factors {
    #[inline(always)]
    pub fn times(&self, samples: [Complex32; PAIRS]) -> Lanes {
        keep_in_lanes();
        let samples: Lanes = cast(samples);
        samples * self.straight + samples.swap_pairs() * self.crossed
    }
}

kernel! {
    /// Sets `factors` to `weights`, each turned by `turns` more than the one before it. That at `origin` is not turned.
    pub fn turn_weights(weights: &[f32], turns: f64, origin: usize, factors: &mut [Factors]) {
        let turn = Complex64::cis(TAU * turns);
        let phasors: [Complex64; PAIRS] = std::array::from_fn(|index| turn.powi(index as i32 - origin as i32));
        let (mut re, mut im, step) = (phasors.map(|phasor| phasor.re), phasors.map(|phasor| phasor.im), turn.powu(PAIRS as u32));
        for (factors, weights) in factors.iter_mut().zip(weights.as_chunks::<PAIRS>().0) {
            keep_in_lanes();
            let mut parts = Lanes::ZERO;
            for index in 0..PAIRS {
                parts.0[index] = re[index] as f32 * weights[index];
                parts.0[PAIRS + index] = im[index] as f32 * weights[index];
                (re[index], im[index]) = (re[index] * step.re - im[index] * step.im, re[index] * step.im + im[index] * step.re);
            }
            factors.straight = parts.permute([0, 0, 1, 1, 2, 2, 3, 3]);
            factors.crossed = parts.permute([4, 4, 5, 5, 6, 6, 7, 7]) * Lanes::splat_pairs(Complex32::new(-1.0, 1.0));
        }
    }
}

/// Demodulates symbols at any position and frequency offset.
pub struct SymbolWindow {
    isa: Isa,
    /// After as many zeros as make the first ramp a whole number of vectors.
    weights: Vec<f32>,
    factors: Vec<Factors>,
    cycles_per_sample: f64,
    fft: Fft,
    /// A window's samples, where the stream has only some of them.
    padded: Vec<Complex32>,
    /// The folded samples, and then their FFT.
    work: Vec<Lanes>,
}

impl SymbolWindow {
    /// A window for an FFT of `size`, scaled so that a subcarrier comes out at its own amplitude.
    pub fn new(isa: Isa, size: usize, ramp: Ramp) -> Self {
        assert!(size.is_multiple_of(PAIRS * VECTORS_AT_ONCE));
        let mut weights = vec![0.0; ramp.length.next_multiple_of(PAIRS) - ramp.length];
        weights.extend(ramp.window(size).iter().map(|weight| weight / size as f32));
        let mut window = Self {
            isa,
            factors: vec![Factors::default(); weights.len() / PAIRS],
            weights,
            cycles_per_sample: f64::NAN,
            fft: Fft::forward(isa, size),
            padded: vec![Complex32::ZERO; size + ramp.length],
            work: vec![Lanes::ZERO; size / PAIRS],
        };
        window.tune(0.0);
        window
    }

    /// The data path's window.
    pub fn of(waveform: &Waveform) -> Self {
        let geometry = waveform.geometry();
        Self::new(waveform.isa(), geometry.fft_size, geometry.receive_ramp)
    }

    /// Samples that one symbol takes.
    pub fn span(&self) -> usize {
        self.padded.len()
    }

    /// Removes a frequency offset from now on. Its phase is counted from the start of each window.
    pub fn tune(&mut self, cycles_per_sample: f64) {
        if std::mem::replace(&mut self.cycles_per_sample, cycles_per_sample) == cycles_per_sample {
            return;
        }
        let zeros = self.weights.len() - self.span();
        turn_weights(self.isa, &self.weights, -cycles_per_sample, zeros, &mut self.factors);
    }

    /// What each of successive symbols, `period` samples apart, must be multiplied by to make the
    /// tuning's phase run on from one window to the next.
    pub fn phase_steps(&self, period: usize) -> impl Iterator<Item = Complex32> + use<> {
        let step = Complex64::cis(-TAU * self.cycles_per_sample * period as f64);
        std::iter::successors(Some(Complex64::ONE), move |phasor| Some(phasor * step))
            .map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32))
    }

    /// The FFT bins of the window that starts at `position`. Their phase refers to one ramp later.
    #[inline(always)]
    pub fn bins(&mut self, stream: SampleSpan, position: i64) -> &[Complex32] {
        let offset = position - stream.start;
        let inside =
            usize::try_from(offset).ok().and_then(|offset| stream.samples.get(offset..offset + self.span()));
        let samples = inside.unwrap_or_else(|| {
            for (index, sample) in (offset..).zip(&mut self.padded) {
                *sample = usize::try_from(index)
                    .ok()
                    .and_then(|index| stream.samples.get(index))
                    .copied()
                    .unwrap_or_default();
            }
            &self.padded
        });
        fold(self.isa, &self.factors, samples, &mut self.work);
        let bins: &mut [Complex32] = cast_slice_mut(&mut self.work);
        self.fft.run(bins);
        // A broken sample reaches every bin, so one bin shows it.
        if !(0.0..ABSURD).contains(&bins[0].l1_norm()) {
            bins.fill(Complex32::ZERO);
        }
        bins
    }

    /// The 128 subcarriers of the window that starts at `position`, times `factor`.
    pub fn row(&mut self, stream: SampleSpan, position: i64, factor: Complex32, row: &mut OfdmSymbol) {
        let isa = self.isa;
        take_bins(isa, self.bins(stream, position), factor, row);
    }
}

kernel! {
    /// Weighs `samples`, and adds the first ramp onto the last.
    fn fold(factors: &[Factors], samples: &[Complex32], work: &mut [Lanes]) {
        let (of_ramp, of_body) = factors.split_at(factors.len() - work.len());
        let (ramp, body) = samples.split_at(samples.len() - PAIRS * work.len());
        let runs = of_body.as_chunks::<VECTORS_AT_ONCE>().0.iter().zip(body.as_chunks().0.as_chunks::<VECTORS_AT_ONCE>().0);
        for (work, (factors, samples)) in work.as_chunks_mut::<VECTORS_AT_ONCE>().0.iter_mut().zip(runs) {
            for index in 0..VECTORS_AT_ONCE {
                work[index] = factors[index].times(samples[index]);
            }
        }
        let ((rest, fours), last_ramp) = (ramp.as_rchunks(), work.len() - of_ramp.len());
        for ((late, factors), &early) in work.iter_mut().rev().zip(of_ramp.iter().rev()).zip(fours.iter().rev()) {
            *late += factors.times(early);
        }
        // The lanes before the window's start have factors of zero.
        if !rest.is_empty() {
            work[last_ramp] += of_ramp[0].times(std::array::from_fn(|index| rest[(index + rest.len()).saturating_sub(PAIRS)]));
        }
    }
}

kernel! {
    fn take_bins(bins: &[Complex32], factor: Complex32, row: &mut OfdmSymbol) {
        const HALF: usize = SUBCARRIERS / 2;
        for (first_bin, first_column) in [(0, HALF), (bins.len() - HALF, 0)] {
            let parts = row.re[first_column..][..HALF].iter_mut().zip(&mut row.im[first_column..][..HALF]);
            for ((re, im), bin) in parts.zip(&bins[first_bin..][..HALF]) {
                (*re, *im) = (bin.re * factor.re - bin.im * factor.im, bin.re * factor.im + bin.im * factor.re);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bins_are_the_transform_of_the_weighted_and_turned_samples() {
        let samples: Vec<Complex32> = (0..400).map(|n| Complex32::cis((n * n % 97) as f32)).collect();
        let shapes = [(32, 4), (32, 7), (32, 1), (128, 14), (256, 56)];
        for (isa, (size, length)) in
            [Isa::best(), Isa::PORTABLE].into_iter().flat_map(|isa| shapes.map(|shape| (isa, shape)))
        {
            let (ramp, turns) = (Ramp { length, softness: 0.1 }, 0.0123);
            let mut window = SymbolWindow::new(isa, size, ramp);
            window.tune(turns);
            // Inside the stream, and partly before it.
            for position in [5, -9] {
                let bins = window.bins(SampleSpan { start: 0, samples: &samples }, position);
                for (bin, found) in bins.iter().enumerate() {
                    let term = |(n, weight): (usize, f32)| {
                        let sample =
                            usize::try_from(position + n as i64).map_or(Complex32::ZERO, |at| samples[at]);
                        let phase = turns * n as f64 + bin as f64 * (n as f64 - length as f64) / size as f64;
                        sample * weight * Complex32::cis((-TAU * phase.fract()) as f32)
                    };
                    let expected =
                        ramp.window(size).into_iter().enumerate().map(term).sum::<Complex32>() / size as f32;
                    assert!((found - expected).norm() < 1e-5, "{size}, {length}, {position}: bin {bin}");
                }
            }
        }
    }
}
