//! What a link would deliver over the coming second on masks that it may never have had.
//!
//! At each instant of the [estimator](super::estimator)'s forecast, in units of the noise,
//!
//! ```text
//! SINR(c) = g(c) / (1 + u(c) + a * leakage(c, the other links' masks) + distortion * g(c))
//! goodput = air rate(mask, MCS) * delivery(MCS, SINR on the mask)      for the best MCS, if it is automatic
//! ```
//!
//! The first line is the paper's equation 4 with two more terms. Goodput is no sum over channels: a code
//! carries some jammed ones at no loss, and fails altogether with one more. Near that edge it matters how much
//! the receiver still gets from a channel where `u > g`, whose gain it can hardly estimate. So there `u` counts as
//! `u (u / g)^k`. And a short code needs more information with such holes than without, so the mask's effective SINR
//! is lowered in proportion to `k`. The allowance `a` is for leakage that is worse than its model, and for interference
//! that hides under it. Both are [learnt](super::outer_loop) from the frames whose fate goes against the forecast.

use std::f64::consts::LN_10;

use super::adaptation::{Adaptation, Gaps, air_rates};
use super::air_estimate::{AirEstimate, MOST_ALLOWANCE_DB};
use super::estimator::{HORIZON_SECONDS, INSTANTS, Levels};
use super::leakage::{group_of, sync_groups};
use super::lifecycle::Request;
use super::messages::Masks;
use super::outcomes::PerScheme;
use super::thresholds::Thresholds;
use crate::dsp::statistics::{greatest, least, mean, quantile};
use crate::phy::{Mcs, SyncMode};
use crate::spectrum::{CHANNELS, Channel, Decibels, Link};

/// What a mask with drowned channels loses for each unit of `k`.
const DROWNING_PENALTY_DB: f64 = 0.25;

/// What [`Outlook::Worst`] adds to the allowance, and the allowance of [`Outlook::Best`].
const WORST_DRIFT_DB: f64 = 1.5;
const BEST_ALLOWANCE: Decibels = Decibels(-10.0);

/// The leakage that frames feel drifts, as a neighbour's symbols slide past the link's own with its clock. On a mask
/// at the edge of its code, that decides between all frames and none.
#[derive(Clone, Copy, Debug)]
pub enum Outlook {
    /// With far less leakage, and without the correction that lost frames have brought to each scheme's threshold.
    Best,
    Present,
    Worst,
}

/// A link's goodput at each instant, on the scale of [`air_rates`].
pub type Goodput = [f64; INSTANTS];

pub struct Forecast<'a> {
    pub link: Link,
    pub request: Request,
    pub estimate: &'a AirEstimate,
    adaptation: &'a Adaptation,
    thresholds: &'a Thresholds,
    /// At each instant, `g` and all that a move of the other links leaves as it is, as ratios of powers.
    gains: [[f64; CHANNELS]; INSTANTS],
    noises: [[f64; CHANNELS]; INSTANTS],
    /// How many independent instants it is worth.
    pub degrees_of_freedom: f64,
}

impl<'a> Forecast<'a> {
    pub fn new(
        link: Link,
        request: Request,
        estimate: &'a AirEstimate,
        adaptation: &'a Adaptation,
        thresholds: &'a Thresholds,
        now: f64,
    ) -> Self {
        let powers = |levels: Levels| levels.map(|level| (level * (LN_10 / 10.0)).exp());
        let (gains, mut noises) = (estimate.gains(now).map(powers), estimate.noises(now).map(powers));
        for (noise, gain) in noises.as_flattened_mut().iter_mut().zip(gains.as_flattened()) {
            let excess = (*noise - 1.0) / gain;
            if excess > 1.0 {
                *noise *= excess.powf(estimate.drowning.value());
            }
            *noise += estimate.distortion * gain;
        }
        let degrees_of_freedom = estimate.degrees_of_freedom(now);
        Self { link, request, estimate, adaptation, thresholds, gains, noises, degrees_of_freedom }
    }

    /// The SINR, without leakage, that each channel is below for the share `below` of the horizon.
    pub fn sinr(&self, below: f64) -> [Decibels; CHANNELS] {
        std::array::from_fn(|index| {
            let ratios =
                self.gains.iter().zip(&self.noises).map(|(gains, noises)| gains[index] / noises[index]);
            Decibels::from_power(quantile(ratios, below).unwrap_or_default())
        })
    }

    /// The share of each scheme's frames that arrive at each instant. It is 0 for one that is not among `schemes`.
    fn deliveries(&self, outlook: Outlook, masks: &Masks, schemes: &[Mcs]) -> [PerScheme; INSTANTS] {
        let learnt_db = self.estimate.allowance_db.value();
        let (allowance, adaptation) = match outlook {
            Outlook::Best => (BEST_ALLOWANCE, &Adaptation::default()),
            Outlook::Present => (Decibels(learnt_db), self.adaptation),
            Outlook::Worst => (Decibels(learnt_db + WORST_DRIFT_DB), self.adaptation),
        };
        self.deliveries_with(allowance, adaptation, masks, schemes)
    }

    fn deliveries_with(
        &self,
        allowance: Decibels,
        adaptation: &Adaptation,
        masks: &Masks,
        schemes: &[Mcs],
    ) -> [PerScheme; INSTANTS] {
        let (leakage, allowance) = (self.estimate.leakage(masks), allowance.power());
        let on_sync_band =
            allowance.min(1.0) * least(sync_groups(self.link, &[]).map(|group| leakage[group]));
        std::array::from_fn(|instant| {
            let (gains, noises) = (&self.gains[instant], &self.noises[instant]);
            let sinr = |channel: Channel| {
                Decibels::from_power(
                    gains[channel.index()]
                        / (noises[channel.index()] + allowance * leakage[group_of(channel)]),
                )
            };
            let sinr: Vec<Decibels> = masks[&self.link].iter().map(sinr).collect();
            let is_drowned = sinr.iter().any(|sinr| sinr.0 < 0.0);
            let penalty =
                Decibels(f64::from(is_drowned) * DROWNING_PENALTY_DB * self.estimate.drowning.value());
            // No frame is found under a sync band that a neighbour drowns.
            let is_found = self.request.sync == SyncMode::InBand || on_sync_band < mean(*gains);
            std::array::from_fn(|index| match Mcs::EVERY[index] {
                mcs if is_found && schemes.contains(&mcs) => {
                    adaptation.delivery(mcs, &sinr, penalty, self.thresholds)
                }
                _ => 0.0,
            })
        })
    }

    /// The share of each scheme's frames that arrive over the horizon, and at its best instant.
    pub fn gaps(&self, masks: &Masks) -> Gaps {
        let deliveries = self.deliveries(Outlook::Present, masks, self.request.schemes());
        let of = |index: usize| deliveries.map(|delivery| delivery[index]);
        Gaps {
            delivery: std::array::from_fn(|index| mean(of(index))),
            at_best: std::array::from_fn(|index| greatest(of(index))),
        }
    }

    /// The share of `mcs`'s frames that arrive over the horizon.
    pub fn delivery_at(&self, mcs: Mcs, masks: &Masks) -> f64 {
        mean(self.deliveries(Outlook::Present, masks, &[mcs]).map(|delivery| delivery[mcs as usize]))
    }

    /// The share of them that the greatest allowance on the leakage would cost, against none.
    pub fn sensitivity_to_leakage(&self, mcs: Mcs, masks: &Masks) -> f64 {
        let delivery = |allowance_db: f64| {
            mean(
                self.deliveries_with(Decibels(allowance_db), self.adaptation, masks, &[mcs])
                    .map(|each| each[mcs as usize]),
            )
        };
        delivery(0.0) - delivery(MOST_ALLOWANCE_DB)
    }

    pub fn goodput(&self, masks: &Masks, outlook: Outlook) -> Goodput {
        let rates = air_rates(masks[&self.link], &self.request);
        self.deliveries(outlook, masks, self.request.schemes())
            .map(|delivery| greatest(rates.iter().zip(delivery).map(|(rate, share)| rate * share)))
    }

    /// What the link has delivered on its present mask over the last two horizons.
    pub fn measured_goodput(&self, now: f64) -> Option<f64> {
        self.adaptation.measured_goodput(now - 2.0 * HORIZON_SECONDS)
    }

    /// The same, but only since [`Self::surprised_at`].
    pub fn present_goodput(&self, now: f64) -> Option<f64> {
        self.adaptation.measured_goodput(self.surprised_at().max(now - 2.0 * HORIZON_SECONDS))
    }

    /// When interference last came to its present mask, or left it, for good.
    pub fn surprised_at(&self) -> f64 {
        self.estimate.surprised_at(self.adaptation.channels())
    }
}
