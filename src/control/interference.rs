//! Out-of-network interference from the powers seen in each link's quiet periods.
//!
//! A channel belongs to at most one link, so in that link's quiet period only foreign power is left
//! on it: the least over all links' quiet periods is the paper's `u`, whoever holds what.

use crate::phy::kernels::Powers;
use crate::spectrum::{CHANNEL_WIDTH, CHANNELS, Channel, ChannelMask, Link, SUBCARRIERS, column};

/// Channel-wide groups of subcarriers across the whole band, sync bands included.
const GROUPS: usize = SUBCARRIERS / CHANNEL_WIDTH;
/// A group is a link's if it is this many times stronger outside that link's quiet periods.
const IN_NETWORK: f32 = 4.0;
/// At most this share of a link's power per subcarrier leaks one group away, and two groups.
const LEAKAGE: [f32; 2] = [0.1, 0.004];
/// One look at noise alone stays below this many times the floor.
const CHANCE: f32 = 2.6;
/// A reading this many times above or below the last is news, not scatter.
const NEWS: f32 = 3.0;
/// How long interference that comes and goes is taken to be there after it was last seen.
const BURST_HOLD_SECONDS: f64 = 0.15;

/// The power per subcarrier of each group.
#[derive(Clone, Copy, Debug)]
pub struct Levels([f32; GROUPS]);

impl Levels {
    /// Takes geometric means, since capacity goes by the logarithm: one bad subcarrier is not a bad channel.
    pub fn of(powers: &Powers) -> Self {
        let mean = |group: &[f32]| {
            (group.iter().map(|power| power.max(1e-30).ln()).sum::<f32>() / CHANNEL_WIDTH as f32).exp()
        };
        Self(std::array::from_fn(|group| mean(&powers[group * CHANNEL_WIDTH..][..CHANNEL_WIDTH])))
    }

    pub fn on(&self, channel: Channel) -> f32 {
        self.0[column(channel.subcarriers().start) / CHANNEL_WIDTH]
    }

    pub fn on_sync_band(&self, link: Link) -> f32 {
        let first = column(link.sync_band().subcarriers().start) / CHANNEL_WIDTH;
        self.0[first].midpoint(self.0[first + 1])
    }

    /// The least of `all` in each group.
    pub fn least(all: &[Self]) -> Self {
        Self(std::array::from_fn(|group| {
            all.iter().map(|levels| levels.0[group]).fold(f32::INFINITY, f32::min)
        }))
    }

    /// What is left once each link's leakage into its guards is taken off: [`Levels::least`] alone
    /// still has one neighbour's in the guard between two links.
    pub fn foreign(quiet: &[Self]) -> Self {
        let least = Self::least(quiet);
        let cleaned = |levels: &Self| {
            let own = |group: usize| {
                levels
                    .0
                    .get(group)
                    .filter(|&&level| level > IN_NETWORK * least.0[group])
                    .copied()
                    .unwrap_or(0.0)
            };
            let leaked = |group: usize| {
                (1..)
                    .zip(LEAKAGE)
                    .map(|(apart, share)| share * (own(group.wrapping_sub(apart)) + own(group + apart)))
                    .sum::<f32>()
            };
            Self(std::array::from_fn(|group| (levels.0[group] - leaked(group)).max(0.0)))
        };
        Self::least(&quiet.iter().map(cleaned).collect::<Vec<_>>())
    }

    /// The mean of the channels that hold only noise, judged from the second quietest.
    pub fn floor(&self) -> f32 {
        let mut ranked: Vec<f32> = Channel::all().map(|channel| self.on(channel)).collect();
        ranked.sort_by(f32::total_cmp);
        let count = ranked.partition_point(|&level| level <= CHANCE * ranked[1]);
        ranked[..count].iter().sum::<f32>() / count as f32
    }

    /// The channels that fall quiet with a link, whose quiet period these levels are.
    pub fn vacated(&self, others: &[Self]) -> ChannelMask {
        Channel::all()
            .filter(|&channel| others.iter().any(|other| other.on(channel) > IN_NETWORK * self.on(channel)))
            .collect()
    }
}

/// Follows each channel's interference: at once when it changes, and averaged while it does not.
#[derive(Clone, Debug)]
pub struct Interference([Track; CHANNELS]);

#[derive(Clone, Copy, Debug)]
struct Track {
    /// Over the floor; exactly 1 where there is only noise.
    level: f32,
    seen_at: f64,
    missed_at: f64,
    /// When it last came back soon after being missed.
    flickered_at: f64,
}

impl Default for Interference {
    fn default() -> Self {
        let never = f64::NEG_INFINITY;
        Self([Track { level: 1.0, seen_at: never, missed_at: never, flickered_at: never }; CHANNELS])
    }
}

impl Interference {
    /// Takes a `reading` of `channel`, relative to the floor.
    pub fn update(&mut self, channel: Channel, reading: f32, now: f64) {
        let track = &mut self.0[channel.index()];
        let is_present =
            reading > if track.level > 1.0 { (track.level / NEWS).max(CHANCE / 1.6) } else { CHANCE };
        if is_present {
            if now - track.missed_at < 3.0 * BURST_HOLD_SECONDS {
                track.flickered_at = now;
            }
            let is_news = track.level == 1.0 || reading > NEWS * track.level;
            track.level = if is_news { reading } else { track.level * (reading / track.level).powf(0.25) };
            track.seen_at = now;
        } else if track.level > 1.0 {
            track.missed_at = now;
            let is_bursty = now - track.flickered_at < 10.0 * BURST_HOLD_SECONDS;
            if !is_bursty || now - track.seen_at >= BURST_HOLD_SECONDS {
                track.level = if reading > CHANCE { reading } else { 1.0 };
                track.seen_at = now;
            }
        }
    }

    /// Noise plus interference over the noise.
    pub fn on(&self, channel: Channel) -> f32 {
        self.0[channel.index()].level
    }
}
