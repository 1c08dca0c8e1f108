//! A run's `report.html`, made from its saved record alone.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::figure::{BarChart, LineChart, Series, Timeline};
use super::model::beside_model;
use super::page::Page;
use crate::dsp::spectrum::Band;
use crate::experiment::record::{
    EXPERIMENT_FILE, PhaseResult, REPORT_FILE, Record, Sample, Source, Spectrum,
};
use crate::experiment::{Experiment, STEP_SECONDS};
use crate::io::document::write_atomically;
use crate::spectrum::{ChannelMask, DEFAULT_BANDWIDTH_HZ, Link, SUBCARRIERS};

/// The most phases that the figures show. The table has them all.
const MAX_PHASES: usize = 12;
/// The most points on a curve, and the most reallocations on the timeline.
const MAX_POINTS: usize = 1000;
/// The characters that fit side by side across a figure.
const LINE_CHARACTERS: usize = 84;
const GOODPUT_AXIS: &str = "Goodput (kbit/s)";

/// Writes the report of the run that is recorded in `folder`, and returns its path.
pub fn write(folder: &Path) -> Result<PathBuf> {
    let (record, path) = (Record::read(folder)?, folder.join(REPORT_FILE));
    write_atomically(&path, Report::of(&record).page()?.to_html().as_bytes())?;
    Ok(path)
}

struct Report<'a> {
    record: &'a Record,
    experiment: Option<Experiment>,
    /// Those that took part. A link's position here gives its colour in every figure.
    links: Vec<Link>,
    end_seconds: f64,
}

impl<'a> Report<'a> {
    fn of(record: &'a Record) -> Self {
        let Record { summary, series, experiment } = record;
        let experiment = experiment.as_deref().and_then(|text| {
            let unreadable =
                |error: &_| log::warn!("{EXPERIMENT_FILE}: {error:#}; leaving out its interferers");
            Experiment::parse(text).inspect_err(unreadable).ok()
        });
        let took_part = |link: &Link| {
            summary.phases.iter().any(|phase| phase.links.contains_key(link))
                || series.iter().any(|sample| sample.link == *link)
        };
        let phase_ends = summary.phases.iter().map(|phase| phase.start_seconds + phase.seconds);
        let end_seconds = series.iter().map(|sample| sample.seconds).chain(phase_ends).fold(0.0, f64::max);
        Self {
            record,
            experiment,
            links: Link::EVERY.iter().copied().filter(took_part).collect(),
            end_seconds,
        }
    }

    fn page(&self) -> Result<Page> {
        let mut page = Page::new(&format!("Run report: {}", self.record.summary.name));
        self.introduce(&mut page);
        if self.links.is_empty() {
            page.paragraph("No link took part, so there is nothing to plot.");
        } else {
            self.results(page.heading("Results"));
            if let Some(experiment) = self.experiment.as_ref().filter(|_| !self.record.summary.steered) {
                beside_model(&mut page, experiment, &self.record.summary)?;
            }
            self.timeline(page.heading("Over time"));
            self.goodput(&mut page);
            self.spectra(&mut page);
        }
        self.reproduction(page.heading("To reproduce it"))?;
        Ok(page)
    }

    fn introduce(&self, page: &mut Page) {
        let summary = &self.record.summary;
        if let Some(experiment) = self.experiment.as_ref().filter(|file| !file.description.is_empty()) {
            page.paragraph(&experiment.description);
        }
        page.paragraph(&match summary.source {
            Source::Emulation => format!(
                "Emulated: {:.1} s on the emulated air, with no radio. Goodput is counted from decoded packets.",
                self.end_seconds
            ),
            Source::Nodes => format!(
                "Counted from separate nodes: {:.1} s of their reports to the allocator. The record does not \
                 say whether their radios were real or virtual.",
                self.end_seconds
            ),
        });
        if !summary.complete {
            page.paragraph("Incomplete: the run was stopped or killed before its end, or is still going on.");
        }
        if summary.steered {
            page.paragraph(
                "Steered: an operator changed the run as it went, so its configuration does not reproduce it.",
            );
        }
    }

    /// The phases that the figures show.
    fn phases(&self) -> &[PhaseResult] {
        let phases = &self.record.summary.phases;
        &phases[..phases.len().min(MAX_PHASES)]
    }

    /// Whether this is the paper's experiment, on the emulated air or on nodes, and not only a copy of its name.
    fn is_the_papers(&self) -> bool {
        let (Ok(paper), summary) = (Experiment::testbed(), &self.record.summary) else { return false };
        let has_its_phases = summary.phases.len() <= paper.phases.len()
            && summary.phases.iter().zip(&paper.phases).all(|(run, planned)| run.name == planned.name);
        let has_its_air = self.experiment.as_ref().is_none_or(|file| file.air == paper.air);
        summary.name == paper.name && has_its_phases && has_its_air && !summary.steered
    }

    fn results(&self, page: &mut Page) {
        let (all, shown) = (&self.record.summary.phases, self.phases());
        if all.is_empty() {
            page.paragraph("No phase was marked (PUT /v1/phase), so there are no results by phase.");
            return;
        }
        let names = shown.iter().map(|phase| shortened(&phase.name, LINE_CHARACTERS / shown.len()));
        let title = if self.is_the_papers() {
            "Fig. 10: goodput by link and phase"
        } else {
            "Goodput by link and phase"
        };
        let chart = BarChart::new(title, "Phase", GOODPUT_AXIS, names);
        let chart = self.links.iter().fold(chart, |chart, link| {
            let goodput =
                |phase: &PhaseResult| phase.links.get(link).map_or(f64::NAN, |r| r.goodput_bps / 1e3);
            chart.series(&link.to_string(), shown.iter().map(goodput))
        });
        page.figure(
            &chart.to_svg(),
            "Payload that passed its CRC, over each phase. The table adds the last MCS and channels, and for an emulated run the radios' sampling rate and their converters' power, by illustrative coefficients.",
        );
        if shown.len() < all.len() {
            page.paragraph(&format!("The figures name the first {MAX_PHASES} of {} phases.", all.len()));
        }
        let rows = all.iter().flat_map(|phase| {
            phase.links.iter().map(|(link, result)| {
                vec![
                    phase.name.clone(),
                    format!("{:.1}", phase.seconds),
                    link.to_string(),
                    format!("{:.1}", result.goodput_bps / 1e3),
                    result.packets_ok.to_string(),
                    result.packets_failed.to_string(),
                    result.link_layer(),
                    result.mcs.map_or(String::new(), |mcs| mcs.to_string()),
                    result.channels.to_string(),
                    result
                        .sampling
                        .map_or(String::new(), |sampling| format!("{:.1}", sampling.sample_rate_hz / 1e3)),
                    result
                        .sampling
                        .map_or(String::new(), |sampling| format!("{:.1}", sampling.converter_watts * 1e3)),
                ]
            })
        });
        page.table(
            &[
                "Phase",
                "Seconds",
                "Link",
                "kbit/s",
                "Packets",
                "Failed",
                "Link layer",
                "MCS",
                "Channels",
                "kS/s",
                "Converters (mW)",
            ],
            &rows.collect::<Vec<_>>(),
        );
    }

    fn timeline(&self, page: &mut Page) {
        let summary = &self.record.summary;
        let stride = summary.reallocations.len().div_ceil(MAX_POINTS).max(1);
        let changes = || summary.reallocations.iter().step_by(stride);
        let mut timeline = Timeline::new("Allocation timeline", self.end_seconds);
        for link in &self.links {
            let ends = changes().skip(1).map(|next| next.seconds).chain([self.end_seconds]);
            let stays = changes()
                .zip(ends)
                .filter_map(|(change, end)| Some((change.seconds..end, *change.channels.get(link)?)));
            timeline = timeline.link(&link.to_string(), stays);
        }
        let mut caption = format!("The allocator set the masks {} times.", summary.reallocations.len());
        if stride > 1 {
            caption += &format!(" One in {stride} is shown.");
        }
        if let Some(experiment) = self.experiment.as_ref().filter(|file| !file.air.interferers.is_empty()) {
            let band = band_of(experiment);
            for interferer in &experiment.air.interferers {
                let tone = interferer.offset_hz.map(|hz| ChannelMask::from_iter(band.channel_at(hz)));
                let seconds = interferer.start_seconds..interferer.end_seconds.unwrap_or(self.end_seconds);
                let name = shortened(&interferer.name, LINE_CHARACTERS / 4);
                timeline = timeline.interferer(&name, seconds, tone.unwrap_or(interferer.mask()));
            }
            caption += " Interferers are drawn where the experiment file puts them";
            caption += if summary.steered { ", not where the operator moved them." } else { "." };
        }
        page.figure(&timeline.to_svg(), &caption);
    }

    fn goodput(&self, page: &mut Page) {
        let mut chart = LineChart::new("Goodput over time", "Time (s)", GOODPUT_AXIS).y_from_zero();
        for phase in self.phases() {
            let room = (LINE_CHARACTERS as f64 * phase.seconds / self.end_seconds) as usize;
            let end = phase.start_seconds + phase.seconds;
            chart = chart.phase(&shortened(&phase.name, room), phase.start_seconds, end);
        }
        for &link in &self.links {
            let samples: Vec<&Sample> = self.record.series.iter().filter(|line| line.link == link).collect();
            // One sample holds so few packets that its curve would be a saw.
            let points = samples.chunks(samples.len().div_ceil(MAX_POINTS).max(2)).map(|group| {
                let total: f64 = group.iter().map(|sample| sample.goodput_bps).sum();
                (group[group.len() - 1].seconds, total / group.len() as f64 / 1e3)
            });
            chart = chart.series(Series::line(&link.to_string(), points));
        }
        page.figure(&chart.to_svg(), "Each point is the mean since the one before, in whole packets.");
    }

    fn spectra(&self, page: &mut Page) {
        let spectra = &self.record.summary.spectra;
        if !spectra.is_empty() {
            page.heading("Spectrum");
        }
        let (axis, spacing) = match &self.experiment {
            Some(experiment) => ("Frequency from the carrier (kHz)", band_of(experiment).spacing_hz() / 1e3),
            None => ("Subcarrier", 1.0),
        };
        let curve = |spectrum: &Spectrum| {
            let levels = (-(SUBCARRIERS as i32) / 2..).zip(spectrum.power_dbfs.iter().take(SUBCARRIERS));
            let points = levels.map(|(subcarrier, level)| (f64::from(subcarrier) * spacing, level.0));
            let colour = self.links.iter().position(|&link| link == spectrum.link).unwrap_or_default();
            Series::line(&format!("At the receiver of {}", spectrum.link), points).colour(colour)
        };
        let shown = spectra.iter().filter(|spectrum| spectrum.phase < MAX_PHASES);
        let levels = shown.flat_map(|spectrum| &spectrum.power_dbfs).map(|level| level.0);
        for (index, phase) in self.phases().iter().enumerate() {
            let curves: Vec<Series> =
                spectra.iter().filter(|heard| heard.phase == index).map(curve).collect();
            if !curves.is_empty() {
                let title = format!("Spectrum: {}", shortened(&phase.name, LINE_CHARACTERS / 2));
                let chart =
                    LineChart::new(&title, axis, "Power per subcarrier (dBFS)").y_reaching(levels.clone());
                let svg = curves.into_iter().fold(chart, LineChart::series).to_svg();
                page.figure(&svg, &format!("The mean over the {:.1} s of {}.", phase.seconds, phase.name));
            }
        }
    }

    fn reproduction(&self, page: &mut Page) -> Result<()> {
        let summary = &self.record.summary;
        let rules = summary.rules;
        let span = rules.span.map_or(String::new(), |span| format!(" --span {span}"));
        let rates = serde_json::to_value(rules.rates)?;
        let flags = format!("--guard {} --rates {}{span}", rules.guard, rates.as_str().unwrap_or_default());
        page.preformatted(&match summary.seed {
            Some(seed) => format!("ncofdm run {EXPERIMENT_FILE} --seed {seed} {flags}"),
            None => format!("ncofdm control --out DIR {flags}"),
        });
        page.paragraph(&format!(
            "Recorded by ncofdm {}. If its folder holds mcs-thresholds.toml, give that to --thresholds.",
            summary.release
        ));
        if let Some(experiment) = &self.experiment {
            let planned: f64 = experiment.phases.iter().map(|phase| phase.seconds).sum();
            if self.end_seconds > planned + STEP_SECONDS {
                page.paragraph(&format!(
                    "The run was kept going beyond the {planned:.1} s that the file plans."
                ));
            }
            if experiment.air.interferers.iter().any(|interferer| interferer.recording.is_some()) {
                page.paragraph("It also needs the recordings that the file names.");
            }
        }
        page.paragraph("The allocator's rules at the start:").preformatted(&toml::to_string(&rules)?);
        if let Some(text) = &self.record.experiment {
            page.paragraph(&format!("{EXPERIMENT_FILE}:")).preformatted(text);
        }
        Ok(())
    }
}

fn band_of(experiment: &Experiment) -> Band {
    let bandwidth_hz = experiment.bandwidth_hz.unwrap_or(DEFAULT_BANDWIDTH_HZ);
    Band { sample_rate_hz: bandwidth_hz, carrier_hz: experiment.carrier_hz(), bandwidth_hz }
}

/// `name` in at most `room` characters.
fn shortened(name: &str, room: usize) -> String {
    if name.chars().count() <= room {
        return name.to_owned();
    }
    name.chars().take(room.saturating_sub(1)).chain((room > 0).then_some('…')).collect()
}
