//! The run record: a folder with a summary, a time series, and the experiment that reproduces them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::control::policy::Rules;
use crate::control::state::Reallocation;
use crate::io::document::{CONFIG_LIMIT, read_text, read_versioned_json};
use crate::phy::Mcs;
use crate::spectrum::{ChannelMask, Decibels, Link};

/// The version of the whole folder's format.
pub const VERSION: u32 = 1;
pub const SUMMARY_FILE: &str = "run.json";
pub const SERIES_FILE: &str = "series.csv";
/// Each link's SINR on every channel, at the times of the series.
pub const SINR_FILE: &str = "sinr.csv";
pub const EXPERIMENT_FILE: &str = "experiment.toml";
/// A copy of the thresholds, if the run did not use the built-in ones.
pub const THRESHOLDS_FILE: &str = "mcs-thresholds.toml";
pub const REPORT_FILE: &str = "report.html";
/// The largest summary and the largest series, in bytes. A day's run stays under both.
const SUMMARY_LIMIT: u64 = 256 << 20;
const SERIES_LIMIT: u64 = 1 << 30;

/// Where what `link`'s receiver heard is kept.
pub fn recording_path(folder: &Path, link: Link) -> PathBuf {
    folder.join(format!("{link}.sigmf-meta"))
}

/// Where the packets were counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// On the emulated air, by `ncofdm run`.
    Emulation,
    /// By separate receivers that reported to `ncofdm control`, whatever their radios were.
    Nodes,
}

/// One link in one phase, counted from decoded packets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinkResult {
    pub goodput_bps: f64,
    pub packets_ok: u64,
    pub packets_failed: u64,
    pub bytes: u64,
    /// Frames that were sent again, those that were decoded only together with earlier copies, and packets that
    /// repair restored.
    #[serde(default)]
    pub repeats: u64,
    #[serde(default)]
    pub packets_combined: u64,
    #[serde(default)]
    pub packets_repaired: u64,
    /// The mean, of datagrams.
    #[serde(default)]
    pub queue_delay_ms: Option<f64>,
    /// Its last mask and MCS in the phase, and the SNR of its last frame.
    pub channels: ChannelMask,
    pub mcs: Option<Mcs>,
    pub snr_db: Option<Decibels>,
    /// Known only in an emulated run.
    #[serde(flatten)]
    pub sampling: Option<Sampling>,
}

impl LinkResult {
    /// What ARQ, repair and the queue did, in words. It is empty if they did nothing.
    pub fn link_layer(&self) -> String {
        let counts = [
            (self.repeats, "repeats"),
            (self.packets_combined, "combined"),
            (self.packets_repaired, "repaired"),
        ];
        let counts =
            counts.into_iter().filter(|&(count, _)| count > 0).map(|(count, what)| format!("{count} {what}"));
        counts
            .chain(self.queue_delay_ms.map(|delay| format!("queue delay {delay:.1} ms")))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// The rate at which a link's radios sample, and what its DAC and ADC draw at that rate.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sampling {
    pub sample_rate_hz: f64,
    pub converter_watts: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PhaseResult {
    pub name: String,
    pub start_seconds: f64,
    pub seconds: f64,
    pub links: BTreeMap<Link, LinkResult>,
}

/// The mean power of each subcarrier at one receiver over one phase.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spectrum {
    /// The phase's position in [`Summary::phases`].
    pub phase: usize,
    pub link: Link,
    /// Subcarriers -64 to 63.
    pub power_dbfs: Vec<Decibels>,
}

/// The content of [`SUMMARY_FILE`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub version: u32,
    /// The release of ncofdm that made it.
    pub release: String,
    pub name: String,
    pub source: Source,
    /// `None` unless it was emulated.
    pub seed: Option<u64>,
    /// False while it runs, and if it was stopped early or killed.
    pub complete: bool,
    /// Whether an operator changed it while it ran, so that its file and seed do not reproduce it.
    pub steered: bool,
    /// As they were at the start.
    pub rules: Rules,
    pub phases: Vec<PhaseResult>,
    pub reallocations: Vec<Reallocation>,
    pub spectra: Vec<Spectrum>,
    /// The share of each receiver's samples that clipped. Empty until an emulated run has ended.
    #[serde(default)]
    pub clipped_share: BTreeMap<Link, f64>,
}

/// What `ncofdm run --json` prints.
#[derive(Serialize)]
pub struct Results<'a> {
    name: &'a str,
    seed: Option<u64>,
    complete: bool,
    steered: bool,
    phases: &'a [PhaseResult],
    reallocations: &'a [Reallocation],
    clipped_share: &'a BTreeMap<Link, f64>,
    out: String,
}

impl Summary {
    pub fn read(folder: &Path) -> Result<Self> {
        read_versioned_json("run record", VERSION, &folder.join(SUMMARY_FILE), SUMMARY_LIMIT)
    }

    /// For the record in `folder`.
    pub fn results(&self, folder: &Path) -> Results<'_> {
        let Self { name, seed, complete, steered, phases, reallocations, clipped_share, .. } = self;
        let out = folder.display().to_string();
        Results {
            name,
            seed: *seed,
            complete: *complete,
            steered: *steered,
            phases,
            reallocations,
            clipped_share,
            out,
        }
    }

    /// The summary of a run that is about to start.
    pub fn new(name: &str, source: Source, seed: Option<u64>, rules: Rules) -> Self {
        let (release, name) = (env!("CARGO_PKG_VERSION").to_owned(), name.to_owned());
        let (phases, reallocations, spectra, clipped_share) = Default::default();
        Self {
            version: VERSION,
            release,
            name,
            source,
            seed,
            complete: false,
            steered: false,
            rules,
            phases,
            reallocations,
            spectra,
            clipped_share,
        }
    }
}

/// One line of [`SERIES_FILE`]: one link over the interval that ends at `seconds`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub seconds: f64,
    /// Empty between phases.
    pub phase: String,
    pub link: Link,
    pub goodput_bps: f64,
    pub packets_ok: u64,
    pub packets_failed: u64,
    /// A list such as `5-10,15-20`, or `none`.
    pub channels: String,
    pub mcs: Option<Mcs>,
    pub snr_db: Option<f64>,
    #[serde(default)]
    pub repeats: u64,
    #[serde(default)]
    pub packets_combined: u64,
    #[serde(default)]
    pub packets_repaired: u64,
    #[serde(default)]
    pub queue_delay_ms: Option<f64>,
}

/// A whole record, read back.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub summary: Summary,
    pub series: Vec<Sample>,
    /// The experiment file's text, if the run had one.
    pub experiment: Option<String>,
}

impl Record {
    pub fn read(folder: &Path) -> Result<Self> {
        let experiment = Some(folder.join(EXPERIMENT_FILE)).filter(|path| path.exists());
        let series = folder.join(SERIES_FILE);
        Ok(Self {
            summary: Summary::read(folder)?,
            series: parse_series(&read_text(&series, SERIES_LIMIT)?)
                .with_context(|| series.display().to_string())?,
            experiment: experiment.map(|path| read_text(&path, CONFIG_LIMIT)).transpose()?,
        })
    }
}

fn parse_series(text: &str) -> Result<Vec<Sample>> {
    let mut reader = csv::ReaderBuilder::new().trim(csv::Trim::All).from_reader(text.as_bytes());
    let mut rows: Vec<csv::Result<Sample>> = reader.deserialize().collect();
    // A run that was killed may have left half a line.
    rows.pop_if(|last| last.is_err() && !text.ends_with('\n'));
    Ok(rows.into_iter().collect::<csv::Result<_>>()?)
}
