//! One direction of one device while it streams: its filters, mixer and gain, between its samples and a subband's.

use std::ops::Range;

use num_complex::Complex32;

use super::device::Device;
use super::filters::{Window, ZeroPhaseFilter};
use super::mixer::QuadratureMixer;
use super::registers::Tuning;
use super::stray::Strays;
use crate::dsp::mixer::phasor;
use crate::dsp::resample::Resampler;
use crate::dsp::spectrum::Band;
use crate::dsp::window::{blackman_harris, sinc};
use crate::emulator::air::Radio;
use crate::emulator::air::impair::{Oscillator, Taps, clip};
use crate::spectrum::Decibels;

/// The receive gain at which a scene's levels hold: our programs' default. To transmit it is 0 dB.
const SCENE_RX_GAIN_DB: f64 = 15.0;
/// A stream within this share of the rate from another's centre counts as tuned alike. What wraps round is roll-off.
pub(super) const NEAR_SHARE: f64 = 0.05;
const OVERLAP_FILTER_TAPS: i32 = 129;
/// The main lobe of the filter's Blackman-Harris window, and so its transition band, in cycles per sample.
const TRANSITION_WIDTH: f64 = 8.0 / OVERLAP_FILTER_TAPS as f64;
/// Samples between updates of the DC correction: at the lowest rate, an eighth of its time constant.
const DC_BLOCK: usize = 256;

/// What both directions have: a place in a subband, and the way to its rate.
pub(super) struct Attachment {
    pub subband: u64,
    pub tuning: Tuning,
    /// The frequencies that the stream and the subband have in common.
    pub common_hz: Range<f64>,
    /// The device's age at its next sample.
    pub age_ticks: u64,
    resampler: Option<Resampler>,
    /// Keeps only those frequencies, so that nothing else wraps in.
    overlap: Option<Taps>,
    filter: ZeroPhaseFilter,
    limit: f32,
    samples: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Attachment {
    pub fn new(radio: &Radio, tuning: Tuning, subband: u64, band: Band, age_ticks: u64) -> Self {
        let (offset_hz, rate_hz) = (tuning.frequency_hz - band.carrier_hz, tuning.rate_hz());
        // The filter lies on the device's side of the shift, where the subband's centre is at -offset.
        let overlap = (offset_hz.abs() > NEAR_SHARE * band.sample_rate_hz)
            .then(|| overlap_filter(-offset_hz / band.sample_rate_hz));
        let low_hz = (tuning.frequency_hz - rate_hz / 2.0).max(band.carrier_hz - band.sample_rate_hz / 2.0);
        let high_hz = (tuning.frequency_hz + rate_hz / 2.0).min(band.carrier_hz + band.sample_rate_hz / 2.0);
        let response = |cycles: f64| tuning.filters.response(cycles * rate_hz);
        Self {
            subband,
            tuning,
            common_hz: low_hz..high_hz,
            age_ticks,
            resampler: None,
            overlap,
            filter: ZeroPhaseFilter::new(Window::Passband, QuadratureMixer::of(radio).direct, response),
            limit: radio.clip_limit(),
            samples: Vec::new(),
            scratch: Vec::new(),
        }
    }

    fn between_rates(self, from_hz: f64, to_hz: f64, band: Band) -> Self {
        let resampler = (from_hz != to_hz).then(|| Resampler::with_band(from_hz, to_hz, band.bandwidth_hz));
        Self { resampler, ..self }
    }

    fn resample(&mut self) {
        if let Some(resampler) = &mut self.resampler {
            self.scratch.clear();
            resampler.process(&self.samples, &mut self.scratch);
            std::mem::swap(&mut self.samples, &mut self.scratch);
        }
    }

    fn keep_overlap(&mut self) {
        if let Some(filter) = &mut self.overlap {
            filter.apply(&mut self.samples);
        }
    }
}

/// From the host's samples to the air's.
pub(super) struct Upconverter {
    pub attachment: Attachment,
    /// The stream's rate over the subband's.
    ratio: f64,
    /// What the host's samples were in this step.
    pub played: Vec<Complex32>,
    /// Whether the device had anything to send in this step. One more step empties the filters.
    pub is_sending: bool,
}

impl Upconverter {
    pub fn new(attachment: Attachment, band: Band) -> Self {
        let rate_hz = attachment.tuning.rate_hz();
        Self {
            attachment: attachment.between_rates(rate_hz, band.sample_rate_hz, band),
            ratio: rate_hz / band.sample_rate_hz,
            played: Vec::new(),
            is_sending: true,
        }
    }

    /// Plays about `wanted` samples at the subband's rate. It gives fewer at first, while the filters fill.
    pub fn play(&mut self, device: &mut Device, wanted: usize) -> &[Complex32] {
        let (side, count) = (&mut self.attachment, (wanted as f64 * self.ratio).ceil() as usize);
        side.samples.clear();
        device.transmitter.play(count, device.clock_at(side.age_ticks), &side.tuning, &mut side.samples);
        side.age_ticks += count as u64 * side.tuning.ticks_per_sample;
        clip(&mut side.samples, side.limit);
        self.played.extend_from_slice(&side.samples);
        side.filter.apply(&mut side.samples);
        side.resample();
        side.keep_overlap();
        &side.samples
    }
}

/// From the air's samples to the host's.
pub(super) struct Downconverter {
    pub attachment: Attachment,
    /// From each radio, while that one transmits.
    pub strays: Vec<Option<Strays>>,
    /// The mirror image of the stream's own band: its filter, and its shift by twice the LO's offset.
    image: Option<(ZeroPhaseFilter, Oscillator)>,
    dc: Complex32,
    /// The LO as a tone in the stream, and what the filters leave of it.
    lo: Oscillator,
    lo_response: f32,
    is_lo_in_band: bool,
    /// Samples of silence that take the place of those that a retuning has lost in the filters.
    pub silence: usize,
}

impl Downconverter {
    pub fn new(attachment: Attachment, band: Band, radio: &Radio, radios: usize) -> Self {
        let (tuning, mixer) = (attachment.tuning, QuadratureMixer::of(radio));
        let (rate_hz, lo_offset_hz) = (tuning.rate_hz(), tuning.lo_hz - tuning.frequency_hz);
        let image = (mixer.image != Complex32::ZERO).then(|| {
            let response = |cycles: f64| tuning.filters.response(2.0 * lo_offset_hz + cycles * rate_hz);
            let filter = ZeroPhaseFilter::new(Window::Passband, mixer.image, response);
            (filter, Oscillator::new(2.0 * lo_offset_hz, rate_hz))
        });
        Self {
            attachment: attachment.between_rates(band.sample_rate_hz, rate_hz, band),
            strays: (0..radios).map(|_| None).collect(),
            image,
            dc: mixer.dc,
            lo: Oscillator::new(lo_offset_hz, rate_hz),
            lo_response: tuning.filters.response(lo_offset_hz) as f32,
            is_lo_in_band: lo_offset_hz.abs() < rate_hz / 2.0,
            silence: 0,
        }
    }

    /// Gives `device` what its antenna hears, and moves its clock on to the sample after the last.
    pub fn hear(&mut self, device: &mut Device, arriving: &[Complex32]) {
        self.filter(arriving);
        let mut samples = std::mem::take(&mut self.attachment.samples);
        let (tuning, mut rest) = (self.attachment.tuning, &mut samples[..]);
        while !rest.is_empty() {
            let age_ticks = self.attachment.age_ticks;
            let command =
                device.next_command(age_ticks, &tuning).filter(|due| due.samples < rest.len() as u64);
            let (now, later) = rest.split_at_mut(command.map_or(rest.len(), |due| due.samples as usize));
            self.digitise(device, now);
            device.receiver.hear(now, device.clock_at(age_ticks), &tuning);
            self.attachment.age_ticks += now.len() as u64 * tuning.ticks_per_sample;
            device.advance_to(command.map_or(self.attachment.age_ticks, |due| due.age_ticks));
            rest = later;
        }
        self.attachment.samples = samples;
    }

    fn filter(&mut self, arriving: &[Complex32]) {
        let side = &mut self.attachment;
        arriving.clone_into(&mut side.samples);
        side.keep_overlap();
        side.resample();
        side.scratch.clear();
        if let Some((filter, shift)) = &mut self.image {
            side.scratch.extend(side.samples.iter().map(Complex32::conj));
            filter.apply(&mut side.scratch);
            shift.apply(&mut side.scratch);
        }
        side.filter.apply(&mut side.samples);
        side.samples.iter_mut().zip(&side.scratch).for_each(|(sum, image)| *sum += image);
        self.strays.iter_mut().flatten().for_each(|strays| strays.add_to(&mut side.samples));
        side.samples.splice(..0, std::iter::repeat_n(Complex32::ZERO, std::mem::take(&mut self.silence)));
    }

    /// The amplifier at its present gain, the DC offset less its correction, and the converter's limit.
    fn digitise(&mut self, device: &mut Device, samples: &mut [Complex32]) {
        let gain = Decibels(device.registers.receive_gain().0 - SCENE_RX_GAIN_DB).amplitude() as f32;
        samples.iter_mut().for_each(|sample| *sample *= gain);
        let correction = &mut device.dc_correction;
        if self.is_lo_in_band || self.dc != Complex32::ZERO || correction.estimate() != Complex32::ZERO {
            for block in samples.chunks_mut(DC_BLOCK) {
                let tone = &mut [Complex32::ONE; DC_BLOCK][..block.len()];
                self.lo.apply(tone);
                let mut input = self.dc;
                if self.is_lo_in_band {
                    let sum: Complex32 =
                        block.iter().zip(&*tone).map(|(sample, lo)| sample * lo.conj()).sum();
                    input += sum / (block.len() as f32 * self.lo_response);
                }
                let residue = (self.dc - correction.estimate()) * self.lo_response;
                block.iter_mut().zip(&*tone).for_each(|(sample, lo)| *sample += residue * lo);
                correction.track(input, block.len() as u64 * self.attachment.tuning.ticks_per_sample);
            }
        }
        clip(samples, self.attachment.limit);
    }
}

/// A windowed-sinc band-pass filter that passes what a band as wide as the rate, centred `centre` cycles per sample
/// away, shares with ours.
fn overlap_filter(centre: f64) -> Taps {
    let half = OVERLAP_FILTER_TAPS / 2;
    // Narrowed by the filter's own transition, which would otherwise wrap.
    let width = (1.0 - centre.abs() - TRANSITION_WIDTH).max(0.0);
    let tap = |index: i32| {
        let time = f64::from(index);
        phasor(centre / 2.0 * time)
            * (width * sinc(width * time) * blackman_harris(time / f64::from(half + 1))) as f32
    };
    Taps::new(&(-half..=half).map(tap).collect::<Vec<_>>())
}
