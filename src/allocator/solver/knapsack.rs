//! The cheapest channels that give one link its need, when every slot has a price.
//!
//! A dynamic program over the channels of each window keeps the Pareto front of rate against cost,
//! and drops every partial set that a Lagrangian bound shows cannot beat the cheapest known.

use std::ops::Range;

use super::instance::{Instance, Rate};
use crate::allocator::budget::{Exhausted, Meter};

/// Bounds the memory of one search.
const MAX_TRAIL: usize = 1 << 22;

/// One link's side of the market.
pub struct Buyer<'a> {
    /// Zero where the link may not go.
    pub rates: &'a [Rate],
    pub span: usize,
    pub need: Rate,
    pub prices: &'a [f64],
}

#[derive(Clone, Copy)]
struct Partial {
    rate: Rate,
    cost: f64,
    /// Its highest channel, as an index into the trail.
    last: u32,
}

/// What the channels from some point upward can still do for a partial set.
#[derive(Clone, Copy, Default)]
struct Outlook {
    rate: Rate,
    /// The most by which their worth can exceed their cost, after an empty channel and after a held one.
    surplus: [f64; 2],
}

/// Scratch space, kept between searches.
#[derive(Default)]
pub struct Knapsack {
    /// A channel, and the index of the set's next lower one. Entry 0 ends every set.
    trail: Vec<(u32, u32)>,
    outlooks: Vec<Outlook>,
    /// The front of all partial sets, and of those that hold the latest channel. Richest first.
    any: Vec<Partial>,
    holding: Vec<Partial>,
    extended: Vec<Partial>,
    merged: Vec<Partial>,
}

impl Knapsack {
    /// The cost and channels of the cheapest set, if it costs less than `limit`.
    pub fn cheapest(
        &mut self,
        instance: &Instance,
        buyer: &Buyer,
        limit: f64,
        meter: &mut Meter,
    ) -> Result<Option<(f64, Vec<usize>)>, Exhausted> {
        self.trail.clear();
        self.trail.push((0, 0));
        let mut best = Partial { rate: 0, cost: limit, last: 0 };
        let last_start = instance.channels() - buyer.span;
        for start in (0..=last_start).filter(|&start| buyer.rates[start] > 0 || start == last_start) {
            self.search(instance.guarded, buyer, start..start + buyer.span, &mut best, meter)?;
        }
        let mut channels = Vec::new();
        while best.last > 0 {
            let (channel, lower) = self.trail[best.last as usize];
            channels.push(channel as usize);
            best.last = lower;
        }
        Ok((!channels.is_empty()).then_some((best.cost, channels)))
    }

    fn search(
        &mut self,
        guarded: bool,
        buyer: &Buyer,
        window: Range<usize>,
        best: &mut Partial,
        meter: &mut Meter,
    ) -> Result<(), Exhausted> {
        let Self { trail, outlooks, any, holding, extended, merged } = self;
        let Buyer { rates, prices, need, .. } = *buyer;
        // What a channel costs after an empty one and after a held one, which has paid for its slot.
        let costs =
            |m: usize| if guarded { [prices[m] + prices[m + 1], prices[m + 1]] } else { [prices[m]; 2] };
        let worth = if best.cost.is_finite() { best.cost / need as f64 } else { 0.0 };
        outlooks.clear();
        let mut outlook = Outlook::default();
        for channel in window.clone().rev() {
            outlooks.push(outlook);
            let [skipping, taking] = outlook.surplus;
            let taking = if rates[channel] > 0 { taking + worth * rates[channel] as f64 } else { f64::MIN };
            let surplus = costs(channel).map(|cost| skipping.max(taking - cost));
            outlook = Outlook { rate: outlook.rate + rates[channel], surplus };
        }
        meter.spend(4 * window.len())?;
        any.clear();
        any.extend((outlook.rate >= need).then_some(Partial { rate: 0, cost: 0.0, last: 0 }));
        holding.clear();
        for (channel, outlook) in window.zip(outlooks.iter().rev()) {
            if any.is_empty() && holding.is_empty() {
                break;
            } else if rates[channel] == 0 {
                holding.clear();
                continue;
            } else if trail.len() > MAX_TRAIL {
                return Err(Exhausted);
            }
            meter.spend(20 + 10 * (any.len() + holding.len()))?;
            let is_promising = |set: &Partial, surplus: f64, limit: f64| {
                let missing = need - set.rate;
                missing <= outlook.rate && set.cost + (worth * missing as f64 - surplus).max(0.0) < limit
            };
            let [fresh, continued] = costs(channel);
            let take = |set: &Partial, cost: f64| Partial {
                rate: set.rate + rates[channel],
                cost: set.cost + cost,
                last: set.last,
            };
            extended.clear();
            let (started, grown) =
                (any.iter().map(|s| take(s, fresh)), holding.iter().map(|s| take(s, continued)));
            merge(started, grown, |mut set| {
                let is_complete = set.rate >= need;
                let keep = if is_complete {
                    set.cost < best.cost
                } else {
                    is_promising(&set, outlook.surplus[1], best.cost)
                };
                if keep {
                    trail.push((channel as u32, set.last));
                    set.last = trail.len() as u32 - 1;
                    if is_complete { *best = set } else { extended.push(set) }
                }
            });
            merged.clear();
            merge(any.iter().copied(), extended.iter().copied(), |set| {
                if is_promising(&set, outlook.surplus[0], best.cost) {
                    merged.push(set);
                }
            });
            std::mem::swap(any, merged);
            if guarded {
                std::mem::swap(holding, extended);
            }
        }
        Ok(())
    }
}

/// Visits, richest first, the sets of two fronts that are cheaper than every richer one.
fn merge(a: impl Iterator<Item = Partial>, b: impl Iterator<Item = Partial>, mut visit: impl FnMut(Partial)) {
    let mut lowest_cost = f64::INFINITY;
    let mut offer = |set: Partial| {
        if set.cost < lowest_cost {
            lowest_cost = set.cost;
            visit(set);
        }
    };
    let mut b = b.peekable();
    for set in a {
        while let Some(richer) = b.next_if(|other| (other.rate, set.cost) > (set.rate, other.cost)) {
            offer(richer);
        }
        offer(set);
    }
    b.for_each(offer);
}
