//! A link's life in the allocator, as a state machine. Every transition is in [`Lifecycle::after`].
//!
//! ```text
//!             Overheard                Decoded, Named
//!   Absent --------------> Unconfirmed ---------------> CutOff <--+
//!    |  ^                                                |  |     | TimedOut
//!    |  +---- Silent, Released (from Unconfirmed too) ---+  |     |
//!    |  |                                          Reported v     |
//!    |  +------------------------ Left ------------------ Active -+
//!    +------------- Reported (from Unconfirmed too) ------> ^
//! ```
//!
//! `Decoded` and `Named` also lead from `Absent` straight to `CutOff`. In every state but `Absent` the
//! link may be on the air, so its channels go to nobody else.

use super::messages::{McsChoice, TransmitterReport};
use super::state::Presence;
use crate::phy::{Mcs, SyncMode};
use crate::spectrum::ChannelMask;

/// Receivers may still report the last frames of a link for this long after it has left.
const LAST_REPORTS_SECONDS: f64 = 1.0;
/// This many intact frames in a row show that a link has only one transmitter: two would collide.
const PROOF_FRAMES: u32 = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lifecycle {
    /// Off the air: never met, or gone since `left_at`.
    Absent { left_at: Option<f64> },
    /// A receiver hears something like it on `channels`, and that is all that is known.
    Unconfirmed { channels: ChannelMask },
    /// Its transmitter is out of touch, and may be on the air on `channels`.
    CutOff { channels: ChannelMask },
    /// Its transmitter is reporting.
    Active(Lease),
}

/// What an active transmitter asks for, and what it has been given.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lease {
    pub joined_at: f64,
    pub request: Request,
    /// The channels that it gets once the other links have released them.
    pub target: ChannelMask,
    /// The part of the target that it was last told to use.
    pub granted: ChannelMask,
    /// What it may be radiating on: all that it last said it holds, and all granted since.
    pub reserved: ChannelMask,
    /// What an earlier process of this link, cut off and then replaced, may still be radiating on.
    pub orphaned: ChannelMask,
    /// Intact frames in a row since this process went on the air.
    intact_frames: u32,
}

/// The settings of a transmitter that the allocator works with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Request {
    /// The channels that its user asked for.
    pub wanted: Option<ChannelMask>,
    pub mcs: McsChoice,
    pub packet_bytes: usize,
    pub sync: SyncMode,
    /// The channels that its radio does not cover.
    pub out_of_reach: ChannelMask,
}

#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// Its transmitter reported, perhaps from a process that had not before.
    Reported { report: &'a TransmitterReport, is_new: bool },
    /// Its transmitter said that it has fallen silent for good.
    Left,
    /// Its transmitter's session ran out.
    TimedOut,
    /// Its receiver read the header of a frame.
    Decoded { channels: ChannelMask, intact: bool },
    /// Another transmitter was told, by an earlier allocator, that it has these channels.
    Named(ChannelMask),
    /// A receiver's sensing finds it on these channels.
    Overheard(ChannelMask),
    /// The receivers have long found it off the air.
    Silent,
    /// An operator says that its cut-off transmitter is off the air.
    Released,
}

impl Default for Lifecycle {
    fn default() -> Self {
        Self::Absent { left_at: None }
    }
}

impl Lifecycle {
    /// Takes `event`, and says whether the band must be shared out afresh because of it.
    pub fn advance(&mut self, event: Event, now: f64) -> bool {
        let stake = |state: &Self| {
            (
                state.presence(),
                state.frozen(),
                state.lease().map(|lease| (lease.joined_at, lease.request.wanted)),
            )
        };
        let before = std::mem::replace(self, self.after(event, now));
        stake(&before) != stake(self)
    }

    fn after(self, event: Event, now: f64) -> Self {
        use {Event::*, Lifecycle::*};
        let cut_off_on = |channels: ChannelMask| {
            if channels.is_empty() { Absent { left_at: Some(now) } } else { CutOff { channels } }
        };
        match (self, event) {
            (Active(lease), Reported { report, is_new: false }) if lease.request.wanted == report.wanted => {
                Active(Lease { request: Request::of(report), reserved: report.holding, ..lease })
            }
            // A new process that holds nothing yet cannot be the one that was cut off.
            (Active(_) | CutOff { .. }, Reported { report, is_new: true }) if report.holding.is_empty() => {
                Active(Lease::begin(report, self.reserved(), now))
            }
            (Active(lease), Reported { report, .. }) => Active(Lease::begin(report, lease.orphaned, now)),
            (_, Reported { report, .. }) => Active(Lease::begin(report, ChannelMask::EMPTY, now)),

            (Active(lease), Decoded { intact, .. }) => Active(lease.after_frame(intact)),
            (Active(lease), Released) => Active(Lease { orphaned: ChannelMask::EMPTY, ..lease }),
            (Active(lease), Left) => cut_off_on(lease.orphaned),
            (Active(_), TimedOut) => cut_off_on(self.reserved()),
            (Active(_), Named(_) | Overheard(_) | Silent) => self,

            (_, Released) | (Unconfirmed { .. } | CutOff { .. }, Silent) => Absent { left_at: Some(now) },
            (_, Left | TimedOut | Silent) => self,

            // What is said of a link that has left may be out of date.
            (Absent { left_at: Some(_) }, Named(_)) => self,
            (Absent { left_at: Some(at) }, _) if now - at <= LAST_REPORTS_SECONDS => self,
            (_, Named(channels) | Overheard(channels)) if channels.is_empty() => self,
            (Absent { .. }, Overheard(channels)) => Unconfirmed { channels },
            (_, Overheard(_)) => self,
            (_, Decoded { channels, .. } | Named(channels)) => {
                CutOff { channels: channels | self.reserved() }
            }
        }
    }

    pub fn presence(&self) -> Presence {
        match self {
            Self::Absent { .. } => Presence::Absent,
            Self::Unconfirmed { .. } | Self::CutOff { .. } => Presence::CutOff,
            Self::Active(_) => Presence::Active,
        }
    }

    pub fn lease(&self) -> Option<&Lease> {
        if let Self::Active(lease) = self { Some(lease) } else { None }
    }

    pub fn lease_mut(&mut self) -> Option<&mut Lease> {
        if let Self::Active(lease) = self { Some(lease) } else { None }
    }

    /// The channels that it will not give up, whatever is asked of it.
    pub fn frozen(&self) -> ChannelMask {
        match *self {
            Self::Absent { .. } => ChannelMask::EMPTY,
            Self::Unconfirmed { channels } | Self::CutOff { channels } => channels,
            Self::Active(lease) => lease.orphaned,
        }
    }

    /// The channels that it may be radiating on.
    pub fn reserved(&self) -> ChannelMask {
        self.frozen() | self.lease().map_or(ChannelMask::EMPTY, |lease| lease.reserved)
    }

    /// The channels that it was last told to use, or else is taken to be on.
    pub fn granted(&self) -> ChannelMask {
        self.lease().map_or(self.frozen(), |lease| lease.granted)
    }

    /// The channels that it will be on once any handover is done.
    pub fn target(&self) -> ChannelMask {
        self.lease().map_or(self.frozen(), |lease| lease.target)
    }

    /// The channels that it has or is about to get.
    pub fn claimed(&self) -> ChannelMask {
        self.reserved() | self.target()
    }
}

impl Lease {
    /// A transmitter keeps what it holds until the planner has had its say.
    fn begin(report: &TransmitterReport, orphaned: ChannelMask, now: f64) -> Self {
        let (request, holding) = (Request::of(report), report.holding);
        Self { joined_at: now, request, target: holding, reserved: holding, orphaned, ..Self::default() }
    }

    fn after_frame(mut self, intact: bool) -> Self {
        let is_ours = intact && !self.granted.is_empty();
        self.intact_frames = if is_ours { self.intact_frames.saturating_add(1) } else { 0 };
        if self.intact_frames >= PROOF_FRAMES {
            self.orphaned = ChannelMask::EMPTY;
        }
        self
    }
}

impl Request {
    fn of(report: &TransmitterReport) -> Self {
        Self {
            wanted: report.wanted,
            mcs: report.mcs,
            packet_bytes: report.packet_bytes,
            sync: report.sync.unwrap_or_default(),
            out_of_reach: !report.window.unwrap_or(ChannelMask::FULL),
        }
    }

    /// The schemes that it may send with.
    pub fn schemes(&self) -> &'static [Mcs] {
        self.mcs.among(self.sync)
    }
}
