//! The flags that name a radio and set it up, which every command that opens one shares.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;

use super::hertz::hertz_in;
use crate::io::error::usage;
use crate::radio::calibration::CalibrationChoice;
use crate::radio::file::SampleFormat;
use crate::radio::{NodeFile, RADIO_CHOICES, RadioSettings, RadioSpec, device, limits};
use crate::spectrum::Decibels;

/// A radio and its settings. What is not given here comes from the node file.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Radio", about = None, long_about = None)]
pub struct RadioArguments {
    /// file:PATH (an IQ file; file:- is a pipe), usrp:ARGS, such as usrp:addr=192.168.10.2 or
    /// usrp:type=b200, soapy:ARGS, such as soapy:driver=hackrf, or
    /// zmq:PATTERN:ENDPOINT, such as zmq:pull:tcp://127.0.0.1:5555
    /// [default: $NCOFDM_RADIO, then the node file's]
    #[arg(long, value_name = "RADIO")]
    pub radio: Option<RadioSpec>,
    /// Sample rate [default: one that suits a device's filters; a file's own, or else the bandwidth]
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::RATE_HZ), allow_negative_numbers = true)]
    pub rate: Option<f64>,
    /// A file's samples: cf32, cs16, cs8, cu8, cs32 or cf64 [default: by its metadata or its name]
    #[arg(long)]
    pub format: Option<SampleFormat>,
    /// Width of the 128 subcarriers [default: 1e6]
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::BANDWIDTH_HZ), allow_negative_numbers = true)]
    pub bandwidth: Option<f64>,
    /// Carrier frequency; where it differs from a recording's centre, that is the offset [default: 1.5e9]
    #[arg(long, alias = "freq", value_name = "HZ", value_parser = hertz_in(limits::FREQUENCY_HZ))]
    #[arg(allow_negative_numbers = true)]
    pub frequency: Option<f64>,
    /// A device's gain, or auto on a receiver [default: the lowest to transmit; to receive, 15 on an N210]
    #[arg(long, value_name = "DB|auto", allow_negative_numbers = true)]
    pub gain: Option<GainChoice>,
    /// A device's antenna [default on a USRP: TX/RX to transmit, RX2 to receive]
    #[arg(long, value_name = "NAME")]
    pub antenna: Option<String>,
    /// A USRP's front end, such as A:0
    #[arg(long, value_name = "SPEC")]
    pub subdev: Option<String>,
    /// How far from the carrier a device's oscillator is tuned [default: clear of the subcarriers]
    #[arg(long, value_name = "HZ", value_parser = hertz_in(limits::LO_OFFSET_HZ), allow_hyphen_values = true)]
    pub lo_offset: Option<f64>,
    /// A device's frequency reference, such as internal, external, mimo or gpsdo
    #[arg(long, value_name = "NAME")]
    pub clock_source: Option<String>,
    /// A USRP's time reference: none, external, mimo or gpsdo
    #[arg(long, value_name = "NAME")]
    pub time_source: Option<String>,
    /// How much a transmitting device queues: more rides out a busy host, less reacts sooner [default: 0.03]
    #[arg(long, value_name = "SECONDS", value_parser = number_in(limits::TX_QUEUE_SECONDS))]
    pub tx_queue: Option<f64>,
    /// A device's calibration file, a folder of them, or none [default: the folder calib]
    #[arg(long, value_name = "PATH")]
    pub calibration: Option<PathBuf>,
    /// The node file [default: $NCOFDM_NODE, ~/.config/ncofdm/node.toml, /etc/ncofdm/node.toml]
    #[arg(long, value_name = "FILE")]
    pub node: Option<PathBuf>,
}

/// A gain, or the choice of one by automatic gain control.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum GainChoice {
    Fixed(Decibels),
    Auto,
}

impl GainChoice {
    pub fn fixed(self) -> Option<Decibels> {
        match self {
            Self::Fixed(gain) => Some(gain),
            Self::Auto => None,
        }
    }
}

impl FromStr for GainChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let gain_db = number_in(limits::GAIN_DB)(text).map_err(|error| format!("{error}, or auto"))?;
        Ok(Self::Fixed(Decibels(gain_db)))
    }
}

impl RadioArguments {
    /// The radio's settings, and the node file for what else it says (empty if there is none).
    /// Call it before any thread is started: it sets variables for the drivers.
    pub fn resolve(&self) -> Result<(RadioSettings, NodeFile)> {
        let node = self.node_file()?;
        let Some(radio) = self.named_radio(&node)? else {
            return Err(usage(format!(
                "no radio is named: give --radio {RADIO_CHOICES}, or set NCOFDM_RADIO, or write a node file \
                 (~/.config/ncofdm/node.toml)"
            )));
        };
        Ok((self.settings(radio, &node)?, node))
    }

    /// The node file alone.
    pub fn node_file(&self) -> Result<NodeFile> {
        NodeFile::find(self.node.clone().or_else(|| variable("NCOFDM_NODE").map(PathBuf::from)).as_deref())
    }

    pub(super) fn named_radio(&self, node: &NodeFile) -> Result<Option<RadioSpec>> {
        match (&self.radio, variable("NCOFDM_RADIO")) {
            (None, Some(text)) => text
                .to_string_lossy()
                .parse()
                .map(Some)
                .map_err(|error| usage(format!("NCOFDM_RADIO: {error}"))),
            (flag, _) => Ok(flag.clone().or_else(|| node.radio.clone())),
        }
    }

    pub(super) fn settings(&self, radio: RadioSpec, node: &NodeFile) -> Result<RadioSettings> {
        let mut settings = RadioSettings::new(radio);
        settings.format = self.format;
        settings.bandwidth_hz = self.bandwidth.or(node.bandwidth_hz).unwrap_or(settings.bandwidth_hz);
        settings.frequency_hz = self.frequency.or(node.frequency_hz).unwrap_or(settings.frequency_hz);
        // The rate of a node's device says nothing about a file that is read there.
        let is_the_nodes = settings.is_real_time() || node.radio.as_ref() == Some(&settings.radio);
        settings.rate_hz = self.rate.or(node.rate_hz.filter(|_| is_the_nodes));
        if settings.nominal_rate_hz() < settings.bandwidth_hz {
            let (rate_hz, bandwidth_hz) = (settings.nominal_rate_hz(), settings.bandwidth_hz);
            return Err(usage(format!(
                "--rate {rate_hz} is too low: it must be at least the bandwidth, {bandwidth_hz}"
            )));
        }
        if matches!(settings.radio, RadioSpec::Zmq(_))
            && self.format.is_some_and(|format| format != SampleFormat::Cf32)
        {
            return Err(usage("a ZeroMQ stream is always cf32; drop --format"));
        }
        let RadioSpec::Device(spec) = &settings.radio else {
            self.warn_of_device_flags();
            return Ok(settings);
        };
        device::prepare_environment(spec);
        Ok(RadioSettings {
            gain: self.gain.and_then(GainChoice::fixed).or(node.gain_db),
            has_agc: self.gain == Some(GainChoice::Auto),
            antenna: self.antenna.clone().or_else(|| node.antenna.clone()),
            subdev: self.subdev.clone().or_else(|| node.subdev.clone()),
            lo_offset_hz: self.lo_offset.or(node.lo_offset_hz),
            clock_source: self.clock_source.clone().or_else(|| node.clock_source.clone()),
            time_source: self.time_source.clone().or_else(|| node.time_source.clone()),
            tx_queue_seconds: self.tx_queue.or(node.tx_queue_seconds).unwrap_or(settings.tx_queue_seconds),
            calibration: CalibrationChoice::from_path(
                self.calibration.as_deref().or(node.calibration.as_deref()),
            )?,
            ..settings
        })
    }

    fn warn_of_device_flags(&self) {
        let flags = [
            ("--gain", self.gain.is_some()),
            ("--antenna", self.antenna.is_some()),
            ("--subdev", self.subdev.is_some()),
            ("--lo-offset", self.lo_offset.is_some()),
            ("--clock-source", self.clock_source.is_some()),
            ("--time-source", self.time_source.is_some()),
            ("--tx-queue", self.tx_queue.is_some()),
            ("--calibration", self.calibration.as_ref().is_some_and(|path| path.as_os_str() != "none")),
        ];
        for (flag, _) in flags.iter().filter(|(_, given)| *given) {
            log::warn!("{flag} is for a USRP or a SoapySDR radio, and does nothing to a file or a socket");
        }
    }
}

/// An empty variable counts as unset.
fn variable(name: &str) -> Option<std::ffi::OsString> {
    std::env::var_os(name).filter(|value| !value.is_empty())
}

/// A clap parser for a number within `range`.
pub fn number_in(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| match text.trim().parse() {
        Ok(number) if range.contains(&number) => Ok(number),
        _ => Err(format!("give a number from {} to {}", range.start(), range.end())),
    }
}
