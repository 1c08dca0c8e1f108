//! The experiment file: links, phases, the allocator's rules and the air.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Deserialize;

use super::network::Network;
use crate::control::messages::McsChoice;
use crate::control::policy::{Claim, Rules, allocate, beside_sync_bands};
use crate::control::thresholds::Thresholds;
use crate::emulator::air::Scene;
use crate::io::config_error::{Checked, ConfigError, check_version_in, within};
use crate::io::document::{CONFIG_LIMIT, parse_toml, read_text};
use crate::io::error::usage;
use crate::io::file_kind::FileKind;
use crate::mac::MAX_WRAPPED_PACKET;
use crate::phy::kernels::Framer;
use crate::phy::{FrameError, MAX_PAYLOAD, Mcs, Shaping, SyncMode, Waveform};
use crate::radio::file::files_of;
use crate::radio::limits;
use crate::spectrum::{
    CHANNELS, Channel, ChannelMask, DEFAULT_BANDWIDTH_HZ, DEFAULT_CARRIER_HZ, Decibels, Link,
};
use crate::traffic::DEFAULT_PACKET_SIZE;

const VERSION: u32 = 1;
/// The longest phase, and the latest time at which a link may start or end: a day.
const LONGEST_SECONDS: f64 = 86_400.0;
const CARRIER_HZ: RangeInclusive<f64> = 1e6..=*limits::FREQUENCY_HZ.end();

/// The experiments in the binary, by name.
pub const BUILT_IN: [(&str, &str); 4] = [
    ("loopback", include_str!("../../flowgraphs/loopback.toml")),
    ("paper-orbit", include_str!("../../flowgraphs/paper-orbit.toml")),
    ("paper-four", include_str!("../../flowgraphs/paper-four.toml")),
    ("adaptive", include_str!("../../flowgraphs/adaptive.toml")),
];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Experiment {
    pub version: u32,
    #[serde(default)]
    pub name: String,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub seed: u64,
    pub bandwidth_hz: Option<f64>,
    pub carrier_hz: Option<f64>,
    #[serde(default)]
    pub shaping: Shaping,
    /// For every link, in place of its default.
    pub sync: Option<SyncMode>,
    /// For every link that has in-band sync and no window of its own.
    pub window: Option<WindowRule>,
    /// For every link.
    #[serde(default)]
    pub reliable: bool,
    #[serde(default)]
    pub allocator: Rules,
    #[serde(default)]
    pub network: Network,
    #[serde(rename = "link")]
    pub links: Vec<LinkPlan>,
    #[serde(rename = "phase")]
    pub phases: Vec<Phase>,
    pub air: Scene,
    /// The file as it was read.
    #[serde(skip)]
    pub text: String,
    /// Where the paths in it start from.
    #[serde(skip)]
    pub folder: PathBuf,
    /// Whether the caller sets the masks, in the allocator's place.
    #[serde(skip)]
    pub has_own_policy: bool,
}

/// How windows are chosen.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WindowRule {
    /// As wide as the span limit, and evenly spaced across the band in the order of the links.
    Span,
}

/// What a link sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Input {
    /// The test pattern, as fast as it can.
    #[default]
    Pattern,
    /// No packet, though perhaps acknowledgements.
    None,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkPlan {
    pub name: Link,
    from: Option<String>,
    to: Option<String>,
    /// In place of the experiment's.
    pub carrier_hz: Option<f64>,
    #[serde(default)]
    pub mcs: McsChoice,
    packet_bytes: Option<usize>,
    #[serde(default)]
    pub input: Input,
    /// It holds for its reverse link too.
    #[serde(default)]
    reliable: bool,
    pub sync: Option<SyncMode>,
    pub window: Option<ChannelMask>,
    /// Pins its mask.
    pub channels: Option<ChannelMask>,
    #[serde(default)]
    pub start_seconds: f64,
    pub end_seconds: Option<f64>,
}

impl LinkPlan {
    /// The names of its transmitting and its receiving radio.
    pub fn radios(&self) -> [String; 2] {
        [(&self.from, "tx"), (&self.to, "rx")]
            .map(|(name, end)| name.clone().unwrap_or_else(|| format!("{}-{end}", self.name)))
    }

    pub fn packet_bytes(&self) -> usize {
        self.packet_bytes.unwrap_or(DEFAULT_PACKET_SIZE)
    }
}

/// A part of the run with a name and a line in the results.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Phase {
    pub name: String,
    pub seconds: f64,
    /// In place of the allocator's own rules.
    pub reallocate: Option<bool>,
    pub span: Option<usize>,
}

impl Experiment {
    /// The built-in experiment called `name`, or else the file at that path.
    pub fn find(name: &Path) -> Result<Self> {
        if let Some((_, text)) = BUILT_IN.iter().find(|(known, _)| name == Path::new(known)) {
            return Self::parse(text);
        }
        if !name.exists() && name.extension().is_none() {
            let names = BUILT_IN.map(|(name, _)| name).join(", ");
            return Err(usage(format!(
                "there is no experiment called {}: choose from {names}, or give a .toml file",
                name.display()
            )));
        }
        let mut experiment =
            Self::parse(&read_text(name, CONFIG_LIMIT)?).with_context(|| name.display().to_string())?;
        experiment.folder = name.with_file_name("");
        experiment.air.locate_recordings(&experiment.folder);
        if experiment.name.is_empty() {
            experiment.name = name.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        }
        Ok(experiment)
    }

    /// The testbed of the paper, whose line-of-sight model stands in for measurements.
    pub fn testbed() -> Result<Self> {
        Self::find(Path::new("paper-orbit"))
    }

    pub fn parse(text: &str) -> Result<Self> {
        FileKind::Experiment.refuse_others(text)?;
        check_version_in("experiment", text, VERSION)?;
        let experiment: Self = parse_toml(text)?;
        experiment.air.validate_in(text)?;
        experiment.check().map_err(|error| error.located_in(text))?;
        Ok(Self { text: text.to_owned(), ..experiment })
    }

    fn check(&self) -> Checked {
        within("bandwidth_hz", self.bandwidth_hz, limits::BANDWIDTH_HZ)?;
        within("carrier_hz", self.carrier_hz, CARRIER_HZ)?;
        self.allocator.check().map_err(|error| error.under("allocator"))?;
        self.network.check().map_err(|error| error.under("network"))?;
        for (key, count) in [("link", self.links.len()), ("phase", self.phases.len())] {
            if count == 0 {
                return Err(ConfigError::new(key, format!("an experiment needs at least one [[{key}]]")));
            }
        }
        ConfigError::in_each("phase", &self.phases, |_, phase| {
            within("span", phase.span.map(|span| span as f64), 1.0..=CHANNELS as f64)?;
            within("seconds", phase.seconds, 0.02..=LONGEST_SECONDS)
        })?;
        ConfigError::in_each("link", &self.links, |index, link| self.check_link(link, &self.links[..index]))
    }

    fn check_link(&self, link: &LinkPlan, earlier: &[LinkPlan]) -> Checked {
        if earlier.iter().any(|other| other.name == link.name) {
            return Err(ConfigError::new("name", format!("{} is listed twice", link.name)));
        }
        for (end, (key, radio)) in ["from", "to"].into_iter().zip(link.radios()).enumerate() {
            if self.air.radio_index(&radio).is_none() {
                return Err(ConfigError::new(key, format!("there is no [[air.radio]] called {radio:?}")));
            }
            let differs = |other: &&LinkPlan| self.carrier_hz_of(other) != self.carrier_hz_of(link);
            if earlier.iter().filter(differs).any(|other| other.radios()[end] == radio) {
                return Err(ConfigError::new(
                    key,
                    format!("{radio:?} is that end of a link on another carrier"),
                ));
            }
        }
        within("carrier_hz", link.carrier_hz, CARRIER_HZ)?;
        let mut carriers = earlier.iter().map(|other| self.carrier_hz_of(other)).chain([self.carrier_hz()]);
        let (own_hz, apart_hz) = (self.carrier_hz_of(link), 2.0 * self.bandwidth_hz());
        if carriers.any(|carrier_hz| carrier_hz != own_hz && (carrier_hz - own_hz).abs() < apart_hz) {
            return Err(ConfigError::new(
                "carrier_hz",
                "carriers must be equal, or two bandwidths apart or more",
            ));
        }
        let taken = earlier
            .iter()
            .filter_map(|other| other.channels)
            .fold(ChannelMask::EMPTY, |taken, pin| taken | pin);
        if link.channels.is_some_and(|pin| pin.is_empty() || !(pin & taken).is_empty()) {
            return Err(ConfigError::new(
                "channels",
                "a pin needs channels, and none that another link is pinned to",
            ));
        }
        let waveform = self.waveform(link.name).map_err(|error| {
            ConfigError::new(if link.window.is_some() { "window" } else { "name" }, error.to_string())
        })?;
        Framer::check(&waveform, link.channels.unwrap_or(waveform.window()), link.mcs.initial()).map_err(
            |error| {
                ConfigError::new(
                    if matches!(error, FrameError::UnknownMcs(_)) { "mcs" } else { "channels" },
                    error.to_string(),
                )
            },
        )?;
        let reverse = self.acknowledging(link);
        if (self.reliable || link.reliable) && reverse.is_none() {
            let [from, to] = link.radios();
            let cause = format!("a reliable link needs its own way back: a link from {to:?} to {from:?}");
            return Err(ConfigError::new(if link.reliable { "reliable" } else { "name" }, cause));
        }
        let most_bytes = if reverse.is_some() { MAX_WRAPPED_PACKET } else { MAX_PAYLOAD };
        within("packet_bytes", link.packet_bytes() as f64, 1.0..=most_bytes as f64)?;
        within("start_seconds", link.start_seconds, 0.0..=LONGEST_SECONDS)?;
        within("end_seconds", link.end_seconds, link.start_seconds..=LONGEST_SECONDS)
    }

    /// The link that carries the acknowledgements of `link`, if that is reliable. The links between two radios are
    /// paired in the order in which they are listed.
    pub fn acknowledging(&self, link: &LinkPlan) -> Option<&LinkPlan> {
        let [from, to] = link.radios();
        let between = |radios: [String; 2]| self.links.iter().filter(move |plan| plan.radios() == radios);
        let rank = between([from.clone(), to.clone()]).position(|plan| plan.name == link.name)?;
        let reverse = between([to, from]).nth(rank).filter(|reverse| reverse.name != link.name)?;
        (self.reliable || link.reliable || reverse.reliable).then_some(reverse)
    }

    pub fn carrier_hz(&self) -> f64 {
        self.carrier_hz.unwrap_or(DEFAULT_CARRIER_HZ)
    }

    pub fn carrier_hz_of(&self, link: &LinkPlan) -> f64 {
        link.carrier_hz.unwrap_or(self.carrier_hz())
    }

    fn bandwidth_hz(&self) -> f64 {
        self.bandwidth_hz.unwrap_or(DEFAULT_BANDWIDTH_HZ)
    }

    /// `link`'s waveform, at twice the bandwidth like a radio's.
    pub fn waveform(&self, link: Link) -> Result<Waveform> {
        let bandwidth_hz = self.bandwidth_hz();
        let waveform =
            Waveform::new(link).with_shaping(self.shaping).with_rates(bandwidth_hz, 2.0 * bandwidth_hz)?;
        let Some((index, plan)) = self.links.iter().enumerate().find(|(_, plan)| plan.name == link) else {
            return Ok(waveform);
        };
        let waveform = waveform.with_sync(plan.sync.or(self.sync).unwrap_or(waveform.sync()))?;
        let span = self.window.and(self.allocator.span).filter(|_| waveform.sync() == SyncMode::InBand);
        let by_span = span.map(|span| {
            let first = index * (CHANNELS - span) / (self.links.len() - 1).max(1);
            Channel::all().skip(first).take(span).collect()
        });
        Ok(plan.window.or(by_span).map_or(Ok(waveform), |window| waveform.with_window(window))?)
    }

    /// Whether the phases change the span limit.
    pub fn has_scripted_spans(&self) -> bool {
        self.phases.iter().any(|phase| phase.span.is_some())
    }

    /// The files that its interferers replay.
    pub fn recordings(&self) -> impl Iterator<Item = PathBuf> {
        self.air
            .interferers
            .iter()
            .filter_map(|interferer| interferer.recording.as_deref())
            .flat_map(files_of)
    }

    /// The allocator's rules during `phase`.
    pub fn rules_in(&self, phase: &Phase) -> Rules {
        let reallocate = phase.reallocate.unwrap_or(self.allocator.reallocate);
        Rules { span: phase.span.or(self.allocator.span), reallocate, ..self.allocator }
    }

    /// The SNR per subcarrier that the radios' positions give `link`.
    pub(super) fn line_of_sight_snr(&self, link: Link) -> Decibels {
        let radio = |name: &str| self.air.radio_index(name).map(|index| &self.air.radios[index]);
        let ends = self.links.iter().find(|plan| plan.name == link).map(LinkPlan::radios);
        let snr = ends.and_then(|[from, to]| Some(self.air.line_of_sight_snr(radio(&from)?, radio(&to)?)));
        snr.unwrap_or(self.air.path_loss.snr_db)
    }

    /// `link`'s share when every link is on the air and nothing is measured. Every node gets the same answer.
    pub fn line_of_sight_share(&self, link: Link, rules: &Rules) -> Result<ChannelMask> {
        let thresholds = Thresholds::default();
        let claim = |&link: &Link| {
            let open = Claim::flat(link, !beside_sync_bands(link, Link::ALL.iter().copied()));
            open.rated(&[self.line_of_sight_snr(link); CHANNELS], &[Mcs::default()], rules, &thresholds)
        };
        Ok(allocate(&Link::ALL.iter().map(claim).collect::<Vec<_>>(), rules)?[link.index()])
    }
}
