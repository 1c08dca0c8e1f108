//! One radio's own errors, between its samples and the air's.

use num_complex::Complex32;

use super::clock::ClockOffset;
use super::derive_seed;
use super::impair::{Awgn, Oscillator, clip};
use super::scene::{Amplifier, Radio};
use crate::dsp::iq::{IqImbalance, add_dc};
use crate::dsp::spectrum::Band;
use crate::spectrum::Decibels;

/// The faults of a mixer and its converter, which are alike in both directions.
struct Mixer {
    imbalance: IqImbalance,
    dc: Complex32,
    limit: f32,
}

impl Mixer {
    fn new(radio: &Radio) -> Self {
        Self {
            imbalance: IqImbalance::new(radio.iq_gain_db, radio.iq_phase_degrees),
            dc: radio.dc(),
            limit: radio.clip_limit(),
        }
    }

    fn apply(&self, samples: &mut [Complex32]) {
        if self.imbalance != IqImbalance::new(Decibels(0.0), 0.0) {
            self.imbalance.apply(samples);
        }
        if self.dc != Complex32::ZERO {
            add_dc(samples, self.dc);
        }
        clip(samples, self.limit);
    }
}

/// The local oscillator and the amplifier, which a virtual device's host can set.
struct Tuner {
    oscillator: Oscillator,
    /// +1 for a transmitter, whose error moves its signal up; -1 for a receiver.
    sign: f64,
    error_hz: f64,
    gain: f32,
}

impl Tuner {
    fn new(radio: &Radio, band: Band, sign: f64, seed: u64) -> Self {
        let error_hz = radio.frequency_error_ppm * 1e-6 * band.carrier_hz;
        let oscillator = Oscillator::new(sign * error_hz, band.sample_rate_hz)
            .with_phase_noise(radio.phase_noise_hz, seed);
        Self { oscillator, sign, error_hz, gain: 1.0 }
    }

    fn set(&mut self, offset_hz: f64, gain: Decibels) {
        self.oscillator.retune(self.sign * (self.error_hz + offset_hz));
        self.gain = gain.amplitude() as f32;
    }

    fn amplify(&self, samples: &mut [Complex32]) {
        if self.gain != 1.0 {
            samples.iter_mut().for_each(|sample| *sample *= self.gain);
        }
    }
}

/// Samples that go through all of a radio's stages together, while they are in the processor's nearest cache.
const PIECE: usize = 2048;

/// Samples of silence after which nothing is left in the clock's filter.
const FILTER_TAIL: usize = 32;

pub(super) struct Transmitter {
    mixer: Mixer,
    clock: ClockOffset,
    tuner: Tuner,
    amplifier: Option<Amplifier>,
    /// `history` samples that echoes still need, then the present block.
    on_air: Vec<Complex32>,
    history: usize,
    /// How many samples of silence have followed the last one that it was given.
    silence: usize,
}

impl Transmitter {
    pub fn new(radio: &Radio, band: Band, history: usize, seed: u64) -> Self {
        Self {
            mixer: Mixer::new(radio),
            clock: ClockOffset::new((1.0 / (1.0 + radio.clock_ppm() * 1e-6) - 1.0) * 1e6),
            tuner: Tuner::new(radio, band, 1.0, seed),
            amplifier: radio.amplifier,
            on_air: Vec::new(),
            history,
            silence: usize::MAX,
        }
    }

    pub fn tune(&mut self, offset_hz: f64, gain: Decibels) {
        self.tuner.set(offset_hz, gain);
    }

    pub fn wanted(&self, count: usize) -> usize {
        self.clock.wanted(count)
    }

    pub fn queue(&mut self, samples: &[Complex32]) {
        for piece in samples.chunks(PIECE) {
            self.mixer.apply(self.clock.push(piece));
            self.silence = 0;
        }
    }

    pub fn advance(&mut self, count: usize) {
        if self.silence > self.history + FILTER_TAIL {
            self.on_air.clear();
            return;
        }
        let shortfall = self.clock.wanted(count);
        self.clock.push_silence(shortfall);
        self.silence += shortfall;
        self.on_air.drain(..self.on_air.len().saturating_sub(self.history));
        self.on_air.resize(self.history, Complex32::ZERO);
        self.clock.pull(count, &mut self.on_air);
        self.tuner.oscillator.apply(&mut self.on_air[self.history..]);
        self.tuner.amplify(&mut self.on_air[self.history..]);
        if let Some(amplifier) = self.amplifier {
            amplifier.apply(&mut self.on_air[self.history..]);
        }
    }

    /// The present block after its history, unless all of that is silence.
    pub fn on_air(&self) -> Option<&[Complex32]> {
        (!self.on_air.is_empty()).then_some(&self.on_air)
    }
}

/// A receiving radio, from its antenna to its samples.
pub(crate) struct Receiver {
    tuner: Tuner,
    clock: ClockOffset,
    noise: Awgn,
    mixer: Mixer,
}

impl Receiver {
    /// `noise_power` is that of one subcarrier.
    pub fn new(radio: &Radio, band: Band, noise_power: f64, seed: u64) -> Self {
        Self {
            tuner: Tuner::new(radio, band, -1.0, seed),
            clock: ClockOffset::new(radio.clock_ppm()),
            noise: Awgn::new(
                noise_power * band.sample_rate_hz / band.spacing_hz(),
                derive_seed(seed, "noise"),
            ),
            mixer: Mixer::new(radio),
        }
    }

    pub fn tune(&mut self, offset_hz: f64, gain: Decibels) {
        self.tuner.set(offset_hz, gain);
    }

    /// Replaces `heard` by the radio's samples of what is `arriving` at its antenna.
    pub fn hear(&mut self, arriving: &[Complex32], heard: &mut Vec<Complex32>) {
        heard.clear();
        heard.reserve(arriving.len() + PIECE);
        for piece in arriving.chunks(PIECE) {
            let start = heard.len();
            self.tuner.oscillator.apply(self.clock.push(piece));
            self.clock.pull(usize::MAX, heard);
            let heard = &mut heard[start..];
            self.noise.apply(heard);
            self.tuner.amplify(heard);
            self.mixer.apply(heard);
        }
    }
}
