//! What is told of a device: the settings that it took, or why it failed.

use std::fmt;
use std::path::PathBuf;

use super::spec::DeviceSpec;
use crate::radio::calibration::{Calibration, Conditions};

/// One direction of an open device, and the settings that it chose.
#[derive(Clone, Debug)]
pub struct Description {
    pub model: String,
    pub serial: String,
    /// Such as "at 127.0.0.2".
    pub place: String,
    pub antenna: String,
    /// The frequency here is the one asked for, before any calibration.
    pub conditions: Conditions,
    /// How far above the carrier the LO is, if the device's samples are centred on it and this host shifts
    /// them. `None` if the device does that.
    pub host_shift_hz: Option<f64>,
    /// `None` for a front end that has no such sensor.
    pub lo_locked: Option<bool>,
    pub calibration: Option<(PathBuf, Calibration)>,
    pub warnings: Vec<Warning>,
}

/// Something that works, but not as well as it could.
#[derive(Clone, Debug)]
pub struct Warning {
    /// What `ncofdm doctor` lists it under.
    pub subject: &'static str,
    pub text: String,
}

impl Description {
    /// Logs it after `action`, such as "receiving", and then its warnings.
    pub fn log(&self, action: &str) {
        log::info!("{action} on {self}");
        self.warnings.iter().for_each(|warning| log::warn!("{}", warning.text));
    }
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { model, serial, place, antenna, .. } = self;
        let Conditions { frequency_hz, rate_hz, gain_db, lo_offset_hz } = self.conditions;
        write!(f, "{model} {} {place}: {} MHz, ", serial.escape_debug(), frequency_hz / 1e6)?;
        write!(f, "{} MS/s, gain {gain_db}, antenna {antenna}, ", rate_hz.round() / 1e6)?;
        write!(f, "LO offset {} MHz, ", lo_offset_hz.round() / 1e6)?;
        match &self.calibration {
            Some((path, calibration)) => {
                write!(
                    f,
                    "{:+.2} ppm corrected by {}",
                    calibration.measured.frequency_error_ppm,
                    path.display()
                )
            }
            None => f.write_str("not calibrated"),
        }
    }
}

/// Failures of a device that callers tell apart.
#[derive(Debug, thiserror::Error)]
pub enum DeviceError {
    #[error("no answer from a {}; check {}", .0.name(), what_to_check(.0))]
    NoAnswer(DeviceSpec),
    #[error("the {} has stopped answering; check its power and cable", .0.name())]
    Gone(DeviceSpec),
    #[error(
        "the local oscillator does not lock; try another --frequency or --lo-offset, and reseat the daughterboard"
    )]
    LoUnlocked,
    #[error(
        "the radio does not lock to its {0} reference; check the 10 MHz cable or the GPSDO, or give \
         --clock-source internal"
    )]
    ReferenceUnlocked(String),
}

fn what_to_check(spec: &DeviceSpec) -> &'static str {
    match (spec.hosts().is_empty(), spec.family.is_usrp()) {
        (true, true) => "its cable, this user's access to it, and that `uhd_images_downloader` has been run",
        (true, false) => "its cable, and this user's access to it",
        (false, true) => {
            "its power and cable, its type=, and that this machine has an address on its subnet (`ncofdm air` \
             starts virtual ones)"
        }
        (false, false) => "its cable, and that this machine has an address on its subnet",
    }
}
