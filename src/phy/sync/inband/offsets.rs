//! A preamble's whole frequency offset and its timing.
//!
//! The detector knows the offset only modulo the symbol rate. With that much, a few symbols add up to one,
//! whose spectrum `Z` is taken four times as finely as the subcarriers lie. For each offset `f` that is left,
//!
//! ```text
//! M(f) = sum over k of w[k] Z[k + 1 + f] conj(Z[k + f] b[k + 1] conj b[k])
//! ```
//!
//! over the neighbours within each channel, with `w` from the detector. It is largest at the true offset, and
//! its phase there is the timing error.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::detector::Trigger;
use super::groups::{GROUPS, flat};
use crate::dsp::fft::Fft;
use crate::dsp::statistics::median;
use crate::phy::head::{HeadCode, LONGEST_HEAD};
use crate::phy::symbol::{DATA_COLUMNS, DATA_WIDTH};
use crate::phy::timing::Timing;
use crate::phy::waveform::{Geometry, Waveform};
use crate::phy::window::SampleSpan;
use crate::spectrum::{CHANNEL_WIDTH, SUBCARRIERS};

/// Bins to a subcarrier.
const FINE: usize = 4;
const BINS: usize = FINE * SUBCARRIERS;
/// Symbols that are added up. Phase noise, and the error in the detector's phase, allow no more.
const BLOCK_SYMBOLS: usize = 8;
const MOST_BLOCKS: usize = 4;
/// A symbol with more than this many times its block's median energy was hit by a pulse.
const PULSE_ENERGY: f32 = 2.0;
/// What a group's power counts for in the scale of one that is 0, 1, 2 and more groups away.
const SPILL: [f32; 5] = [1.0, 1.0, 0.25, 0.06, 0.015];
/// The greatest offset, in subcarriers.
const REACH: f32 = 4.6;
/// A channel or two can look like others at another offset. So up to this many offsets are given, while
/// they have this share of the best one's `M`.
const MOST_OFFSETS: usize = 3;
const RIVAL_SHARE: f32 = 0.75;
/// An offset whose terms agree less than this is another link's preamble, or none.
const LEAST_COHERENCE: f32 = 0.35;

pub struct OffsetFinder {
    geometry: Geometry,
    code: HeadCode,
    window: Vec<f32>,
    fft: Fft,
    spectrum: Vec<Complex32>,
}

impl OffsetFinder {
    pub fn new(waveform: &Waveform) -> Self {
        let geometry = waveform.geometry();
        let scale = (geometry.fft_size as f32).recip();
        Self {
            geometry,
            code: HeadCode::of(waveform.link()),
            window: geometry
                .receive_ramp
                .window(geometry.fft_size)
                .iter()
                .map(|weight| weight * scale)
                .collect(),
            fft: Fft::forward(waveform.isa(), FINE * geometry.fft_size),
            spectrum: vec![Complex32::ZERO; FINE * geometry.fft_size],
        }
    }

    /// The timings of the preamble that are worth trying, the likeliest first.
    pub fn find(&mut self, stream: SampleSpan, trigger: &Trigger) -> impl Iterator<Item = Timing> + use<> {
        // On one or two channels, the detector's timing and weights may follow their leakage.
        let is_doubtful = trigger.preamble == LONGEST_HEAD.preamble && trigger.is_clear();
        let quarter = self.geometry.period() as i64 / 4;
        let second_looks = [0, -quarter, quarter].map(|shift| {
            let trigger = Trigger { end: trigger.end + shift, ..*trigger };
            is_doubtful.then(|| self.best(stream, &trigger, |_, coherence| coherence))
        });
        self.best(stream, trigger, |size, _| size).chain(second_looks.into_iter().flatten().flatten())
    }

    /// The offsets with the most `merit`, which is taken from the size of `M` and its coherence.
    fn best(
        &mut self,
        stream: SampleSpan,
        trigger: &Trigger,
        merit: fn(f32, f32) -> f32,
    ) -> impl Iterator<Item = Timing> + use<> {
        let Geometry { fft_size, cyclic_prefix, .. } = self.geometry;
        let (period, products) = (self.geometry.period(), self.products(stream, trigger));
        let (turns, per_turn) = (trigger.agreement.phase.arg() / TAU, fft_size as f32 / period as f32);
        let mut tried = [(0.0, Timing::default()); 2 * SUBCARRIERS / 15];
        let (start, middle) = (trigger.end - (trigger.preamble * period) as i64, tried.len() / 2);
        for (index, (strength, timing)) in tried.iter_mut().enumerate() {
            let turns = turns + index as f32 - middle as f32;
            if (turns * per_turn).abs() > REACH {
                continue;
            }
            let (sum, coherence) =
                self.correlate(&products, (turns * per_turn * FINE as f32).round() as isize);
            // The window starts this share of the FFT's length before the symbol's body.
            let early = (cyclic_prefix - self.geometry.window_offset()) as f32 / fft_size as f32;
            let error = -(sum * Complex32::cis(TAU * early)).arg() / TAU * fft_size as f32;
            *strength = if coherence > LEAST_COHERENCE { merit(sum.norm(), coherence) } else { 0.0 };
            *timing = Timing {
                start: start + error.round() as i64,
                cycles_per_sample: f64::from(turns) / period as f64,
            };
        }
        tried.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let least = RIVAL_SHARE * tried[0].0;
        tried
            .into_iter()
            .take(MOST_OFFSETS)
            .filter(move |&(strength, _)| strength > least)
            .map(|(_, timing)| timing)
    }

    /// `w Z[k + 1] conj Z[k]` at every fine bin, lowest first, summed over the preamble's last blocks.
    fn products(&mut self, stream: SampleSpan, trigger: &Trigger) -> [Complex32; BINS] {
        let (parts, powers) = (flat(&trigger.agreement.parts), flat(&trigger.powers));
        // A group next to the link's own holds its preamble too, as leakage, and must not count as much.
        let spill = |group: usize, from: usize| {
            let agreement = (parts[from] / (parts[group] + 1e-9)).min(1.0);
            powers[from] * agreement * SPILL.get(group.abs_diff(from)).unwrap_or(&0.0)
        };
        let weights: [f32; GROUPS] = std::array::from_fn(|group| {
            let near = group.saturating_sub(SPILL.len())..GROUPS.min(group + SPILL.len());
            parts[group] / (near.map(|from| spill(group, from)).sum::<f32>() + 1e-30)
        });
        let mut products = [Complex32::ZERO; BINS];
        for first in (0..trigger.preamble).step_by(BLOCK_SYMBOLS).take(MOST_BLOCKS) {
            self.add_up(stream, trigger, first..trigger.preamble.min(first + BLOCK_SYMBOLS));
            self.fft.run(&mut self.spectrum);
            self.spectrum.rotate_right(BINS / 2);
            for (bin, product) in products.iter_mut().enumerate().take(BINS - FINE) {
                *product += self.spectrum[bin + FINE]
                    * self.spectrum[bin].conj()
                    * weights[(bin + FINE) / (FINE * CHANNEL_WIDTH)];
            }
        }
        products
    }

    /// Leaves the windowed sum of the symbols that lie `back` from the preamble's last in `self.spectrum`.
    fn add_up(&mut self, stream: SampleSpan, trigger: &Trigger, back: std::ops::Range<usize>) {
        let (period, span) = (self.geometry.period() as i64, self.window.len());
        let samples = |back: usize| {
            let start =
                self.geometry.window_start(trigger.end - (back as i64 + 1) * period, 0) - stream.start;
            usize::try_from(start)
                .ok()
                .and_then(|start| stream.samples.get(start..start + span))
                .unwrap_or_default()
        };
        let mut energies = [0.0; BLOCK_SYMBOLS];
        for (energy, back) in energies.iter_mut().zip(back.clone()) {
            *energy = samples(back).iter().map(Complex32::norm_sqr).sum();
        }
        let usual = median(energies.into_iter().filter(|energy: &f32| energy.is_normal()));
        self.spectrum.fill(Complex32::ZERO);
        for (energy, back) in energies.into_iter().zip(back).filter(|(energy, _)| energy.is_normal()) {
            let weight = (PULSE_ENERGY * usual / energy).min(1.0);
            let factor = self.code.in_time[back].conj() * trigger.agreement.phase.powi(back as i32) * weight;
            for ((sum, sample), weight) in self.spectrum.iter_mut().zip(samples(back)).zip(&self.window) {
                *sum += sample * factor * weight;
            }
        }
    }

    /// `M` at an offset of `shift` fine bins, and its size over that of its terms.
    fn correlate(&self, products: &[Complex32; BINS], shift: isize) -> (Complex32, f32) {
        let (mut sum, mut size, cells) = (Complex32::ZERO, f32::MIN_POSITIVE, &self.code.in_frequency);
        for low in (0..DATA_WIDTH).filter(|subcarrier| (subcarrier + 1) % CHANNEL_WIDTH != 0) {
            let product = products[(FINE * (DATA_COLUMNS.start + low)).wrapping_add_signed(shift)];
            sum += product * cells[low] * cells[low + 1].conj();
            size += product.norm_sqr().sqrt();
        }
        (sum, sum.norm() / size)
    }
}
