//! The band as 32 channel-wide groups of subcarriers, and how a preamble is told from them.
//!
//! Each group is judged against its own power, so a strong neighbour or a jammer counts no more than noise.
//! With `x` each group's correlation, scaled to a variance of 1 in noise, the statistic is
//!
//! ```text
//! phase = arg sum of x |x|^2           the groups that stand out agree on it
//! score = sum of max(0, Re(x exp(-j phase)))^2
//! ```

use num_complex::Complex32;

use crate::dsp::simd::{ComplexLanes, LANES, Lanes};
use crate::phy::sensor::{Powers, Sensor};
use crate::phy::symbol::DATA_COLUMNS;
pub use crate::phy::symbol::GROUPS;
use crate::phy::waveform::Waveform;
use crate::spectrum::CHANNEL_WIDTH;

pub const VECTORS: usize = GROUPS / LANES;
/// The group of channel 1.
pub const FIRST_CHANNEL: usize = DATA_COLUMNS.start / CHANNEL_WIDTH;

/// A number for each group, lowest first.
pub type Reals = [Lanes; VECTORS];
pub type Complexes = [ComplexLanes; VECTORS];

/// A group counts in full from this many times the mean leakage of the next one, and of those further off,
/// whose leakage comes in bursts at their symbols' edges.
const NEAR_MARGIN: f32 = 2.5;
const FAR_MARGIN: f32 = 10.0;

#[inline(always)]
pub fn flat(values: &Reals) -> Powers {
    std::array::from_fn(|group| values[group / LANES].0[group % LANES])
}

#[inline(always)]
pub fn lanes(values: &Powers) -> Reals {
    std::array::from_fn(|vector| Lanes::load(values, vector * LANES))
}

/// Tells the groups that hold a signal of their own from those that hold only another's leakage. That has
/// the other's preamble in it, and would otherwise count as much.
pub struct LeakageFilter {
    /// By the distance from a group, which is at the middle.
    kernel: [f32; 2 * GROUPS],
    /// 1 for the groups that the link can be in.
    allowed: Reals,
}

impl LeakageFilter {
    pub fn new(waveform: &Waveform) -> Self {
        let shares = Sensor::leakage(waveform);
        let kernel = std::array::from_fn(|index| {
            let distance = index.abs_diff(GROUPS);
            // At a rate equal to the bandwidth, the two edges are neighbours.
            match if waveform.oversampling() == 1 { distance.min(GROUPS - distance) } else { distance } {
                0 | GROUPS => 0.0,
                1 => NEAR_MARGIN * shares[1],
                distance => FAR_MARGIN * shares[distance],
            }
        });
        // A frequency offset moves the link by up to a group.
        let window = u64::from(waveform.window().bits()) << FIRST_CHANNEL;
        let reach = window | window << 1 | window >> 1;
        Self { kernel, allowed: lanes(&std::array::from_fn(|group| (reach >> group & 1) as f32)) }
    }

    /// What each group is worth, from 0 to 1, given their `powers`.
    #[inline(always)]
    pub fn weights(&self, powers: &Reals) -> Reals {
        let mut leakage = [Lanes::splat(f32::MIN_POSITIVE); VECTORS];
        for (source, power) in flat(powers).into_iter().enumerate() {
            for (vector, leakage) in leakage.iter_mut().enumerate() {
                *leakage += Lanes::load(&self.kernel, GROUPS - source + vector * LANES) * power;
            }
        }
        std::array::from_fn(|vector| {
            let share = (powers[vector] / leakage[vector]).min(Lanes::splat(1.0));
            share * share * self.allowed[vector]
        })
    }
}

/// What the groups' correlations say together.
#[derive(Clone, Copy, Default)]
pub struct Agreement {
    pub score: f32,
    /// Of unit size, unless the score is 0.
    pub phase: Complex32,
    /// Each group's part of the score.
    pub parts: Reals,
}

impl Agreement {
    #[inline(always)]
    pub fn of(correlations: &Complexes) -> Self {
        let weighted =
            correlations.iter().fold(ComplexLanes::ZERO, |sum, x| sum + x.scale(x.norm_sqr())).sum();
        let phase = weighted / (weighted.norm_sqr().sqrt() + 1e-18);
        let parts = correlations.map(|x| {
            let along = x.mul_conj(ComplexLanes::splat(phase)).re.max(Lanes::ZERO);
            along * along
        });
        Self { score: parts.iter().fold(Lanes::ZERO, |sum, &part| sum + part).sum(), phase, parts }
    }

    /// The root of the sum of the parts' squares, which peaks where the windows fit the symbols. The score
    /// does not on a strong, narrow mask: windows that straddle two symbols leak its preamble into many groups.
    pub fn sharpness(&self) -> f32 {
        self.parts.iter().fold(Lanes::ZERO, |sum, &part| sum + part * part).sum().sqrt()
    }
}
