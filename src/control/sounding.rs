//! Sounding: the links trade masks for a frame or two, so that each is measured on channels that it has not used.

use super::claims::{PROPOSED_BELOW, claims, forecasts, targets};
use super::link_record::LinkRecord;
use super::messages::Masks;
use super::policy::Rules;
use super::thresholds::Thresholds;
use crate::dsp::statistics::{greatest, least};
use crate::spectrum::CHANNELS;

/// How long a new link waits for its receiver's first report, how long it is then watched on its first
/// masks, and the longest sounding. Each takes a few frames, or one filler of an idle transmitter.
pub const JOIN_STEP_SECONDS: f64 = 0.3;
/// A link is worth sounding if its gain differs by this much across its mask,
const SELECTIVE_DB: f64 = 3.0;
/// and nothing has changed for this long.
const STILL_SECONDS: f64 = 0.2;

/// What follows a change of membership.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Joining {
    /// The links are measured on their first masks.
    Watching {
        until: f64,
    },
    /// Sounding was not worth it then. It is considered again while a link is failing in a search.
    Unsounded,
    /// They are measured on each other's.
    Sounding {
        until: f64,
    },
    Done,
}

/// What a sounding asks of the planner.
pub enum Step {
    Trade(Masks),
    Wait,
    /// It is over, and the masks must be decided afresh.
    Decide,
}

impl Joining {
    pub fn begin(now: f64) -> Self {
        Self::Watching { until: now + JOIN_STEP_SECONDS }
    }

    /// `is_stuck` says whether a link is failing in a search.
    pub fn advance(
        &mut self,
        links: &[LinkRecord],
        is_stuck: impl FnOnce() -> bool,
        rules: &Rules,
        thresholds: &Thresholds,
        now: f64,
    ) -> Option<Step> {
        let is_measured = |record: &LinkRecord| {
            !record.is_movable() || (record.lifecycle.target() - record.sounded()).is_empty()
        };
        match *self {
            Self::Done => None,
            Self::Watching { until } if now < until => None,
            Self::Unsounded if !is_stuck() => None,
            Self::Watching { .. } | Self::Unsounded => {
                *self = Self::Unsounded;
                let traded = sounding(links, rules, thresholds, now)?;
                *self = Self::Sounding { until: now + JOIN_STEP_SECONDS };
                Some(Step::Trade(traded))
            }
            Self::Sounding { until } if now < until && !links.iter().all(is_measured) => Some(Step::Wait),
            Self::Sounding { .. } => {
                *self = Self::Done;
                Some(Step::Decide)
            }
        }
    }
}

/// Each link on the next one's mask, as far as it can use that, if this would teach something that lasts: some
/// link's gain differs from channel to channel, much of it is unknown, and the air is still.
fn sounding(links: &[LinkRecord], rules: &Rules, thresholds: &Thresholds, now: f64) -> Option<Masks> {
    let movable = || links.iter().filter(|record| record.is_movable());
    let has_unknown_ripple = |record: &LinkRecord| {
        let gains = || record.sensing.iter().flat_map(|sensing| sensing.gain_db).flatten().map(|gain| gain.0);
        greatest(gains()) - least(gains()) > SELECTIVE_DB && record.sounded().len() < CHANNELS * 3 / 4
    };
    let is_still = |record: &LinkRecord| now - record.estimate.changed_at() >= STILL_SECONDS;
    if movable().count() < 2 || !movable().any(has_unknown_ripple) || !movable().all(is_still) {
        return None;
    }
    let claims = claims(links, &forecasts(links, thresholds, now), PROPOSED_BELOW, rules, thresholds);
    let mut masks = targets(links);
    for (claim, next) in claims.iter().zip(claims.iter().cycle().skip(1)) {
        let usable = next.held & claim.usable();
        masks.insert(claim.link, (2 * usable.len() > next.held.len()).then_some(usable)?);
    }
    Some(masks)
}
