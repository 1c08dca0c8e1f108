//! A radio's measured errors, kept in a file that is named after its serial number.

mod measure;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use num_complex::Complex32;
use serde::{Deserialize, Serialize};

pub use self::measure::{REFERENCE_SHIFT_HZ, is_clipped, measure, reference_period};
use crate::dsp::iq::{IqImbalance, add_dc};
use crate::io::config_error::{Checked, ConfigError, check_version_in, within};
use crate::io::document::{CONFIG_LIMIT, parse_toml, read_text, write_atomically};
use crate::spectrum::{CHANNELS, Decibels};

const VERSION: u32 = 1;

/// The folder that `ncofdm calibrate` writes to, and that is searched, unless another is named.
pub const DEFAULT_FOLDER: &str = "calib";

/// The content of a calibration file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    pub version: u32,
    pub serial: String,
    /// Where the figures come from.
    pub note: String,
    pub conditions: Conditions,
    pub measured: Measured,
}

/// The receiver's settings during the measurement. Its DC and IQ imbalance hold for these alone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Conditions {
    pub frequency_hz: f64,
    pub rate_hz: f64,
    pub gain_db: Decibels,
    pub lo_offset_hz: f64,
}

/// What a radio showed while it listened to a reference.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Measured {
    /// How much too high its oscillator is, taking the reference's as true.
    pub frequency_error_ppm: f64,
    /// The noise in one subcarrier, relative to full scale.
    pub noise_dbfs: Decibels,
    /// I and Q, in units of full scale.
    pub dc: [f64; 2],
    pub iq_gain_db: Decibels,
    pub iq_phase_degrees: f64,
    /// Each channel's gain, from the reference's samples to this radio's.
    pub link_gain_db: Vec<Decibels>,
}

impl Calibration {
    pub fn new(serial: &str, note: String, conditions: Conditions, measured: Measured) -> Self {
        Self { version: VERSION, serial: serial.to_owned(), note, conditions, measured }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let text = read_text(path, CONFIG_LIMIT)?;
        Self::parse(&text).with_context(|| {
            format!("{} is not a usable calibration (`ncofdm calibrate` writes a new one)", path.display())
        })
    }

    fn parse(text: &str) -> Result<Self> {
        check_version_in("calibration", text, VERSION)?;
        let calibration: Self = parse_toml(text)?;
        calibration.measured.check().map_err(|error| error.under("measured").located_in(text))?;
        Ok(calibration)
    }

    /// Writes the file into `folder`, which it makes if need be, and returns its path.
    pub fn write_into(&self, folder: &Path) -> Result<PathBuf> {
        let text = toml::to_string(self)?;
        Self::parse(&text).context("the measurement is not plausible")?;
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let path = file_in(folder, &self.serial);
        write_atomically(&path, text.as_bytes()).map(|()| path)
    }

    /// What to ask the radio for, so that it lands on `frequency_hz`.
    pub fn tuning_for(&self, frequency_hz: f64) -> f64 {
        frequency_hz / (1.0 + self.measured.frequency_error_ppm * 1e-6)
    }

    /// What undoes the receiver's DC and IQ imbalance, if they were measured under `conditions` and the LO
    /// is on the carrier. With an LO offset neither lies at the centre of the samples, or in the band at all.
    pub fn mixer_correction(&self, conditions: Conditions) -> Option<MixerCorrection> {
        let Measured { dc: [i, q], iq_gain_db, iq_phase_degrees, .. } = self.measured;
        (conditions == self.conditions && conditions.lo_offset_hz == 0.0).then(|| MixerCorrection {
            dc: Complex32::new(i as f32, q as f32),
            balance: IqImbalance::new(iq_gain_db, iq_phase_degrees).inverse(),
        })
    }
}

impl Measured {
    fn check(&self) -> Checked {
        within("frequency_error_ppm", self.frequency_error_ppm, -500.0..=500.0)?;
        within("noise_dbfs", self.noise_dbfs.0, -300.0..=0.0)?;
        self.dc.iter().try_for_each(|part| within("dc", *part, -1.0..=1.0))?;
        within("iq_gain_db", self.iq_gain_db.0, -6.0..=6.0)?;
        within("iq_phase_degrees", self.iq_phase_degrees, -30.0..=30.0)?;
        if self.link_gain_db.len() != CHANNELS {
            let message = format!("{} values, for {CHANNELS} channels", self.link_gain_db.len());
            return Err(ConfigError::new("link_gain_db", message));
        }
        self.link_gain_db.iter().try_for_each(|gain| within("link_gain_db", gain.0, -300.0..=100.0))
    }
}

/// Removes a receiver's DC offset and IQ imbalance.
#[derive(Clone, Copy, Debug)]
pub struct MixerCorrection {
    dc: Complex32,
    balance: IqImbalance,
}

impl MixerCorrection {
    pub fn apply(&self, samples: &mut [Complex32]) {
        add_dc(samples, -self.dc);
        self.balance.apply(samples);
    }
}

/// Where a radio's calibration is to be found.
#[derive(Clone, Debug, PartialEq)]
pub enum CalibrationChoice {
    None,
    /// One file, read already, which must be the radio's own.
    File(PathBuf, Box<Calibration>),
    /// A folder that may hold a file for the radio.
    Folder(PathBuf),
}

impl CalibrationChoice {
    /// From the value of `--calibration`. A file is read now, so that a bad one never gets to a radio.
    pub fn from_path(path: Option<&Path>) -> Result<Self> {
        Ok(match path {
            None => Self::Folder(DEFAULT_FOLDER.into()),
            Some(path) if path == Path::new("none") => Self::None,
            Some(path) if path.is_dir() => Self::Folder(path.to_owned()),
            Some(path) => Self::File(path.to_owned(), Box::new(Calibration::read(path)?)),
        })
    }

    /// The calibration of the radio with this serial number, and where it came from.
    pub fn for_radio(&self, serial: &str) -> Result<Option<(PathBuf, Calibration)>> {
        let (path, calibration) = match self {
            Self::None => return Ok(None),
            Self::File(path, calibration) => (path.clone(), (**calibration).clone()),
            Self::Folder(folder) => {
                let path = file_in(folder, serial);
                if !path.exists() {
                    return Ok(None);
                }
                let calibration = Calibration::read(&path)?;
                (path, calibration)
            }
        };
        if calibration.serial != serial {
            bail!(
                "{} is the calibration of radio {:?}, but this is radio {serial:?}; run `ncofdm calibrate`, \
                 or give --calibration none",
                path.display(),
                calibration.serial
            );
        }
        Ok(Some((path, calibration)))
    }
}

/// The serial number comes from the device, so it is not trusted as part of a path.
fn file_in(folder: &Path, serial: &str) -> PathBuf {
    let name = serial.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
    folder.join(format!("radio-{name}.toml"))
}
