//! The `[air]` table of an experiment or air file: radios, the paths between them, and interferers.
//!
//! Levels are per subcarrier and relative to a receiver's noise, for a transmitter that sends
//! [`SUBCARRIER_POWER`] on each subcarrier.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use num_complex::Complex32;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

use super::profile::DelayProfile;
use crate::dsp::mixer::phasor;
use crate::spectrum::{ChannelMask, Decibels, SUBCARRIERS, SYNC_WIDTH};

/// The power that a transmitter puts on one subcarrier: 120 of them have an RMS amplitude of 0.2.
pub const SUBCARRIER_POWER: f64 = crate::phy::kernels::SUBCARRIER_POWER as f64;

/// Everything on the air.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scene {
    /// Every receiver's noise in one subcarrier, relative to full scale.
    pub noise_dbfs: Decibels,
    pub path_loss: PathLoss,
    /// Echoes on every path that has none of its own.
    pub echoes: Vec<Echo>,
    /// Fading on every path that has none of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fading: Option<Fading>,
    #[serde(rename = "radio")]
    pub radios: Vec<Radio>,
    #[serde(rename = "path")]
    pub paths: Vec<Path>,
    #[serde(rename = "interferer")]
    pub interferers: Vec<Interferer>,
}

impl Default for Scene {
    fn default() -> Self {
        Self {
            // Leaves room for a wide interferer 45 dB up, and is far above a 16-bit converter's steps.
            noise_dbfs: Decibels(-80.0),
            path_loss: PathLoss::default(),
            echoes: Vec::new(),
            fading: None,
            radios: Vec::new(),
            paths: Vec::new(),
            interferers: Vec::new(),
        }
    }
}

impl Scene {
    /// The position of the radio called `name` in [`Scene::radios`].
    pub fn radio_index(&self, name: &str) -> Option<usize> {
        self.radios.iter().position(|radio| radio.name == name)
    }

    /// The entry that describes the path from one radio to another, if there is one.
    pub fn path(&self, from: &Radio, to: &Radio) -> Option<&Path> {
        self.paths.iter().find(|path| path.from == from.name && path.to == to.name)
    }

    /// The SNR that the radios' positions give: the line-of-sight model, with no echoes and no fading.
    pub fn line_of_sight_snr(&self, from: &Radio, to: &Radio) -> Decibels {
        let PathLoss { snr_db, distance_m, exponent } = self.path_loss;
        // The law has no meaning in the near field, and none at all at zero distance.
        let apart_m = match (from.position_m, to.position_m) {
            (Some(from), Some(to)) => (from[0] - to[0]).hypot(from[1] - to[1]).max(0.1),
            _ => distance_m,
        };
        Decibels(snr_db.0 + from.power_db.0 - 10.0 * exponent * (apart_m / distance_m).log10())
    }

    /// The mean SNR from one radio to another: the path's own, or else the line-of-sight model's.
    /// Without a path to itself, a radio hears itself as another would from the path loss's reference distance.
    pub fn mean_snr(&self, from: &Radio, to: &Radio) -> Decibels {
        match self.path(from, to) {
            Some(Path { snr_db: Some(snr), .. }) => *snr,
            None if from.name == to.name => Decibels(self.path_loss.snr_db.0 + from.power_db.0),
            _ => self.line_of_sight_snr(from, to),
        }
    }

    /// Makes the paths of recordings relative to `folder`, where the scene's file lies.
    pub fn locate_recordings(&mut self, folder: &std::path::Path) {
        for path in self.interferers.iter_mut().filter_map(|interferer| interferer.recording.as_mut()) {
            *path = folder.join(&*path);
        }
    }
}

/// Log-distance path loss, pinned by the SNR at one distance. An exponent of 2 is free space.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PathLoss {
    /// The SNR at `distance_m`, and between radios that have no position.
    pub snr_db: Decibels,
    pub distance_m: f64,
    pub exponent: f64,
}

impl Default for PathLoss {
    fn default() -> Self {
        Self { snr_db: Decibels(22.0), distance_m: 10.0, exponent: 2.0 }
    }
}

/// One radio. Its errors act on both what it sends and what it hears.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Radio {
    pub name: String,
    /// Where `ncofdm air` puts it; by default 127.0.0.2 and up, in order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<Ipv4Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position_m: Option<[f64; 2]>,
    /// Raises what it sends, on paths that have no `snr_db` of their own.
    #[serde(default)]
    pub power_db: Decibels,
    /// How much too high its carrier is.
    #[serde(default)]
    pub frequency_error_ppm: f64,
    /// How much too fast its sample clock is; by default the frequency error, as with one oscillator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_error_ppm: Option<f64>,
    /// The power of its DC offset, relative to full scale.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dc_dbfs: Option<Decibels>,
    #[serde(default)]
    pub iq_gain_db: Decibels,
    #[serde(default)]
    pub iq_phase_degrees: f64,
    /// The -3 dB width of its carrier.
    #[serde(default)]
    pub phase_noise_hz: f64,
    /// The largest |I| and |Q| that it passes; by default full scale, 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clip: Option<f64>,
    /// The compression of what it sends; by default there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amplifier: Option<Amplifier>,
}

/// A power amplifier by Rapp's model: a magnitude `r` becomes `r / (1 + (r / s)^2p)^(1 / 2p)`, and the phase stays.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Amplifier {
    /// The saturation level `s`, above the RMS level of a link on all its subcarriers.
    pub backoff_db: Decibels,
    /// `p`. The larger it is, the more the amplifier is like a clipper.
    #[serde(default = "Amplifier::usual_smoothness")]
    pub smoothness: f64,
}

impl Amplifier {
    fn usual_smoothness() -> f64 {
        2.0
    }

    pub fn apply(&self, samples: &mut [Complex32]) {
        let full_power = SUBCARRIER_POWER * (SUBCARRIERS - SYNC_WIDTH) as f64;
        let (saturation, p) = ((full_power * self.backoff_db.power()) as f32, self.smoothness as f32);
        for sample in samples {
            // Written so that no power of a large magnitude overflows.
            let drive = sample.norm_sqr() / saturation;
            *sample *= (1.0 + drive.min(drive.recip()).powf(p)).powf(-0.5 / p) / drive.max(1.0).sqrt();
        }
    }
}

impl Radio {
    /// A radio with no errors and no position.
    pub fn ideal(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    /// Its DC offset, as a sample.
    pub fn dc(&self) -> Complex32 {
        phasor(0.125) * self.dc_dbfs.map_or(0.0, Decibels::amplitude) as f32
    }

    /// The largest |I| and |Q| that it passes.
    pub fn clip_limit(&self) -> f32 {
        self.clip.unwrap_or(1.0) as f32
    }

    /// The error of its sample clock.
    pub fn clock_ppm(&self) -> f64 {
        self.clock_error_ppm.unwrap_or(self.frequency_error_ppm)
    }
}

/// What is particular to the way from one radio to another.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Path {
    pub from: String,
    pub to: String,
    /// The mean SNR, in place of what the positions give.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub snr_db: Option<Decibels>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub echoes: Option<Vec<Echo>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fading: Option<Fading>,
}

/// A late copy of the direct ray. Together the rays keep the path's mean power.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Echo {
    /// Rounded to whole samples.
    pub delay_us: f64,
    /// Relative to the direct ray.
    pub gain_db: Decibels,
    /// Drawn from the seed if it is not given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phase_degrees: Option<f64>,
}

/// Rayleigh or Rician fading, on each ray by itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fading {
    /// The rays, in place of the direct one and its echoes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub profile: Option<DelayProfile>,
    /// The power of the steady part over that of the scattered part. Without it, there is no steady part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub k_factor_db: Option<Decibels>,
    /// The greatest Doppler shift. At zero, the fade is drawn once and stays.
    #[serde(default)]
    pub doppler_hz: f64,
}

/// What an interferer sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Signal {
    /// Gaussian noise on its channels.
    #[default]
    Noise,
    /// QPSK on its channels' subcarriers, with a cyclic prefix of a quarter.
    Ofdm,
    /// One carrier, with the power of one subcarrier.
    Tone,
    /// Noise that jumps at random among its channels.
    Hopper,
    /// A recording, looped.
    Replay,
}

/// A foreign signal, on the air for one stretch of time. One that moves is several of these.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Interferer {
    pub name: String,
    pub signal: Signal,
    /// By default 4-10 for noise and OFDM, and all for a hopper. A tone sits in the middle of them, and
    /// a recording is squeezed onto them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channels: Option<ChannelMask>,
    /// Its power per subcarrier over the noise, at every receiver.
    pub inr_db: Decibels,
    /// Other levels at the receivers named here.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub inr_db_at: BTreeMap<String, Decibels>,
    pub start_seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub end_seconds: Option<f64>,
    /// A tone's distance from the carrier.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset_hz: Option<f64>,
    /// How many neighbouring channels a hopper covers at once.
    pub hop_channels: usize,
    /// How long a hopper stays.
    pub dwell_seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recording: Option<PathBuf>,
    /// The rate of a recording that does not state its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recording_rate_hz: Option<f64>,
}

impl Default for Interferer {
    /// The paper's node A.
    fn default() -> Self {
        Self {
            name: "A".to_owned(),
            signal: Signal::Noise,
            channels: None,
            inr_db: Decibels(33.0),
            inr_db_at: BTreeMap::new(),
            start_seconds: 0.0,
            end_seconds: None,
            offset_hz: None,
            hop_channels: 4,
            dwell_seconds: 0.5,
            recording: None,
            recording_rate_hz: None,
        }
    }
}

impl Interferer {
    /// Its channels, or its signal's default.
    pub fn mask(&self) -> ChannelMask {
        self.channels.unwrap_or(match self.signal {
            Signal::Hopper | Signal::Replay => ChannelMask::FULL,
            Signal::Noise | Signal::Ofdm | Signal::Tone => ChannelMask::from_bits(0x7f << 3),
        })
    }

    /// Whether it is on the air at `seconds`.
    pub fn is_on(&self, seconds: f64) -> bool {
        seconds >= self.start_seconds && self.end_seconds.is_none_or(|end| seconds < end)
    }

    /// Its level at the receiver called `name`.
    pub fn level_at(&self, name: &str) -> Decibels {
        self.inr_db_at.get(name).copied().unwrap_or(self.inr_db)
    }
}
