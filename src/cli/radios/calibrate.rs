//! `ncofdm calibrate`: measures a radio against another, and stores the result under its serial number.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, anyhow, bail};
use num_complex::Complex32;
use serde::Serialize;

use super::RadioArguments;
use super::arguments::number_in;
use super::streams::{capture, send};
use crate::cli::{console, process};
use crate::dsp::mixer::Mixer;
use crate::dsp::spectrum::Band;
use crate::emulator::air::SUBCARRIER_POWER;
use crate::io::error::usage;
use crate::radio::calibration::{self, Calibration, CalibrationChoice, Measured, REFERENCE_SHIFT_HZ};
use crate::radio::device::{self, DeviceSpec};
use crate::radio::{RadioSettings, RadioSpec, SampleSink, convert};
use crate::spectrum::Decibels;

/// Passed over at the start, while the reference comes up and the radio's DC loop settles.
const SETTLING_SECONDS: f64 = 0.25;
/// The most samples that are measured: 128 MiB.
const MOST_SAMPLES: f64 = (1 << 24) as f64;

/// Measure a radio's frequency error, noise, DC, IQ imbalance and link gain against a reference radio.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  ncofdm calibrate --radio usrp:addr=127.0.0.3 --reference usrp:addr=127.0.0.6\n\n  \
    ncofdm calibrate --send --duration 60    # on the reference's node\n  \
    ncofdm calibrate                         # meanwhile, on every other node"
)]
pub struct Arguments {
    /// A second radio to send the reference signal from [default: another node sends it]
    #[arg(long, value_name = "RADIO", conflicts_with = "send")]
    reference: Option<RadioSpec>,
    /// The gain of that radio [default: its lowest]
    #[arg(long, value_name = "DB", requires = "reference", allow_negative_numbers = true)]
    reference_gain: Option<f64>,
    /// Send the reference signal, for other nodes to measure against
    #[arg(long)]
    send: bool,
    /// How long to listen [default: 1], or to send [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = number_in(0.25..=86400.0))]
    duration: Option<f64>,
    /// The folder to write to [default: the one that --calibration or the node file names, else calib]
    #[arg(long, value_name = "DIR", conflicts_with = "send")]
    out: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long, conflicts_with = "send")]
    json: bool,
    #[command(flatten)]
    radio: RadioArguments,
}

#[derive(Serialize)]
struct Summary<'a> {
    file: &'a PathBuf,
    serial: &'a str,
    #[serde(flatten)]
    measured: &'a Measured,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        if self.send {
            let (settings, _) = self.radio.resolve()?;
            let interrupted = process::interrupt_flag()?;
            return send_reference(
                open_reference(&settings)?,
                Some(self.duration.unwrap_or(60.0)),
                &interrupted,
            );
        }
        // The radio is measured as it is, and an old file, damaged or not, must not stand in the way.
        let (settings, node) =
            RadioArguments { calibration: Some("none".into()), ..self.radio.clone() }.resolve()?;
        let named = self.radio.calibration.clone().or(node.calibration).filter(|path| path.is_dir());
        let folder = self.out.clone().or(named).unwrap_or(calibration::DEFAULT_FOLDER.into());
        let calibration = self.measure(&settings, &folder)?;
        let file = calibration.write_into(&folder)?;
        let summary = Summary { file: &file, serial: &calibration.serial, measured: &calibration.measured };
        if self.json { console::print_json(&summary) } else { console::print(&describe(&summary)) }
    }

    fn measure(&self, settings: &RadioSettings, folder: &std::path::Path) -> Result<Calibration> {
        let spec = device_of(&settings.radio)?;
        if let Some(other) = self.reference.as_ref().map(device_of).transpose()? {
            if other == spec || other.hosts().iter().any(|host| spec.hosts().contains(host)) {
                return Err(usage("--reference must be another radio: one oscillator cannot measure itself"));
            }
            device::prepare_environment(other);
        }
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let interrupted = process::interrupt_flag()?;
        // Opened first, so that its bad settings are refused before the reference radiates.
        if self.radio.lo_offset.is_some_and(|offset_hz| offset_hz != 0.0) {
            log::warn!("--lo-offset is not used: a radio is measured with its LO on the carrier");
        }
        // The LO is put on the carrier, since DC and the image lie around it and are filtered out elsewhere.
        let (source, device) =
            device::open_source(spec, &RadioSettings { lo_offset_hz: Some(0.0), ..settings.clone() })?;
        device.log("listening");
        // They are measured about the LO itself, which a synthesiser's steps leave a little off the carrier.
        let lo_offset_hz = device.host_shift_hz.unwrap_or(0.0);
        let mut to_lo = Mixer::new(-lo_offset_hz / source.sample_rate_hz());
        let mut source = convert::tap_source(source, move |_, samples| to_lo.shift(samples));
        let band = Band::new(source.sample_rate_hz(), settings.frequency_hz, settings.bandwidth_hz)
            .map_err(usage)?;
        let seconds = self.duration.unwrap_or(1.0).min(MOST_SAMPLES / band.sample_rate_hz);
        let reference = self.reference.as_ref().map(|radio| RadioSettings {
            frequency_hz: settings.frequency_hz,
            bandwidth_hz: settings.bandwidth_hz,
            gain: self.reference_gain.map(Decibels),
            // Nothing waits on it, so it may as well ride out a busy host.
            tx_queue_seconds: 0.1,
            calibration: CalibrationChoice::None,
            ..RadioSettings::new(radio.clone())
        });

        let (is_sending, done) = (AtomicBool::new(reference.is_none()), AtomicBool::new(false));
        let samples = std::thread::scope(|scope| {
            let sender = reference.as_ref().map(|reference| {
                scope.spawn(|| {
                    let sink = open_reference(reference);
                    is_sending.store(true, Ordering::Relaxed);
                    sink.and_then(|sink| send_reference(sink, None, &done)).context("the reference")
                })
            });
            let mut listen = || {
                while !is_sending.load(Ordering::Relaxed) {
                    capture(&mut *source, 0.01, &interrupted)?;
                }
                capture(&mut *source, SETTLING_SECONDS, &interrupted)?;
                capture(&mut *source, seconds, &interrupted)
            };
            let samples = listen();
            done.store(true, Ordering::Relaxed);
            sender
                .map_or(Ok(()), |sender| sender.join().map_err(|_| anyhow!("the reference failed"))?)
                .and(samples)
        })?;
        if samples.iter().filter(|sample| **sample == Complex32::ZERO).count() > samples.len() / 20 {
            bail!("over 5% of the samples were lost or zero; raise --gain, or see what `ncofdm doctor` says");
        }
        let note = match spec.hosts().iter().any(|host| host.starts_with("127.")) {
            true => "Measured on an emulated radio (ncofdm air), not on hardware".to_owned(),
            false => format!("Measured on the {} {}", device.model, device.place),
        };
        let measured = calibration::measure(&samples, band, lo_offset_hz)?;
        Ok(Calibration::new(&device.serial, note, device.conditions, measured))
    }
}

fn device_of(radio: &RadioSpec) -> Result<&DeviceSpec> {
    match radio {
        RadioSpec::Device(spec) => Ok(spec),
        _ => Err(usage(format!("{radio} has no oscillator to calibrate; name a USRP or a SoapySDR radio"))),
    }
}

fn open_reference(settings: &RadioSettings) -> Result<Box<dyn SampleSink>> {
    device_of(&settings.radio)?;
    let shifted =
        RadioSettings { frequency_hz: settings.frequency_hz + REFERENCE_SHIFT_HZ, ..settings.clone() };
    Ok(convert::convert_sink(shifted.open_sink()?, 2.0 * settings.bandwidth_hz))
}

fn send_reference(mut sink: Box<dyn SampleSink>, seconds: Option<f64>, stop: &AtomicBool) -> Result<()> {
    let mut signal = calibration::reference_period().into_iter().cycle();
    send(&mut *sink, seconds, stop, |count, block| block.extend(signal.by_ref().take(count))).map(drop)
}

fn describe(summary: &Summary) -> String {
    let Measured { frequency_error_ppm, noise_dbfs, dc: [i, q], iq_gain_db, iq_phase_degrees, link_gain_db } =
        summary.measured;
    let gains = || link_gain_db.iter().map(|gain| gain.0);
    let (lowest, highest) = (gains().fold(f64::MAX, f64::min), gains().fold(f64::MIN, f64::max));
    let to_snr = Decibels::from_power(SUBCARRIER_POWER).0 - noise_dbfs.0;
    let rows = [
        ("frequency error", format!("{frequency_error_ppm:+.3} ppm")),
        ("noise", format!("{:.1} dBFS per subcarrier", noise_dbfs.0)),
        ("DC", format!("{:.1} dBFS", Decibels::from_power((i * i + q * q).max(1e-15)).0)),
        ("IQ imbalance", format!("{iq_gain_db:.2}, {iq_phase_degrees:.2} degrees")),
        ("link gain", format!("{lowest:.1} to {highest:.1} dB over the channels")),
        ("a link's SNR", format!("{:.1} to {:.1} dB", lowest + to_snr, highest + to_snr)),
        ("written to", summary.file.display().to_string()),
    ];
    console::table(&["radio", summary.serial], &rows.map(|(name, value)| vec![name.to_owned(), value]))
}
