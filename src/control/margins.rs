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
use super::link_record::LinkRecord;
use super::policy::{Cause, Rules};
use super::settling::Stage;
use super::state::Reallocation;
use crate::dsp::statistics::greatest;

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
/// The hysteresis is so many times greater once the masks have settled, and in steady air. A gain that fell short
/// during the search then does not come to pass by chance, or as a neighbour's leakage drifts with its clock.
const SETTLED_HYSTERESIS: f64 = 5.0;
const STEADY_HYSTERESIS: f64 = 10.0;
/// A forecast for the even split counts as this many draws at least: knowing little is no reason to stay away from it.
pub const EVEN_DRAWS: f64 = 16.0;

/// What other masks must keep over the even split, while a forecast is worth fewer draws than that.
pub const TO_STAY: Margin = Margin::new(0.0, TRIAL_CONFIDENCE, 4.0);

/// By how much masks must beat a rival.
#[derive(Clone, Copy, Debug)]
pub struct Margin {
    /// A share of the goodput of the rival's worst link.
    pub share: f64,
    /// Or else the share that one link must gain, at no cost to any other.
    pub one_link_share: f64,
    /// The standard errors that are taken off the gain first.
    pub confidence: f64,
    /// The fewest independent draws that a standard error is worked out for.
    pub fewest_draws: f64,
}

impl Margin {
    const fn new(share: f64, confidence: f64, fewest_draws: f64) -> Self {
        Self { share, one_link_share: 2.0 * share, confidence, fewest_draws }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Margins {
    pub to_even: Margin,
    pub to_other: Margin,
    /// Whether other masks must beat the held ones however the leakage drifts.
    pub ignores_drift: bool,
}

/// The masks that the links could keep.
pub struct Held<'a> {
    pub since: &'a Reallocation,
    pub is_even: bool,
    pub stage: Stage,
}

impl Margins {
    /// For links that have to move anyway.
    pub fn forced(rules: &Rules) -> Self {
        let margin = Margin::new(rules.hysteresis, CONFIDENCE, 1.0);
        Self { to_even: margin, to_other: margin, ignores_drift: false }
    }

    /// For links that could stay where they are.
    pub fn over(held: Held, links: &[LinkRecord], rules: &Rules, now: f64) -> Self {
        let cost = HANDOVER_SECONDS + greatest(links.iter().filter_map(frame_seconds)).max(0.0);
        let age = now - held.since.seconds;
        let lasts = age.clamp(SHORTEST_SECONDS, HORIZON_SECONDS);
        let hysteresis = rules.hysteresis
            * match held.stage {
                Stage::Searching => 1.0,
                Stage::Settled => SETTLED_HYSTERESIS,
                Stage::Steady => STEADY_HYSTERESIS,
            };
        let has_returned =
            held.is_even && matches!(held.since.cause, Cause::Interference | Cause::Improvement);
        let confidence =
            if has_returned && TRIAL_SECONDS.contains(&age) { TRIAL_CONFIDENCE } else { CONFIDENCE };
        let to_other = Margin::new(hysteresis.max(cost / lasts), confidence, 1.0);
        let share = (EVEN_HYSTERESIS * rules.hysteresis).max(cost / (EVEN_LASTS * lasts));
        let mut to_even = Margin::new(share, TRIAL_CONFIDENCE, EVEN_DRAWS);
        // Nothing is new, so the reason for leaving the even split has hardly gone. Only the worst link is worth a trial.
        let is_steady = held.stage == Stage::Steady;
        if is_steady {
            to_even.one_link_share = to_other.one_link_share;
        }
        Self { to_even, to_other, ignores_drift: is_steady && hysteresis > 0.0 }
    }
}

/// The length of a link's frames at 1 MHz.
fn frame_seconds(record: &LinkRecord) -> Option<f64> {
    let request = record.lifecycle.lease()?.request;
    let rate = air_rate(record.lifecycle.target(), record.mcs?, &request);
    (rate > 0.0).then(|| 8.0 * request.packet_bytes as f64 / rate)
}
