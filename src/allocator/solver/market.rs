//! Decides whether every link can have its need, by branch and price.
//!
//! Put any price on each slot. If the links' cheapest sufficient sets together cost more than the
//! whole band, they cannot all fit: that is the only proof used here. Column generation on the
//! linear program "one set for each link, each slot once" looks for such prices. Where there are
//! none, the search splits the problem in two and tries again.

use std::rc::Rc;

use super::branching::{Mixture, Offer, Split};
use super::instance::{Instance, Rate};
use super::knapsack::{Buyer, Knapsack};
use super::simplex::Simplex;
use crate::allocator::Owners;
use crate::allocator::budget::{Exhausted, Meter};

/// The simplex method's dense inverse grows as the square of this.
pub const MAX_SLOTS: usize = 1025;
/// Far above the rounding error of sums of prices, which are scaled to about 1 for each link.
const MARGIN: f64 = 1e-8;
/// The share of the best prices so far in the next ones tried, which damps the duals' swings.
const SMOOTHING: f64 = 0.7;
/// How many sets for each row of the program a node hands down.
const INHERITED_PER_ROW: usize = 2;

#[derive(Clone)]
struct Node {
    /// For each slot, a bit for each link that may occupy it.
    admitted: Vec<u64>,
    offers: Vec<Rc<Offer>>,
    prices: Vec<f64>,
}

pub struct Market<'a> {
    instance: &'a Instance,
    knapsack: Knapsack,
    /// Its offers and prices carry over from one decision to the next.
    root: Node,
}

impl<'a> Market<'a> {
    /// A market that starts from a guess at the slots' relative prices.
    pub fn new(instance: &'a Instance, prices: Vec<f64>) -> Self {
        let root = Node { admitted: vec![u64::MAX; instance.slots()], offers: Vec::new(), prices };
        Self { instance, knapsack: Knapsack::default(), root }
    }

    /// An allocation that gives each link its need, or `None` if there is none.
    pub fn decide(&mut self, needs: &[Rate], meter: &mut Meter) -> Result<Option<Owners>, Exhausted> {
        let mut stack = vec![self.root.clone()];
        let mut is_root = true;
        while let Some(mut node) = stack.pop() {
            let mixture = self.relax(&mut node, needs, meter);
            let mut costed: Vec<_> = node.offers.drain(..).map(|o| (o.cost(&node.prices), o)).collect();
            costed.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut room =
                vec![INHERITED_PER_ROW * (1 + self.instance.slots() / needs.len()) + 1; needs.len()];
            for (_, offer) in costed {
                let in_use = matches!(&mixture, Ok(Some(m)) if m.iter().any(|(o, _)| Rc::ptr_eq(o, &offer)));
                if in_use || room[offer.link] > 0 {
                    room[offer.link] -= usize::from(!in_use);
                    node.offers.push(offer);
                }
            }
            if std::mem::take(&mut is_root) {
                self.root = node.clone();
            }
            let Some(mixture) = mixture? else { continue };
            if let Some(owners) = self.round(&mixture, needs) {
                return Ok(Some(owners));
            }
            let split = Split::choose(self.instance, &mixture, &node.prices).ok_or(Exhausted)?;
            let children = split.apply(self.instance, needs, &node.admitted);
            stack.extend(children.map(|admitted| Node { admitted, ..node.clone() }));
        }
        Ok(None)
    }

    /// Solves the linear program at `node`. `None` is a proof that the needs cannot be met there.
    fn relax(
        &mut self,
        node: &mut Node,
        needs: &[Rate],
        meter: &mut Meter,
    ) -> Result<Option<Mixture>, Exhausted> {
        let instance = self.instance;
        let Node { admitted, offers, prices: centre } = node;
        let admits = |link: usize, slot: usize| admitted[slot] >> link & 1 == 1;
        offers.retain(|o| {
            (1..=o.rate).contains(&needs[o.link]) && o.slots().iter().all(|&s| admits(o.link, s))
        });
        let open_rates = |link: usize| -> Vec<Rate> {
            let is_open = |m: usize| admits(link, m) && admits(link, m + instance.gap());
            (0..instance.channels()).map(|m| if is_open(m) { instance.rates[link][m] } else { 0 }).collect()
        };
        let buyers: Vec<_> = (0..needs.len()).filter(|&l| needs[l] > 0).map(|l| (l, open_rates(l))).collect();
        let full = buyers.len() as f64;
        meter.spend(2 * needs.len() * instance.slots() + 500)?;
        rescale(centre, full);
        let mut simplex = Simplex::new(instance.slots() + needs.len());
        let (mut best_demand, mut smoothing) = (0.0, 1.0);
        loop {
            let blend = |(centre, dual): (&f64, &f64)| smoothing * centre + (1.0 - smoothing) * dual.max(0.0);
            let mut prices: Vec<f64> = centre.iter().zip(simplex.duals()).map(blend).collect();
            rescale(&mut prices, full);
            let mut cheapest = vec![f64::INFINITY; needs.len()];
            for offer in offers.iter() {
                cheapest[offer.link] = cheapest[offer.link].min(offer.cost(&prices) - 1e-11);
            }
            let (mut demand, mut progressed) = (0.0, false);
            for (link, rates) in &buyers {
                let buyer = Buyer { rates, span: instance.spans[*link], need: needs[*link], prices: &prices };
                if let Some((cost, channels)) =
                    self.knapsack.cheapest(instance, &buyer, cheapest[*link], meter)?
                {
                    let offer = Offer::new(instance, *link, channels);
                    progressed |= simplex.wants(&offer.rows);
                    offers.push(Rc::new(offer));
                    cheapest[*link] = cost;
                }
                demand += cheapest[*link];
            }
            if demand > best_demand {
                (best_demand, *centre) = (demand, prices);
            }
            if demand > full + MARGIN {
                return Ok(None);
            }
            simplex.optimise(offers.iter().map(|offer| &offer.rows[..]), meter)?;
            let served: f64 = simplex.solution().map(|(_, share)| share).sum();
            if served > full - 1e-6 || !progressed && smoothing == 0.0 {
                return Ok(Some(simplex.solution().map(|(o, share)| (offers[o].clone(), share)).collect()));
            }
            smoothing = if progressed || smoothing == 1.0 { SMOOTHING } else { (smoothing - 0.35).max(0.0) };
        }
    }

    /// The mixture's offers, largest share first, if those that fit serve every link.
    fn round(&self, mixture: &Mixture, needs: &[Rate]) -> Option<Owners> {
        let mut by_share: Vec<_> = mixture.iter().collect();
        by_share.sort_by(|a, b| b.1.total_cmp(&a.1));
        let slots = self.instance.slots();
        let mut taken = vec![false; slots + needs.len()];
        let mut owners = vec![None; self.instance.channels()];
        for (offer, _) in by_share {
            if offer.rows.iter().all(|&row| !taken[row]) {
                offer.rows.iter().for_each(|&row| taken[row] = true);
                offer.channels.iter().for_each(|&channel| owners[channel] = Some(offer.link));
            }
        }
        needs.iter().zip(&taken[slots..]).all(|(&need, &served)| served || need == 0).then_some(owners)
    }
}

fn rescale(prices: &mut [f64], total: f64) {
    let sum: f64 = prices.iter().sum();
    if sum > 0.0 {
        prices.iter_mut().for_each(|price| *price *= total / sum);
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::super::listing;
    use super::*;
    use crate::allocator::{Budget, Guard, Problem};

    /// In a whole search the heuristics usually find the optimum first, which would hide a wrong refusal.
    #[test]
    fn decisions_agree_with_listing_on_both_sides_of_the_optimum() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
        for case in 0..1500 {
            let (links, channels) = (rng.random_range(3..=5), rng.random_range(9..=13));
            let values = [0..4, 0..1000, 980..1000][case % 3].clone();
            let mut row = |_| (0..channels).map(|_| rng.random_range(values.clone()).into()).collect();
            let mut rates: Vec<Vec<f64>> = (0..links).map(&mut row).collect();
            let twin = rates[0].clone();
            rates[..=case % 4 % links].fill(twin);
            let problem = Problem::new(rates).unwrap().with_span(rng.random_range(2..=channels)).unwrap();
            let instance = &Instance::new(&problem.with_guard([Guard::None, Guard::Joint][case / 12 % 2]));
            let mut market = Market::new(instance, vec![1.0; instance.slots()]);
            let meter = &mut Meter::start(Budget::default());
            let (mut low, mut high) = (0, instance.solo_rate(0));
            while low < high {
                let target = high - (high - low) / 2;
                let needs = vec![target; links];
                let found = market.decide(&needs, meter).unwrap();
                assert_eq!(
                    found.is_some(),
                    listing::decide(instance, &needs, meter).unwrap().is_some(),
                    "{case}"
                );
                match found {
                    Some(owners) => {
                        low = instance.totals(&owners).into_iter().min().unwrap();
                        assert!(low >= target, "{case}");
                    }
                    None => high = target - 1,
                }
            }
        }
    }
}
