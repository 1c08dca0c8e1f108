//! Keeps a signal on chosen channels, by weighted overlap-add of Fourier transforms.
//!
//! Frames overlap by half under the Vorbis window, whose squares sum to one. A change of signal or of
//! channels is therefore a smooth cross-fade, which splashes nothing on the neighbours.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustfft::{Fft, FftPlanner};

use super::SUBCARRIER_POWER;
use super::impair::add_gaussian;
use crate::dsp::spectrum::Band;
use crate::spectrum::ChannelMask;

/// Transform bins in one subcarrier, at least. It sets how steep the edges are.
const BINS_PER_SUBCARRIER: f64 = 16.0;

pub(super) struct Confiner {
    band: Band,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// Each weight twice: once for I and once for Q.
    window: Vec<f32>,
    frame: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The second half of the frame before.
    tail: Vec<Complex32>,
    mask: ChannelMask,
    /// The bins that lie on `mask`.
    passbands: Vec<Range<usize>>,
}

impl Confiner {
    pub fn new(band: Band) -> Self {
        let size =
            ((BINS_PER_SUBCARRIER * band.sample_rate_hz / band.spacing_hz()) as usize).next_power_of_two();
        let mut planner = FftPlanner::new();
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let vorbis =
            |index| (PI / 2.0 * (PI * (index as f64 + 0.5) / size as f64).sin().powi(2)).sin() as f32;
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        Self {
            band,
            forward,
            inverse,
            window: (0..2 * size).map(|index| vorbis(index / 2)).collect(),
            frame: vec![Complex32::ZERO; size],
            scratch: vec![Complex32::ZERO; scratch],
            tail: vec![Complex32::ZERO; size / 2],
            mask: ChannelMask::EMPTY,
            passbands: Vec::new(),
        }
    }

    /// The samples that each frame adds to the output: half its length.
    pub fn hop(&self) -> usize {
        self.tail.len()
    }

    /// A frame of silence.
    pub fn rest(&mut self, output: &mut Vec<Complex32>) {
        output.extend_from_slice(&self.tail);
        self.tail.fill(Complex32::ZERO);
    }

    /// A frame of noise on `mask`, as strong as a transmitter's signal.
    pub fn noise(&mut self, mask: ChannelMask, rng: &mut Xoshiro256PlusPlus, output: &mut Vec<Complex32>) {
        self.select(mask);
        let bin_hz = self.band.sample_rate_hz / self.frame.len() as f64;
        let deviation = (SUBCARRIER_POWER * bin_hz / self.band.spacing_hz() / 2.0).sqrt() as f32;
        self.frame.fill(Complex32::ZERO);
        for bins in &self.passbands {
            add_gaussian(&mut self.frame[bins.clone()], deviation, rng);
        }
        self.inverse.process_with_scratch(&mut self.frame, &mut self.scratch);
        self.overlap(output);
    }

    /// A frame of `signal`, two hops long, without what lies off `mask` if there is one.
    pub fn pass(&mut self, signal: &[Complex32], mask: Option<ChannelMask>, output: &mut Vec<Complex32>) {
        self.frame.copy_from_slice(&signal[..self.window.len() / 2]);
        self.taper();
        if let Some(mask) = mask {
            self.select(mask);
            self.forward.process_with_scratch(&mut self.frame, &mut self.scratch);
            let scale = 1.0 / self.frame.len() as f32;
            let mut done = 0;
            for bins in &self.passbands {
                self.frame[done..bins.start].fill(Complex32::ZERO);
                self.frame[bins.clone()].iter_mut().for_each(|bin| *bin *= scale);
                done = bins.end;
            }
            self.frame[done..].fill(Complex32::ZERO);
            self.inverse.process_with_scratch(&mut self.frame, &mut self.scratch);
        }
        self.overlap(output);
    }

    fn select(&mut self, mask: ChannelMask) {
        if mask != self.mask {
            let size = self.frame.len();
            let passes = |&bin: &usize| {
                self.band.channel_of_bin(bin, size).is_some_and(|channel| mask.contains(channel))
            };
            let bins: Vec<usize> = (0..size).filter(passes).collect();
            self.passbands =
                bins.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect();
            self.mask = mask;
        }
    }

    fn taper(&mut self) {
        let parts = bytemuck::cast_slice_mut::<_, f32>(&mut self.frame);
        parts.iter_mut().zip(&self.window).for_each(|(part, weight)| *part *= weight);
    }

    fn overlap(&mut self, output: &mut Vec<Complex32>) {
        self.taper();
        let (first, second) = self.frame.split_at(self.tail.len());
        output.extend(first.iter().zip(&self.tail).map(|(new, old)| new + old));
        self.tail.copy_from_slice(second);
    }
}
