//! A radio with everything that it takes to open it.

use std::path::PathBuf;

use super::RadioSpec;
use super::calibration::CalibrationChoice;
use super::file::{self, SampleFormat};
use crate::spectrum::{DEFAULT_BANDWIDTH_HZ, DEFAULT_CARRIER_HZ, Decibels};

/// A radio and its settings. `None` leaves the choice to the radio's default.
#[derive(Clone, Debug, PartialEq)]
pub struct RadioSettings {
    pub radio: RadioSpec,
    pub rate_hz: Option<f64>,
    /// A file's sample format, in place of its own.
    pub format: Option<SampleFormat>,
    /// The width of the 128 subcarriers.
    pub bandwidth_hz: f64,
    pub frequency_hz: f64,
    pub gain: Option<Decibels>,
    /// Whether a receiver steers its gain, starting from `gain`.
    pub has_agc: bool,
    pub antenna: Option<String>,
    pub subdev: Option<String>,
    pub lo_offset_hz: Option<f64>,
    pub clock_source: Option<String>,
    pub time_source: Option<String>,
    /// How much a device may hold that is not yet on the air.
    pub tx_queue_seconds: f64,
    pub calibration: CalibrationChoice,
}

impl RadioSettings {
    /// `radio` with every default, and no calibration.
    pub fn new(radio: RadioSpec) -> Self {
        Self {
            radio,
            rate_hz: None,
            format: None,
            bandwidth_hz: DEFAULT_BANDWIDTH_HZ,
            frequency_hz: DEFAULT_CARRIER_HZ,
            gain: None,
            has_agc: false,
            antenna: None,
            subdev: None,
            lo_offset_hz: None,
            clock_source: None,
            time_source: None,
            tx_queue_seconds: 0.03,
            calibration: CalibrationChoice::None,
        }
    }

    /// The rate that is asked for, or else the bandwidth for a file and twice that for a device. A device
    /// takes a rate that suits its filters instead; an open stream knows its real rate.
    pub fn nominal_rate_hz(&self) -> f64 {
        self.rate_hz.unwrap_or(self.bandwidth_hz * if self.is_real_time() { 2.0 } else { 1.0 })
    }

    /// Whether the radio keeps time by itself, as a file does not.
    pub fn is_real_time(&self) -> bool {
        matches!(self.radio, RadioSpec::Device(_))
    }

    /// The files that opening the radio would read or write.
    pub fn files(&self) -> Vec<PathBuf> {
        match &self.radio {
            RadioSpec::File(path) => file::files_of(path),
            RadioSpec::Device(_) | RadioSpec::Zmq(_) => Vec::new(),
        }
    }

    /// Whether the radio is standard input or output.
    pub fn is_standard(&self) -> bool {
        matches!(self.radio, RadioSpec::File(_)) && self.files().is_empty()
    }
}
