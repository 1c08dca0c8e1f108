//! The emulated air: radios, the paths between them and interferers, on one sample clock.
//!
//! It is seeded and needs no runtime. As long as each transmitter is given what it wants, what the
//! receivers hear does not depend on how the stream is cut into blocks. A radio whose clock is off sends
//! and hears slightly more or fewer samples than the air's clock counts, so one block goes like this:
//!
//! ```
//! # use ncofdm::{Complex32, emulator::air::{Air, Radio, Scene}};
//! # let scene = Scene { radios: vec![Radio::ideal("tx"), Radio::ideal("rx")], ..Scene::default() };
//! let mut air = Air::new(&scene, 2e6, 1.5e9, 1e6, 1)?;
//! let (tx, rx) = (air.radio("tx")?, air.radio("rx")?);
//! let samples = vec![Complex32::ZERO; air.wanted(tx, 4096)];
//! air.transmit(tx, &samples);
//! air.advance(4096);
//! let heard = air.receive(rx);
//! # anyhow::Ok(())
//! ```

mod check;
mod clock;
mod confine;
mod frontend;
pub mod impair;
mod interferer;
mod path;
mod profile;
mod replay;
mod scene;
#[cfg(test)]
mod tests;

use anyhow::{Context, Result, anyhow};
use num_complex::Complex32;

pub use self::clock::ClockOffset;
pub(crate) use self::frontend::Receiver;
use self::frontend::Transmitter;
pub use self::interferer::Waveform;
pub use self::path::Multipath;
use self::path::add_scaled;
pub use self::profile::DelayProfile;
pub use self::scene::{
    Amplifier, Echo, Fading, Interferer, Path, PathLoss, Radio, SUBCARRIER_POWER, Scene, Signal,
};
use crate::dsp::spectrum::{Band, PerChannel};
use crate::io::error::usage;
use crate::spectrum::{CHANNEL_WIDTH, Channel, Decibels};

/// One of an [`Air`]'s radios: its position in [`Scene::radios`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RadioId(pub usize);

/// A scene in motion. Any radio can send and hear; one that does neither costs nothing.
pub struct Air {
    scene: Scene,
    band: Band,
    seed: u64,
    transmitters: Vec<Transmitter>,
    receivers: Vec<Receiver>,
    /// `paths[from][to]`.
    paths: Vec<Vec<Multipath>>,
    interferers: Vec<Waveform>,
    /// The present block, in samples since time zero.
    block: std::ops::Range<u64>,
    /// Room for [`Air::receive`].
    arriving: Vec<Complex32>,
    heard: Vec<Complex32>,
}

impl Air {
    pub fn new(
        scene: &Scene,
        sample_rate_hz: f64,
        carrier_hz: f64,
        bandwidth_hz: f64,
        seed: u64,
    ) -> Result<Self> {
        scene.validate()?;
        let band = Band::new(sample_rate_hz, carrier_hz, bandwidth_hz).map_err(usage)?;
        let noise_power = scene.noise_dbfs.power();
        let rays = |from: &Radio, to: &Radio| {
            let own = scene.path(from, to);
            // What leaks within a radio meets none of the scene's echoes or fading.
            let is_leakage = own.is_none() && from.name == to.name;
            let own_echoes = own.and_then(|path| path.echoes.as_deref()).or(is_leakage.then_some(&[]));
            // A path's own echoes take the place of the scene's profile, as they do of its echoes.
            let shared = scene
                .fading
                .filter(|_| !is_leakage)
                .map(|fading| Fading { profile: fading.profile.filter(|_| own_echoes.is_none()), ..fading });
            Multipath::new(
                scene.mean_snr(from, to).power() * noise_power / SUBCARRIER_POWER,
                own_echoes.unwrap_or(&scene.echoes),
                own.and_then(|path| path.fading).or(shared),
                sample_rate_hz,
                derive_seed(seed, &format!("path {} {}", from.name, to.name)),
            )
        };
        let radios = || scene.radios.iter();
        let paths: Vec<Vec<Multipath>> =
            radios().map(|from| radios().map(|to| rays(from, to)).collect()).collect();
        let transmitter = |(radio, paths): (&Radio, &Vec<Multipath>)| {
            let history = paths.iter().map(Multipath::longest_delay).max().unwrap_or(0);
            Transmitter::new(radio, band, history, derive_seed(seed, &format!("tx {}", radio.name)))
        };
        let mut air = Self {
            scene: Scene { interferers: Vec::new(), ..scene.clone() },
            band,
            seed,
            transmitters: radios().zip(&paths).map(transmitter).collect(),
            receivers: Vec::new(),
            paths,
            interferers: Vec::new(),
            block: 0..0,
            arriving: Vec::new(),
            heard: Vec::new(),
        };
        air.receivers = (0..scene.radios.len()).map(|index| air.new_receiver(RadioId(index))).collect();
        for interferer in &scene.interferers {
            air.add_interferer(interferer)?;
        }
        Ok(air)
    }

    /// The scene as it now is, with any changes to its interferers.
    pub fn scene(&self) -> &Scene {
        &self.scene
    }

    pub fn band(&self) -> Band {
        self.band
    }

    /// The radio called `name`.
    pub fn radio(&self, name: &str) -> Result<RadioId> {
        self.scene
            .radio_index(name)
            .map(RadioId)
            .ok_or_else(|| anyhow!("the air has no radio called {name:?}"))
    }

    /// The air time at the end of the present block.
    pub fn seconds(&self) -> f64 {
        self.block.end as f64 / self.band.sample_rate_hz
    }

    /// How many more samples `radio` must be given to stay on the air for the next `count`.
    pub fn wanted(&self, radio: RadioId, count: usize) -> usize {
        self.transmitters[radio.0].wanted(count)
    }

    /// Queues `samples` for `radio` to send. When its queue runs dry it falls silent.
    pub fn transmit(&mut self, radio: RadioId, samples: &[Complex32]) {
        self.transmitters[radio.0].queue(samples);
    }

    /// Moves on to the next block, which is `count` samples long.
    pub fn advance(&mut self, count: usize) {
        self.block = self.block.end..self.block.end + count as u64;
        self.transmitters.iter_mut().for_each(|transmitter| transmitter.advance(count));
        self.interferers.iter_mut().for_each(|interferer| interferer.advance(count));
    }

    /// What `radio` hears in the present block. Ask once a block, for each radio that listens.
    pub fn receive(&mut self, radio: RadioId) -> &[Complex32] {
        let mut arriving = std::mem::take(&mut self.arriving);
        self.arrive(radio, &mut arriving);
        self.receivers[radio.0].hear(&arriving, &mut self.heard);
        self.arriving = arriving;
        &self.heard
    }

    /// Replaces `arriving` by what reaches the antenna of `radio` in the present block.
    pub(crate) fn arrive(&self, radio: RadioId, arriving: &mut Vec<Complex32>) {
        arriving.clear();
        arriving.resize((self.block.end - self.block.start) as usize, Complex32::ZERO);
        for (transmitter, paths) in self.transmitters.iter().zip(&self.paths) {
            if let Some(sent) = transmitter.on_air() {
                paths[radio.0].add_to(arriving, sent, self.block.start);
            }
        }
        let (name, scale) = (&self.scene.radios[radio.0].name, self.noise_power() / SUBCARRIER_POWER);
        for waveform in self.interferers.iter().filter(|waveform| !waveform.is_silent()) {
            let gain = (waveform.interferer().level_at(name).power() * scale).sqrt() as f32;
            add_scaled(arriving, waveform.current(), gain.into(), Complex32::ZERO, 0);
        }
    }

    /// The receiver of `radio` as it is at time zero, for a thread that hears by itself what [`Air::arrive`] gives.
    pub(crate) fn new_receiver(&self, radio: RadioId) -> Receiver {
        let radio = &self.scene.radios[radio.0];
        let seed = derive_seed(self.seed, &format!("rx {}", radio.name));
        Receiver::new(radio, self.band, self.noise_power(), seed)
    }

    /// Adds an interferer, and returns its position in [`Scene::interferers`].
    pub fn add_interferer(&mut self, interferer: &Interferer) -> Result<usize> {
        let index = self.interferers.len();
        let mut waveform =
            Waveform::new(interferer, self.band, derive_seed(self.seed, &format!("u {index}")))?;
        waveform.skip(self.block.end);
        self.interferers.push(waveform);
        self.scene.interferers.push(interferer.clone());
        Ok(index)
    }

    /// Replaces the interferer at `index` from the next block on. After an error nothing has changed.
    pub fn set_interferer(&mut self, index: usize, interferer: &Interferer) -> Result<()> {
        self.interferers.get_mut(index).context("there is no such interferer")?.change(interferer)?;
        self.scene.interferers[index] = interferer.clone();
        Ok(())
    }

    /// The interferers, in the order of [`Scene::interferers`].
    pub fn interferers(&self) -> &[Waveform] {
        &self.interferers
    }

    /// Every receiver's noise in one subcarrier.
    pub fn noise_power(&self) -> f64 {
        self.scene.noise_dbfs.power()
    }

    /// The truth now: each channel's mean SNR per subcarrier from one radio to another, as a power ratio.
    pub fn true_snr(&self, from: RadioId, to: RadioId) -> PerChannel {
        let turns_per_subcarrier = self.band.spacing_hz() / self.band.sample_rate_hz;
        let at = self.paths[from.0][to.0].power_gain(self.block.end);
        let gain = |subcarrier: i32| at(f64::from(subcarrier) * turns_per_subcarrier);
        let scale = SUBCARRIER_POWER / self.noise_power() / CHANNEL_WIDTH as f64;
        let mut snr = PerChannel::default();
        for channel in Channel::all() {
            snr[channel.index()] = scale * channel.subcarriers().map(gain).sum::<f64>();
        }
        snr
    }

    /// The truth now: the interferers' power over the noise at `radio` in each channel, as a power ratio.
    pub fn true_inr(&self, radio: RadioId) -> PerChannel {
        let mut inr = PerChannel::default();
        for interferer in &self.interferers {
            let level = interferer.interferer().level_at(&self.scene.radios[radio.0].name).power();
            inr.iter_mut()
                .zip(interferer.density_at(self.seconds()))
                .for_each(|(sum, part)| *sum += level * part);
        }
        inr
    }

    /// Tunes `radio`'s transmitter `offset_hz` above the carrier and raises its output by `gain`.
    pub fn tune_transmitter(&mut self, radio: RadioId, offset_hz: f64, gain: Decibels) {
        self.transmitters[radio.0].tune(offset_hz, gain);
    }

    /// The same for its receiver, whose gain raises signal and noise alike.
    pub fn tune_receiver(&mut self, radio: RadioId, offset_hz: f64, gain: Decibels) {
        self.receivers[radio.0].tune(offset_hz, gain);
    }

    /// Lets `seconds` of the timeline go by unheard.
    pub fn skip(&mut self, seconds: f64) {
        let samples = (seconds * self.band.sample_rate_hz) as u64;
        self.block = self.block.end + samples..self.block.end + samples;
        self.interferers.iter_mut().for_each(|interferer| interferer.skip(samples));
    }
}

/// A seed for one `purpose` (by FNV-1a), so that adding a radio changes nothing for the others.
pub(crate) fn derive_seed(seed: u64, purpose: &str) -> u64 {
    let bytes = seed.to_le_bytes().into_iter().chain(purpose.bytes());
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}
