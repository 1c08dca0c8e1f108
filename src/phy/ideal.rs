//! The yardstick for the receiver's estimators: the same demapper and decoder, told the timing, the
//! frequency, the channel and the noise. It is for measurements only; no receiver uses it.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::header::Header;
use super::layout::Layout;
use super::ldpc::Llr;
use super::qam::demap;
use super::rx::{Decoder, Frame, Quality, SoftFrame};
use super::symbol::{DATA_WIDTH, OfdmSymbol, lane_groups};
use super::timing::Timing;
use super::waveform::{SUBCARRIER_POWER, Waveform};
use super::window::{SampleSpan, SymbolWindow};
use crate::dsp::simd::{ComplexLanes, Lanes};
use crate::spectrum::SUBCARRIERS;

/// Receives frames that met only a frequency offset, multipath and white noise.
pub struct IdealReceiver {
    waveform: Waveform,
    window: SymbolWindow,
    decoder: Decoder,
}

impl IdealReceiver {
    pub fn new(waveform: &Waveform) -> Self {
        Self { waveform: *waveform, window: SymbolWindow::of(waveform), decoder: Decoder::new(waveform) }
    }

    /// The SINR of a subcarrier, as a ratio, in noise of `noise_power` per sample.
    pub fn sinr(&self, noise_power: f64) -> f64 {
        let geometry = self.waveform.geometry();
        let per_bin = noise_power * f64::from(geometry.receive_ramp.efficiency(geometry.fft_size))
            / geometry.fft_size as f64;
        f64::from(SUBCARRIER_POWER) / per_bin
    }

    /// Decodes the frame at `truth`. The frequency offset's phase is zero at the first of `samples`. Given a
    /// position, `taps` tells the channel there: each tap's gain, and its delay in samples after `truth`.
    pub fn decode(
        &mut self,
        samples: &[Complex32],
        truth: Timing,
        header: Header,
        noise_power: f64,
        taps: impl Fn(i64) -> Vec<(i64, Complex32)>,
    ) -> Frame {
        let (geometry, layout, modulation) =
            (self.waveform.geometry(), Layout::new(header), header.mcs.modulation());
        let noise = SUBCARRIER_POWER / self.sinr(noise_power) as f32;
        let tilt = |&(delay, _): &(i64, Complex32)| {
            let slope = -(delay as f32 + geometry.slack() as f32) / geometry.fft_size as f32;
            let mut tilt = OfdmSymbol::ZERO;
            for column in lane_groups(0..SUBCARRIERS) {
                let subcarriers = Lanes::COUNTING + (column as f32 - (SUBCARRIERS / 2) as f32);
                tilt.store(
                    column,
                    ComplexLanes::phasor(subcarriers * slope).scale(Lanes::splat(SUBCARRIER_POWER.sqrt())),
                );
            }
            tilt
        };
        let tilts: Vec<_> = taps(truth.start).iter().map(tilt).collect();
        let (mut cells, mut planes) = (OfdmSymbol::ZERO, vec![[Llr(0); DATA_WIDTH]; layout.planes()]);
        self.window.tune(truth.cycles_per_sample);
        for (symbol, planes) in planes.chunks_mut(modulation.bits()).enumerate() {
            let position = geometry.window_start(truth.start, layout.head + symbol);
            let phase = Complex32::cis((-TAU * (truth.cycles_per_sample * position as f64).fract()) as f32);
            self.window.row(SampleSpan { start: 0, samples }, position, phase, &mut cells);
            let mut response = OfdmSymbol::ZERO;
            for ((_, gain), tilt) in taps(position + self.window.span() as i64 / 2).into_iter().zip(&tilts) {
                for column in lane_groups(layout.extent()) {
                    response
                        .store(column, response.load(column) + tilt.load(column) * ComplexLanes::splat(gain));
                }
            }
            let flips = layout.scrambler(self.waveform.link(), symbol);
            demap(self.waveform.isa(), modulation, &cells, &response, noise, flips, planes);
        }
        let span = truth.start..truth.start + (layout.length() * geometry.period()) as i64;
        self.decoder.decode(SoftFrame { span, layout, planes, quality: Quality::default() })
    }
}
