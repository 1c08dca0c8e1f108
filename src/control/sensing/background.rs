//! The power that is left when the links fall quiet, by minimum statistics.
//!
//! For each group of subcarriers, over the last [`WINDOW`] measurements:
//!
//! ```text
//! usual      = the median of their mean powers
//! least      = the least of their short averages
//! background = BIAS * least   if least < usual / GAP_DEPTH, as under a link with quiet periods
//!              usual          otherwise
//! ```
//!
//! This needs no sync band and no clock in common with any transmitter. It sees only what is always there, and a new
//! interferer only once it has filled the window. A frame on a narrow mask can outlast that, so under such a link
//! `least` goes back as far as its frames may be long.

use std::collections::VecDeque;

use crate::control::leakage::{GROUPS, group_of, sync_groups};
use crate::control::messages::Masks;
use crate::dsp::statistics::{greatest, least, mean, quantile};
use crate::phy::kernels::Measurement;
use crate::spectrum::{CHANNEL_WIDTH, ChannelMask, Link};

/// In measurements. It is 1,500 symbols, in which a link has a quiet period unless its mask is very narrow.
pub const WINDOW: usize = 25;
/// A little longer than the slowest scheme's frame of 1500 bytes on one channel.
const LONGEST_WINDOW: usize = 5 * WINDOW;
/// A short average this many times below the usual power is a gap. Noise alone reaches about 2.5.
const GAP_DEPTH: f64 = 4.0;
/// The least of the dozen short averages that fall in quiet periods is this many times below their mean.
const BIAS: f64 = 1.5;
/// The background of noise alone stays below this many times the floor.
pub const SCATTER: f64 = 2.6;
/// Stands in for no power at all, so that ratios stay finite.
const LEAST_POWER: f64 = 1e-30;

struct Levels {
    /// Geometric means over each group, since capacity goes by the logarithm: one bad subcarrier is not a bad channel.
    mean: [f64; GROUPS],
    least: [f64; GROUPS],
}

#[derive(Default)]
pub struct Background(VecDeque<Levels>);

impl Background {
    pub fn push(&mut self, measurement: &Measurement) {
        let groups = measurement.spectrum.as_chunks::<CHANNEL_WIDTH>().0;
        let positive = |power: f32| f64::from(power).max(LEAST_POWER);
        let geometric_mean = |group: usize| {
            let [a, b, c, d] = groups[group].map(positive);
            (a * b * c * d).sqrt().sqrt()
        };
        self.0.push_front(Levels {
            mean: std::array::from_fn(geometric_mean),
            least: measurement.least.map(positive),
        });
        self.0.truncate(LONGEST_WINDOW);
    }

    pub fn measurements(&self) -> usize {
        self.0.len()
    }

    /// The mean powers of `group`, newest first.
    pub fn means(&self, group: usize) -> impl Iterator<Item = f64> {
        self.0.iter().take(WINDOW).map(move |levels| levels.mean[group])
    }

    pub fn newest(&self, group: usize) -> f64 {
        self.means(group).next().unwrap_or(LEAST_POWER)
    }

    fn leasts(&self, group: usize, window: usize) -> impl Iterator<Item = f64> {
        self.0.iter().take(window).map(move |levels| levels.least[group])
    }

    /// Each group's background, and whether it comes from a gap, with the links on `masks`. Those `in_band` have no
    /// sync band.
    pub fn powers(&self, masks: &Masks, in_band: &[Link]) -> [(f64, bool); GROUPS] {
        let mut windows = [WINDOW; GROUPS];
        for (&link, channels) in masks.iter().filter(|(_, channels)| !channels.is_empty()) {
            let groups = channels.iter().map(group_of).chain(sync_groups(link, in_band));
            groups.for_each(|group| windows[group] = WINDOW.max(LONGEST_WINDOW / channels.len()));
        }
        std::array::from_fn(|group| {
            let usual = quantile(self.means(group), 0.5).unwrap_or(LEAST_POWER);
            let least = least(self.leasts(group, windows[group]));
            if least < usual / GAP_DEPTH { (BIAS * least, true) } else { (usual, false) }
        })
    }

    /// Whether `group` holds more than `leakage`, and behaves as only a link does: it is on in every
    /// measurement, with a gap in several of them but not in all.
    pub fn holds_a_link(&self, group: usize, leakage: f64) -> bool {
        let weakest = least(self.means(group));
        let gaps = self.leasts(group, WINDOW).filter(|&least| least < weakest / GAP_DEPTH).count();
        weakest > GAP_DEPTH * leakage
            && gaps >= 2
            && greatest(self.leasts(group, WINDOW)) > weakest / GAP_DEPTH
    }
}

/// The mean of those of `channels` whose `background` is only noise, judged from the second quietest.
pub fn noise_floor(background: &[f64; GROUPS], channels: ChannelMask) -> f64 {
    let mut ranked: Vec<f64> = channels.iter().map(|channel| background[group_of(channel)]).collect();
    ranked.sort_by(f64::total_cmp);
    mean(ranked.iter().copied().take_while(|&power| power <= SCATTER * ranked[1.min(ranked.len() - 1)]))
}
