//! What a move must gain to be worth its cost.
//!
//! ```text
//! margin = max(hysteresis, the air time that a move costs / the time that the new masks are likely to last)
//! ```
//!
//! Masks are likely to last about as long as the last ones have, so one move makes the next one dearer. The even
//! split needs less than other masks do, so the loop returns to it whenever the reason for those has gone. And where
//! the air changes so slowly that a forecast rests on few draws, other masks must go on proving that they beat it.

use std::ops::Range;

use super::adaptation::air_rate;
use super::estimator::HORIZON_SECONDS;
use super::forecast::Forecast;
use super::link_record::LinkRecord;
use super::policy::{Cause, Rules};
use super::state::Reallocation;
use crate::dsp::statistics::{greatest, least};

/// In standard errors. Masks are judged ten times a second, so chance must seldom reach the first. The second is
/// for trying the even split again, and for ending that trial.
const CONFIDENCE: f64 = 2.5;
const TRIAL_CONFIDENCE: f64 = 1.0;
/// The time after a return to the even split in which it has been measured, and is still on trial.
const TRIAL_SECONDS: Range<f64> = 1.0..4.0;
/// What a handover costs a link beside one frame: the reports that confirm and grant.
const HANDOVER_SECONDS: f64 = 0.02;
/// No masks are expected to last for less than this, about the time that a move takes.
const SHORTEST_SECONDS: f64 = 0.1;
/// The even split is expected to last this many times longer than other masks, since it is what follows them.
const EVEN_LASTS: f64 = 10.0;
/// The share of the hysteresis that a return to the even split must gain.
const EVEN_HYSTERESIS: f64 = 0.4;
/// This long after a search for masks began, they are settled, and the hysteresis is so many times greater.
/// A gain that fell short then does not come to pass by chance, or as a neighbour's leakage drifts with its clock.
const SEARCH_SECONDS: f64 = 1.0;
const SETTLED_HYSTERESIS: f64 = 5.0;
/// The rest on the even split after no, one, two and more false starts.
const REST_SECONDS: [f64; 4] = [0.0, 0.0, 0.5, 15.0];
/// A forecast for the even split counts as this many draws at least: knowing little is no reason to stay away from it.
pub const EVEN_DRAWS: f64 = 16.0;

/// What other masks must keep over the even split, while a forecast is worth fewer draws than that.
pub const TO_STAY: Margin = Margin { share: 0.0, confidence: TRIAL_CONFIDENCE, fewest_draws: 4.0 };

/// By how much masks must beat a rival.
#[derive(Clone, Copy, Debug)]
pub struct Margin {
    /// A share of the rival's goodput.
    pub share: f64,
    /// The standard errors that are taken off the gain first.
    pub confidence: f64,
    /// The fewest independent draws that a standard error is worked out for.
    pub fewest_draws: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Margins {
    pub to_even: Margin,
    pub to_other: Margin,
}

/// Whether the search for masks that follows a change of the air is over.
#[derive(Default)]
pub struct Settling {
    /// When the last search began.
    began_at: Option<f64>,
    /// The time of the last review, and each link's goodput as forecast then.
    reviewed_at: f64,
    goodputs: Vec<f64>,
    /// How many masks in a row were given up for the even split, or hurt by new interference, within a search's time.
    /// A surprise after a longer calm starts the count afresh.
    false_starts: usize,
    /// When interference last came or went, and when that last hurt a link.
    surprised_at: f64,
    hurt_at: f64,
}

impl Settling {
    /// Whether the masks of the `last` reallocation, which are now forecast to give `goodputs`, have settled.
    ///
    /// A search begins when new interference lowers the worst goodput by the hysteresis or another by twice that,
    /// or with a move outside any search. The moves within it do not prolong it, so the links cannot go on from one
    /// hopeful forecast to the next.
    pub fn update(
        &mut self,
        last: &Reallocation,
        is_even: bool,
        goodputs: Vec<f64>,
        forecasts: &[Forecast],
        rules: &Rules,
        now: f64,
    ) -> bool {
        let worst = least(self.goodputs.iter().copied());
        let is_hurt = |((forecast, after), before): ((&Forecast, &f64), &f64)| {
            let has_fallen =
                after * (1.0 + rules.hysteresis) < worst || after * (1.0 + 2.0 * rules.hysteresis) < *before;
            forecast.surprised_at() > self.reviewed_at && has_fallen
        };
        let is_searching =
            |at: f64, began_at: Option<f64>| began_at.is_some_and(|began| at - began <= SEARCH_SECONDS);
        let surprised_at = greatest(forecasts.iter().map(Forecast::surprised_at));
        if surprised_at - std::mem::replace(&mut self.surprised_at, surprised_at) >= SEARCH_SECONDS {
            self.false_starts = 0;
        }
        if last.seconds < self.reviewed_at && forecasts.iter().zip(&goodputs).zip(&self.goodputs).any(is_hurt)
        {
            // Masks that were chosen for the last hurt have not outlasted its search.
            if !is_even && self.hurt_at < last.seconds && now - self.hurt_at < SEARCH_SECONDS {
                self.false_starts += 1;
            }
            (self.began_at, self.hurt_at) = (Some(now), now);
        } else if !is_searching(last.seconds, self.began_at) {
            self.began_at = Some(last.seconds);
        }
        self.reviewed_at = now;
        self.goodputs = goodputs;
        !is_searching(now, self.began_at)
    }

    /// Notes a return to the even split from masks that lasted for `seconds`.
    pub fn note_return(&mut self, seconds: f64) {
        self.false_starts = if seconds < SEARCH_SECONDS { self.false_starts + 1 } else { 0 };
    }

    /// Whether the links still rest, after a return to the even split at `since`. Interference that
    /// has hurt a link since then ends the rest once it has lasted.
    pub fn is_resting(&self, since: f64, now: f64) -> bool {
        now - since < REST_SECONDS[self.false_starts.min(REST_SECONDS.len() - 1)]
            && (self.hurt_at <= since || now - self.hurt_at < SEARCH_SECONDS)
    }
}

/// The masks that the links could keep.
pub struct Held<'a> {
    pub since: &'a Reallocation,
    pub is_even: bool,
    pub is_settled: bool,
}

impl Margins {
    /// For links that have to move anyway.
    pub fn forced(rules: &Rules) -> Self {
        let margin = Margin { share: rules.hysteresis, confidence: CONFIDENCE, fewest_draws: 1.0 };
        Self { to_even: margin, to_other: margin }
    }

    /// For links that could stay where they are.
    pub fn over(held: Held, links: &[LinkRecord], rules: &Rules, now: f64) -> Self {
        let cost = HANDOVER_SECONDS + greatest(links.iter().filter_map(frame_seconds)).max(0.0);
        let age = now - held.since.seconds;
        let lasts = age.clamp(SHORTEST_SECONDS, HORIZON_SECONDS);
        let hysteresis = if held.is_settled { SETTLED_HYSTERESIS } else { 1.0 } * rules.hysteresis;
        let has_returned =
            held.is_even && matches!(held.since.cause, Cause::Interference | Cause::Improvement);
        let confidence =
            if has_returned && TRIAL_SECONDS.contains(&age) { TRIAL_CONFIDENCE } else { CONFIDENCE };
        let to_even = (EVEN_HYSTERESIS * rules.hysteresis).max(cost / (EVEN_LASTS * lasts));
        Self {
            to_even: Margin { share: to_even, confidence: TRIAL_CONFIDENCE, fewest_draws: EVEN_DRAWS },
            to_other: Margin { share: hysteresis.max(cost / lasts), confidence, fewest_draws: 1.0 },
        }
    }
}

/// The length of a link's frames at 1 MHz.
fn frame_seconds(record: &LinkRecord) -> Option<f64> {
    let request = record.lifecycle.lease()?.request;
    let rate = air_rate(record.lifecycle.target(), record.mcs?, &request);
    (rate > 0.0).then(|| 8.0 * request.packet_bytes as f64 / rate)
}
