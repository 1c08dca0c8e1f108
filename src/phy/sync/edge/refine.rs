//! Checks a correlation peak coherently, and sharpens its time and frequency.
//!
//! Each subcarrier's cells are matched to the preamble and summed, over the root of their energy. The score
//! is the power of the sum of those across the band, at the delay that makes it greatest.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::blanker::pulse_weight;
use super::correlator::Peak;
use super::filter::SyncFilter;
use super::narrow::{NARROW_FFT, Narrow, decimation};
use crate::dsp::simd::{ComplexLanes, LANES, Lanes};
use crate::dsp::statistics::{interpolate, position_of_max};
use crate::phy::sync_band::{PREAMBLE_SYMBOLS, known_signs};
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::{SampleSpan, SymbolWindow};
use crate::spectrum::SYNC_WIDTH;

/// The least score of a preamble. A clean one scores 8, one at 0 dB about 5, and noise about 1.5.
const THRESHOLD: f32 = 2.6;
/// A peak's offset can be this many subcarriers from the truth.
const OFFSET_TOLERANCE: f64 = 0.6;

/// How far the second weakest symbol of a preamble may lie below the usual one, from noise and fading.
const FADE_MARGIN: f32 = 1.5;

pub struct Refiner {
    waveform: Waveform,
    narrow: Narrow,
    window: SymbolWindow,
    /// For each delay in filtered samples, from `-NARROW_FFT / 2` up, the phase that undoes it on
    /// each subcarrier.
    delays: [[ComplexLanes; SYNC_WIDTH]; NARROW_FFT / LANES],
}

/// How well the preamble fits at one position and frequency.
#[derive(Clone, Copy)]
struct Fit {
    score: f32,
    /// From the start of the FFT to the start of the symbol's body, in filtered samples.
    delay: f64,
    /// The frequency, corrected by what was left of it, in cycles per filtered sample.
    frequency: f64,
}

impl Refiner {
    pub fn new(waveform: &Waveform) -> Self {
        let narrow = Narrow::of(waveform);
        let delays = std::array::from_fn(|group| {
            let turns =
                Lanes(std::array::from_fn(|lane| (group * LANES + lane) as f32 / NARROW_FFT as f32 - 0.5));
            std::array::from_fn(|subcarrier| ComplexLanes::phasor(turns * subcarrier as f32))
        });
        Self {
            waveform: *waveform,
            narrow,
            window: SymbolWindow::new(waveform.isa(), NARROW_FFT, narrow.ramp),
            delays,
        }
    }

    /// `position` is where the peak's first window began.
    pub fn refine(&mut self, stream: SampleSpan, position: i64, peak: Peak) -> Option<Timing> {
        // The peak's phase gives the frequency only up to whole turns a symbol.
        let period = self.narrow.period as f64;
        let fraction = f64::from(peak.correlation.arg()) / TAU + self.narrow.mixer_turns;
        let turns_at = |subcarriers: f64| subcarriers * period / NARROW_FFT as f64 - fraction;
        let whole_turns = turns_at(peak.offset - OFFSET_TOLERANCE).ceil() as i32
            ..=turns_at(peak.offset + OFFSET_TOLERANCE).floor() as i32;
        let fits =
            whole_turns.map(|turns| self.fit(stream, position, (fraction + f64::from(turns)) / period));
        let coarse =
            fits.max_by(|a, b| a.score.total_cmp(&b.score)).filter(|fit| fit.score > 0.7 * THRESHOLD)?;

        let (geometry, decimation) = (self.waveform.geometry(), decimation(&self.waveform));
        let position = position + (coarse.delay - geometry.slack() as f64 / decimation as f64).round() as i64;
        let fine = Some(self.fit(stream, position, coarse.frequency)).filter(|fit| fit.score > THRESHOLD)?;
        let body = SyncFilter::input_position(
            decimation,
            (position + self.narrow.ramp.length as i64) as f64 + fine.delay,
        );
        Some(Timing {
            start: body.round() as i64 - geometry.cyclic_prefix as i64,
            cycles_per_sample: fine.frequency / decimation as f64,
        })
    }

    fn fit(&mut self, stream: SampleSpan, position: i64, frequency: f64) -> Fit {
        let period = self.narrow.period;
        self.window.tune(frequency);
        let step =
            Complex32::cis((TAU * (self.narrow.mixer_turns - frequency * period as f64).fract()) as f32);
        let mut rotation = Complex32::ONE;
        let (mut halves, mut energy) = ([ComplexLanes::ZERO; 2], Lanes::splat(1e-30));
        let received: [ComplexLanes; PREAMBLE_SYMBOLS] = std::array::from_fn(|symbol| {
            let bins = self.window.bins(stream, position + (symbol * period) as i64);
            ComplexLanes::from_fn(|subcarrier| bins[(subcarrier + NARROW_FFT - SYNC_WIDTH / 2) % NARROW_FFT])
        });
        // Pulses may have hit most symbols, so the second weakest stands for one that they have not.
        let energies = received.map(|cells| cells.norm_sqr().sum());
        let usual = FADE_MARGIN * *energies.clone().select_nth_unstable_by(1, f32::total_cmp).1;
        let weights = energies.map(|energy| pulse_weight(energy, usual));
        let heard: f32 = weights.iter().sum();
        for symbol in 0..PREAMBLE_SYMBOLS {
            let cells = received[symbol].scale(Lanes::splat(weights[symbol]));
            let half = &mut halves[2 * symbol / PREAMBLE_SYMBOLS];
            *half = *half
                + (cells * ComplexLanes::splat(rotation)).scale(known_signs(self.waveform.link(), symbol));
            energy += cells.norm_sqr();
            rotation *= step;
        }
        let [early, late] =
            halves.map(|half| half.scale(energy.map(|energy| (energy * heard).sqrt().recip())));
        let mut scores = [0.0; NARROW_FFT];
        for (group, undo) in self.delays.iter().enumerate() {
            let terms = undo
                .iter()
                .enumerate()
                .map(|(subcarrier, undo)| ComplexLanes::splat((early + late).lane(subcarrier)) * *undo);
            (terms.fold(ComplexLanes::ZERO, |sum, term| sum + term).norm_sqr() / SYNC_WIDTH as f32)
                .store(&mut scores, group * LANES);
        }
        let best = position_of_max(&scores);
        let drift =
            f64::from(late.mul_conj(early).sum().arg()) / TAU / (PREAMBLE_SYMBOLS / 2 * period) as f64;
        Fit {
            // NaN fails every comparison but would win `total_cmp`.
            score: scores[best].max(0.0),
            delay: f64::from(interpolate(&scores, best)) - (NARROW_FFT / 2) as f64,
            frequency: frequency + drift,
        }
    }
}
