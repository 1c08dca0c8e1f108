//! Out-of-network interference on each channel: the paper's `u`.
//!
//! Whatever measures a channel finds
//!
//! ```text
//! power = floor + u + the links' leakage + distortion of the link's own signal
//! ```
//!
//! Leakage moves with a link's mask and distortion goes wherever the link goes, so both are modelled and
//! taken off. A channel is read from the first of these that applies:
//!
//! | Channel | Read from |
//! |---|---|
//! | Free, or the link's own but far louder than the link ever is | The sensor's mean power |
//! | The link's own | The noise in its frames |
//! | Any other | The [background](super::background) |
//!
//! Interference that is weaker than what is modelled, or than the scatter, cannot be told from none. Such a reading
//! is censored: it gives only an upper bound, and the channel keeps its last level as far as that allows,
//!
//! ```text
//! excess = power - floor - modelled
//! u      = excess       if excess > max(MODEL_ERROR * modelled, the scatter)
//!                       or the last u > power - floor - SURELY_THERE * modelled
//!          the last u   otherwise
//! ```
//!
//! So an interferer near that limit does not seem to come and go, and is not forgotten when a neighbour moves beside it.
//!
//! The data path subtracts a steady tone, so on the link's own channels only a whole frame can tell what one costs.

use super::background::SCATTER;
use crate::control::leakage::{GROUPS, group_of};
use crate::dsp::statistics::{mean, quantile};
use crate::phy::Frame;
use crate::spectrum::{CHANNELS, Channel, ChannelMask};

/// Frames and mean powers show interference from this share of the floor up; below it lies their scatter.
const RESOLUTION: f64 = 0.6;
/// Modelled leakage may fall short by this many times itself. The shape of what a frame feels drifts with the
/// neighbour's symbol timing, and on the nearest channel it strays 4 dB from the mean over all timings.
const MODEL_ERROR: f64 = 2.0;
/// It may also be too much, and only this share of it is relied on to be there.
const SURELY_THERE: f64 = 0.5;
/// A link's power on one channel may be this many times its median.
const HIDDEN_MARGIN: f64 = 1.4;
/// An own channel becomes loud at the first of these multiples of the link's peak, and stays so down to the second.
const LOUD: (f64, f64) = (4.0, 2.0);
/// Noise that all of a mask has in common is distortion up to this share of the signal.
const MOST_DISTORTION: f64 = 0.1;
/// A frame feels at most this many times the leakage that the sensor finds. It may feel far less, when a
/// neighbour's symbols happen to line up with its own: the sensor averages over all timings.
const MOST_FELT: f64 = 2.0;
/// Leakage is fitted to frames where it should reach this share of the floor.
const LEAST_FITTED: f64 = 0.3;
/// From this share of the floor, leakage would lift the estimate of the floor.
const LIFTS_FLOOR: f64 = 0.5;
/// The weight of one frame in the coupling and in the distortion.
const FRAME_WEIGHT: f64 = 0.25;
/// Interference is unconfirmed until it has been within this many times the background and the leakage,
const CONFIRMED: f64 = 3.0;
/// for so long that every other receiver's background shows it too, if it is there.
const CONFIRMATION_SECONDS: f64 = 0.1;

/// What a receiver expects on each group before it looks for interference.
pub struct Expected {
    pub floor: f64,
    pub background: [f64; GROUPS],
    /// Whether that was found in a link's quiet period.
    pub has_gap: [bool; GROUPS],
    /// The power of the link that the background still holds, where interference has filled that link's gaps.
    pub hidden: [f64; GROUPS],
    /// All links' leakage, as the sensor finds it.
    pub leakage: [f64; GROUPS],
    /// The other links' leakage, as the allocator models it from their [ripple](super::ripple).
    pub of_neighbours: [f64; GROUPS],
    /// The channels that a spectral line reaches.
    pub tones: ChannelMask,
}

/// The least and the most that a channel's noise plus interference can be over the floor, and what it seems to be.
#[derive(Clone, Copy, Debug)]
struct Bounds {
    least: f64,
    seeming: f64,
    most: f64,
}

impl Bounds {
    fn exactly(level: f64) -> Self {
        Self { least: level, seeming: level, most: level }
    }

    /// The level that follows the `last`.
    fn update(self, last: f64) -> f64 {
        if last > self.most { self.seeming } else { last.max(self.least) }
    }
}

impl Expected {
    /// What is left of `power`, of which `modelled` is something else.
    fn rest(&self, power: f64, modelled: f64, resolution: f64) -> Bounds {
        let without = |modelled: f64| ((power - modelled) / self.floor).max(1.0);
        let seeming = without(modelled);
        if seeming - 1.0 > (MODEL_ERROR * modelled / self.floor).max(resolution) {
            Bounds::exactly(seeming)
        } else {
            Bounds { least: 1.0, seeming, most: without(SURELY_THERE * modelled) }
        }
    }

    /// A newer `background`, with the floor in place of what the neighbours' leakage explains. That drifts with
    /// their clocks, and the floor would drift with it.
    pub fn without_leakage(&self, background: [f64; GROUPS]) -> [f64; GROUPS] {
        std::array::from_fn(|group| {
            let (power, leakage) = (background[group], self.of_neighbours[group]);
            let is_leakage =
                leakage > LIFTS_FLOOR * self.floor && power < self.floor + (1.0 + MODEL_ERROR) * leakage;
            if is_leakage { power.min(self.floor) } else { power }
        })
    }

    fn in_background(&self, channel: Channel) -> Bounds {
        let group = group_of(channel);
        let rest = |power: f64| self.rest(power, self.leakage[group], SCATTER - 1.0);
        let without_link = self.background[group] - HIDDEN_MARGIN * self.hidden[group];
        Bounds { least: rest(without_link).least, ..rest(self.background[group]) }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Readings {
    /// The level last reported, and the one that the background alone has shown.
    level: f64,
    in_background: f64,
    /// The last from a frame or a mean power, and its time.
    direct: Option<(Bounds, f64)>,
    /// The last from a frame that met nothing loud.
    in_frame: Option<Bounds>,
    is_loud: bool,
    /// When it was last loud, or a tone began on it.
    loud_at: Option<f64>,
    has_tone: bool,
    unconfirmed_at: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Interference {
    channels: [Readings; CHANNELS],
    /// The leakage that frames feel, over [`Expected::of_neighbours`].
    pub coupling: f64,
    /// The noise that the link's own signal brings with it, over that signal.
    pub distortion: f64,
}

impl Default for Interference {
    fn default() -> Self {
        Self { channels: Default::default(), coupling: 1.0, distortion: 0.0 }
    }
}

impl Interference {
    /// Goes back to the `earlier` readings of `channels`.
    pub fn restore(&mut self, earlier: &Self, channels: ChannelMask) {
        channels
            .iter()
            .for_each(|channel| self.channels[channel.index()] = earlier.channels[channel.index()]);
    }

    /// Takes the mean `power` of a channel that no link is on.
    pub fn read_free(&mut self, channel: Channel, power: f64, expected: &Expected, seconds: f64) {
        let rest = expected.rest(power, expected.leakage[group_of(channel)], RESOLUTION);
        self.channels[channel.index()].direct = Some((rest, seconds));
    }

    /// Takes the mean `power` of one of the link's own channels. This finds a strong interferer before the
    /// frame under way has ended, and tells how much of the time it is there.
    pub fn read_own(&mut self, channel: Channel, power: f64, peak: f64, expected: &Expected, seconds: f64) {
        let readings = &mut self.channels[channel.index()];
        let usual = peak + expected.floor + expected.leakage[group_of(channel)];
        let has_tone = expected.tones.contains(channel);
        if has_tone && !readings.has_tone {
            readings.loud_at = Some(seconds);
        }
        readings.has_tone = has_tone;
        readings.is_loud = !has_tone && power > usual * if readings.is_loud { LOUD.1 } else { LOUD.0 };
        if readings.is_loud {
            readings.loud_at = Some(seconds);
            readings.direct = Some((Bounds::exactly((power - peak) / expected.floor), seconds));
        } else if readings.loud_at.is_some() {
            // The last frame that met nothing loud may be seconds old, and what it did meet long gone.
            let most = expected.in_background(channel).most.min(power / expected.floor);
            readings.in_frame.take_if(|level| level.least > CONFIRMED * most);
            readings.direct = Some((readings.in_frame.unwrap_or(Bounds::exactly(1.0)), seconds));
        }
    }

    /// Takes a frame that was on the air during `seconds`.
    pub fn read_frame(&mut self, frame: &Frame, expected: &Expected, seconds: std::ops::Range<f64>) {
        let noise = |channel: Channel| f64::from(frame.quality.noise[channel.index()]);
        let leakage = |channel: Channel| expected.of_neighbours[group_of(channel)];
        let met_nothing_loud =
            |channel: &Channel| self.channels[channel.index()].loud_at.is_none_or(|at| at < seconds.start);
        let channels: ChannelMask = frame.channels().iter().filter(met_nothing_loud).collect();

        let leaked_into = channels.iter().filter(|&channel| leakage(channel) > LEAST_FITTED * expected.floor);
        let felt = |channel: Channel| {
            (noise(channel) - expected.floor).min(MOST_FELT * expected.leakage[group_of(channel)]).max(0.0)
        };
        let coupling = quantile(leaked_into.map(|channel| felt(channel) / leakage(channel)), 0.5)
            .unwrap_or(self.coupling);
        let signal = mean(channels.iter().map(|channel| f64::from(frame.quality.signal[channel.index()])));
        let unexplained = |channel| {
            noise(channel)
                - expected.in_background(channel).least * expected.floor
                - coupling * leakage(channel)
        };
        let Some(common) = quantile(channels.iter().map(unexplained), 0.25) else { return };
        let distortion = common.min(MOST_DISTORTION * signal).max(0.0);
        if !signal.is_normal() || !coupling.is_finite() {
            return;
        }

        self.coupling += FRAME_WEIGHT * (coupling - self.coupling);
        self.distortion += FRAME_WEIGHT * (distortion / signal - self.distortion);
        for channel in channels.iter() {
            // A fade may lift some of a neighbour's channels just now, which only the sensor's model knows.
            let modelled =
                (coupling * leakage(channel)).max(expected.leakage[group_of(channel)]) + distortion;
            let level = expected.rest(noise(channel), modelled, RESOLUTION);
            let readings = &mut self.channels[channel.index()];
            readings.in_frame = Some(level);
            readings.direct = Some((level, seconds.end));
            readings.loud_at = None;
        }
    }

    /// Each channel's noise plus interference over the floor, and the channels on which the background does
    /// not bear that out. A direct reading stands for `hold_seconds`, until the background has caught up.
    pub fn levels(
        &mut self,
        expected: &Expected,
        hold_seconds: f64,
        seconds: f64,
    ) -> ([f64; CHANNELS], ChannelMask) {
        let mut levels = [1.0; CHANNELS];
        for (channel, readings) in Channel::all().zip(&mut self.channels) {
            let background = expected.in_background(channel);
            let direct = readings.direct.filter(|(_, at)| seconds - at < hold_seconds + CONFIRMATION_SECONDS);
            let bounds = direct.map_or(background, |(bounds, _)| bounds);
            readings.level = bounds.update(readings.level);
            readings.in_background = background.update(readings.in_background);
            levels[channel.index()] = readings.level;
            let leakage = expected.leakage[group_of(channel)] / expected.floor;
            if bounds.least > CONFIRMED * (readings.in_background + leakage) {
                readings.unconfirmed_at = Some(seconds);
            }
        }
        let is_unconfirmed = |channel: &Channel| {
            self.channels[channel.index()]
                .unconfirmed_at
                .is_some_and(|at| seconds - at < CONFIRMATION_SECONDS)
        };
        (levels, Channel::all().filter(is_unconfirmed).collect())
    }
}
