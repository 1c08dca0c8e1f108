//! How strongly each link arrives at a receiver, and so what it [leaks](crate::control::leakage) there.

use std::collections::BTreeMap;

use super::background::Background;
use super::interference::Expected;
use super::ripple::Ripple;
use crate::control::leakage::{GROUPS, add_leakage, group_of, sync_groups};
use crate::control::messages::Masks;
use crate::dsp::statistics::quantile;
use crate::spectrum::Link;

/// The weight of one measurement in a link's power.
const POWER_WEIGHT: f64 = 0.15;
/// A link's ripple is measured where it has this many times the background.
const STANDS_OUT: f64 = 2.0;
/// Fading lifts a channel at most this many times above the lower quartile of its link's; more is interference.
const MOST_RIPPLE: f64 = 20.0;

#[derive(Default)]
struct Arrival {
    /// On the lower quartile of its channels.
    power: f64,
    /// It is not measured for the receiver's own link.
    ripple: Ripple,
}

pub struct Links {
    own: Link,
    /// See [`Sensor::leakage`](crate::phy::kernels::Sensor::leakage).
    kernel: [f64; GROUPS],
    arrivals: BTreeMap<Link, Arrival>,
}

impl Links {
    pub fn new(own: Link, kernel: [f64; GROUPS]) -> Self {
        Self { own, kernel, arrivals: BTreeMap::new() }
    }

    /// Adds the links on `masks` to what is `expected`. They are learnt from the newest measurement if it
    /// `follows_masks`. Those `in_band` have no sync band.
    pub fn measure(
        &mut self,
        masks: &Masks,
        in_band: &[Link],
        background: &Background,
        follows_masks: bool,
        expected: &mut Expected,
    ) {
        let (has_gap, quiet) = (expected.has_gap, expected.background);
        let above = |group: usize| background.newest(group) - quiet[group];
        for (&link, &channels) in masks {
            let groups = || channels.iter().map(group_of);
            let with_gap = |wanted| groups().filter(move |&group| has_gap[group] == wanted);
            let shown = quantile(with_gap(true).map(above), 0.5).unwrap_or_default().max(0.0);
            with_gap(false).for_each(|group| expected.hidden[group] = shown);

            // The lower quartile, since a new interferer on some of its channels is not yet in the background.
            let newest = quantile(groups().map(above), 0.25).unwrap_or_default().max(0.0);
            let Arrival { power, ripple } = self.arrivals.entry(link).or_default();
            if follows_masks {
                *power += POWER_WEIGHT * (newest - *power);
            }
            let (flat, sync_band) = (power.max(newest), sync_groups(link, in_band));
            let measured = |group: usize| above(group).min(MOST_RIPPLE * flat).max(flat);
            add_leakage(&mut expected.leakage, sync_band.clone(), channels, &self.kernel, measured);
            if link == self.own {
                continue;
            }
            if follows_masks {
                let stands_out = |&group: &usize| has_gap[group] && above(group) > STANDS_OUT * quiet[group];
                let held = groups().chain(sync_band.clone());
                ripple.measure(held.filter(stands_out).map(|group| (group, above(group))));
            }
            let ripple = ripple.over(channels);
            let usual = |group: usize| flat * ripple[group];
            add_leakage(&mut expected.of_neighbours, sync_band, channels, &self.kernel, usual);
        }
    }

    /// Each other link's leakage 0, 1, 2 and more groups from one of its own, and its ripple.
    pub fn neighbours(&self) -> impl Iterator<Item = (Link, [f64; GROUPS], &Ripple)> {
        self.arrivals
            .iter()
            .filter(|(link, _)| **link != self.own)
            .map(|(&link, Arrival { power, ripple })| (link, self.kernel.map(|share| share * power), ripple))
    }
}
