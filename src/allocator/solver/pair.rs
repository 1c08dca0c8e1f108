//! Two links, exactly: Pareto fronts that meet in the middle (after Horowitz and Sahni).
//!
//! Once each link's window is chosen, the pairs of rates that half of the band can yield form a
//! front, built a channel at a time by merging sorted lists. The two halves' fronts are then joined
//! in one pass. Even when no pair dominates another, 28 channels cost only twice 2^14 points.

use std::cmp::Reverse;
use std::ops::Range;

use super::instance::{Instance, Rate};
use crate::allocator::Owners;
use crate::allocator::budget::{Exhausted, Meter};

/// Channel sets are 64-bit masks.
pub const MAX_CHANNELS: usize = 64;
/// Past this size a front takes too much memory, and the general search is the better tool.
const MAX_FRONT: usize = 1 << 19;
const STEPS_PER_POINT: usize = 4;

#[derive(Clone, Copy, Default)]
struct Point {
    rates: [Rate; 2],
    masks: [u64; 2],
}

impl Point {
    fn on_channel(link: usize, channel: usize, rate: Rate) -> Self {
        let mut point = Self::default();
        point.rates[link] = rate;
        point.masks[link] = u64::from(rate > 0) << channel;
        point
    }

    fn plus(self, other: Self) -> Self {
        Self {
            rates: [self.rates[0] + other.rates[0], self.rates[1] + other.rates[1]],
            masks: [self.masks[0] | other.masks[0], self.masks[1] | other.masks[1]],
        }
    }

    fn poorer(self) -> Rate {
        self.rates[0].min(self.rates[1])
    }

    /// Settles ties in rate: few runs, and then the first link low in the band.
    fn tidiness(self) -> impl Ord {
        Reverse((self.masks.map(|mask| (mask & !(mask << 1)).count_ones()).iter().sum::<u32>(), self.masks))
    }

    fn beats(self, other: Self) -> bool {
        let merit = |point: Self| (point.poorer(), point.rates[0].max(point.rates[1]));
        merit(self).cmp(&merit(other)).then_with(|| self.tidiness().cmp(&other.tidiness())).is_gt()
    }
}

/// Points that no other dominates: the first link's rate falls and the second's rises.
type Front = Vec<Point>;

/// Makes `out` the front of the union of two fronts, each moved by a point.
fn merge(out: &mut Front, (a, a_step): (&Front, Point), (b, b_step): (&Front, Point)) {
    out.clear();
    out.reserve(a.len() + b.len());
    let mut highest_second = -1;
    let mut keep = |point: Point| {
        if point.rates[1] > highest_second {
            highest_second = point.rates[1];
            out.push(point);
        }
    };
    let (mut i, mut j) = (0, 0);
    while i < a.len() && j < b.len() {
        let (p, q) = (a[i].plus(a_step), b[j].plus(b_step));
        let first = p.rates.cmp(&q.rates).then_with(|| p.tidiness().cmp(&q.tidiness())).is_ge();
        keep(if first { p } else { q });
        i += usize::from(first);
        j += usize::from(!first);
    }
    a[i..].iter().for_each(|point| keep(point.plus(a_step)));
    b[j..].iter().for_each(|point| keep(point.plus(b_step)));
}

/// The fronts of one half of the band. With guardbands there is one for each link, of the points
/// that let that link hold the next channel; without, only the first is used.
#[derive(Default)]
struct Half {
    fronts: [Front; 2],
    idle: Front,
    scratch: Front,
}

impl Half {
    fn build(
        &mut self,
        instance: &Instance,
        windows: &[Range<usize>; 2],
        channels: impl Iterator<Item = usize>,
        meter: &mut Meter,
    ) -> Result<(), Exhausted> {
        let Self { fronts, idle, scratch } = self;
        let stay = Point::default();
        for front in fronts.iter_mut() {
            front.clear();
            front.push(stay);
        }
        for channel in channels {
            let takes = [0, 1].map(|l| Point::on_channel(l, channel, rate_in(instance, windows, l, channel)));
            if instance.guarded {
                merge(idle, (&fronts[0], stay), (&fronts[1], stay));
                for (front, take) in fronts.iter_mut().zip(takes) {
                    merge(scratch, (front, take), (idle, stay));
                    std::mem::swap(front, scratch);
                }
            } else {
                merge(scratch, (&fronts[0], takes[0]), (&fronts[0], takes[1]));
                std::mem::swap(&mut fronts[0], scratch);
            }
            let points = fronts[0].len() + fronts[1].len();
            meter.spend(STEPS_PER_POINT * (1 + instance.gap()) * (points + 4))?;
            if points > MAX_FRONT {
                return Err(Exhausted);
            }
        }
        Ok(())
    }
}

fn rate_in(instance: &Instance, windows: &[Range<usize>; 2], link: usize, channel: usize) -> Rate {
    if windows[link].contains(&channel) { instance.rates[link][channel] } else { 0 }
}

/// Raises `best` to the best sum of a point from each front.
fn join(low: &Front, high: &Front, best: &mut Point) {
    // For each low point the best partner is on one side or the other of where the two links' rates
    // cross, and the crossing moves one way only.
    let mut crossing = high.len();
    for &point in low {
        let second_is_richer = |sum: Point| sum.rates[1] > sum.rates[0];
        while crossing > 0 && second_is_richer(point.plus(high[crossing - 1])) {
            crossing -= 1;
        }
        for &partner in &high[crossing.saturating_sub(1)..high.len().min(crossing + 1)] {
            if point.plus(partner).beats(*best) {
                *best = point.plus(partner);
            }
        }
    }
}

/// Every pair of windows, with a bound on its poorer link, the most promising first.
fn window_pairs(instance: &Instance) -> Vec<(Rate, [Range<usize>; 2])> {
    let windows = |link: usize| {
        let span = instance.spans[link];
        (0..=instance.channels() - span).map(move |start| start..start + span)
    };
    // A weighted mean of the two rates bounds the lower. These weights put the links on one scale.
    let weights = [1, 0].map(|link| instance.solo_rate(link).max(1) as f64);
    let weighted = |link: usize, rate: Rate| weights[link] * rate as f64 / (weights[0] + weights[1]);
    let mut lost_below = vec![0.0];
    for (channel, (&first, &second)) in instance.rates[0].iter().zip(&instance.rates[1]).enumerate() {
        lost_below.push(lost_below[channel] + weighted(0, first).min(weighted(1, second)));
    }
    let rounding = 1e-12 * lost_below[instance.channels()];
    let bound = |pair: &[Range<usize>; 2]| {
        let solo = [0, 1].map(|l| instance.prefix[l][pair[l].end] - instance.prefix[l][pair[l].start]);
        let shared = overlap(pair);
        let lost = lost_below[shared.end] - lost_below[shared.start];
        let mean = (weighted(0, solo[0]) + weighted(1, solo[1])) * (1.0 + 1e-12) - lost + rounding;
        solo[0].min(solo[1]).min(mean as Rate)
    };
    let pairs = windows(0).flat_map(|first| windows(1).map(move |second| [first.clone(), second]));
    let mut pairs: Vec<_> = pairs.map(|pair| (bound(&pair), pair)).collect();
    pairs.sort_by_key(|(bound, _)| Reverse(*bound));
    pairs
}

fn overlap([first, second]: &[Range<usize>; 2]) -> Range<usize> {
    let start = first.start.max(second.start);
    start..first.end.min(second.end).max(start)
}

/// The channel that has half of the contested channels below it.
fn middle(instance: &Instance, windows: &[Range<usize>; 2]) -> usize {
    let contested = || overlap(windows).filter(|&channel| instance.rates.iter().all(|row| row[channel] > 0));
    contested().nth(contested().count() / 2).unwrap_or(0)
}

/// The best allocation found for two links, and whether the search ran to its end.
pub fn solve(instance: &Instance, meter: &mut Meter) -> (Owners, Result<(), Exhausted>) {
    let mut best = Point::default();
    let (mut low, mut high) = (Half::default(), Half::default());
    let outcome = window_pairs(instance).iter().try_for_each(|(bound, windows)| {
        if *bound >= best.poorer() {
            let middle = middle(instance, windows);
            low.build(instance, windows, 0..middle, meter)?;
            high.build(instance, windows, (middle..instance.channels()).rev(), meter)?;
            (0..=instance.gap()).for_each(|link| join(&low.fronts[link], &high.fronts[link], &mut best));
        }
        Ok(())
    });
    let owner = |channel: usize| (0..2).find(|&link| best.masks[link] >> channel & 1 == 1);
    ((0..instance.channels()).map(owner).collect(), outcome)
}
