//! What the links' records leave the planner to decide: which masks are fixed, and each other link's claim to the rest.

use super::forecast::Forecast;
use super::link_record::LinkRecord;
use super::messages::Masks;
use super::policy::{Claim, Rules, beside_sync_bands, union};
use super::state::Presence;
use super::thresholds::Thresholds;
use crate::phy::SyncMode;
use crate::spectrum::{ChannelMask, Link};

/// A channel is proposed for the SINR that it exceeds for all but this share of the horizon,
pub const PROPOSED_BELOW: f64 = 0.25;
/// and counts as lastingly jammed if it is useless for this share.
pub const JAMMED_BELOW: f64 = 0.9;

fn present(links: &[LinkRecord]) -> impl Iterator<Item = &LinkRecord> {
    links.iter().filter(|record| record.lifecycle.presence() != Presence::Absent)
}

/// Where each link that is there will be once any handover is done.
pub fn targets(links: &[LinkRecord]) -> Masks {
    present(links).map(|record| (record.link, record.lifecycle.target())).collect()
}

fn frozen_by_others(links: &[LinkRecord], link: Link) -> ChannelMask {
    union(links.iter().filter(|other| other.link != link).map(|other| other.lifecycle.frozen()))
}

/// The masks of the links that are pinned or cut off.
pub fn fixed_masks(links: &[LinkRecord]) -> Masks {
    let mask = |record: &LinkRecord| match record.active_pin() {
        Some(pin) => pin - record.out_of_reach() - frozen_by_others(links, record.link).widened(),
        None => record.lifecycle.frozen(),
    };
    present(links).filter(|record| !record.is_movable()).map(|record| (record.link, mask(record))).collect()
}

/// The channels that `link` cannot be given, whatever the air is like.
pub fn barred(links: &[LinkRecord], link: Link, rules: &Rules) -> ChannelMask {
    let taken = union(links.iter().filter_map(LinkRecord::active_pin)) | frozen_by_others(links, link);
    let at_edges = present(links).filter(|record| record.sync == SyncMode::Edge).map(|record| record.link);
    rules.guarded(taken) | beside_sync_bands(link, at_edges) | links[link.index()].out_of_reach()
}

pub fn forecasts<'a>(links: &'a [LinkRecord], thresholds: &'a Thresholds, now: f64) -> Vec<Forecast<'a>> {
    links
        .iter()
        .filter(|record| record.is_movable())
        .filter_map(|record| record.forecast(thresholds, now))
        .collect()
}

/// A claim for each forecast, by the SINR that a channel is under for the share `below` of the horizon.
pub fn claims(
    links: &[LinkRecord],
    forecasts: &[Forecast],
    below: f64,
    rules: &Rules,
    thresholds: &Thresholds,
) -> Vec<Claim> {
    let claim = |forecast: &Forecast| {
        let link = forecast.link;
        let open = Claim {
            held: links[link.index()].lifecycle.target(),
            ..Claim::flat(link, !barred(links, link, rules))
        };
        open.rated(&forecast.sinr(below), forecast.request.schemes(), rules, thresholds)
    };
    forecasts.iter().map(claim).collect()
}
