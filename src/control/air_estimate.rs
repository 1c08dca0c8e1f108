//! What the allocator has learnt of the air at one link's receiver: an [estimator](super::estimator) each for the
//! gain and the interference, and the models that a [forecast](super::forecast) adds to them.

use std::collections::BTreeMap;

use super::estimator::{CHANGE_DB, Estimator, INSTANTS, Levels, Pace, Readings};
use super::leakage::{GROUPS, add_leakage, group_of, sync_groups};
use super::messages::{Masks, Sensing};
use super::outer_loop::OuterLoop;
use crate::dsp::statistics::{greatest, least, mean, quantile};
use crate::spectrum::{CHANNELS, Channel, ChannelMask, Decibels, Link};

/// A hop costs the frame under way and a handover, up to 0.1 s. Following pays from about three times that.
const INTERFERENCE_PACE: Pace = Pace { steady: 0.6, slow: 0.3 };
/// Slow fading often pauses, and new masks gain little from it. So it is never followed.
const GAIN_PACE: Pace = Pace { steady: 3.0, slow: f64::INFINITY };
/// About the length of the slowest scheme's frames on half of the band.
const BURST_SECONDS: f64 = 0.1;
/// A little longer than one of the sensor's measurements.
const HOP_SECONDS: f64 = 0.015;

/// What the receive window lets in from the next channel, in decibels. It is 17 to 21 below, by the signal's shape.
const SKIRT_DB: f64 = -18.0;

/// Leakage below this share of the noise costs under 1 dB, and is not worth a channel.
pub const HARMLESS_LEAKAGE: f64 = 0.25;
/// On the channel beside a neighbour, frames often feel this many times the modelled leakage.
const LEAKAGE_FELT: f64 = 1.5;

/// How far a frame's unforeseen fate moves the forecast's exponent `k` at first, and its limit.
/// From 3 on, 3 dB under the interference is an erasure.
const DROWNING_STEP: f64 = 0.5;
const MOST_DROWNING: f64 = 5.0;
/// The same for the allowance `a` on the leakage, in decibels. Sensing cannot tell interference of up to twice the
/// leakage from none, so the limit is three times.
const ALLOWANCE_STEP_DB: f64 = 1.0;
pub const MOST_ALLOWANCE_DB: f64 = 4.8;

/// Another link's [leakage](super::leakage), as ratios of powers.
#[derive(Clone, Debug)]
struct Neighbour {
    kernel: [f64; GROUPS],
    ripple: [f64; GROUPS],
}

/// All is relative to the receiver's noise.
#[derive(Clone, Debug)]
pub struct AirEstimate {
    /// The gain to assume until one is measured.
    pub prior: Decibels,
    gain: Estimator,
    /// The channels on which the gain was last measured.
    measured: ChannelMask,
    interference: Estimator,
    /// The channels whose last reading of interference was another receiver's.
    borrowed: ChannelMask,
    /// As a ratio of powers to the gain.
    pub distortion: f64,
    /// The forecast's exponent `k`, and its allowance `a` in decibels.
    pub drowning: OuterLoop,
    pub allowance_db: OuterLoop,
    neighbours: BTreeMap<Link, Neighbour>,
    /// The links that have no sync band.
    in_band: Vec<Link>,
}

impl AirEstimate {
    pub fn new(prior: Decibels) -> Self {
        Self {
            prior,
            gain: Estimator::new(GAIN_PACE),
            measured: ChannelMask::EMPTY,
            interference: Estimator::new(INTERFERENCE_PACE),
            borrowed: ChannelMask::EMPTY,
            distortion: 0.0,
            drowning: OuterLoop::new(DROWNING_STEP, MOST_DROWNING),
            allowance_db: OuterLoop::new(ALLOWANCE_STEP_DB, MOST_ALLOWANCE_DB),
            neighbours: BTreeMap::new(),
            in_band: Vec::new(),
        }
    }

    /// Takes the gain and the models in `sensing`. `channels` are those of the link's last frame.
    pub fn update_link(&mut self, sensing: &Sensing, channels: ChannelMask, now: f64) {
        let measured = || channels.iter().filter_map(|channel| Some(sensing.gain_db[channel.index()]?.0));
        if measured().next().is_some() {
            let mut gains = [mean(measured()); CHANNELS];
            // Under fading, what another channel's gain once was says nothing of it now.
            for channel in if self.is_fading(now) { channels } else { ChannelMask::FULL }.iter() {
                let gain = &mut gains[channel.index()];
                *gain = sensing.gain_db[channel.index()].map_or(*gain, |gain| gain.0);
            }
            // A new mask shows the ripple of a still path, which would otherwise pass for fading.
            if std::mem::replace(&mut self.measured, channels) != channels && !self.is_fading(now) {
                self.gain.correct(gains);
            }
            // A gain far below the interference and leakage on its channel is read with a great error.
            // The gains of other channels follow those that are read, and are no surer.
            let leakage = self.felt_leakage(sensing);
            let on = |index: usize| (sensing.interference_db[index].power() - 1.0 + leakage[index]).max(0.0);
            let indices = || channels.iter().map(Channel::index);
            let mut cover = [quantile(indices().map(on), 0.5).unwrap_or_default(); CHANNELS];
            indices().for_each(|index| cover[index] = on(index));
            self.gain.update(Readings { levels: gains, cover, second_hand: ChannelMask::EMPTY }, now);
        }
        if let Some(detail) = &sensing.detail {
            self.in_band.clone_from(&detail.in_band);
            self.distortion = detail.distortion_db.power();
            let is_fading = self.is_fading(now);
            let neighbour = |(&link, kernel): (&Link, &[Decibels; GROUPS])| {
                let ripple =
                    detail.ripple_db.get(&link).map_or([1.0; GROUPS], |ripple| ripple.map(Decibels::power));
                let ripple = if is_fading { [mean(ripple); GROUPS] } else { ripple };
                (link, Neighbour { kernel: kernel.map(Decibels::power), ripple })
            };
            self.neighbours = detail.leakage_db.iter().map(neighbour).collect();
        }
    }

    /// The other links' leakage on each group, if they are on `masks`.
    pub fn leakage(&self, masks: &Masks) -> [f64; GROUPS] {
        let mut powers = [0.0; GROUPS];
        for (&link, Neighbour { kernel, ripple }) in &self.neighbours {
            let channels = masks.get(&link).copied().unwrap_or_default();
            add_leakage(&mut powers, sync_groups(link, &self.in_band), channels, kernel, |group| {
                ripple[group]
            });
        }
        powers
    }

    /// The most of that on any channel of `link`.
    pub fn worst_leakage(&self, link: Link, masks: &Masks) -> f64 {
        let leakage = self.leakage(masks);
        greatest(masks[&link].iter().map(|channel| leakage[group_of(channel)]))
    }

    /// What frames may feel of that on each channel, with the links where `sensing` found them.
    fn felt_leakage(&self, sensing: &Sensing) -> [f64; CHANNELS] {
        let leakage = sensing.detail.as_ref().map_or([0.0; GROUPS], |detail| self.leakage(&detail.links));
        let mut felt = [0.0; CHANNELS];
        Channel::all().for_each(|channel| felt[channel.index()] = LEAKAGE_FELT * leakage[group_of(channel)]);
        felt
    }

    /// Takes the interference in the `own` sensing of `link`'s receiver. What `others` have found, and quiet periods
    /// cannot show, is taken to reach this one too. Otherwise a link's jammed channels would look clean to every other
    /// link. Where it hears its own frames it knows best, since the others' readings there are from before it came.
    pub fn update_interference(&mut self, link: Link, own: &Sensing, others: &[Sensing], now: f64) {
        let granted = own.detail.as_ref().and_then(|detail| detail.links.get(&link).copied());
        let first_hand = self.measured & granted.unwrap_or_default();
        let mut levels = own.interference_db.map(|level| level.0);
        let (mut borrowed, mut louder_elsewhere) = (ChannelMask::EMPTY, ChannelMask::EMPTY);
        for other in others {
            let level = |channel: Channel| other.interference_db[channel.index()].0;
            let is_louder =
                |&channel: &Channel| level(channel) > own.interference_db[channel.index()].0 + CHANGE_DB;
            let louder: ChannelMask = Channel::all().filter(is_louder).collect();
            let unconfirmed = other.detail.as_ref().map_or(ChannelMask::EMPTY, |detail| detail.unconfirmed);
            let warned = (louder & unconfirmed) - first_hand;
            warned
                .iter()
                .for_each(|channel| levels[channel.index()] = levels[channel.index()].max(level(channel)));
            borrowed = borrowed | warned;
            louder_elsewhere = louder_elsewhere | louder;
        }
        // Where a borrowed level proves to be the other receiver's alone, it was no swing of this one's air.
        self.interference.forget((self.borrowed - borrowed) & louder_elsewhere);
        let second_hand =
            (std::mem::replace(&mut self.borrowed, borrowed) | borrowed).widened() - self.measured;
        let readings = Readings { levels: with_skirts(levels), cover: self.felt_leakage(own), second_hand };
        self.interference.update(readings, now);
        if self.surprised_at(ChannelMask::FULL) == now {
            self.drowning.restart();
            self.allowance_db.restart();
        }
    }

    /// Whether interference comes and goes within a slow frame.
    pub fn is_bursty(&self, now: f64) -> bool {
        least(self.interference.lifetimes(now)) < BURST_SECONDS
    }

    /// Whether it comes and goes slowly enough for the masks to follow.
    pub fn is_slow(&self) -> bool {
        self.interference.is_slow()
    }

    /// Whether such interference has only just hopped, so that the readings may show it in both places.
    pub fn is_mid_hop(&self, now: f64) -> bool {
        self.is_slow() && now - self.surprised_at(ChannelMask::FULL) < HOP_SECONDS
    }

    pub fn is_fading(&self, now: f64) -> bool {
        greatest(self.gain.lifetimes(now)) < GAIN_PACE.steady
    }

    /// The gain at each instant of the horizon, in decibels.
    pub fn gains(&self, now: f64) -> [Levels; INSTANTS] {
        let gains = self.gain.forecast(now).unwrap_or([[self.prior.0; CHANNELS]; INSTANTS]);
        // Every channel fades alike in the long run, though only those in use are seen to.
        if self.is_fading(now) { gains.map(|gains| [mean(gains); CHANNELS]) } else { gains }
    }

    /// The same for noise plus interference.
    pub fn noises(&self, now: f64) -> [Levels; INSTANTS] {
        self.interference.forecast(now).unwrap_or([[0.0; CHANNELS]; INSTANTS])
    }

    pub fn degrees_of_freedom(&self, now: f64) -> f64 {
        self.gain.degrees_of_freedom(now).min(self.interference.degrees_of_freedom(now))
    }

    /// When anything last changed.
    pub fn changed_at(&self) -> f64 {
        self.gain.changed_at().max(self.interference.changed_at())
    }

    /// When interference last came or went.
    pub fn jumped_at(&self) -> f64 {
        self.interference.jumped_at()
    }

    /// When interference last came to any of `channels`, or went, in a way that is expected to last.
    pub fn surprised_at(&self, channels: ChannelMask) -> f64 {
        self.interference.surprised_at(channels)
    }
}

/// `levels` with at least the leakage of each channel's interference on the two beside it. A strong interferer is
/// seen at once, and its skirts only a frame or a sensing window later, when the masks have been chosen.
fn with_skirts(levels: Levels) -> Levels {
    std::array::from_fn(|index| {
        let beside = levels[index.saturating_sub(1)..CHANNELS.min(index + 2)].iter().copied();
        levels[index].max(greatest(beside) + SKIRT_DB)
    })
}
