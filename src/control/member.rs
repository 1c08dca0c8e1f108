//! What the allocator knows of one link.

use super::Refusal;
use super::adaptation::Adaptation;
use super::messages::{Counters, McsChoice, Sender, Sensing, View};
use super::state::{LinkState, Presence};
use crate::phy::Mcs;
use crate::spectrum::{CHANNELS, ChannelMask, Decibels, Link};

/// A node that has not reported for this long is out of touch.
pub const TIMEOUT_SECONDS: f64 = 1.0;

/// A rise in interference by this much is a new interferer.
const JAMMED_DB: f64 = 6.0;
/// By this long after one receiver has found an interferer, the others have had quiet periods to find it in.
const WARY_SECONDS: f64 = 0.1;

/// The process at one end of a link.
#[derive(Clone, Copy, Debug, Default)]
pub struct Seat {
    last: Option<Sender>,
    /// When it last reported; `None` once it has left.
    seen_at: Option<f64>,
}

impl Seat {
    pub fn is_taken(&self, now: f64) -> bool {
        self.seen_at.is_some_and(|at| now - at <= TIMEOUT_SECONDS)
    }

    /// Accepts a report from `sender`, and says whether that is a new process.
    pub fn accept(&mut self, sender: Sender, now: f64) -> Result<bool, Refusal> {
        let is_new = match self.last {
            Some(last) if last.node == sender.node && sender.sequence <= last.sequence => {
                return Err(Refusal::Conflict(format!(
                    "report {} is stale: {} came before it",
                    sender.sequence, last.sequence
                )));
            }
            Some(last) if last.node == sender.node => false,
            _ if self.is_taken(now) => {
                return Err(Refusal::Conflict("another node is already this end of the link".to_owned()));
            }
            _ => true,
        };
        (self.last, self.seen_at) = (Some(sender), Some(now));
        Ok(is_new)
    }

    pub fn vacate(&mut self) {
        self.seen_at = None;
    }
}

#[derive(Clone, Debug, Default)]
pub struct Member {
    pub presence: Presence,
    pub transmitter: Seat,
    pub receiver: Seat,
    pub joined_at: f64,
    pub left_at: Option<f64>,
    /// What it may be radiating on: all that it holds or has been granted since it last said so.
    pub reserved: ChannelMask,
    pub granted: ChannelMask,
    pub target: ChannelMask,
    /// An operator's pin, and the transmitter's own.
    pub pinned: Option<ChannelMask>,
    pub wanted: Option<ChannelMask>,
    pub mcs_choice: McsChoice,
    pub mcs: Option<Mcs>,
    pub adaptation: Adaptation,
    /// The SNR that the line-of-sight model expects.
    prior: Decibels,
    pub sensing: Option<Sensing>,
    /// When its receiver last found each channel newly jammed.
    jammed_at: [Option<f64>; CHANNELS],
    /// What a transmitter that was cut off, and then replaced, may still be radiating on.
    pub orphaned: ChannelMask,
    /// Intact frames since the present transmitter went on the air.
    pub intact_frames: u32,
    /// The last time at which the receivers could not vouch that it was off the air.
    pub heard_at: f64,
    /// Whether all that is known of it is that a receiver heard something like it.
    pub is_hearsay: bool,
    /// What its receivers have decoded in this allocator's time.
    pub counters: Counters,
    /// The present receiver's own count, as it last reported it.
    pub reported: Counters,
    pub view: View,
}

impl Member {
    pub fn new(prior: Decibels) -> Self {
        Self { prior, ..Self::default() }
    }

    pub fn pin(&self) -> Option<ChannelMask> {
        self.pinned.or(self.wanted)
    }

    pub fn claimed(&self) -> ChannelMask {
        self.reserved | self.orphaned | self.target
    }

    pub fn sinr(&self) -> [Decibels; CHANNELS] {
        self.sensing.as_ref().map_or([self.prior; CHANNELS], |sensing| sensing.sinr(self.prior))
    }

    pub fn set_sensing(&mut self, sensing: Option<Sensing>, now: f64) {
        if let Some((old, new)) = self.sensing.as_ref().zip(sensing.as_ref()) {
            for (jammed_at, (old, new)) in
                self.jammed_at.iter_mut().zip(old.interference_db.iter().zip(&new.interference_db))
            {
                *jammed_at = if new.0 > old.0 + JAMMED_DB { Some(now) } else { *jammed_at };
            }
        }
        self.sensing = sensing;
    }

    /// [`Member::sinr`], supposing that what any of `all` has just found is about to reach this link
    /// too. Otherwise the first report of an interferer would hand its channels to the other link.
    pub fn wary_sinr(&self, all: &[Member], now: f64) -> [Decibels; CHANNELS] {
        let interference = |member: &Member, index: usize| {
            member.sensing.as_ref().map_or(0.0, |sensing| sensing.interference_db[index].0)
        };
        let mut sinr = self.sinr();
        for (index, sinr) in sinr.iter_mut().enumerate() {
            let warnings =
                all.iter().filter(|other| other.jammed_at[index].is_some_and(|at| now - at < WARY_SECONDS));
            sinr.0 -= warnings
                .map(|other| interference(other, index) - interference(self, index))
                .fold(0.0, f64::max);
        }
        sinr
    }

    /// The channels on which its gain has been measured.
    pub fn sounded(&self) -> ChannelMask {
        let is_known =
            |index: usize| self.sensing.as_ref().is_some_and(|sensing| sensing.gain_db[index].is_some());
        ChannelMask::FULL.iter().filter(|channel| is_known(channel.index())).collect()
    }

    /// Forgets the transmitter and gives its channels back.
    pub fn leave(&mut self, now: f64) {
        self.left_at = Some(now);
        self.transmitter.vacate();
        (self.presence, self.wanted, self.mcs) = (Presence::Absent, None, None);
        (self.reserved, self.granted, self.target) = Default::default();
        let orphaned = std::mem::take(&mut self.orphaned);
        self.keep(orphaned, now);
    }

    /// Takes a link that is not in touch to be on the air on `channels`. Says whether that is news.
    pub fn keep(&mut self, channels: ChannelMask, now: f64) -> bool {
        let is_news = self.presence != Presence::Active && !(channels - self.reserved).is_empty();
        if is_news {
            (self.presence, self.heard_at, self.reserved) = (Presence::CutOff, now, self.reserved | channels);
            (self.target, self.granted) = (self.reserved, self.reserved);
        }
        is_news
    }

    /// The channels that it will not give up, whatever is asked of it.
    pub fn frozen(&self) -> ChannelMask {
        if self.presence == Presence::Active { self.orphaned } else { self.reserved }
    }

    /// Whether its own receiver is reporting, and finds its sync band silent.
    pub fn is_silent(&self, link: Link, now: f64) -> bool {
        self.receiver.is_taken(now)
            && self.sensing.as_ref().is_some_and(|sensing| sensing.silent.contains(&link))
    }

    pub fn state(&self, now: f64) -> LinkState {
        LinkState {
            transmitter: self.presence,
            receiver: self.receiver.is_taken(now),
            channels: self.granted,
            target: self.target,
            reserved: self.reserved | self.orphaned,
            pinned: self.pin(),
            mcs: self.mcs,
            counters: self.counters,
            sinr_db: self.sensing.as_ref().map_or(Vec::new(), |_| self.sinr().to_vec()),
            sensing: self.sensing.clone(),
            view: self.view.clone(),
        }
    }
}
