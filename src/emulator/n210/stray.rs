//! What reaches a receiver from outside its band, or from outside the transmitter's.
//!
//! The air carries only the frequencies that the transmitter's band, the receiver's band and their subband have
//! in common. All else that one radio radiates is followed here to one receiver: the rest of its band, the
//! copies that interpolation leaves at multiples of its rate, their images in either mixer, and its LO leakage.
//! Each passes both radios' filters at its true frequency, and is then sampled at the receiver's rate, which
//! aliases it. The path has the scene's mean level and no echoes or fading.

use std::ops::Range;

use num_complex::Complex32;

use super::filters::{Window, ZeroPhaseFilter};
use super::mixer::QuadratureMixer;
use super::registers::Tuning;
use crate::dsp::resample::Resampler;
use crate::emulator::air::impair::Oscillator;
use crate::emulator::air::{ClockOffset, Radio, SUBCARRIER_POWER, Scene};

/// An SBX's baseband filters pass this far to each side of its LO. Beyond it nothing is heard.
const ANALOGUE_EDGE_HZ: f64 = 20e6;
/// The copies followed to each side of a transmitter's band. The CIC filter holds the rest over 70 dB down.
const COPIES: i32 = 4;
/// What would leave a link's subcarrier weaker than this share of the receiver's noise is not computed.
const NEGLIGIBLE: f64 = 0.03;
/// That is judged at these hundredths of the transmitter's rate, between which a signal is expected to lie.
const OCCUPIED: std::ops::RangeInclusive<i32> = -40..=40;
/// Samples kept in hand, since the two streams' blocks do not end on the same sample.
const SLACK: usize = 16;

/// One end of a path.
#[derive(Clone, Copy)]
pub(super) struct End<'a> {
    pub radio: &'a Radio,
    pub tuning: &'a Tuning,
}

impl End<'_> {
    /// Where a frequency that it is set to really lies.
    fn true_hz(&self, frequency_hz: f64) -> f64 {
        frequency_hz * (1.0 + self.radio.frequency_error_ppm * 1e-6)
    }

    /// The two ways through its mixer, straight and mirrored about its LO.
    fn ways(&self) -> [Way; 2] {
        let mixer = QuadratureMixer::of(self.radio);
        [
            Way { gain: mixer.direct, sign: 1.0, shift_hz: 0.0 },
            Way { gain: mixer.image, sign: -1.0, shift_hz: 2.0 * self.true_hz(self.tuning.lo_hz) },
        ]
    }

    /// As a receiver: how far from its centre the frequency `heard_hz` lies, and what its filters leave of it.
    fn hears(&self, heard_hz: f64) -> (f64, f64) {
        let offset_hz = heard_hz - self.true_hz(self.tuning.frequency_hz);
        let passes = (heard_hz - self.tuning.lo_hz).abs() < ANALOGUE_EDGE_HZ;
        (offset_hz, if passes { self.tuning.filters.response(offset_hz) } else { 0.0 })
    }
}

/// Takes a frequency f to `sign f + shift_hz`.
#[derive(Clone, Copy)]
struct Way {
    gain: Complex32,
    sign: f64,
    shift_hz: f64,
}

impl Way {
    fn map(self, frequency_hz: f64) -> f64 {
        self.sign * frequency_hz + self.shift_hz
    }
}

/// One copy of the transmitter's band, on its way into the receiver's samples.
struct Alias {
    filter: ZeroPhaseFilter,
    is_mirrored: bool,
    /// To `stride` times the receiver's rate, which holds the whole copy.
    resampler: Option<Resampler>,
    stride: usize,
    shift: Oscillator,
    /// At that rate.
    waiting: Vec<Complex32>,
}

/// All that strays from one transmitter to one receiver.
pub(super) struct Strays {
    clock: ClockOffset,
    aliases: Vec<Alias>,
    /// The LO leakage's amplitude and frequency, by each way through the receiver's mixer.
    leakage: Vec<(Complex32, Oscillator)>,
    /// The transmitter's gain while its mixer is on, and otherwise zero.
    leakage_gain: f32,
    scratch: [Vec<Complex32>; 2],
}

impl Strays {
    /// `carried` is the range of frequencies that the air takes from `from` to `to`, as `from` is set.
    pub fn new(scene: &Scene, from: End, to: End, carried: &Range<f64>) -> Self {
        let snr = scene.mean_snr(from.radio, to.radio).power();
        let path_gain = (snr * scene.noise_dbfs.power() / SUBCARRIER_POWER).sqrt() as f32;
        let (from_hz, to_hz) = (from.tuning.rate_hz(), to.tuning.rate_hz());
        let stride = (from_hz / to_hz).ceil();
        let (mut aliases, mut leakage) = (Vec::new(), Vec::new());
        for inward in to.ways() {
            let (offset_hz, response) = to.hears(inward.map(from.true_hz(from.tuning.lo_hz)));
            let dc = if inward.sign < 0.0 { from.radio.dc().conj() } else { from.radio.dc() };
            let amplitude = dc * inward.gain * path_gain * response as f32;
            if amplitude != Complex32::ZERO {
                leakage.push((amplitude, Oscillator::new(offset_hz, to_hz)));
            }
            for (outward, copy) in
                from.ways().into_iter().flat_map(|way| (-COPIES..=COPIES).map(move |k| (way, k)))
            {
                let arrival = |cycles: f64| {
                    let sent_hz = (f64::from(copy) + cycles) * from_hz;
                    let set_hz = from.tuning.frequency_hz + sent_hz;
                    let (offset_hz, heard) = to.hears(inward.map(outward.map(from.true_hz(set_hz))));
                    let is_carried = outward.sign > 0.0 && carried.contains(&set_hz);
                    (offset_hz, if is_carried { 0.0 } else { heard * from.tuning.filters.response(sent_hz) })
                };
                let gain = outward.gain * inward.gain;
                let level = snr * from.tuning.gain.power() * f64::from(gain.norm_sqr());
                let matters = |step: i32| level * arrival(f64::from(step) / 100.0).1.powi(2) > NEGLIGIBLE;
                if level > NEGLIGIBLE && OCCUPIED.step_by(2).any(matters) {
                    aliases.push(Alias {
                        filter: ZeroPhaseFilter::new(Window::Stopband, gain * path_gain, |at| arrival(at).1),
                        is_mirrored: outward.sign != inward.sign,
                        resampler: (from_hz != stride * to_hz)
                            .then(|| Resampler::with_band(from_hz, stride * to_hz, 0.0)),
                        stride: stride as usize,
                        shift: Oscillator::new(arrival(0.0).0, to_hz),
                        waiting: Vec::new(),
                    });
                }
            }
        }
        let speed = |end: End| 1.0 + end.radio.clock_ppm() * 1e-6;
        let clock = ClockOffset::new((speed(to) / speed(from) - 1.0) * 1e6);
        Self { clock, aliases, leakage, leakage_gain: 0.0, scratch: Default::default() }
    }

    /// Takes one step's samples, as the host sent them, and the transmitter's gain as an amplitude.
    pub fn radiate(&mut self, samples: &[Complex32], gain: f32, is_mixer_on: bool) {
        self.leakage_gain = if is_mixer_on { gain } else { 0.0 };
        if self.aliases.is_empty() {
            return;
        }
        let [sent, copy] = &mut self.scratch;
        sent.clear();
        sent.extend(samples.iter().map(|sample| sample * gain));
        self.clock.apply(sent);
        for alias in &mut self.aliases {
            copy.clone_from(sent);
            alias.filter.apply(copy);
            if alias.is_mirrored {
                copy.iter_mut().for_each(|sample| *sample = sample.conj());
            }
            match &mut alias.resampler {
                Some(resampler) => resampler.process(copy, &mut alias.waiting),
                None => alias.waiting.extend_from_slice(copy),
            }
        }
    }

    /// Adds to the receiver's next samples.
    pub fn add_to(&mut self, heard: &mut [Complex32]) {
        let (count, part) = (heard.len(), &mut self.scratch[0]);
        let mut add = |part: &mut Vec<Complex32>, shift: &mut Oscillator| {
            shift.apply(part);
            heard.iter_mut().zip(part.drain(..)).for_each(|(sum, sample)| *sum += sample);
        };
        part.clear();
        for alias in &mut self.aliases {
            let needed = count * alias.stride;
            // At the start the filters hold samples back. Silence goes first, so a stray arrives a little late.
            if alias.waiting.len() < needed {
                let silence = needed - alias.waiting.len() + SLACK * alias.stride;
                alias.waiting.splice(..0, std::iter::repeat_n(Complex32::ZERO, silence));
            }
            part.extend(alias.waiting.drain(..needed).step_by(alias.stride));
            add(part, &mut alias.shift);
        }
        for (amplitude, shift) in &mut self.leakage {
            part.resize(count, *amplitude * self.leakage_gain);
            add(part, shift);
        }
    }
}
