//! `ncofdm interfere`: the paper's node A, on any radio.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, FromArgMatches};
use serde::Serialize;

use super::RadioArguments;
use super::arguments::number_in;
use super::hertz::hertz;
use super::streams::send;
use crate::cli::{console, process};
use crate::dsp::spectrum::Band;
use crate::emulator::air::{Interferer, Signal, Waveform, impair};
use crate::io::document::refuse_overwriting;
use crate::io::error::usage;
use crate::radio::{RadioSettings, StreamHealth, convert, file};
use crate::spectrum::{ChannelMask, Decibels};

/// Transmit a foreign signal, as strong per subcarrier as a link's.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  ncofdm interfere --radio usrp:addr=127.0.0.6\n  \
    ncofdm interfere --radio file:hops.cf32 --signal hopper --dwell 0.05 --duration 2")]
pub struct Arguments {
    #[command(flatten)]
    signal: SignalArguments,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_name = "SECONDS", value_parser = number_in(0.0..=1e7))]
    duration: Option<f64>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    radio: RadioArguments,
}

/// A foreign signal.
#[derive(Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub struct SignalArguments {
    /// What to send [default: noise, or replay with --recording]
    #[arg(long, value_parser = signal_parser())]
    signal: Option<Signal>,
    /// Where to send it [default: 4-10; all for a hopper; a recording keeps its own width]
    #[arg(long, value_name = "LIST")]
    channels: Option<ChannelMask>,
    /// Power per subcarrier, relative to a link's
    #[arg(long, value_name = "DB", default_value_t = 0.0, value_parser = number_in(-100.0..=30.0))]
    #[arg(allow_negative_numbers = true)]
    level: f64,
    /// A tone's distance from the carrier [default: the middle of --channels]
    #[arg(long, value_name = "HZ", value_parser = hertz, allow_hyphen_values = true)]
    offset: Option<f64>,
    /// How many channels a hopper covers at once
    #[arg(long, value_name = "COUNT", default_value_t = Interferer::default().hop_channels)]
    hop_channels: usize,
    /// How long a hopper stays
    #[arg(long, value_name = "SECONDS", default_value_t = Interferer::default().dwell_seconds)]
    dwell: f64,
    /// An IQ file to loop
    #[arg(long, value_name = "FILE")]
    recording: Option<PathBuf>,
    /// The rate of a recording that does not state its own
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    recording_rate: Option<f64>,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

impl FromStr for SignalArguments {
    type Err = String;

    /// Takes the flags as one text, split at spaces.
    fn from_str(flags: &str) -> Result<Self, String> {
        let first_line = |error: clap::Error| error.render().to_string().lines().take(1).collect::<String>();
        let command = Self::augment_args(clap::Command::new("").no_binary_name(true).disable_help_flag(true));
        let matches = command.try_get_matches_from(flags.split_whitespace());
        matches
            .and_then(|matches| Self::from_arg_matches(&matches))
            .map_err(|error| first_line(error).replacen("error: ", "", 1))
    }
}

impl SignalArguments {
    pub fn waveform(&self, band: Band) -> Result<Waveform> {
        Waveform::new(&self.interferer()?, band, self.seed)
    }

    pub fn level(&self) -> Decibels {
        Decibels(self.level)
    }

    /// The files that it replays.
    pub fn files(&self) -> Vec<PathBuf> {
        self.recording.as_deref().map(file::files_of).unwrap_or_default()
    }

    fn interferer(&self) -> Result<Interferer> {
        let interferer = Interferer {
            signal: self.signal.unwrap_or(if self.recording.is_some() {
                Signal::Replay
            } else {
                Signal::Noise
            }),
            channels: self.channels,
            offset_hz: self.offset,
            hop_channels: self.hop_channels,
            dwell_seconds: self.dwell,
            recording: self.recording.clone(),
            recording_rate_hz: self.recording_rate,
            ..Interferer::default()
        };
        interferer.check().map_err(|error| {
            let flag = error.key().trim_end_matches("_hz").trim_end_matches("_seconds").replace('_', "-");
            usage(format!("--{flag}: {}", error.message()))
        })?;
        Ok(interferer)
    }
}

fn signal_parser() -> impl TypedValueParser<Value = Signal> {
    PossibleValuesParser::new(["noise", "ofdm", "tone", "hopper", "replay"])
        .try_map(|name| toml::Value::String(name).try_into::<Signal>())
}

#[derive(Serialize)]
struct Summary {
    samples: u64,
    seconds: f64,
    channels: ChannelMask,
    radio: StreamHealth,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        let interferer = self.signal.interferer()?;
        let (settings, _) = self.radio.resolve()?;
        let to_stdout = self.check_output(&settings)?;
        let band = Band::new(settings.nominal_rate_hz(), settings.frequency_hz, settings.bandwidth_hz)
            .map_err(usage)?;
        // Made before the radio is opened, so that a bad recording neither radiates nor empties a file.
        let mut waveform = self.signal.waveform(band)?;
        let interrupted = process::interrupt_flag()?;
        let mut sink = convert::convert_sink(settings.open_sink()?, band.sample_rate_hz);

        let amplitude = self.signal.level().amplitude() as f32;
        let samples = send(&mut *sink, self.duration, &interrupted, |count, block| {
            block.extend(waveform.next(count).iter().map(|sample| sample * amplitude));
            impair::clip(block, 0.999);
        })?;
        let seconds = samples as f64 / band.sample_rate_hz;
        let channels =
            if self.signal.offset.is_some() { waveform.channels_at(0.0) } else { interferer.mask() };
        let summary = Summary { samples, seconds, channels, radio: sink.health() };
        let text =
            format!("sent {seconds:.3} s on channels {channels}, with {} underruns", summary.radio.underruns);
        match (self.json, to_stdout) {
            (true, _) => console::print_json(&summary),
            (false, false) => console::print(&text),
            (false, true) => {
                log::info!("{text}");
                Ok(())
            }
        }
    }

    /// Refuses an output that would do harm. Returns whether the samples go to standard output.
    fn check_output(&self, settings: &RadioSettings) -> Result<bool> {
        let outputs = settings.files();
        let to_stdout = settings.is_standard();
        if to_stdout && self.json {
            return Err(usage("--json and --radio file:- both need standard output"));
        }
        let is_stored = |path: &PathBuf| path.metadata().ok().is_none_or(|metadata| metadata.is_file());
        if self.duration.is_none() && outputs.iter().any(is_stored) {
            return Err(usage("a file would grow until the disk is full; give --duration"));
        }
        refuse_overwriting(&self.signal.files(), &outputs)?;
        Ok(to_stdout)
    }
}
