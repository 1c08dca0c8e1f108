//! The cheapest channels that give one link its need, when every slot has a price.
//!
//! A dynamic program over the channels of each window keeps the Pareto front of rate against cost,
//! and drops every partial set that a Lagrangian bound shows cannot beat the cheapest known. A
//! greedy pass gives a good set in a fraction of the time, and tells the bound what a bit/s is worth.

use std::ops::Range;

use super::instance::Rate;
use crate::allocator::budget::{Exhausted, Meter};

/// Bounds the memory of one search.
const MAX_TRAIL: usize = 1 << 22;
/// How far above a set's mean price the bound may value a unit of rate.
const MAX_MARKUP: f64 = 8.0;

/// One link's side of the market.
pub struct Buyer<'a> {
    /// Zero where the link may not go.
    pub rates: &'a [Rate],
    pub span: usize,
    pub need: Rate,
    pub prices: &'a [f64],
}

impl Buyer<'_> {
    /// The windows that a set can have. All but the last start at the set's lowest channel.
    fn windows(&self) -> impl Iterator<Item = Range<usize>> {
        let last = self.rates.len() - self.span;
        (0..=last)
            .filter(move |&start| self.rates[start] > 0 || start == last)
            .map(|start| start..start + self.span)
    }
}

/// A set's cost, and its channels from the highest down.
pub type Purchase = (f64, Vec<usize>);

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
    /// The usable channels, each with its price for a unit of rate, the lowest first.
    bargains: Vec<(f64, usize)>,
    /// The front of all partial sets, and of those that hold the latest channel. Richest first.
    any: Vec<Partial>,
    holding: Vec<Partial>,
    extended: Vec<Partial>,
    merged: Vec<Partial>,
}

impl Knapsack {
    /// A cheap set, if one is found quickly that costs less than `limit`. Guardbands are not priced.
    pub fn cheap(
        &mut self,
        buyer: &Buyer,
        limit: f64,
        meter: &mut Meter,
    ) -> Result<Option<Purchase>, Exhausted> {
        let mut best = self.start(buyer, limit, meter)?;
        for window in buyer.windows() {
            meter.spend(self.bargains.len())?;
            let mut set = Partial { rate: 0, cost: 0.0, last: 0 };
            for &(_, channel) in self.bargains.iter().filter(|(_, channel)| window.contains(channel)) {
                let (rate, cost) = (set.rate + buyer.rates[channel], set.cost + buyer.prices[channel]);
                if cost < best.cost {
                    self.trail.push((channel as u32, set.last));
                    let grown = Partial { rate, cost, last: self.trail.len() as u32 - 1 };
                    // After a complete set it goes on, in case a smaller channel completes it for less.
                    *(if rate >= buyer.need { &mut best } else { &mut set }) = grown;
                }
            }
        }
        Ok(self.purchase(best))
    }

    /// The cheapest set, if it costs less than `limit`.
    pub fn cheapest(
        &mut self,
        guarded: bool,
        buyer: &Buyer,
        limit: f64,
        meter: &mut Meter,
    ) -> Result<Option<Purchase>, Exhausted> {
        let mut best = self.start(buyer, limit, meter)?;
        buyer.windows().try_for_each(|window| self.search(guarded, buyer, window, &mut best, meter))?;
        Ok(self.purchase(best))
    }

    /// Prepares for `buyer`, and returns an empty set that costs `limit`.
    fn start(&mut self, buyer: &Buyer, limit: f64, meter: &mut Meter) -> Result<Partial, Exhausted> {
        self.trail.clear();
        self.trail.push((0, 0));
        self.bargains.clear();
        let usable = (0..buyer.rates.len()).filter(|&channel| buyer.rates[channel] > 0);
        self.bargains
            .extend(usable.map(|channel| (buyer.prices[channel] / buyer.rates[channel] as f64, channel)));
        self.bargains.sort_by(|a, b| a.0.total_cmp(&b.0));
        meter.spend(6 * buyer.rates.len())?;
        Ok(Partial { rate: 0, cost: limit, last: 0 })
    }

    fn purchase(&self, set: Partial) -> Option<Purchase> {
        let entries = std::iter::successors(Some(set.last), |&entry| Some(self.trail[entry as usize].1));
        let mut channels: Vec<usize> = entries
            .take_while(|&entry| entry > 0)
            .map(|entry| self.trail[entry as usize].0 as usize)
            .collect();
        channels.sort_unstable_by(|a, b| b.cmp(a));
        (!channels.is_empty()).then_some((set.cost, channels))
    }

    /// The price for a unit of rate at which `window` first meets the need, buying bargains first.
    fn marginal_price(&self, buyer: &Buyer, window: &Range<usize>) -> Option<f64> {
        let mut missing = buyer.need;
        let mut inside = self.bargains.iter().filter(|(_, channel)| window.contains(channel));
        let completes = |&&(_, channel): &&(f64, usize)| {
            missing -= buyer.rates[channel];
            missing <= 0
        };
        inside.find(completes).map(|&(price, _)| price)
    }

    fn search(
        &mut self,
        guarded: bool,
        buyer: &Buyer,
        window: Range<usize>,
        best: &mut Partial,
        meter: &mut Meter,
    ) -> Result<(), Exhausted> {
        meter.spend(self.bargains.len() / 2 + 1)?;
        let Some(marginal_price) = self.marginal_price(buyer, &window) else { return Ok(()) };
        let Self { trail, outlooks, any, holding, extended, merged, .. } = self;
        let Buyer { rates, prices, need, .. } = *buyer;
        // What a channel costs after an empty one and after a held one, which has paid for its slot.
        let costs =
            |m: usize| if guarded { [prices[m] + prices[m + 1], prices[m + 1]] } else { [prices[m]; 2] };
        // Any worth gives a valid bound. Capping it keeps the bound's rounding error small.
        let mean_price = if best.cost.is_finite() { best.cost / need as f64 } else { 0.0 };
        let worth = if guarded { mean_price } else { marginal_price.min(MAX_MARKUP * mean_price) };
        let mut is_anchored = window.end < rates.len();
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
        any.push(Partial { rate: 0, cost: 0.0, last: 0 });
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
            if std::mem::take(&mut is_anchored) {
                any.clear();
            }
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
