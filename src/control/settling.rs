//! When a move that pays is made: at once, or after a wait.
//!
//! New interference starts a search for masks, in which the links move at once. Where nothing is new, since the air
//! is steady or never rests, a forecast that pays is mostly chance. There a move has to pay at every review until
//!
//! ```text
//! regret = the integral over time of the share of the goodput that staying forgoes
//! ```
//!
//! has reached what a move costs, as in the ski-rental problem.

use super::forecast::Forecast;
use super::policy::Rules;
use super::sounding::JOIN_STEP_SECONDS;
use super::state::Reallocation;
use crate::dsp::statistics::{greatest, least};
use crate::spectrum::ChannelMask;

/// The length of a search. Interference that has not jumped for so long is calm.
const SEARCH_SECONDS: f64 = 1.0;
/// Joining may take much of the first search, so the masks can be put right for that much longer.
const YOUNG_SECONDS: f64 = SEARCH_SECONDS + 2.0 * JOIN_STEP_SECONDS;
/// Interference is restless once it has not paused for this long in a search's time, unless it is slow.
const PAUSE_SECONDS: f64 = 0.3;
/// About the air time that a move costs, with the frames that are lost while its schemes are learnt.
const REGRET_SECONDS: f64 = 0.15;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Stage {
    #[default]
    Searching,
    Settled,
    /// Settled, with calm interference and no fading.
    Steady,
}

#[derive(Default)]
pub struct Settling {
    stage: Stage,
    /// The time of the first masks, and when new interference last did harm. Each begins a search.
    first_at: Option<f64>,
    hurt_at: Option<f64>,
    /// The time of the last review, that since the one before, and each link's goodput as forecast then.
    reviewed_at: f64,
    interval: f64,
    goodputs: Vec<f64>,
    /// When interference was last seen to pause, if ever.
    paused_at: Option<f64>,
    regret_seconds: f64,
}

impl Settling {
    /// Takes a review of the masks of the `last` reallocation, which are now forecast to give `goodputs`.
    ///
    /// A search begins with the first masks, and when new interference lowers the worst goodput by the hysteresis or
    /// another by twice that. No move begins or prolongs one, so the links cannot go on from one hopeful forecast to
    /// the next.
    pub fn update(
        &mut self,
        last: &Reallocation,
        goodputs: Vec<f64>,
        forecasts: &[Forecast],
        rules: &Rules,
        now: f64,
    ) -> Stage {
        let worst = least(self.goodputs.iter().copied());
        let is_hurt = |((forecast, after), before): ((&Forecast, &f64), &f64)| {
            let has_fallen =
                after * (1.0 + rules.hysteresis) < worst || after * (1.0 + 2.0 * rules.hysteresis) < *before;
            forecast.surprised_at() > self.reviewed_at && has_fallen
        };
        if last.seconds < self.reviewed_at && forecasts.iter().zip(&goodputs).zip(&self.goodputs).any(is_hurt)
        {
            self.hurt_at = Some(now);
        }
        let first_at = *self.first_at.get_or_insert(last.seconds);
        self.interval = if self.goodputs.is_empty() { 0.0 } else { now - self.reviewed_at };
        (self.reviewed_at, self.goodputs) = (now, goodputs);

        let calm_seconds = now - greatest(forecasts.iter().map(|forecast| forecast.estimate.jumped_at()));
        if calm_seconds >= PAUSE_SECONDS || forecasts.iter().all(|forecast| forecast.estimate.is_slow()) {
            self.paused_at = Some(now);
        }
        let is_fading = forecasts.iter().any(|forecast| forecast.estimate.is_fading(now));
        // One frame's rough reading on a channel that always flickers does not end steady air.
        let is_new =
            |forecast: &Forecast| now - forecast.estimate.surprised_at(ChannelMask::FULL) < SEARCH_SECONDS;
        let is_flicker = self.stage == Stage::Steady && !self.is_restless() && !forecasts.iter().any(is_new);
        let is_young = now - first_at < YOUNG_SECONDS;
        self.stage = match self.is_searching(now) {
            true => Stage::Searching,
            false if (calm_seconds < SEARCH_SECONDS && !is_flicker) || is_fading || is_young => {
                Stage::Settled
            }
            false => Stage::Steady,
        };
        self.stage
    }

    pub fn is_searching(&self, at: f64) -> bool {
        self.hurt_at.or(self.first_at).is_some_and(|began_at| at - began_at <= SEARCH_SECONDS)
    }

    fn is_restless(&self) -> bool {
        self.paused_at.is_none_or(|at| self.reviewed_at - at > SEARCH_SECONDS)
    }

    /// Whether to make the move that the review has found to pay, if it has found one. `lead` is the share of that
    /// move's goodput that staying forgoes.
    pub fn is_due(&mut self, lead: Option<f64>, is_return: bool) -> bool {
        let waits = self.stage == Stage::Steady || (self.is_restless() && !is_return);
        let lead = lead.filter(|_| waits);
        self.regret_seconds = lead.map_or(0.0, |lead| self.regret_seconds + lead.max(0.0) * self.interval);
        let is_due = !waits || self.regret_seconds >= REGRET_SECONDS;
        if is_due {
            self.regret_seconds = 0.0;
        }
        is_due
    }
}
