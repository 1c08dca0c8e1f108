//! Changes a receiver's gain while it streams, and bounds the samples in which the change falls.
//!
//! The newest timestamp ties the device's clock to the count of samples. The clock is read before each
//! step, because this host may be far behind the device, and a timed command that comes late acts at once.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::driver::{DeviceTime, Direction, Quantity};
use super::radio::{GONE_AFTER, Position, Radio, spawn};
use crate::radio::{GainControl, GainStep};
use crate::spectrum::Decibels;

/// The time that is allowed for reading the clock and ordering a step.
const LEAD_SECONDS: f64 = 0.01;
/// A timed command holds up all others until it acts, so none is timed further ahead than this.
const MAX_LEAD_SECONDS: f64 = 1.0;
/// How long a command may take to reach the device, once the driver has returned.
const TRANSIT_SECONDS: f64 = 0.003;
/// A step rings through the decimating filters for about this many samples.
const FILTER_SAMPLES: u64 = 32;
/// A device that does not tell its time within this is cut off, and keeps its gain.
const CLOCK_TIMEOUT: Duration = Duration::from_millis(500);

pub(super) struct Gain {
    pub gain: Decibels,
    pub range_db: RangeInclusive<f64>,
    pub rate_hz: f64,
    /// The most samples that the driver gathers before it hands any on.
    pub packet_samples: usize,
}

impl Gain {
    pub fn control(&self, radio: &Radio) -> GainControl {
        GainControl {
            gain: self.gain,
            range_db: self.range_db.clone(),
            converter_bits: radio.spec.family.converter_bits(),
            earliest_sample: radio.position().map_or(0, |position| position.samples)
                + self.samples_in(LEAD_SECONDS),
        }
    }

    pub fn step(&mut self, radio: &Arc<Radio>, wanted: Decibels, at_sample: u64) -> Result<GainStep> {
        ensure!(wanted.0.is_finite(), "a gain of {wanted} cannot be set");
        let gain_db = wanted.0.clamp(*self.range_db.start(), *self.range_db.end());
        let asked = Instant::now();
        let position = radio.position().unwrap_or(Position { samples: 0, time: None, seen: asked });
        let Some(stamp) = position.time.filter(|_| radio.spec.family.is_usrp()) else {
            // The driver may hold a packet that is complete, and the device one that is not.
            self.set(radio, gain_db, None)?;
            let unseen =
                self.samples_in(position.seen.elapsed().as_secs_f64()) + 2 * self.packet_samples as u64;
            let newest = radio.position().map_or(0, |position| position.samples);
            return Ok(self.step_within(position.samples, newest + unseen + self.samples_in(TRANSIT_SECONDS)));
        };

        let its_radio = radio.clone();
        let Ok(Ok(now)) = spawn(&radio.spec, move || its_radio.device().time())?.recv_timeout(CLOCK_TIMEOUT)
        else {
            return Ok(GainStep { gain: self.gain, samples: position.samples..position.samples });
        };
        let present = position.samples + self.samples_in(now.seconds_since(stamp));
        let first = if radio.spec.family.times_gain() {
            let [soonest, latest] =
                [TRANSIT_SECONDS, MAX_LEAD_SECONDS].map(|lead| present + self.samples_in(lead));
            let sample = at_sample.clamp(soonest, latest);
            self.set(radio, gain_db, Some(stamp.plus((sample - position.samples) as f64 / self.rate_hz)))?;
            sample
        } else {
            self.set(radio, gain_db, None)?;
            present
        };
        let arrival = present + self.samples_in(asked.elapsed().as_secs_f64() + TRANSIT_SECONDS);
        Ok(self.step_within(first, first.max(arrival)))
    }

    fn set(&mut self, radio: &Arc<Radio>, gain_db: f64, time: Option<DeviceTime>) -> Result<()> {
        let its_radio = radio.clone();
        let outcome = spawn(&radio.spec, move || {
            match time {
                Some(time) => its_radio.set_gain_at(gain_db, time)?,
                None => its_radio.device().set(Direction::Receive, Quantity::Gain, gain_db)?,
            }
            its_radio.device().get(Direction::Receive, Quantity::Gain)
        })?;
        let Ok(outcome) = outcome.recv_timeout(GONE_AFTER) else {
            radio.abandon();
            return Err(radio.gone());
        };
        self.gain = Decibels(outcome?);
        Ok(())
    }

    fn step_within(&self, first: u64, last: u64) -> GainStep {
        GainStep { gain: self.gain, samples: first..last.saturating_add(FILTER_SAMPLES) }
    }

    fn samples_in(&self, seconds: f64) -> u64 {
        (seconds * self.rate_hz).round() as u64
    }
}
