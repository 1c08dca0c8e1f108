//! Sounding: the links trade masks for a frame or two, so that each is measured on channels that it has not used.

use super::claims::{PROPOSED_BELOW, claims, forecasts, targets};
use super::link_record::LinkRecord;
use super::messages::Masks;
use super::policy::Rules;
use super::thresholds::Thresholds;
use crate::dsp::statistics::{greatest, least};
use crate::spectrum::CHANNELS;

/// A link is worth sounding if its gain differs by this much across its mask,
const SELECTIVE_DB: f64 = 3.0;
/// and nothing has changed for this long.
const STILL_SECONDS: f64 = 0.2;

/// Each link on the next one's mask, as far as it can use that, if this would teach something that lasts: some
/// link's gain differs from channel to channel, much of it is unknown, and the air is still.
pub fn sounding(links: &[LinkRecord], rules: &Rules, thresholds: &Thresholds, now: f64) -> Option<Masks> {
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
