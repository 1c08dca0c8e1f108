//! The exact search.

mod instance;
mod listing;
mod pair;

use self::instance::{Incumbent, Instance};
use super::budget::Meter;
use super::{Budget, Owners, Problem};

/// What the search found.
pub(super) struct Solution {
    pub owners: Owners,
    /// A bound on the minimum rate in bit/s, unless `owners` is proven to have the best.
    pub open_bound: Option<f64>,
}

pub(super) fn solve(problem: &Problem, budget: Budget) -> Solution {
    let meter = &mut Meter::start(budget);
    let instance = &Instance::new(problem);
    let mut best = Incumbent::new(instance, vec![None; instance.channels()]);
    let mut bound = (0..instance.links()).map(|link| instance.solo_rate(link)).min().unwrap_or(0);
    if instance.links() == 2 && instance.channels() <= pair::MAX_CHANNELS {
        let (owners, outcome) = pair::solve(instance, meter);
        best.offer(instance, owners);
        if outcome.is_ok() {
            bound = best.sorted[0];
        }
    }
    while best.sorted[0] < bound && instance.slots() <= listing::MAX_SLOTS {
        let target = bound - (bound - best.sorted[0]) / 2;
        match meter.ration(u64::MAX, |m| listing::decide(instance, &vec![target; instance.links()], m)) {
            Ok(Some(owners)) => best.offer(instance, owners),
            Ok(None) => bound = target - 1,
            Err(_) => break,
        }
    }
    let open_bound = (best.sorted[0] < bound).then_some(bound as f64 * instance.unit_bps);
    Solution { owners: best.owners, open_bound }
}
