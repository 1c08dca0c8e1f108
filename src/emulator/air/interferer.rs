//! The samples of an interferer, at a transmitter's level: [`SUBCARRIER_POWER`] on each subcarrier.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustfft::{Fft, FftPlanner};

use super::SUBCARRIER_POWER;
use super::confine::Confiner;
use super::impair::Oscillator;
use super::replay::Recording;
use super::scene::{Interferer, Signal};
use crate::dsp::spectrum::{Band, PerChannel};
use crate::io::error::usage;
use crate::spectrum::{CHANNEL_WIDTH, Channel, ChannelMask};

/// What a signal needs beyond its description.
enum Source {
    Noise,
    Ofdm { transform: Arc<dyn Fft<f32>>, symbol: Vec<Complex32> },
    Tone { oscillator: Box<Oscillator>, offset_hz: f64 },
    Replay(Box<Recording>),
}

impl Source {
    fn new(interferer: &Interferer, band: Band) -> Result<Self> {
        interferer.check().map_err(|error| anyhow!("interferer {:?}: {error}", interferer.name))?;
        Ok(match interferer.signal {
            Signal::Noise | Signal::Hopper => Self::Noise,
            Signal::Ofdm => {
                let size = (band.sample_rate_hz / band.spacing_hz()).round() as usize;
                let transform = FftPlanner::new().plan_fft_inverse(size);
                Self::Ofdm { transform, symbol: vec![Complex32::ZERO; size] }
            }
            Signal::Tone => {
                let offset_hz = interferer.offset_hz.unwrap_or_else(|| band.extent_hz(interferer.mask()).0);
                let limit_hz = band.sample_rate_hz / 2.0;
                if offset_hz.abs() > limit_hz {
                    return Err(usage(format!(
                        "a tone at {offset_hz} Hz is outside the ±{limit_hz} Hz sampled"
                    )));
                }
                Self::Tone {
                    oscillator: Box::new(Oscillator::new(offset_hz, band.sample_rate_hz)),
                    offset_hz,
                }
            }
            Signal::Replay => Self::Replay(Box::new(Recording::load(interferer, band)?)),
        })
    }

    /// Appends to `signal` until it is at least `length` long.
    fn fill(
        &mut self,
        signal: &mut Vec<Complex32>,
        length: usize,
        mask: ChannelMask,
        rng: &mut Xoshiro256PlusPlus,
    ) {
        let amplitude = SUBCARRIER_POWER.sqrt() as f32;
        while signal.len() < length {
            match self {
                Self::Noise => return,
                Self::Ofdm { transform, symbol } => {
                    let size = symbol.len();
                    let mut part = || amplitude * 0.5f32.sqrt() * if rng.random() { 1.0 } else { -1.0 };
                    symbol.fill(Complex32::ZERO);
                    for subcarrier in mask.subcarriers() {
                        symbol[subcarrier.rem_euclid(size as i32) as usize] = Complex32::new(part(), part());
                    }
                    transform.process(symbol);
                    signal.extend(symbol[size - size / 4..].iter().chain(&*symbol));
                }
                Self::Tone { oscillator, .. } => {
                    let start = signal.len();
                    signal.resize(length, amplitude.into());
                    oscillator.apply(&mut signal[start..]);
                }
                Self::Replay(recording) => signal.extend_from_slice(recording.play(length - signal.len())),
            }
        }
    }
}

/// Generates one interferer along its timeline. It fades in and out over about a millisecond.
pub struct Waveform {
    interferer: Interferer,
    band: Band,
    seed: u64,
    rng: Xoshiro256PlusPlus,
    source: Source,
    confiner: Confiner,
    /// The source's samples that the next frame covers.
    raw: Vec<Complex32>,
    /// The samples that have been made, and how many those are with the silence that may follow them.
    ready: Vec<Complex32>,
    length: usize,
    /// How much of `ready` the last call handed out.
    taken: usize,
    /// From here on, `ready` is silence until a frame is next on.
    silent_from: usize,
    /// The time of the next frame's first sample.
    time: u64,
}

impl Waveform {
    pub fn new(interferer: &Interferer, band: Band, seed: u64) -> Result<Self> {
        Ok(Self {
            interferer: interferer.clone(),
            band,
            seed,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            source: Source::new(interferer, band)?,
            confiner: Confiner::new(band),
            raw: Vec::new(),
            ready: Vec::new(),
            length: 0,
            taken: 0,
            silent_from: 0,
            time: 0,
        })
    }

    pub fn interferer(&self) -> &Interferer {
        &self.interferer
    }

    /// Cross-fades into `interferer`. After an error it carries on as it was.
    pub fn change(&mut self, interferer: &Interferer) -> Result<()> {
        self.source = Source::new(interferer, self.band)?;
        self.interferer = interferer.clone();
        Ok(())
    }

    /// The next `count` samples.
    pub fn next(&mut self, count: usize) -> &[Complex32] {
        self.advance(count);
        if self.is_silent() {
            self.ready.resize(self.length, Complex32::ZERO);
        }
        self.current()
    }

    /// Moves on to the next `count` samples.
    pub(super) fn advance(&mut self, count: usize) {
        self.ready.drain(..self.taken.min(self.ready.len()));
        self.length -= self.taken;
        self.silent_from = self.silent_from.saturating_sub(self.taken);
        while self.length < count {
            self.add_frame();
        }
        self.taken = count;
        if !self.is_silent() {
            self.ready.resize(self.length, Complex32::ZERO);
        }
    }

    /// Those samples, unless it is silent.
    pub(super) fn current(&self) -> &[Complex32] {
        &self.ready[..self.taken]
    }

    /// Whether they are all zeros.
    pub(super) fn is_silent(&self) -> bool {
        self.silent_from == 0
    }

    pub(super) fn skip(&mut self, samples: u64) {
        self.time += samples;
    }

    /// The channels that it is on at `seconds`: none while it is off, and a hopper's of the moment.
    pub fn channels_at(&self, seconds: f64) -> ChannelMask {
        let Interferer { signal, start_seconds, dwell_seconds, hop_channels, .. } = self.interferer;
        let mask = self.interferer.mask();
        match &self.source {
            _ if !self.interferer.is_on(seconds) => ChannelMask::EMPTY,
            Source::Tone { offset_hz, .. } => self.band.channel_at(*offset_hz).into_iter().collect(),
            _ if signal == Signal::Hopper => {
                let hop = ((seconds - start_seconds) / dwell_seconds) as u64;
                let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed.wrapping_add(hop));
                mask.iter().skip(rng.random_range(0..=mask.len() - hop_channels)).take(hop_channels).collect()
            }
            _ => mask,
        }
    }

    /// Each channel's mean power per subcarrier at `seconds`, in units of [`SUBCARRIER_POWER`].
    /// For a recording it is the mean over the whole loop.
    pub fn density_at(&self, seconds: f64) -> PerChannel {
        let mut density = PerChannel::default();
        for index in self.channels_at(seconds).iter().map(Channel::index) {
            density[index] = match &self.source {
                Source::Tone { .. } => 1.0 / CHANNEL_WIDTH as f64,
                Source::Replay(recording) => recording.density()[index],
                Source::Noise | Source::Ofdm { .. } => 1.0,
            };
        }
        density
    }

    fn add_frame(&mut self) {
        let hop = self.confiner.hop();
        self.time += hop as u64;
        // The frame's fade-in is half done here, so that is when it counts as starting.
        let seconds = (self.time as f64 - hop as f64 / 2.0) / self.band.sample_rate_hz;
        let start = self.length;
        self.length += hop;
        if !self.interferer.is_on(seconds) {
            if self.silent_from > start {
                self.confiner.rest(&mut self.ready);
            }
            return;
        }
        self.ready.resize(start, Complex32::ZERO);
        self.silent_from = start + 2 * hop;
        if matches!(self.source, Source::Noise) {
            self.confiner.noise(self.channels_at(seconds), &mut self.rng, &mut self.ready);
        } else {
            let mask = self.interferer.mask();
            self.source.fill(&mut self.raw, 2 * hop, mask, &mut self.rng);
            let confined = match self.source {
                Source::Tone { .. } => None,
                Source::Replay(_) => self.interferer.channels,
                _ => Some(mask),
            };
            self.confiner.pass(&self.raw, confined, &mut self.ready);
            self.raw.drain(..hop);
        }
    }
}
