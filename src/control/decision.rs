//! Whether to move, and where to.
//!
//! The allocator's integer program values channels one by one, so it only proposes. Every proposal is judged
//! by its [forecast](super::forecast) goodput against two rivals: the masks held, and the even split that the
//! links would hold with no loop at all. With the [margin](super::margins) that a move must clear:
//!
//! ```text
//! gain = the mean difference in goodput - confidence * its standard error
//! it pays  if  every link gains the margin over the rival's worst link
//!          or  no link loses, and one gains the margin for one link, which is usually twice that
//! ```
//!
//! In steady air the masks held are a rival once more, [at their best](Outlook), so that drift is not chased.

use std::collections::BTreeMap;

use super::air_estimate::HARMLESS_LEAKAGE;
use super::estimator::HORIZON_SECONDS;
use super::forecast::{Forecast, Goodput, Outlook};
use super::margins::{EVEN_DRAWS, Margin, Margins, TO_STAY};
use super::messages::Masks;
use super::policy::union;
use crate::dsp::statistics::{greatest, least, mean};
use crate::spectrum::Link;

/// A gain of less than a quarter of a 1500-byte packet over the horizon is none, however poor the link.
const LEAST_GAIN_BPS: f64 = 3000.0 / HORIZON_SECONDS;
/// A loss of this share of a link's goodput is none.
const NO_LOSS: f64 = 0.01;
/// The most channels that are added to guardbands, for each link.
const MOST_WIDENING: usize = 4;

/// The least loss that is learnt from, as a share of the goodput, and the weight of one review.
const LEAST_LOSS: f64 = 0.1;
const CALIBRATION_WEIGHT: f64 = 0.2;

/// Masks, and the goodput that each link of the forecasts would have on them.
#[derive(Clone)]
pub struct Candidate {
    pub masks: Masks,
    goodputs: Vec<Goodput>,
}

impl Candidate {
    /// Masks to move to, which must last however the leakage drifts.
    pub fn new(masks: Masks, forecasts: &[Forecast]) -> Self {
        Self::with_outlook(Outlook::Worst, masks, forecasts)
    }

    pub fn with_outlook(outlook: Outlook, masks: Masks, forecasts: &[Forecast]) -> Self {
        let goodputs = forecasts.iter().map(|forecast| forecast.goodput(&masks, outlook)).collect();
        Self { masks, goodputs }
    }

    /// With each link's mean goodput brought to `limit(it, what is known of it)`.
    pub fn limited(mut self, limit: fn(f64, f64) -> f64, known: impl Iterator<Item = f64>) -> Self {
        for (goodput, known) in self.goodputs.iter_mut().zip(known) {
            let shift = limit(mean(*goodput), known) - mean(*goodput);
            *goodput = goodput.map(|goodput| goodput + shift);
        }
        self
    }

    pub fn means(&self) -> impl Iterator<Item = f64> {
        self.goodputs.iter().map(|&goodput| mean(goodput))
    }

    /// Max-min, with the others' goodput to settle near ties.
    fn merit(&self) -> f64 {
        least(self.means()) + NO_LOSS * mean(self.means())
    }

    /// The share of this goodput that `rival` lacks: the worst link's, or if that is no worse, all links' together.
    pub fn lead_over(&self, rival: &Self) -> f64 {
        let lead = |ours: f64, theirs: f64| (ours - theirs) / ours.max(LEAST_GAIN_BPS);
        lead(least(self.means()), least(rival.means())).max(lead(mean(self.means()), mean(rival.means())))
    }

    fn pays(&self, rival: &Self, margin: Margin, forecasts: &[Forecast]) -> bool {
        // By how much our `link` is surely above the rival's link `other`.
        let gain = |link: usize, other: usize| {
            let differences =
                || self.goodputs[link].iter().zip(rival.goodputs[other]).map(|(ours, theirs)| ours - theirs);
            let gain = mean(differences());
            let variance = mean(differences().map(|difference| (difference - gain).powi(2)));
            let draws = forecasts[link].degrees_of_freedom.min(forecasts[other].degrees_of_freedom);
            gain - margin.confidence * (variance / draws.max(margin.fewest_draws)).sqrt()
        };
        let gains = |link: usize, other: usize, share: f64| {
            gain(link, other) >= (share * mean(rival.goodputs[other])).max(LEAST_GAIN_BPS)
        };
        let loses =
            |link: usize| gain(link, link) < -NO_LOSS * mean(rival.goodputs[link]).max(LEAST_GAIN_BPS);
        let links = || 0..forecasts.len();
        let lifts_the_worst = links().any(|worst| links().all(|link| gains(link, worst, margin.share)));
        lifts_the_worst
            || (!links().any(loses) && links().any(|link| gains(link, link, margin.one_link_share)))
    }

    /// These masks with a guardband one channel wider, at the expense of the link that is best off. `None` if
    /// no link suffers from leakage.
    fn widened(&self, forecasts: &[Forecast]) -> Option<Self> {
        if forecasts
            .iter()
            .all(|forecast| forecast.estimate.worst_leakage(forecast.link, &self.masks) < HARMLESS_LEAKAGE)
        {
            return None;
        }
        // Where all links are dead, the widest gives way.
        let wealth = |(link, goodput): &(Link, f64)| goodput + self.masks[link].len() as f64;
        let links = forecasts.iter().map(|forecast| forecast.link).zip(self.means());
        let (link, _) = links.max_by(|a, b| wealth(a).total_cmp(&wealth(b)))?;
        let others = union(self.masks.iter().filter(|(other, _)| **other != link).map(|(_, &mask)| mask));
        let reaches =
            std::iter::successors(Some(others), |reach| Some(reach.widened()).filter(|wider| wider != reach));
        let facing = reaches.map(|reach| reach & self.masks[&link]).find(|facing| !facing.is_empty())?;
        let rest = Some(self.masks[&link] - facing).filter(|rest| !rest.is_empty())?;
        let mut masks = self.masks.clone();
        masks.insert(link, rest);
        Some(Self::new(masks, forecasts))
    }

    /// These masks, and then the same with ever wider guardbands for as long as there is leakage.
    pub fn with_wider_guardbands(self, forecasts: &[Forecast]) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |last| last.widened(forecasts))
            .take(1 + MOST_WIDENING * forecasts.len())
    }
}

/// How far forecasts are borne out where the air changes: for each link, the share of its forecast loss below the best
/// instant that is real.
pub struct Calibration {
    shares: BTreeMap<Link, f64>,
    first_share: f64,
    limits: (f64, f64),
}

impl Calibration {
    /// Interference that comes and goes within a frame may do less harm than forecast, since the code spans time
    /// too. So at first only part of the loss is believed, which makes the loop try the even split.
    pub fn of_even_split() -> Self {
        Self { shares: BTreeMap::new(), first_share: 0.6, limits: (0.0, 1.0) }
    }

    /// It may also do more harm, and masks that were chosen for their forecast are the likeliest to disappoint.
    pub fn of_other_masks() -> Self {
        Self { shares: BTreeMap::new(), first_share: 1.0, limits: (1.0, 2.0) }
    }

    /// Compares the forecast for masks that are on the air with what they deliver.
    pub fn learn(&mut self, held: &Candidate, forecasts: &[Forecast], now: f64) {
        for (&goodput, forecast) in held.goodputs.iter().zip(forecasts) {
            let (best, loss) = (greatest(goodput), greatest(goodput) - mean(goodput));
            if let Some(measured) = forecast.measured_goodput(now).filter(|_| loss > LEAST_LOSS * best) {
                let share = self.shares.entry(forecast.link).or_insert(self.first_share);
                *share += CALIBRATION_WEIGHT
                    * (((best - measured) / loss).clamp(self.limits.0, self.limits.1) - *share);
            }
        }
    }

    pub fn correct(&self, mut candidate: Candidate, forecasts: &[Forecast]) -> Candidate {
        for (goodput, forecast) in candidate.goodputs.iter_mut().zip(forecasts) {
            let share = self.shares.get(&forecast.link).unwrap_or(&self.first_share);
            let excess = ((share - 1.0) * (greatest(*goodput) - mean(*goodput))).min(mean(*goodput));
            *goodput = goodput.map(|goodput| goodput - excess);
        }
        candidate
    }
}

/// The masks to move to, if any pay. With no masks `held`, there always are some.
pub fn decide<'a>(
    held: Option<&Candidate>,
    even: &'a Candidate,
    proposals: &'a [Candidate],
    margins: Margins,
    forecasts: &[Forecast],
) -> Option<&'a Candidate> {
    let at_best = held
        .filter(|_| margins.ignores_drift)
        .map(|held| Candidate::with_outlook(Outlook::Best, held.masks.clone(), forecasts));
    let rivals = || held.into_iter().chain([even]).chain(&at_best);
    let pays =
        |proposal: &&Candidate| rivals().all(|rival| proposal.pays(rival, margins.to_other, forecasts));
    let best = proposals.iter().filter(pays).max_by(|a, b| a.merit().total_cmp(&b.merit()));
    let is_uncertain = forecasts.iter().any(|forecast| forecast.degrees_of_freedom < EVEN_DRAWS);
    let is_unproven = |held: &Candidate| is_uncertain && !held.pays(even, TO_STAY, forecasts);
    let returns = || held.is_none_or(|held| even.pays(held, margins.to_even, forecasts) || is_unproven(held));
    best.or_else(|| returns().then_some(even))
}
