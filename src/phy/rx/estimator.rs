//! Chooses a segment's channel model by its likelihood, and spends no more than the channel demands.
//!
//! The search starts from the smallest [`Spread`] and widens it while that lowers the cost. There are two
//! accounts of the gain that all columns of a symbol share. It may turn steadily, at what is left of the
//! frequency offset. Or it may wander as each symbol's known cells do, which suits phase noise but not fading,
//! since those fade by themselves. The models are tried from the simplest on, until one explains the pilots:
//!
//! 1. still air, with a steady gain;
//! 2. nearly still air, with a wandering gain;
//! 3. moving air, with a steady gain.
//!
//! Moving air can take hundreds of coefficients, so there the search also ends once the frame's MCS has
//! margin enough.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::chained_gains::chain;
use super::channel::Channel;
use super::moments::Moments;
use super::pilots::Pilots;
use super::wiener::{DOPPLER_SPREADS, Fit, Spread, WienerFilter};
use crate::dsp::simd::{ComplexLanes, Isa, Lanes};
use crate::phy::estimation::gain::GainTracker;
use crate::phy::estimation::sync_cells::SyncCells;

/// The first of the [`DOPPLER_SPREADS`] that counts as moving air. Those before it are nearly still: they
/// hold what a sample clock that is 10 ppm off does to the far edge of the band.
const MOVING: usize = 2;
/// A step that leaves less than this share of the misfit is followed by another in the same direction.
const STEEP: f32 = 0.75;
/// While the pilots are unexplained, the search looks this many spreads past one that gained nothing.
const LOOKAHEAD: usize = 2;
/// A misfit is chance up to this many standard deviations, of `1 / sqrt(cells)` each.
const MISFIT_DEVIATIONS: f32 = 5.0;
/// Up to this misfit on its mask, a frame with margin is taken to have met a flat, still channel.
const PLAIN_MISFIT: f32 = 1.1;
/// A wandering gain explains the pilots up to this misfit, since it comes from a few subcarriers alone.
const WANDERING_MISFIT: f32 = 1.7;
/// Pilots are sparse where there is this much of a coefficient for each.
const SPARSE_PILOTS: f32 = 0.15;
/// What each degree of freedom of a wandering gain adds to the cost, by Akaike's criterion.
const COST_PER_GAIN: f32 = 2.0;

pub struct ChannelEstimator {
    isa: Isa,
    filter: WienerFilter,
    sync_cells: SyncCells,
    tracker: GainTracker,
    steady_gains: Vec<Complex32>,
    spread: Spread,
    /// Whether the gains are tracked symbol by symbol.
    wanders: bool,
    /// The frame's SNR over what is ample for its MCS, and so the misfit on its mask that it can afford.
    margin: f32,
    /// The pilots on the mask, and the cost of the model adopted so far.
    on_mask: f32,
    cost: f32,
    /// The estimate's error power over the noise, as predicted from its degrees of freedom.
    pub excess_noise: f32,
    /// The misfit that is left, if the search ended early because that was affordable.
    pub tolerated_misfit: Option<f32>,
    pub channel: Channel,
}

impl ChannelEstimator {
    pub fn new(isa: Isa) -> Self {
        Self {
            isa,
            filter: WienerFilter::new(isa),
            sync_cells: SyncCells::new(isa),
            tracker: GainTracker::new(isa),
            steady_gains: Vec::new(),
            spread: Spread::default(),
            wanders: false,
            margin: 0.0,
            on_mask: 0.0,
            cost: 0.0,
            excess_noise: 0.0,
            tolerated_misfit: None,
            channel: Channel::default(),
        }
    }

    /// Chooses the model, and estimates the channel from `pilots`. The frame has `margin` times the SNR that
    /// it is sure to arrive at.
    pub fn estimate(&mut self, pilots: &Pilots, moments: &Moments, margin: f32) {
        self.margin = margin;
        self.on_mask = pilots.on_mask();
        let step = Complex32::cis(TAU * moments.frequency);
        let rotation = std::iter::successors(Some(Complex32::ONE), |gain| Some(gain * step));
        self.steady_gains.clear();
        self.steady_gains.extend(rotation.take(pilots.rows));
        self.filter.load(pilots, moments, &self.steady_gains);
        self.filter.improves(Spread::default());
        let is_plain = margin > 1.0 && self.mask_misfit(self.best()) < PLAIN_MISFIT;
        let still = if is_plain { self.best() } else { self.widen(MOVING - 1) };
        self.adopt(still, false);
        if still.spread.doppler == 0 && is_explained(still) {
            return;
        }

        let wandering = self.try_wandering(pilots, moments, still);
        if let Some(fit) = wandering {
            self.adopt(fit, true);
        }
        // A gain for each symbol fits any pilots that are alone in theirs, and says little of the symbols between.
        let is_checked = pilots.sync_band().is_some() || pilots.combs.len() >= pilots.period;
        let is_enough = |fit: Fit| fit.spread.doppler == 0 && self.mask_misfit(fit) < WANDERING_MISFIT;
        if !(is_checked && wandering.is_some_and(is_enough)) {
            self.filter.load(pilots, moments, &self.steady_gains);
            self.filter.improves(Spread { doppler: MOVING, ..still.spread });
            let moving = self.widen(DOPPLER_SPREADS.len());
            if moving.cost < self.cost || (self.wanders && !is_checked && is_explained(moving)) {
                self.adopt(moving, false);
                // What moving air does not explain may be phase noise on top of it.
                self.wanders = !is_explained(moving) && self.tolerated_misfit.is_none();
            }
        }
        if self.wanders {
            self.refine(pilots, moments);
        }
    }

    /// The best fit with a gain that wanders from symbol to symbol, if it is better than `still`.
    fn try_wandering(&mut self, pilots: &Pilots, moments: &Moments, still: Fit) -> Option<Fit> {
        if let Some(comb) = pilots.sync_band() {
            let sync_band = pilots.of(comb).iter().zip(&self.steady_gains).map(|(cells, gain)| {
                let weight = Lanes::splat(cells.energy * moments.symbol_weights[cells.row]);
                (cells.response.mul_conj(ComplexLanes::splat(*gain)), weight)
            });
            self.sync_cells.acquire(sync_band, &mut self.tracker);
            self.tracker.gains.iter_mut().zip(&self.steady_gains).for_each(|(gain, steady)| *gain *= steady);
        } else {
            chain(pilots, moments, &mut self.tracker.evidence);
            self.tracker.track(moments.frequency);
        }
        self.filter.load(pilots, moments, &self.tracker.gains);
        self.filter.improves(Spread { doppler: 0, ..still.spread });
        let of_gains = COST_PER_GAIN * self.tracker.degrees_of_freedom;
        (self.best().cost + of_gains < still.cost).then(|| {
            let fit = self.widen(MOVING - 1);
            Fit {
                cost: fit.cost + of_gains,
                misfit: fit.misfit + self.tracker.degrees_of_freedom / fit.cells,
                ..fit
            }
        })
    }

    /// Estimates the gains and then the channel again, in the same model, from more or better `cells`.
    pub fn refine(&mut self, cells: &Pilots, moments: &Moments) {
        if self.wanders {
            self.channel.weigh_gains(self.isa, cells, moments, &mut self.tracker.evidence);
            self.tracker.track(moments.frequency);
        }
        self.filter.load(cells, moments, if self.wanders { &self.tracker.gains } else { &self.steady_gains });
        self.filter.improves(self.spread);
        self.filter.estimate(&mut self.channel);
    }

    /// Widens the best spread, in Doppler shift up to `fastest` and in delay, while that lowers the cost.
    fn widen(&mut self, fastest: usize) -> Fit {
        let (mut in_doppler, mut failures) = (true, 0);
        loop {
            let before = self.best();
            let reach = 1 + failures / 2;
            // Past the fastest spread allowed, a misfit is motion, which no longer echo would explain.
            let is_too_slow = before.spread.doppler >= fastest;
            let looks_ahead = !is_explained(before) && !is_too_slow && reach <= 1 + LOOKAHEAD;
            if self.is_affordable(before) || (reach > 1 && !looks_ahead) {
                return before;
            }
            let mut next = before.spread;
            *if in_doppler { &mut next.doppler } else { &mut next.delay } += reach;
            let is_better = next.doppler <= fastest && self.filter.improves(next);
            failures = if is_better { 0 } else { failures + 1 };
            if !(is_better && self.best().misfit < STEEP * before.misfit) {
                if is_too_slow && !in_doppler && self.best().misfit > WANDERING_MISFIT {
                    return self.best();
                }
                in_doppler = !in_doppler;
            }
        }
    }

    /// Whether the model is one of moving air.
    pub fn is_moving(&self) -> bool {
        self.spread.doppler >= MOVING
    }

    /// The misfit on the mask if all that is unexplained lies there, and none on the sync band.
    fn mask_misfit(&self, fit: Fit) -> f32 {
        1.0 + (fit.misfit - 1.0).max(0.0) * fit.cells / self.on_mask
    }

    /// Whether the search may end at `fit`, of moving air. Sparse pilots make a model look better than it
    /// is between them.
    fn is_affordable(&self, fit: Fit) -> bool {
        let is_sparse = fit.degrees_of_freedom >= SPARSE_PILOTS * self.on_mask;
        fit.spread.doppler >= MOVING
            && !is_sparse
            && fit.cost <= self.cost
            && self.mask_misfit(fit) < self.margin
    }

    fn best(&self) -> Fit {
        self.filter.best().expect("a search starts from a spread that is small enough")
    }

    fn adopt(&mut self, fit: Fit, wanders: bool) {
        self.filter.estimate(&mut self.channel);
        self.spread = fit.spread;
        self.cost = fit.cost;
        self.wanders = wanders;
        let of_gains = if wanders { self.tracker.degrees_of_freedom / fit.cells } else { 0.0 };
        self.excess_noise = fit.degrees_of_freedom / self.on_mask + of_gains;
        self.tolerated_misfit = self.is_affordable(fit).then(|| self.mask_misfit(fit));
    }
}

fn is_explained(fit: Fit) -> bool {
    fit.misfit < 1.0 + MISFIT_DEVIATIONS / fit.cells.sqrt()
}
