//! `ncofdm doctor`: checks that a node is ready for its radio, and says how to mend what is not.
//! It only listens; nothing is radiated.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, bail};
use serde::Serialize;

use super::RadioArguments;
use super::streams::capture;
use crate::cli::{console, process};
use crate::io::error::UsageError;
use crate::radio::calibration::is_clipped;
use crate::radio::device::{self, DeviceError, DeviceSpec, Duplex, Family};
use crate::radio::{RADIO_CHOICES, RadioSettings, RadioSpec, SampleSource, usrp};
use crate::spectrum::Decibels;

const LISTEN_SECONDS: f64 = 0.5;
/// Peaks above this leave no room for a burst from a neighbour.
const HEADROOM_LIMIT: f32 = 0.7;

/// Check the driver, the socket buffers and the radio, without transmitting.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  ncofdm doctor --radio usrp:addr=127.0.0.3")]
pub struct Arguments {
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    radio: RadioArguments,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    Warning,
    Failed,
}

#[derive(Serialize)]
struct Check {
    name: &'static str,
    status: Status,
    /// What was found and, unless all is well, how to mend it.
    detail: String,
}

#[derive(Default, Serialize)]
struct Findings {
    checks: Vec<Check>,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        let mut findings = Findings::default();
        let settings = findings.check_settings(&self.radio)?;
        let interrupted = process::interrupt_flag()?;
        match settings.as_ref().map(|settings| (&settings.radio, settings)) {
            Some((RadioSpec::Device(spec), settings)) => {
                let has_driver = findings.check_driver(device::driver_version(spec), Status::Failed);
                findings.check_socket_buffers(spec.socket_buffers());
                if has_driver {
                    findings.check_device(spec, settings, &interrupted);
                }
            }
            other => {
                // No device is named, so the node is checked for an N210.
                findings.check_driver(usrp::version(), Status::Warning);
                findings.check_socket_buffers(Family::N200.socket_buffers());
                match other.map(|(_, settings)| settings.open_source()) {
                    Some(Ok(mut source)) => findings.check_samples(&mut *source, &interrupted),
                    Some(Err(error)) => findings.fail("radio", &error),
                    None => {}
                }
            }
        }
        if self.json { console::print_json(&findings) } else { console::print(&findings.table()) }?;
        let failed = findings.checks.iter().filter(|check| check.status == Status::Failed);
        let names: Vec<&str> = failed.map(|check| check.name).collect();
        if !names.is_empty() {
            bail!("this node is not ready: see {}", names.join(", "));
        }
        Ok(())
    }
}

impl Findings {
    fn add(&mut self, name: &'static str, status: Status, detail: impl Into<String>) {
        self.checks.push(Check { name, status, detail: detail.into() });
    }

    fn fail(&mut self, name: &'static str, error: &anyhow::Error) {
        self.add(name, Status::Failed, format!("{error:#}"));
    }

    /// A bad file is a finding; a bad flag is still an error.
    fn check_settings(&mut self, arguments: &RadioArguments) -> Result<Option<RadioSettings>> {
        let Ok(node) = arguments.node_file().inspect_err(|error| self.fail("node file", error)) else {
            return Ok(None);
        };
        let found = node
            .path
            .as_ref()
            .map_or("none; flags and defaults apply".into(), |path| path.display().to_string());
        self.add("node file", Status::Ok, found);
        let Some(radio) = arguments.named_radio(&node)? else {
            self.add(
                "radio",
                Status::Warning,
                format!("none is named; to check one, give --radio {RADIO_CHOICES}"),
            );
            return Ok(None);
        };
        match arguments.settings(radio, &node) {
            Err(error) if !error.is::<UsageError>() => {
                self.fail("calibration", &error);
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    fn check_driver(&mut self, version: Result<String>, if_missing: Status) -> bool {
        match &version {
            Ok(version) => self.add("driver", Status::Ok, version),
            Err(error) => self.add("driver", if_missing, error.to_string()),
        }
        version.is_ok()
    }

    fn check_socket_buffers(&mut self, limits: Option<[(&str, u64); 2]>) {
        let Some(limits) = limits else { return };
        let mut short = Vec::new();
        for (name, wanted) in limits {
            let text = std::fs::read_to_string(format!("/proc/sys/net/core/{name}")).unwrap_or_default();
            match text.trim().parse::<u64>() {
                Ok(bytes) if bytes >= wanted => {}
                Ok(bytes) => {
                    short.push(format!("{name} is {bytes}: run `sudo sysctl -w net.core.{name}={wanted}`"))
                }
                Err(_) => short.push(format!("net.core.{name} cannot be read here; it should be {wanted}")),
            }
        }
        match short.is_empty() {
            true => self.add("socket buffers", Status::Ok, "as large as UHD asks"),
            false => self.add("socket buffers", Status::Warning, short.join("; ")),
        }
    }

    /// Opens each direction in turn, as far as its stream.
    fn check_device(&mut self, spec: &DeviceSpec, settings: &RadioSettings, stop: &AtomicBool) {
        let name_of = |error: &anyhow::Error| match error.downcast_ref() {
            Some(DeviceError::LoUnlocked) => "LO lock",
            Some(DeviceError::ReferenceUnlocked(_)) => "reference",
            _ => "radio",
        };
        let (mut source, receiver) = match device::open_source(spec, settings) {
            Ok(opened) => opened,
            Err(error) => return self.fail(name_of(&error), &error),
        };
        self.add("radio", Status::Ok, receiver.to_string());
        for warning in &receiver.warnings {
            self.add(warning.subject, Status::Warning, &warning.text);
        }
        if receiver.calibration.is_none() {
            self.add(
                "calibration",
                Status::Warning,
                "none; run `ncofdm calibrate` before two links share the air",
            );
        }
        self.check_samples(&mut *source, stop);
        drop(source);
        if spec.family.duplex() == Duplex::ReceiveOnly || stop.load(Ordering::Relaxed) {
            return;
        }
        // The antenna and the gain that were asked for may suit only the receiver.
        let transmitter =
            match device::open_sink(spec, &RadioSettings { antenna: None, gain: None, ..settings.clone() }) {
                Ok((_, transmitter)) => transmitter,
                Err(error) => return self.fail(name_of(&error), &error.context("the transmit side")),
            };
        self.add("transmitter", Status::Ok, format!("its stream opens, on antenna {}", transmitter.antenna));
        match receiver.lo_locked.and(transmitter.lo_locked) {
            Some(_) => self.add("LO lock", Status::Ok, "the receiver's and the transmitter's are locked"),
            None => self.add("LO lock", Status::Warning, "this radio has no sensor for it"),
        }
    }

    fn check_samples(&mut self, source: &mut dyn SampleSource, stop: &AtomicBool) {
        let seconds = LISTEN_SECONDS.min(1e7 / source.sample_rate_hz());
        let samples = match capture(source, seconds, stop) {
            Ok(samples) => samples,
            Err(error) => return self.fail("stream", &error),
        };
        match source.health() {
            health if health.gaps + health.overflows > 0 => {
                let lost = health.samples_lost;
                let mend =
                    "raise the socket buffers, give the radio its own gigabit or USB port, or lower --rate";
                self.add(
                    "stream",
                    Status::Warning,
                    format!("{lost} of {} samples lost; {mend}", samples.len()),
                );
            }
            _ => self.add("stream", Status::Ok, format!("{} samples, none lost", samples.len())),
        }
        let peak = samples.iter().map(|sample| sample.re.abs().max(sample.im.abs())).fold(0.0, f32::max);
        let power =
            samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64;
        let level =
            format!("mean {:.1} dBFS, peak {:.1} dBFS", Decibels::from_power(power).0, 20.0 * peak.log10());
        match samples.iter().filter(|sample| is_clipped(sample)).count() {
            _ if peak == 0.0 => {
                self.add("clipping", Status::Failed, "every sample is zero; check --subdev and raise --gain")
            }
            0 if peak < HEADROOM_LIMIT => self.add("clipping", Status::Ok, format!("none: {level}")),
            0 => self.add("clipping", Status::Warning, format!("close: {level}; lower --gain by 6 dB")),
            clipped => {
                let share = 100.0 * clipped as f64 / samples.len() as f64;
                let mend = "lower --gain here or at the transmitters";
                self.add(
                    "clipping",
                    Status::Failed,
                    format!("{share:.3}% of samples are at full scale; {mend}"),
                );
            }
        }
    }

    fn table(&self) -> String {
        let row = |check: &Check| {
            let status = match check.status {
                Status::Ok => "ok",
                Status::Warning => "warning",
                Status::Failed => "FAILED",
            };
            vec![check.name.to_owned(), status.to_owned(), check.detail.clone()]
        };
        console::table(&["check", "status", "detail"], &self.checks.iter().map(row).collect::<Vec<_>>())
    }
}
