//! The allocator's estimator: for each channel a level, its uncertainty, and how long it tends to last.
//!
//! A channel's readings, in decibels, are modelled as a level that holds for a while and then jumps, plus
//! scatter. With `x` a new reading:
//!
//! ```text
//! a change     when |x - the reading at the last change| > CHANGE_DB
//! a jump       when |x - the reading at the last jump| > JUMP_DB, both with the leakage that lies on them
//! a swing      is the time from a rise to the next fall, or from a fall to the next rise
//! lifetime     = max(the shorter of the last two swings, the longer of the last and the open swing / 5)
//! level        = the readings since the last change: their spread is its uncertainty
//! forecast(t)  = a reading drawn from the level                  if t < lifetime
//!                a reading drawn from the last HISTORY_SECONDS   otherwise
//! ```
//!
//! So a jump on a channel that has been steady is believed at once, while hopping, bursts and fading that are
//! faster than the loop are seen as the mixture that they are. Draws are of the same instant on all channels,
//! which keeps what they have in common, such as a hopper's width.

use std::collections::VecDeque;

use crate::dsp::statistics::{greatest, least, quantile};
use crate::spectrum::{CHANNELS, ChannelMask, Decibels};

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

/// A level for each channel, in decibels.
pub type Levels = [f64; CHANNELS];

#[derive(Clone, Copy, Debug)]
struct Track {
    /// The reading at the last change, and its time.
    reference: f64,
    changed_at: f64,
    /// The reading at the last jump.
    landing: f64,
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
            swing: None,
            swings_seconds: [f64::INFINITY; 2],
        }
    }

    /// Takes a reading, and says whether it is a change.
    fn update(&mut self, reading: f64, now: f64) -> bool {
        if (reading - self.reference).abs() <= CHANGE_DB {
            return false;
        }
        // A swing ends only when half of it is undone, so that the readings of a strong jammer may differ.
        let is_reversed = |swing: &Swing| (reading - swing.origin) / (self.reference - swing.origin) < 0.5;
        if self.swing.as_ref().is_none_or(is_reversed) {
            let seconds = self.swing.map_or(f64::INFINITY, |swing| now - swing.started_at);
            self.swings_seconds = [seconds, self.swings_seconds[0]];
            self.swing = Some(Swing { started_at: now, origin: self.reference });
        }
        self.reference = reading;
        self.changed_at = now;
        true
    }

    fn lifetime(&self, now: f64) -> f64 {
        let open = self.swing.map_or(0.0, |swing| now - swing.started_at);
        least(self.swings_seconds).max(TRUST * open.max(self.swings_seconds[0]))
    }
}

#[derive(Clone, Debug)]
pub struct Estimator {
    /// Once no channel has changed for this long, the air is steady and all levels are expected to last.
    steady_after_seconds: f64,
    /// Empty before the first readings.
    tracks: Vec<Track>,
    history: VecDeque<(f64, Levels)>,
    jumped_at: f64,
    surprised_at: f64,
}

impl Estimator {
    pub fn new(steady_after_seconds: f64) -> Self {
        Self {
            steady_after_seconds,
            tracks: Vec::new(),
            history: VecDeque::new(),
            jumped_at: f64::NEG_INFINITY,
            surprised_at: f64::NEG_INFINITY,
        }
    }

    pub fn update(&mut self, readings: Levels, now: f64) {
        self.update_under(readings, [0.0; CHANNELS], now);
    }

    /// Takes readings from which `leakage`, a ratio of powers, has been taken off. Where it is strong, a small error
    /// in its model is a great step in what is left, and no jump.
    pub fn update_under(&mut self, readings: Levels, leakage: [f64; CHANNELS], now: f64) {
        if self.tracks.is_empty() {
            self.tracks = readings.map(Track::new).into();
        }
        let was_steady = self.is_steady(now);
        for ((track, reading), leakage) in self.tracks.iter_mut().zip(readings).zip(leakage) {
            if !track.update(reading, now) {
                continue;
            }
            let lasts = track.lifetime(now) >= self.steady_after_seconds;
            let felt = |level: f64| Decibels::from_power(Decibels(level).power() + leakage).0;
            if (felt(reading) - felt(track.landing)).abs() > JUMP_DB {
                (track.landing, self.jumped_at) = (reading, now);
                if lasts {
                    self.surprised_at = now;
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
        self.history.push_back((now, readings));
        while self.history.pop_front_if(|(at, _)| now - *at > HISTORY_SECONDS).is_some() {}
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

    /// When one last jumped to a level that is expected to last.
    pub fn surprised_at(&self) -> f64 {
        self.surprised_at
    }

    fn is_steady(&self, now: f64) -> bool {
        now - self.changed_at() >= self.steady_after_seconds
    }

    /// How long each channel's level tends to last, in seconds.
    pub fn lifetimes(&self, now: f64) -> [f64; CHANNELS] {
        let own = || self.tracks.iter().map(|track| track.lifetime(now));
        match quantile(own(), WIDESPREAD).filter(|_| !self.is_steady(now)) {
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

    /// The share of the horizon for which channel 1 is forecast to be jammed, after it was so whenever `is_on`.
    fn jammed_share(seconds: f64, is_on: impl Fn(f64) -> bool) -> f64 {
        let mut estimator = Estimator::new(0.6);
        for now in (0..=(50.0 * seconds).round() as u32).map(|report| f64::from(report) / 50.0) {
            let level = |index| if index == 0 && is_on(now + 0.001) { 30.0 } else { 0.0 };
            estimator.update(std::array::from_fn(level), now);
        }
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
    fn a_jammer_that_flickers_is_one_surprise() {
        let mut estimator = Estimator::new(0.6);
        for (now, level) in [(0.0, 0.0), (1.0, 30.0), (1.1, 25.0), (1.2, 31.0), (1.3, 24.0)] {
            estimator.update([level; CHANNELS], now);
        }
        assert_eq!((estimator.changed_at(), estimator.surprised_at()), (1.3, 1.0));
    }

    #[test]
    fn a_step_that_leakage_covers_is_no_jump() {
        for (level, jumped_at) in [(24.0, f64::NEG_INFINITY), (30.0, 1.0)] {
            let mut estimator = Estimator::new(0.6);
            estimator.update_under([0.0; CHANNELS], [100.0; CHANNELS], 0.0);
            estimator.update_under([level; CHANNELS], [100.0; CHANNELS], 1.0);
            assert_eq!((estimator.changed_at(), estimator.jumped_at()), (1.0, jumped_at));
        }
    }

    #[test]
    fn a_correction_is_no_change_and_replaces_what_was_known() {
        let mut estimator = Estimator::new(0.6);
        estimator.update([20.0; CHANNELS], 0.0);
        estimator.correct([10.0; CHANNELS]);
        estimator.update([10.0; CHANNELS], 0.1);
        assert_eq!(estimator.changed_at(), f64::NEG_INFINITY);
        assert_eq!(estimator.forecast(0.1), Some([[10.0; CHANNELS]; INSTANTS]));
    }

    #[test]
    fn a_rare_short_burst_is_not_believed_twice() {
        assert!(jammed_share(3.0, |now| now >= 1.0 && now % 1.0 < 0.04) < 0.25);
    }
}
