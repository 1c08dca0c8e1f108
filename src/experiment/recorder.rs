//! Writes the run record as the run goes, so that a killed run leaves one that can be read.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::record::{
    EXPERIMENT_FILE, LinkResult, PhaseResult, REPORT_FILE, SERIES_FILE, SINR_FILE, SUMMARY_FILE, Sample,
    Sampling, Spectrum, Summary, THRESHOLDS_FILE, recording_path,
};
use crate::control::messages::{Counters, SentCounters};
use crate::control::policy::Cause;
use crate::control::state::{LinkState, Presence, State};
use crate::io::document::{spreadsheet_text, write_atomically};
use crate::phy::Mcs;
use crate::radio::file::files_of;
use crate::spectrum::{CHANNELS, ChannelMask, Decibels, Link};

/// The time between samples of the series.
const SAMPLE_SECONDS: f64 = 0.2;
/// The time between saves of the summary.
const SAVE_SECONDS: f64 = 1.0;
/// A long summary is saved less often, so that saving takes the same share of any run.
const SAVED_BYTES_PER_SECOND: f64 = 100e3;

/// What the record needs of one link. The counts are since the allocator started.
#[derive(Clone, Default)]
struct Totals {
    received: Counters,
    sent: SentCounters,
    channels: ChannelMask,
    mcs: Option<Mcs>,
    snr_db: Option<Decibels>,
    sinr_db: Vec<Decibels>,
}

/// The allocator's state at one moment.
#[derive(Default)]
struct Snapshot {
    seconds: f64,
    /// Each link that has ever been there.
    links: BTreeMap<Link, Totals>,
}

impl Snapshot {
    fn of(state: &State) -> Self {
        let takes_part = |link: &LinkState| {
            link.receiver || link.transmitter != Presence::Absent || link.counters != Counters::default()
        };
        let totals = |link: &LinkState| Totals {
            received: link.counters,
            sent: link.sent,
            channels: link.channels,
            mcs: link.mcs,
            snr_db: link.view.snr_db,
            sinr_db: link.sinr_db.clone(),
        };
        let links = state.links.iter().filter(|(_, link)| takes_part(link));
        Self { seconds: state.seconds, links: links.map(|(&name, link)| (name, totals(link))).collect() }
    }

    /// What each link has done since `earlier`.
    fn since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = (Link, LinkResult)> + 'a {
        self.links.iter().map(|(&link, totals)| {
            let before = earlier.links.get(&link).cloned().unwrap_or_default();
            let (received, sent) =
                (totals.received.zip(before.received, u64::saturating_sub), totals.sent.since(before.sent));
            let result = LinkResult {
                goodput_bps: (8.0 * received.bytes as f64 / (self.seconds - earlier.seconds).max(1e-9))
                    .round(),
                packets_ok: received.packets_ok,
                packets_failed: received.packets_failed,
                bytes: received.bytes,
                repeats: sent.repeats,
                packets_combined: received.packets_combined,
                packets_repaired: received.packets_repaired,
                queue_delay_ms: sent.queue_delay_ms(),
                channels: totals.channels,
                mcs: totals.mcs,
                snr_db: totals.snr_db,
                sampling: None,
            };
            (link, result)
        })
    }
}

/// The last of the summary's phases, while it lasts.
struct OpenPhase {
    start: Snapshot,
    /// For each receiver, its summed spectra and their number.
    powers: BTreeMap<Link, (Vec<f64>, u32)>,
}

pub struct Recorder {
    folder: PathBuf,
    pub summary: Summary,
    pub sampling: BTreeMap<Link, Sampling>,
    /// Whether the phases change the span limit, so that a changed rule is no sign of an operator.
    pub has_scripted_spans: bool,
    series: csv::Writer<File>,
    sinr: csv::Writer<File>,
    phase: Option<OpenPhase>,
    previous: Option<Snapshot>,
    sampled: Snapshot,
    saved_at: f64,
    saved_bytes: usize,
}

impl Recorder {
    /// Every file that a run may leave in `folder`.
    pub fn files(folder: &Path) -> Vec<PathBuf> {
        let recordings = Link::EVERY.iter().flat_map(|&link| files_of(&recording_path(folder, link)));
        [SUMMARY_FILE, SERIES_FILE, SINR_FILE, EXPERIMENT_FILE, THRESHOLDS_FILE, REPORT_FILE]
            .iter()
            .map(|name| folder.join(name))
            .chain(recordings)
            .collect()
    }

    /// A new folder under `runs`, named after the experiment and numbered.
    pub fn fresh_folder(name: &str) -> Result<PathBuf> {
        let stem: String = name.chars().take(60).map(|c| if c.is_alphanumeric() { c } else { '-' }).collect();
        let cannot = "cannot make a folder under runs (choose another with --out)";
        std::fs::create_dir_all("runs").context(cannot)?;
        let mut folders = (1..).map(|number| Path::new("runs").join(format!("{stem}-{number}")));
        let made = folders.find_map(|folder| match std::fs::create_dir(&folder) {
            Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => None,
            made => Some(made.map(|()| folder)),
        });
        made.context(cannot)?.context(cannot)
    }

    /// Starts a record in `folder`. An earlier one there is an error, unless `replace` is set.
    pub fn create(folder: &Path, replace: bool, summary: Summary, experiment: Option<&str>) -> Result<Self> {
        for earlier in Self::files(folder).iter().filter(|path| path.exists()) {
            if !replace {
                bail!(
                    "{} already exists: choose another --out, or replace that run with --force",
                    earlier.display()
                );
            }
            std::fs::remove_file(earlier).with_context(|| format!("cannot remove {}", earlier.display()))?;
        }
        let table = |name: &str| {
            let file = std::fs::create_dir_all(folder).and_then(|()| File::create_new(folder.join(name)));
            file.map(csv::Writer::from_writer)
                .with_context(|| format!("cannot write in {}", folder.display()))
        };
        let (series, mut sinr) = (table(SERIES_FILE)?, table(SINR_FILE)?);
        let channels = (1..=CHANNELS).map(|channel| format!("sinr_db_{channel}"));
        sinr.write_record(["seconds", "link"].map(String::from).into_iter().chain(channels))?;
        experiment.map_or(Ok(()), |text| write_atomically(&folder.join(EXPERIMENT_FILE), text.as_bytes()))?;
        let mut recorder = Self {
            folder: folder.to_owned(),
            summary,
            sampling: BTreeMap::new(),
            has_scripted_spans: false,
            series,
            sinr,
            phase: None,
            previous: None,
            sampled: Snapshot::default(),
            saved_at: 0.0,
            saved_bytes: 0,
        };
        recorder.save(0.0)?;
        Ok(recorder)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Ends the phase under way, if any, and starts one called `name`.
    pub fn begin_phase(&mut self, name: &str, state: &State) -> Result<()> {
        self.end_phase(state)?;
        let start_seconds = tidy(state.seconds);
        self.summary.phases.push(PhaseResult {
            name: name.to_owned(),
            start_seconds,
            seconds: 0.0,
            links: BTreeMap::new(),
        });
        self.phase = Some(OpenPhase { start: Snapshot::of(state), powers: BTreeMap::new() });
        Ok(())
    }

    pub fn end_phase(&mut self, state: &State) -> Result<()> {
        self.sample(Snapshot::of(state))?;
        self.summarise(state);
        self.phase = None;
        if self.may_save(state) { self.save(state.seconds) } else { Ok(()) }
    }

    /// Takes the allocator's state, which it should be given many times a second.
    pub fn observe(&mut self, state: &State) -> Result<()> {
        if let Some(phase) = &mut self.phase {
            for (&link, link_state) in
                state.links.iter().filter(|(_, link)| link.receiver && !link.view.spectrum_dbfs.is_empty())
            {
                let spectrum = &link_state.view.spectrum_dbfs;
                let (sums, count) =
                    phase.powers.entry(link).or_insert_with(|| (vec![0.0; spectrum.len()], 0));
                sums.iter_mut().zip(spectrum).for_each(|(sum, level)| *sum += level.power());
                *count += 1;
            }
        }
        // The line that ends at a moment is written just after it, when its last packets have been counted.
        if let Some(before) = self
            .previous
            .replace(Snapshot::of(state))
            .filter(|before| tidy(before.seconds - self.sampled.seconds) >= SAMPLE_SECONDS)
        {
            self.sample(before)?;
        }
        self.summarise_reallocations(state);
        if state.seconds - self.saved_at >= SAVE_SECONDS && self.may_save(state) {
            self.summarise(state);
            self.save(state.seconds)?;
        }
        Ok(())
    }

    pub fn finish(&mut self, state: &State, is_complete: bool) -> Result<()> {
        self.summary.complete = is_complete;
        self.end_phase(state)?;
        self.save(state.seconds)
    }

    fn sample(&mut self, snapshot: Snapshot) -> Result<()> {
        if snapshot.seconds <= self.sampled.seconds {
            return Ok(());
        }
        let phase = self
            .summary
            .phases
            .last()
            .filter(|_| self.phase.is_some())
            .map_or(String::new(), |phase| spreadsheet_text(&phase.name));
        let earlier = std::mem::replace(&mut self.sampled, snapshot);
        let written = self.sampled.since(&earlier).try_for_each(|(link, result)| {
            let LinkResult { goodput_bps, packets_ok, packets_failed, mcs, .. } = result;
            let (seconds, channels, snr_db) =
                (tidy(self.sampled.seconds), result.channels.to_string(), result.snr_db.map(|snr| snr.0));
            self.series.serialize(Sample {
                seconds,
                phase: phase.clone(),
                link,
                goodput_bps,
                packets_ok,
                packets_failed,
                channels,
                mcs,
                snr_db,
                repeats: result.repeats,
                packets_combined: result.packets_combined,
                packets_repaired: result.packets_repaired,
                queue_delay_ms: result.queue_delay_ms,
            })
        });
        written
            .and_then(|()| Ok(self.series.flush()?))
            .with_context(|| format!("cannot write {}", self.folder.join(SERIES_FILE).display()))?;
        self.sample_sinr().with_context(|| format!("cannot write {}", self.folder.join(SINR_FILE).display()))
    }

    fn sample_sinr(&mut self) -> csv::Result<()> {
        for (link, totals) in self.sampled.links.iter().filter(|(_, totals)| !totals.sinr_db.is_empty()) {
            let levels = totals.sinr_db.iter().map(|sinr| format!("{:.1}", sinr.0));
            self.sinr.write_record(
                [tidy(self.sampled.seconds).to_string(), link.to_string()].into_iter().chain(levels),
            )?;
        }
        Ok(self.sinr.flush()?)
    }

    fn summarise_reallocations(&mut self, state: &State) {
        let known = self.summary.reallocations.last().map_or(0, |last| last.number);
        for reallocation in state.reallocations.iter().filter(|reallocation| reallocation.number > known) {
            self.summary.steered |= reallocation.cause == Cause::Operator && !self.has_scripted_spans;
            self.summary.reallocations.push(reallocation.clone());
        }
    }

    /// Brings the open phase's results up to `state`.
    fn summarise(&mut self, state: &State) {
        self.summarise_reallocations(state);
        let (Some(open), Some(result)) = (&self.phase, self.summary.phases.last_mut()) else { return };
        result.seconds = tidy(state.seconds - open.start.seconds);
        let earlier = std::mem::replace(&mut result.links, Snapshot::of(state).since(&open.start).collect());
        result.links.iter_mut().for_each(|(link, result)| result.sampling = self.sampling.get(link).copied());
        for (link, result) in result.links.iter_mut().filter(|(_, result)| result.channels.is_empty()) {
            // It has left, or waits for a handover.
            earlier
                .get(link)
                .inspect(|earlier| (result.channels, result.mcs) = (earlier.channels, earlier.mcs));
        }
        let phase = self.summary.phases.len() - 1;
        while self.summary.spectra.pop_if(|spectrum| spectrum.phase == phase).is_some() {}
        self.summary.spectra.extend(open.powers.iter().map(|(&link, (sums, count))| {
            let level =
                |sum: &f64| Decibels((10.0 * Decibels::from_power(sum / f64::from(*count)).0).round() / 10.0);
            Spectrum { phase, link, power_dbfs: sums.iter().map(level).collect() }
        }));
    }

    fn may_save(&self, state: &State) -> bool {
        (state.seconds - self.saved_at) * SAVED_BYTES_PER_SECOND >= self.saved_bytes as f64
    }

    fn save(&mut self, seconds: f64) -> Result<()> {
        let json = serde_json::to_vec(&self.summary)?;
        self.saved_at = seconds;
        self.saved_bytes = json.len();
        write_atomically(&self.folder.join(SUMMARY_FILE), &json)
    }
}

/// To the microsecond, which hides the rounding in sums of steps.
fn tidy(seconds: f64) -> f64 {
    (seconds * 1e6).round() / 1e6
}
