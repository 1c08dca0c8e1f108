//! How branch and price splits a problem whose linear program mixes several sets for a link.
//!
//! Every split only bars slots to links, so the subproblems keep their shape.

use std::ops::Range;
use std::rc::Rc;

use super::instance::{Instance, Rate};

/// A window split with less of the mixture than this on its two sides achieves too little.
const MIN_WINDOW_BALANCE: f64 = 0.02;

/// A set of channels for one link: a column of the linear program. Channels and slots go
/// from the highest down.
pub struct Offer {
    pub link: usize,
    pub rate: Rate,
    pub channels: Vec<usize>,
    /// Its slots, and last its link's own row.
    pub rows: Vec<usize>,
}

impl Offer {
    pub fn new(instance: &Instance, link: usize, channels: Vec<usize>) -> Self {
        let mut rows: Vec<usize> = channels.iter().flat_map(|&m| [m + instance.gap(), m]).collect();
        rows.dedup();
        rows.push(instance.slots() + link);
        Self { link, rate: channels.iter().map(|&m| instance.rates[link][m]).sum(), channels, rows }
    }

    pub fn slots(&self) -> &[usize] {
        &self.rows[..self.rows.len() - 1]
    }

    pub fn cost(&self, prices: &[f64]) -> f64 {
        self.slots().iter().map(|&slot| prices[slot]).sum()
    }
}

/// The offers in a solution of the linear program, each with its share of its link.
pub type Mixture = Vec<(Rc<Offer>, f64)>;

pub enum Split {
    /// Either `link` has nothing at or below `channel`, or it has nothing a whole span above that.
    Window { link: usize, channel: usize, low_first: bool },
    /// Either `link` keeps off `slot`, or every other link does.
    Slot { link: usize, slot: usize },
}

impl Split {
    /// A split that rules `mixture` out. Windows go first, since they decide many slots at once.
    pub fn choose(instance: &Instance, mixture: &Mixture, prices: &[f64]) -> Option<Self> {
        Self::of_window(instance, mixture).or_else(|| Self::of_slot(instance, mixture, prices))
    }

    /// The split that has the most of one link's mixture on both of its sides.
    fn of_window(instance: &Instance, mixture: &Mixture) -> Option<Self> {
        let mut best = (MIN_WINDOW_BALANCE, None);
        for (offer, _) in mixture.iter().filter(|(offer, _)| instance.spans[offer.link] < instance.channels())
        {
            let (link, channel) = (offer.link, *offer.channels.last()?);
            let (mut low, mut high) = (0.0, 0.0);
            for (other, share) in mixture.iter().filter(|(other, _)| other.link == link) {
                if *other.channels.last()? <= channel {
                    low += share;
                } else if other.channels[0] >= channel + instance.spans[link] {
                    high += share;
                }
            }
            if low * high > best.0 {
                best = (low * high, Some(Self::Window { link, channel, low_first: low >= high }));
            }
        }
        best.1
    }

    /// The dear slot that links share most evenly, and the link with the most of it.
    fn of_slot(instance: &Instance, mixture: &Mixture, prices: &[f64]) -> Option<Self> {
        let links = instance.links();
        let mut shares = vec![0.0; prices.len() * links];
        for (offer, share) in mixture {
            offer.slots().iter().for_each(|slot| shares[slot * links + offer.link] += share);
        }
        let contest = |(slot, shares): (usize, &[f64])| {
            let link = (0..links).max_by(|&a, &b| shares[a].total_cmp(&shares[b]))?;
            let others = shares.iter().sum::<f64>() - shares[link];
            let score = shares[link] * others * (prices[slot] + 1e-3);
            (others > 1e-6).then_some((score, Self::Slot { link, slot }))
        };
        let contests = shares.chunks(links).enumerate().filter_map(contest);
        contests.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, split)| split)
    }

    /// The links admitted to each slot on the two sides, the more promising side last.
    pub fn apply(&self, instance: &Instance, needs: &[Rate], admitted: &[u64]) -> [Vec<u64>; 2] {
        let (Self::Window { link, .. } | Self::Slot { link, .. }) = *self;
        // If any of several interchangeable links takes the first side, it may as well be this one.
        // So the other side is imposed on all of them.
        let is_twin = |&other: &usize| {
            needs[other] == needs[link]
                && instance.are_twins(other, link)
                && admitted.iter().all(|links| links >> other & 1 == links >> link & 1)
        };
        let twins = (0..needs.len()).filter(is_twin).fold(0, |twins, other| twins | 1 << other);
        let barring = |barred: u64, slots: Range<usize>| {
            let mut admitted = admitted.to_vec();
            admitted[slots].iter_mut().for_each(|links| *links &= !barred);
            admitted
        };
        match *self {
            Self::Slot { slot, .. } => [twins, !(1 << link)].map(|barred| barring(barred, slot..slot + 1)),
            Self::Window { channel, low_first, .. } => {
                let high = barring(twins, 0..channel + 1);
                let low = barring(1 << link, channel + instance.spans[link] + instance.gap()..admitted.len());
                if low_first { [high, low] } else { [low, high] }
            }
        }
    }
}
