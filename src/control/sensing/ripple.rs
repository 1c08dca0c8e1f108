//! How echoes make a neighbour stronger on some groups of subcarriers than on others.
//!
//! Its leakage comes mostly from the edge of its mask, so one level for all its channels may be 10 dB off, and by
//! another amount on its next mask. With `x` the powers of a measurement, in decibels, on the groups that it holds:
//!
//! ```text
//! common    = the median of x(g) - level(g)
//! level(g) += weight * (x(g) - common - level(g))
//! ```
//!
//! So a group is remembered after the link has left it, and a change of the link's power moves none.

use crate::control::leakage::{GROUPS, group_of};
use crate::dsp::statistics::{mean, quantile};
use crate::spectrum::{ChannelMask, Decibels};

/// The least weight of one measurement.
const WEIGHT: f64 = 0.05;
/// After the first few, a measurement counts as at most this far from a level. More is a burst of interference.
const MOST_ERROR_DB: f64 = 3.0;
const FIRST_MEASUREMENTS: f64 = 3.0;

#[derive(Clone, Copy, Debug, Default)]
struct Level {
    db: f64,
    measurements: f64,
}

#[derive(Default)]
pub struct Ripple([Level; GROUPS]);

impl Ripple {
    /// Takes the link's power on those of its groups where it stands out.
    pub fn measure(&mut self, powers: impl Iterator<Item = (usize, f64)>) {
        let readings: Vec<(usize, f64)> =
            powers.map(|(group, power)| (group, Decibels::from_power(power).0)).collect();
        let known = readings.iter().filter(|(group, _)| self.0[*group].measurements > 0.0);
        let common = quantile(known.map(|&(group, db)| db - self.0[group].db), 0.5)
            .unwrap_or_else(|| mean(readings.iter().map(|&(_, db)| db)));
        for (group, db) in readings {
            let level = &mut self.0[group];
            let error = db - common - level.db;
            let most = if level.measurements < FIRST_MEASUREMENTS { f64::INFINITY } else { MOST_ERROR_DB };
            level.measurements += 1.0;
            level.db += error.clamp(-most, most) * level.measurements.recip().max(WEIGHT);
        }
    }

    /// Each group's power over the lower quartile of the link's `channels`. The mean stands in for an unknown one.
    pub fn over(&self, channels: ChannelMask) -> [f64; GROUPS] {
        let known = self.0.map(|level| (level.measurements > 0.0).then(|| Decibels(level.db).power()));
        let usual = if known.iter().any(Option::is_some) { mean(known.into_iter().flatten()) } else { 1.0 };
        let powers = known.map(|power| power.unwrap_or(usual));
        let reference =
            quantile(channels.iter().map(|channel| powers[group_of(channel)]), 0.25).unwrap_or(usual);
        powers.map(|power| power / reference)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_remembered_through_a_move_a_change_of_power_and_a_burst() {
        let mask = |text: &str| text.parse::<ChannelMask>().unwrap();
        let path = |group: usize| Decibels(6.0 * (0.5 * group as f64).sin()).power();
        let mut ripple = Ripple::default();
        for (channels, gain) in [(mask("1-13"), 1.0), (mask("7-20"), 100.0)] {
            for measurement in 0..40 {
                let burst = |group: usize| if (group, measurement) == (10, 30) { 1e4 } else { 1.0 };
                ripple.measure(
                    channels.iter().map(group_of).map(|group| (group, gain * path(group) * burst(group))),
                );
            }
        }
        let (found, reference) = (ripple.over(mask("3")), path(mask("3").iter().map(group_of).sum()));
        for group in mask("1-20").iter().map(group_of) {
            assert!(Decibels::from_power(found[group] * reference / path(group)).0.abs() < 0.2, "{group}");
        }
    }
}
