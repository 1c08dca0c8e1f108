//! Takes a steady tone out of a long head, whose one or two channels it would otherwise hide.
//!
//! The tone is the highest line in the periodogram of the samples. Its amplitude is the
//! mean, over each few symbols, of the samples shifted by its frequency.

use std::ops::Range;

use num_complex::Complex32;

use crate::dsp::fft::Fft;
use crate::dsp::mixer::Mixer;
use crate::dsp::statistics::{interpolate, position_of_max};
use crate::phy::waveform::Waveform;
use crate::phy::window::SampleSpan;

/// The periodogram's bins to a subcarrier. It takes half as many FFT lengths of samples.
const FINE: usize = 128;
/// A line is a tone if it is this many times the mean over two subcarriers to each side. The highest line
/// of a preamble is about 8 times that.
const PROMINENCE: f32 = 20.0;
/// The symbols over which the amplitude is taken to be constant.
const STEADY_SYMBOLS: usize = 16;

pub struct SpurRemover {
    period: usize,
    fft: Fft,
    spectrum: Vec<Complex32>,
    powers: Vec<f32>,
    cleaned: Vec<Complex32>,
}

impl SpurRemover {
    pub fn new(waveform: &Waveform) -> Self {
        let (geometry, bins) = (waveform.geometry(), FINE * waveform.geometry().fft_size);
        Self {
            period: geometry.period(),
            fft: Fft::forward(waveform.isa(), bins),
            spectrum: vec![Complex32::ZERO; bins],
            powers: Vec::new(),
            cleaned: Vec::new(),
        }
    }

    /// The samples of `stream` at `positions`, without their tone. `None` if they have none.
    pub fn remove(&mut self, stream: SampleSpan, positions: Range<i64>) -> Option<SampleSpan<'_>> {
        let start = positions.start.max(stream.start);
        let samples = stream.until(positions.end).samples.get((start - stream.start) as usize..)?;
        let cycles_per_sample = self.find(samples)?;
        samples.clone_into(&mut self.cleaned);
        Mixer::new(-cycles_per_sample).shift(&mut self.cleaned);
        let blocks = samples.len().div_ceil(STEADY_SYMBOLS * self.period);
        for block in self.cleaned.chunks_mut(samples.len().div_ceil(blocks)) {
            let amplitude = block.iter().sum::<Complex32>() / block.len() as f32;
            block.iter_mut().for_each(|sample| *sample -= amplitude);
        }
        Mixer::new(cycles_per_sample).shift(&mut self.cleaned);
        Some(SampleSpan { start, samples: &self.cleaned })
    }

    /// The tone's frequency.
    fn find(&mut self, samples: &[Complex32]) -> Option<f64> {
        let (bins, count) = (self.spectrum.len(), samples.len().min(self.spectrum.len() / 2));
        self.spectrum[..count].copy_from_slice(&samples[..count]);
        self.spectrum[count..].fill(Complex32::ZERO);
        self.fft.run(&mut self.spectrum);
        self.powers.clear();
        self.powers.extend(self.spectrum.iter().map(Complex32::norm_sqr));
        let peak = position_of_max(&self.powers);
        let near = |step: usize, reach: usize| self.powers[(peak + bins + step - reach) % bins];
        let mean = (0..4 * FINE).map(|step| near(step, 2 * FINE)).sum::<f32>() / (4 * FINE) as f32;
        let fraction = interpolate(&[0, 1, 2].map(|step| near(step, 1).sqrt()), 1) - 1.0;
        (self.powers[peak] > PROMINENCE * mean).then(|| (peak as f64 + f64::from(fraction)) / bins as f64)
    }
}
