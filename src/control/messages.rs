//! What nodes and the allocator say to each other. Fields that a reader does not know are ignored.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::leakage::GROUPS;
use crate::dsp::statistics::mean;
use crate::phy::{Frame, MAX_PAYLOAD, Mcs, ParseMcsError, SyncMode};
use crate::spectrum::{CHANNELS, ChannelMask, Decibels, Link, SUBCARRIERS};

/// The version of these messages.
pub const PROTOCOL_VERSION: u32 = 1;
/// No level in a report may be further than this from 0 dB.
pub const LEVEL_LIMIT_DB: f64 = 400.0;
/// The most frames, and the most constellation points, in one report.
pub const LIST_LIMIT: usize = 128;

/// A ratio of powers in decibels, rounded and bounded for a report.
pub(super) fn level(ratio: f64) -> Decibels {
    let decibels = Decibels::from_power(ratio.max(1e-40)).0.min(LEVEL_LIMIT_DB);
    Decibels((decibels * 100.0).round() / 100.0)
}

/// Each link's channels.
pub type Masks = BTreeMap<Link, ChannelMask>;

/// A scheme, or the allocator's choice of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub enum McsChoice {
    Fixed(Mcs),
    Auto,
}

impl Default for McsChoice {
    fn default() -> Self {
        Self::Fixed(Mcs::default())
    }
}

impl McsChoice {
    /// The schemes that it leaves open in an air format, slowest first.
    pub fn among(self, sync: SyncMode) -> &'static [Mcs] {
        match self {
            Self::Fixed(mcs) => &Mcs::EVERY[mcs as usize..=mcs as usize],
            Self::Auto => sync.schemes(),
        }
    }

    /// The scheme to use while nothing is known of the link.
    pub fn initial(self) -> Mcs {
        match self {
            Self::Fixed(mcs) => mcs,
            Self::Auto => Mcs::default(),
        }
    }
}

impl fmt::Display for McsChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(mcs) => mcs.fmt(f),
            Self::Auto => f.pad("auto"),
        }
    }
}

impl FromStr for McsChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        text.parse().map(Self::Fixed).map_err(|error: ParseMcsError| format!("{error}, auto"))
    }
}

impl From<McsChoice> for String {
    fn from(choice: McsChoice) -> Self {
        choice.to_string()
    }
}

impl TryFrom<String> for McsChoice {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// Who sends a report, and which of its reports this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sender {
    pub version: u32,
    /// A random number that differs from one process to the next.
    pub node: u32,
    /// Rises with every report, so that a late or repeated one is known.
    pub sequence: u64,
}

impl Sender {
    pub fn new(node: u32) -> Self {
        Self { version: PROTOCOL_VERSION, node, sequence: 0 }
    }

    /// The sender of the next report.
    pub fn advance(&mut self) -> Self {
        self.sequence += 1;
        *self
    }
}

/// A transmitter's heartbeat.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TransmitterReport {
    pub sender: Sender,
    /// Every channel that it may still radiate on, what is queued in its radio included.
    pub holding: ChannelMask,
    pub mcs: McsChoice,
    pub packet_bytes: usize,
    /// The channels that its user asked for, if any.
    #[serde(default)]
    pub wanted: Option<ChannelMask>,
    /// [`Grant::peers`] as it last heard them, so that a restarted allocator learns of absent links.
    #[serde(default)]
    pub peers: Masks,
    /// Set in its last report, once it has fallen silent.
    #[serde(default)]
    pub leaving: bool,
    /// The last report whose answer it has obeyed. It may yet obey the answer to any later one, on channels that
    /// are not in `holding`. With `None`, it will obey no answer to an earlier report than this one.
    #[serde(default)]
    pub obeyed: Option<u64>,
    /// `None` from the first release, which has edge sync and knows no link but L1 and L2.
    #[serde(default)]
    pub sync: Option<SyncMode>,
    /// The channels that its radio covers, if not all.
    #[serde(default)]
    pub window: Option<ChannelMask>,
    #[serde(default)]
    pub sent: SentCounters,
    /// The scheme that it sends with, if that is for its acknowledgements to say and not for a grant.
    #[serde(default)]
    pub own_mcs: Option<Mcs>,
}

/// What a transmitter's link layer has done since it started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SentCounters {
    pub repeats: u64,
    /// The datagrams that have passed its queue, and how long they waited in all.
    pub packets_queued: u64,
    pub queued_microseconds: u64,
}

impl SentCounters {
    /// What has been added since `earlier`.
    pub fn since(self, earlier: Self) -> Self {
        Self {
            repeats: self.repeats.saturating_sub(earlier.repeats),
            packets_queued: self.packets_queued.saturating_sub(earlier.packets_queued),
            queued_microseconds: self.queued_microseconds.saturating_sub(earlier.queued_microseconds),
        }
    }

    /// The mean, if any datagram has passed.
    pub fn queue_delay_ms(self) -> Option<f64> {
        Some(self.queued_microseconds.checked_div(self.packets_queued)? as f64 / 1e3)
    }
}

/// The answer to a [`TransmitterReport`]: what to send the next frame with.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    /// Empty means wait.
    pub channels: ChannelMask,
    pub mcs: Mcs,
    /// The channels that each other link has or is about to get.
    pub peers: Masks,
    /// Whether these channels stay reserved until [`TransmitterReport::obeyed`] shows that this grant is out of
    /// date. The first release's allocator reserves them only until the next report.
    #[serde(default)]
    pub outlasts_reports: bool,
}

/// Decoded packets since a receiver started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub packets_ok: u64,
    pub packets_failed: u64,
    pub bytes: u64,
    /// Frames that were decoded only together with earlier copies, and packets that repair restored.
    #[serde(default)]
    pub packets_combined: u64,
    #[serde(default)]
    pub packets_repaired: u64,
}

impl Counters {
    /// Combines each counter with `other`'s.
    pub fn zip(self, other: Self, combine: fn(u64, u64) -> u64) -> Self {
        Self {
            packets_ok: combine(self.packets_ok, other.packets_ok),
            packets_failed: combine(self.packets_failed, other.packets_failed),
            bytes: combine(self.bytes, other.bytes),
            packets_combined: combine(self.packets_combined, other.packets_combined),
            packets_repaired: combine(self.packets_repaired, other.packets_repaired),
        }
    }
}

/// A receiver's view of all 28 channels: its row of the paper's matrices G and U.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sensing {
    /// The noise in one subcarrier, relative to full scale.
    pub noise_dbfs: Decibels,
    /// The link's own signal over that noise; `None` where it has never been sent.
    pub gain_db: [Option<Decibels>; CHANNELS],
    /// Noise plus out-of-network interference, over the noise.
    pub interference_db: [Decibels; CHANNELS],
    /// The channels that each link is heard on. A link that is not heard, or is jammed, is left out.
    pub heard: Masks,
    /// The links whose sync bands hold only noise, and its own if that has none and its channels do.
    #[serde(default)]
    pub silent: Vec<Link>,
    /// Sent only to an allocator that gives [`Plan::links`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<Detail>,
}

/// What a receiver can tell once it knows which link is where.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Detail {
    /// The [`Plan::links`] that it went by. If they have changed since, a link may have passed for interference.
    pub links: Masks,
    /// And the [`Plan::in_band`].
    #[serde(default)]
    pub in_band: Vec<Link>,
    /// The channels whose interference is too new or too bursty to show in quiet periods, which are all that
    /// another receiver has of them.
    pub unconfirmed: ChannelMask,
    /// The noise that the link's own signal brings with it, over that signal.
    pub distortion_db: Decibels,
    /// What one channel of each other link puts 0, 1, 2 and more channels away, over the noise.
    pub leakage_db: BTreeMap<Link, [Decibels; GROUPS]>,
    /// How much stronger than that channel each of their groups arrives.
    #[serde(default)]
    pub ripple_db: BTreeMap<Link, [Decibels; GROUPS]>,
}

impl Sensing {
    /// Equation 4 for each channel. Where the gain is not known the mean stands in, or else `prior`.
    pub fn sinr(&self, prior: Decibels) -> [Decibels; CHANNELS] {
        let known = || self.gain_db.iter().flatten().map(|gain| gain.0);
        let mean = if known().count() == 0 { prior.0 } else { mean(known()) };
        std::array::from_fn(|index| {
            Decibels(self.gain_db[index].map_or(mean, |gain| gain.0) - self.interference_db[index].0)
        })
    }
}

/// How one frame fared.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FrameReport {
    pub channels: ChannelMask,
    pub mcs: Mcs,
    /// Whether it was decoded by itself.
    pub intact: bool,
    /// One for each of its channels, leakage and distortion included.
    pub sinr_db: Vec<Decibels>,
}

impl FrameReport {
    pub fn of(frame: &Frame) -> Self {
        let (quality, channels) = (&frame.quality, frame.channels());
        let sinr = |index: usize| level(f64::from(quality.signal[index] / quality.noise[index]));
        Self {
            channels,
            mcs: frame.mcs(),
            intact: !frame.is_damaged() && !frame.is_combined,
            sinr_db: channels.iter().map(|channel| sinr(channel.index())).collect(),
        }
    }
}

/// What a person would like to see of a receiver.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct View {
    /// The power of each subcarrier, lowest first, relative to full scale. Empty at first.
    pub spectrum_dbfs: Vec<Decibels>,
    /// Equalised cells of the last frame, as I and Q.
    pub constellation: Vec<[f32; 2]>,
    /// The last frame's.
    pub snr_db: Option<Decibels>,
    pub cfo_hz: Option<f64>,
}

/// A receiver's heartbeat.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReceiverReport {
    pub sender: Sender,
    pub counters: Counters,
    /// `None` until it has listened for long enough.
    #[serde(default)]
    pub sensing: Option<Sensing>,
    /// The frames since its last report.
    #[serde(default)]
    pub frames: Vec<FrameReport>,
    #[serde(default)]
    pub view: View,
}

/// The answer to a [`ReceiverReport`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// The channels that any link has or is about to get.
    pub in_use: ChannelMask,
    /// The channels that each link may be radiating on. The first release's allocator does not give them.
    #[serde(default)]
    pub links: Option<Masks>,
    /// Those of them that have in-band sync, and so leave any sync band of theirs empty.
    #[serde(default)]
    pub in_band: Vec<Link>,
}

impl Plan {
    /// With no allocator, nobody can vouch that a channel is free.
    pub const UNKNOWN: Self = Self { in_use: ChannelMask::FULL, links: None, in_band: Vec::new() };
}

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// It could never be right.
    #[error("{0}")]
    Invalid(String),
    /// It does not fit the present state.
    #[error("{0}")]
    Conflict(String),
}

impl TransmitterReport {
    /// For a transmitter whose latest report this is: whether it may obey `grant`, the answer to its report numbered
    /// `sequence`. If so, its next reports say that it has.
    pub fn takes(&mut self, sequence: u64, grant: &Grant) -> bool {
        let is_reserved = grant.outlasts_reports || sequence == self.sender.sequence;
        let is_valid = is_reserved && Some(sequence) > self.obeyed;
        if is_valid {
            self.obeyed = Some(sequence);
            self.peers = grant.peers.clone();
        }
        is_valid
    }

    /// Says what is wrong with a report that no transmitter could have made.
    pub fn check(&self) -> Result<(), String> {
        check_version(self.sender)?;
        require((1..=MAX_PAYLOAD).contains(&self.packet_bytes), "packet_bytes is outside 1-4000")?;
        require(
            self.obeyed.is_none_or(|obeyed| obeyed < self.sender.sequence),
            "obeyed is no earlier report",
        )?;
        let (sync, window) = (self.sync.unwrap_or_default(), self.window.unwrap_or(ChannelMask::FULL));
        require(sync.schemes().contains(&self.mcs.initial()), "that mcs needs in-band sync")?;
        require(window.runs().count() == 1, "window is not one run of channels")?;
        require(self.wanted.is_none_or(|wanted| !wanted.is_empty()), "wanted holds no channel")
    }
}

impl ReceiverReport {
    /// Says what is wrong with a report that no receiver could have made.
    pub fn check(&self) -> Result<(), String> {
        check_version(self.sender)?;
        let view = &self.view;
        require(
            self.frames.len().max(view.constellation.len()) <= LIST_LIMIT,
            "a list has more than 128 entries",
        )?;
        require([0, SUBCARRIERS].contains(&view.spectrum_dbfs.len()), "spectrum_dbfs needs 128 entries")?;
        let is_whole =
            |frame: &FrameReport| !frame.channels.is_empty() && frame.sinr_db.len() == frame.channels.len();
        require(self.frames.iter().all(is_whole), "a frame needs channels, and one sinr_db for each")?;
        let sensed = self.sensing.iter().flat_map(|sensing| {
            sensing.gain_db.iter().flatten().chain(&sensing.interference_db).chain([&sensing.noise_dbfs])
        });
        let details = self.sensing.iter().flat_map(|sensing| &sensing.detail);
        let mut levels = sensed
            .chain(details.flat_map(|detail| {
                detail
                    .leakage_db
                    .values()
                    .chain(detail.ripple_db.values())
                    .flatten()
                    .chain([&detail.distortion_db])
            }))
            .chain(self.frames.iter().flat_map(|frame| &frame.sinr_db))
            .chain(&view.spectrum_dbfs)
            .chain(&view.snr_db);
        require(
            levels.all(|level| level.0.abs() <= LEVEL_LIMIT_DB),
            "a level is not a number within 400 dB of zero",
        )?;
        let is_finite = view.constellation.as_flattened().iter().all(|value| value.is_finite())
            && view.cfo_hz.is_none_or(f64::is_finite);
        require(is_finite, "a number is not finite")
    }
}

fn check_version(sender: Sender) -> Result<(), String> {
    require(
        sender.version == PROTOCOL_VERSION,
        &format!("protocol version {} is not {PROTOCOL_VERSION}", sender.version),
    )
}

fn require(holds: bool, otherwise: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}
