//! What the allocator shows an operator, the dashboard and the run record, and what they may change.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};

use super::messages::{Counters, Sensing, SentCounters, View};
use super::policy::{Cause, RateModel, Rules};
use crate::allocator::Guard;
use crate::phy::{Mcs, SyncMode};
use crate::spectrum::{ChannelMask, Decibels, Link};

/// Whether a link's transmitter is in touch with the allocator.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    #[default]
    Absent,
    Active,
    /// It has stopped reporting and may still be on the air, so its channels go to nobody else.
    CutOff,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LinkState {
    pub transmitter: Presence,
    /// Whether its receiver is reporting.
    pub receiver: bool,
    /// The channels that it was last granted.
    pub channels: ChannelMask,
    /// The channels that it gets once the other links have released them.
    pub target: ChannelMask,
    /// The channels that it may be radiating on.
    pub reserved: ChannelMask,
    pub pinned: Option<ChannelMask>,
    #[serde(default)]
    pub sync: SyncMode,
    /// The channels that its radios cover, if not all.
    #[serde(default)]
    pub window: Option<ChannelMask>,
    pub mcs: Option<Mcs>,
    /// Summed over every receiver that the link has had.
    pub counters: Counters,
    /// Of its last transmitter.
    #[serde(default)]
    pub sent: SentCounters,
    /// Equation 4 for each channel; empty until its receiver reports.
    pub sinr_db: Vec<Decibels>,
    pub sensing: Option<Sensing>,
    pub view: View,
}

/// One change of masks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reallocation {
    /// Counted from 1.
    pub number: u64,
    pub seconds: f64,
    pub cause: Cause,
    pub channels: BTreeMap<Link, ChannelMask>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub version: u32,
    /// Since the allocator started; air time in an emulated run.
    pub seconds: f64,
    pub rules: Rules,
    pub links: BTreeMap<Link, LinkState>,
    /// The empty channels that keep two links apart.
    pub guards: ChannelMask,
    /// The latest ones, oldest first.
    pub reallocations: Vec<Reallocation>,
}

/// An operator's change of the [`Rules`]. What is left out stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleChange {
    /// `null` lifts the limit.
    #[serde(default, deserialize_with = "present")]
    pub span: Option<Option<usize>>,
    pub guard: Option<Guard>,
    pub rates: Option<RateModel>,
    pub hysteresis: Option<f64>,
    pub reallocate: Option<bool>,
}

fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<usize>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

impl RuleChange {
    pub fn applied_to(self, rules: Rules) -> Rules {
        Rules {
            span: self.span.unwrap_or(rules.span),
            guard: self.guard.unwrap_or(rules.guard),
            rates: self.rates.unwrap_or(rules.rates),
            hysteresis: self.hysteresis.unwrap_or(rules.hysteresis),
            reallocate: self.reallocate.unwrap_or(rules.reallocate),
        }
    }
}

/// An operator's choice of one link's channels.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pin {
    pub channels: ChannelMask,
}

/// The same for several links at once. `None` leaves one to the allocator again.
pub type Pins = BTreeMap<Link, Option<ChannelMask>>;
