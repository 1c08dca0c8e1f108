//! The allocator's estimator: for each channel a level, its uncertainty, and how long it tends to last.
//!
//! A channel's readings, in decibels, are modelled as a level that holds for a while and then jumps, plus
//! scatter. With `x` a new reading:
//!
//! ```text
//! a change     when |x - the reading at the last change| > CHANGE_DB, both with the power that covers them
//! a jump       when |x - the slow mean since the last jump| > JUMP_DB, likewise
//! a swing      is the time from a rise to the next fall, or from a fall to the next rise
//! a visit      is a swing that a fall of more than JUMP_DB ends
//! lifetime     = unlimited, if the band is steady, or most of its recent visits were slow enough to follow
//!                max(the shorter of the last two swings, the longer of the last and the open swing / 5) otherwise
//! level        = the readings since the last change: their spread is its uncertainty
//! forecast(t)  = a reading drawn from the level                  if t < lifetime
//!                a reading drawn from the last HISTORY_SECONDS   otherwise
//! ```
//!
//! So a jump in steady air and a slow hopper's next hop are believed at once, while hopping, bursts and fading that are
//! faster than the loop are seen as the mixture that they are. Draws are of the same instant on all channels,
//! which keeps what they have in common, such as a hopper's width.

use std::collections::VecDeque;

use crate::dsp::statistics::{greatest, least, quantile};
use crate::spectrum::{CHANNELS, Channel, ChannelMask, Decibels};

/// How far ahead a forecast looks, and so the time over which links are treated fairly.
pub const HORIZON_SECONDS: f64 = 1.0;
/// The instants in a forecast. The first is `LATENCY_SECONDS` ahead, when new masks could be on the air.
pub const INSTANTS: usize = 32;
const LATENCY_SECONDS: f64 = 0.1;
/// A step of more than this is a change. It is four standard deviations of the roughest reading, the background.
pub const CHANGE_DB: f64 = 4.0;
/// Lesser changes than this are mostly a level that flickers at the limit of what can be sensed.
const JUMP_DB: f64 = 2.0 * CHANGE_DB;
/// Readings are remembered this long, one set for each report.
const HISTORY_SECONDS: f64 = 4.0;
const SPACING_SECONDS: f64 = 0.015;
/// A channel that has long been steady is trusted for this share of that time, whatever it did before.
const TRUST: f64 = 0.2;
/// No channel is trusted for longer than this share of the band is: what visits so many will visit the rest.
const WIDESPREAD: f64 = 1.0 / 3.0;
/// The share of visits that may be brief where the band is followed. A slow hopper shows some, as readings flicker,
/// and a fast one beside it makes far more.
const BRIEF_VISITS: f64 = 1.0 / 3.0;
/// The weight of one reading in the mean since a jump. Slow drift thus never adds up to a jump.
const LANDING_WEIGHT: f64 = 0.02;

/// A level for each channel, in decibels.
pub type Levels = [f64; CHANNELS];

/// One report's readings.
pub struct Readings {
    pub levels: Levels,
    /// What lay on each channel and has been taken off, as a ratio of powers. Where that is strong, a small error in
    /// it is a great step in what is left, and no change.
    pub cover: [f64; CHANNELS],
    /// Channels whose readings are hearsay. They count for the level, but make no jump.
    pub second_hand: ChannelMask,
}

/// What counts as lasting, in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// Once no channel has changed for this long, the air is steady.
    pub steady: f64,
    /// A visit of this length is slow enough to follow.
    pub slow: f64,
}

#[derive(Clone, Copy, Debug)]
struct Track {
    /// The reading at the last change, and its time.
    reference: f64,
    changed_at: f64,
    /// The slow mean of the readings since the last jump.
    landing: f64,
    /// When it last jumped to a level that is expected to last.
    surprised_at: f64,
    /// The swing under way. `None` until the first change.
    swing: Option<Swing>,
    /// The lengths of the two swings before it, the later first.
    swings_seconds: [f64; 2],
}

#[derive(Clone, Copy, Debug)]
struct Swing {
    started_at: f64,
    /// The level that it set out from.
    origin: f64,
}

impl Track {
    fn new(reading: f64) -> Self {
        Self {
            reference: reading,
            changed_at: f64::NEG_INFINITY,
            landing: reading,
            surprised_at: f64::NEG_INFINITY,
            swing: None,
            swings_seconds: [f64::INFINITY; 2],
        }
    }

    /// Takes a `reading` that is a change. Returns the length of the visit that it ends, if it ends one.
    fn change(&mut self, reading: f64, now: f64) -> Option<f64> {
        let last = std::mem::replace(&mut self.reference, reading);
        self.changed_at = now;
        // A swing ends only when half of it is undone, so that the readings of a strong jammer may differ.
        let is_reversed = |swing: &Swing| (reading - swing.origin) / (last - swing.origin) < 0.5;
        if !self.swing.as_ref().is_none_or(is_reversed) {
            return None;
        }
        let seconds =
            self.swing.replace(Swing { started_at: now, origin: last }).map(|it| now - it.started_at);
        self.swings_seconds = [seconds.unwrap_or(f64::INFINITY), self.swings_seconds[0]];
        seconds.filter(|_| last - reading > JUMP_DB)
    }

    fn lifetime(&self, now: f64) -> f64 {
        let open = self.swing.map_or(0.0, |swing| now - swing.started_at);
        least(self.swings_seconds).max(TRUST * open.max(self.swings_seconds[0]))
    }
}

#[derive(Clone, Debug)]
pub struct Estimator {
    pace: Pace,
    /// Empty before the first readings.
    tracks: Vec<Track>,
    history: VecDeque<(f64, Levels)>,
    /// When each recent visit to any channel ended, and its length.
    visits: VecDeque<(f64, f64)>,
    jumped_at: f64,
}

impl Estimator {
    pub fn new(pace: Pace) -> Self {
        let (history, visits) = Default::default();
        Self { pace, tracks: Vec::new(), history, visits, jumped_at: f64::NEG_INFINITY }
    }

    pub fn update(&mut self, Readings { levels, cover, second_hand }: Readings, now: f64) {
        if self.tracks.is_empty() {
            self.tracks = levels.map(Track::new).into();
        }
        let (was_steady, was_slow) = (self.is_steady(now), self.is_slow());
        for (channel, track) in Channel::all().zip(&mut self.tracks) {
            let (reading, cover) = (levels[channel.index()], cover[channel.index()]);
            if second_hand.contains(channel) {
                track.landing = reading;
            } else {
                track.landing += LANDING_WEIGHT * (reading - track.landing);
            }
            let covered = |level: f64| Decibels::from_power(Decibels(level).power() + cover).0;
            let step = |from: f64| (covered(reading) - covered(from)).abs();
            if step(track.reference) <= CHANGE_DB {
                continue;
            }
            self.visits.extend(track.change(reading, now).map(|seconds| (now, seconds)));
            let lasts = was_slow || track.lifetime(now) >= self.pace.steady;
            if step(track.landing) > JUMP_DB {
                (track.landing, self.jumped_at) = (reading, now);
                if lasts {
                    track.surprised_at = now;
                }
            }
            // What ends steady air is something new, and the time before it says nothing of its habits.
            if lasts && was_steady {
                self.history.clear();
            }
        }
        if self.history.iter().nth_back(1).is_some_and(|(at, _)| now - at < 2.0 * SPACING_SECONDS) {
            self.history.pop_back();
        }
        self.history.push_back((now, levels));
        while self.history.pop_front_if(|(at, _)| now - *at > HISTORY_SECONDS).is_some() {}
        while self.visits.pop_front_if(|(at, _)| now - *at > HISTORY_SECONDS).is_some() {}
    }

    /// Takes it that `readings` are better knowledge of the levels that have been there all along, and no change.
    pub fn correct(&mut self, readings: Levels) {
        self.history.clear();
        for (track, reading) in self.tracks.iter_mut().zip(readings) {
            let error = reading - std::mem::replace(&mut track.reference, reading);
            track.landing += error;
            track.swing.iter_mut().for_each(|swing| swing.origin += error);
        }
    }

    /// Takes back what the readings so far have said of how long the levels of `channels` last.
    pub fn forget(&mut self, channels: ChannelMask) {
        for channel in channels.iter() {
            if let Some(track) = self.tracks.get_mut(channel.index()) {
                *track = Track::new(track.reference);
            }
        }
    }

    /// When any channel last changed.
    pub fn changed_at(&self) -> f64 {
        greatest(self.tracks.iter().map(|track| track.changed_at))
    }

    /// When any channel last jumped.
    pub fn jumped_at(&self) -> f64 {
        self.jumped_at
    }

    /// When one of `channels` last jumped to a level that is expected to last.
    pub fn surprised_at(&self, channels: ChannelMask) -> f64 {
        greatest(channels.iter().filter_map(|channel| Some(self.tracks.get(channel.index())?.surprised_at)))
    }

    fn is_steady(&self, now: f64) -> bool {
        now - self.changed_at() >= self.pace.steady
    }

    /// Whether levels come and go, but slowly enough to follow.
    pub fn is_slow(&self) -> bool {
        let lengths = self.visits.iter().map(|&(_, seconds)| seconds);
        quantile(lengths, BRIEF_VISITS).is_some_and(|seconds| seconds > self.pace.slow)
    }

    /// How long each channel's level tends to last, in seconds.
    pub fn lifetimes(&self, now: f64) -> [f64; CHANNELS] {
        let own = || self.tracks.iter().map(|track| track.lifetime(now));
        match quantile(own(), WIDESPREAD).filter(|_| !self.is_steady(now) && !self.is_slow()) {
            Some(widespread) => std::array::from_fn(|index| self.tracks[index].lifetime(now).min(widespread)),
            None => [f64::INFINITY; CHANNELS],
        }
    }

    /// The levels at [`INSTANTS`] times across the horizon. `None` before the first readings.
    pub fn forecast(&self, now: f64) -> Option<[Levels; INSTANTS]> {
        let newest = self.history.len().checked_sub(1)?;
        let lifetimes = self.lifetimes(now);
        let firsts: Vec<usize> = (self.tracks.iter())
            .map(|track| self.history.partition_point(|(at, _)| *at < track.changed_at).min(newest))
            .collect();
        Some(std::array::from_fn(|instant| {
            let share = (instant as f64 + 0.5) / INSTANTS as f64;
            std::array::from_fn(|index| {
                let lasts = LATENCY_SECONDS + share * HORIZON_SECONDS < lifetimes[index];
                let readings = self.history.len() - if lasts { firsts[index] } else { 0 };
                self.history[newest - (share * readings as f64) as usize].1[index]
            })
        }))
    }

    /// How many independent draws a forecast is worth: the lifetimes that its history covers.
    pub fn degrees_of_freedom(&self, now: f64) -> f64 {
        let passing = self.lifetimes(now).into_iter().filter(|&lifetime| lifetime < HORIZON_SECONDS);
        let covered = self.history.front().map_or(0.0, |(at, _)| now - at);
        quantile(passing, 0.5).map_or(INSTANTS as f64, |lifetime| {
            (covered / (2.0 * lifetime.max(SPACING_SECONDS))).clamp(1.0, INSTANTS as f64)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACE: Pace = Pace { steady: 0.6, slow: 0.3 };

    fn plain(levels: Levels) -> Readings {
        Readings { levels, cover: [0.0; CHANNELS], second_hand: ChannelMask::EMPTY }
    }

    /// An estimator that has had 50 reports a second, of `level(channel index, time)`.
    fn watched(seconds: f64, level: impl Fn(usize, f64) -> f64) -> Estimator {
        let mut estimator = Estimator::new(PACE);
        for now in (0..=(50.0 * seconds).round() as u32).map(|report| f64::from(report) / 50.0) {
            estimator.update(plain(std::array::from_fn(|index| level(index, now + 0.001))), now);
        }
        estimator
    }

    /// The share of the horizon for which channel 1 is forecast to be jammed, after it was so whenever `is_on`.
    fn jammed_share(seconds: f64, is_on: impl Fn(f64) -> bool) -> f64 {
        let estimator = watched(seconds, |index, now| if index == 0 && is_on(now) { 30.0 } else { 0.0 });
        let forecast = estimator.forecast(seconds).unwrap();
        forecast.iter().filter(|levels| levels[0] > 0.0).count() as f64 / INSTANTS as f64
    }

    #[test]
    fn a_jump_in_steady_air_is_believed_at_once() {
        assert_eq!(jammed_share(3.0, |now| now >= 3.0), 1.0);
        assert_eq!(jammed_share(3.0, |now| (1.0..3.0).contains(&now)), 0.0);
    }

    #[test]
    fn bursts_are_forecast_by_their_duty_cycle_until_they_stop() {
        let bursts = |now: f64| (1.0..3.1).contains(&now) && now % 0.2 < 0.06;
        assert!((0.2..0.45).contains(&jammed_share(3.02, bursts)));
        assert!((0.2..0.45).contains(&jammed_share(3.16, bursts)));
        assert_eq!(jammed_share(3.8, bursts), 0.0);
    }

    #[test]
    fn a_slow_hopper_is_followed_unless_a_fast_one_is_there_too() {
        let is_on = |dwell: f64, index: usize, now: f64| index / 7 == (now / dwell) as usize % 4;
        for (dwells, is_followed) in [(&[0.4][..], true), (&[0.2], false), (&[0.4, 0.06], false)] {
            let level = |index, now| 30.0 * f64::from(dwells.iter().any(|&dwell| is_on(dwell, index, now)));
            let estimator = watched(3.3, level);
            let present = std::array::from_fn(|index| level(index, 3.301));
            assert_eq!(estimator.forecast(3.3) == Some([present; INSTANTS]), is_followed, "{dwells:?}");
            assert_eq!(estimator.surprised_at(ChannelMask::FULL) > 3.0, is_followed, "{dwells:?}");
        }
    }

    #[test]
    fn a_jammer_that_flickers_is_one_surprise_on_its_own_channels() {
        let mut estimator = Estimator::new(PACE);
        for (now, level) in [(0.0, 0.0), (1.0, 30.0), (1.1, 25.0), (1.2, 31.0), (1.3, 24.0)] {
            estimator.update(plain(std::array::from_fn(|index| if index < 4 { level } else { 0.0 })), now);
        }
        let surprises = ["4-9", "5-28"].map(|channels| estimator.surprised_at(channels.parse().unwrap()));
        assert_eq!((estimator.changed_at(), surprises), (1.3, [1.0, f64::NEG_INFINITY]));
    }

    #[test]
    fn a_step_is_judged_with_what_covers_it_and_hearsay_is_no_jump() {
        let (none, all) = (ChannelMask::EMPTY, ChannelMask::FULL);
        for (level, second_hand, changes, jumps) in [
            (20.0, none, false, false),
            (24.0, none, true, false),
            (30.0, none, true, true),
            (30.0, all, true, false),
        ] {
            let mut estimator = watched(0.5, |_, _| 0.0);
            estimator
                .update(Readings { levels: [level; CHANNELS], cover: [100.0; CHANNELS], second_hand }, 1.0);
            assert_eq!(
                (estimator.changed_at() == 1.0, estimator.jumped_at() == 1.0),
                (changes, jumps),
                "{level}"
            );
        }
    }

    #[test]
    fn an_old_step_that_was_covered_is_no_jump_when_the_cover_goes() {
        let mut estimator = watched(0.5, |_, _| 0.0);
        for report in 0..200 {
            let readings = Readings { cover: [100.0; CHANNELS], ..plain([17.0; CHANNELS]) };
            estimator.update(readings, 1.0 + 0.01 * f64::from(report));
        }
        estimator.update(plain([22.0; CHANNELS]), 3.5);
        assert_eq!((estimator.changed_at(), estimator.jumped_at()), (3.5, f64::NEG_INFINITY));
    }

    #[test]
    fn slow_drift_is_no_jump() {
        let estimator = watched(10.0, |_, now| 2.0 * now);
        assert!(estimator.changed_at() > 7.0 && estimator.jumped_at() < 0.0);
    }

    #[test]
    fn a_correction_is_no_change_and_replaces_what_was_known() {
        let mut estimator = watched(0.0, |_, _| 20.0);
        estimator.correct([10.0; CHANNELS]);
        estimator.update(plain([10.0; CHANNELS]), 0.1);
        assert_eq!(estimator.changed_at(), f64::NEG_INFINITY);
        assert_eq!(estimator.forecast(0.1), Some([[10.0; CHANNELS]; INSTANTS]));
    }

    #[test]
    fn a_rare_short_burst_is_not_believed_twice() {
        assert!(jammed_share(3.0, |now| now >= 1.0 && now % 1.0 < 0.04) < 0.25);
    }
}
