//! The operator's rules, and from each link's SINR to the masks that the allocator's integer program proposes.

use serde::{Deserialize, Serialize};

use super::thresholds::Thresholds;
use crate::allocator::model::shannon_rate;
use crate::allocator::{Budget, Guard, Problem, ProblemError};
use crate::dsp::statistics::quantile;
use crate::io::config_error::{Checked, within};
use crate::phy::Mcs;
use crate::spectrum::{CHANNELS, Channel, ChannelMask, Decibels, Link};

/// A channel must be this far above its link's threshold to be granted,
const ADMIT_DB: f64 = 1.5;
/// and is taken away only this much below that, so that a doubtful one does not come and go.
const KEEP_DB: f64 = 3.0;
/// A link that is weak everywhere may still use what lies within this of its better channels.
const WEAK_DB: f64 = 4.0;
/// Those are better than this share of its channels.
const BETTER_CHANNELS: f64 = 0.875;
/// A held channel counts for this much more, so that of equal allocations the nearest wins.
const HELD_BONUS: f64 = 1.004;
/// Rates are rounded up to this many steps per bit/s/Hz, so that scatter seldom makes a new problem of them.
const RATE_STEPS: f64 = 8.0;

/// What a channel is worth to a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RateModel {
    /// Its capacity, as in the paper.
    Shannon,
    /// What the link's MCS carries on it; with automatic MCS, the best one that it supports.
    #[default]
    Mcs,
}

impl std::str::FromStr for RateModel {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::IntoDeserializer::into_deserializer(text))
    }
}

/// What an operator decides.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rules {
    /// The most channels from a link's lowest to its highest.
    pub span: Option<usize>,
    pub guard: Guard,
    pub rates: RateModel,
    /// The share by which new masks must beat the present ones.
    pub hysteresis: f64,
    /// If false, the masks ignore the air: only links coming and going and an operator change them.
    pub reallocate: bool,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            span: None,
            guard: Guard::Joint,
            rates: RateModel::default(),
            hysteresis: 0.06,
            reallocate: true,
        }
    }
}

impl Rules {
    pub(crate) fn check(&self) -> Checked {
        within("span", self.span.map(|span| span as f64), 1.0..=CHANNELS as f64)?;
        within("hysteresis", self.hysteresis, 0.0..=10.0)
    }

    /// `channels` and the guards that others must leave beside them.
    pub fn guarded(&self, channels: ChannelMask) -> ChannelMask {
        if self.guard == Guard::None { channels } else { channels.widened() }
    }
}

/// One link that wants channels.
#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    pub link: Link,
    /// What each channel is worth, in bit/s/Hz; 0 if it is useless or barred.
    pub rates: [f64; CHANNELS],
    pub held: ChannelMask,
}

impl Claim {
    /// A claim that values all of `channels` alike, and holds none.
    pub fn flat(link: Link, channels: ChannelMask) -> Self {
        let mut rates = [0.0; CHANNELS];
        channels.iter().for_each(|channel| rates[channel.index()] = 1.0);
        Self { link, rates, held: ChannelMask::EMPTY }
    }

    /// The channels that are worth anything.
    pub fn usable(&self) -> ChannelMask {
        Channel::all().filter(|channel| self.rates[channel.index()] > 0.0).collect()
    }

    /// The same with each usable channel rated by its `sinr`, for a link that has those `schemes`.
    pub fn rated(
        mut self,
        sinr: &[Decibels; CHANNELS],
        schemes: &[Mcs],
        rules: &Rules,
        thresholds: &Thresholds,
    ) -> Self {
        // A jammed channel has some capacity, but all that it gives a frame is erasures.
        let better = quantile(self.usable().iter().map(|channel| sinr[channel.index()].0), BETTER_CHANNELS);
        let admit =
            (thresholds.of(schemes[0]).sinr_db.0 + ADMIT_DB).min(better.unwrap_or_default() - WEAK_DB);
        for channel in self.usable().iter() {
            let sinr = sinr[channel.index()];
            let rate = match (rules.rates, schemes) {
                _ if sinr.0 < admit - if self.held.contains(channel) { KEEP_DB } else { 0.0 } => 0.0,
                (RateModel::Shannon, _) => shannon_rate(1.0, sinr.power()),
                (RateModel::Mcs, [mcs]) => mcs.bits_per_subcarrier(),
                (RateModel::Mcs, _) => best_efficiency(sinr, schemes, thresholds),
            };
            self.rates[channel.index()] = (RATE_STEPS * rate).ceil() / RATE_STEPS;
        }
        self
    }
}

/// The bits per subcarrier at `sinr`, on straight lines between the schemes' thresholds. A code spans
/// all of a link's channels, so one that falls between two schemes still adds in proportion.
fn best_efficiency(sinr: Decibels, schemes: &[Mcs], thresholds: &Thresholds) -> f64 {
    let point = |mcs: Mcs| (thresholds.of(mcs).sinr_db.0, mcs.bits_per_subcarrier());
    let (first_db, first_bits) = point(schemes[0]);
    let below_all = first_bits * Decibels(sinr.0 - first_db).power().min(1.0);
    schemes.windows(2).fold(below_all, |bits, pair| {
        let ((low_db, low_bits), (high_db, high_bits)) = (point(pair[0]), point(pair[1]));
        bits + (high_bits - low_bits) * ((sinr.0 - low_db) / (high_db - low_db).max(1e-3)).clamp(0.0, 1.0)
    })
}

/// Why the masks changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// A link joined, left or was cut off.
    Membership,
    /// The links trade masks for a frame or two, to measure their gain on each other's channels.
    Sounding,
    /// A link held a channel that had become useless to it.
    Interference,
    /// Other masks promised clearly more.
    Improvement,
    /// An operator changed a pin or a rule.
    Operator,
}

/// The channels that `link` must stay off because they touch the sync band of one of `present`, which have edge sync.
pub fn beside_sync_bands(link: Link, present: impl Iterator<Item = Link>) -> ChannelMask {
    union(present.filter(|&other| other != link).map(|other| other.sync_band().neighbours()))
}

/// The max-min masks, one for each claim. The same claims give the same masks on every node.
pub fn allocate(claims: &[Claim], rules: &Rules) -> Result<Vec<ChannelMask>, ProblemError> {
    if claims.is_empty() {
        return Ok(Vec::new());
    }
    // Whole numbers, so that the last bit of a logarithm cannot decide between equal allocations.
    let row = |claim: &Claim| {
        let rate = |channel: Channel| {
            claim.rates[channel.index()] * if claim.held.contains(channel) { HELD_BONUS } else { 1.0 }
        };
        Channel::all().map(|channel| (1e4 * rate(channel)).ceil()).collect()
    };
    let problem = Problem::new(claims.iter().map(row).collect())?.with_guard(rules.guard);
    let allocation = problem.with_span(rules.span.unwrap_or(CHANNELS))?.solve(Budget::REAL_TIME);
    Ok((0..claims.len()).map(|link| allocation.mask(link)).collect())
}

/// The channels in any of `masks`.
pub fn union(masks: impl IntoIterator<Item = ChannelMask>) -> ChannelMask {
    masks.into_iter().fold(ChannelMask::EMPTY, |all, mask| all | mask)
}
