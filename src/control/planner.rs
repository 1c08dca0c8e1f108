//! Sets the links' target masks: when to look, what to propose, and the log of what was chosen.

use std::collections::VecDeque;

use super::claims::{JAMMED_BELOW, PROPOSED_BELOW, barred, claims, fixed_masks, forecasts, targets};
use super::decision::{Calibration, Candidate, decide};
use super::forecast::{Forecast, Outlook};
use super::link_record::LinkRecord;
use super::margins::{Held, Margins};
use super::messages::Masks;
use super::policy::{Cause, Claim, Rules, allocate};
use super::settling::Settling;
use super::sounding::{JOIN_STEP_SECONDS, Joining, Step};
use super::state::Reallocation;
use super::thresholds::Thresholds;
use crate::allocator::Guard;
use crate::spectrum::ChannelMask;

/// The time between reviews of the masks. Interference that comes or goes for good, and a loss that
/// was not forecast, are reviewed at once.
const REVIEW_SECONDS: f64 = 0.1;
/// A new link keeps its first masks this long, in which fast hopping and fading show themselves.
const FIRST_REVIEW_SECONDS: f64 = 0.25;
/// Reallocations remembered.
const LOG_LENGTH: usize = 64;

/// The last claims solved and their masks, since most reviews find nothing new.
#[derive(Default)]
struct Solved(Option<(Vec<Claim>, Vec<ChannelMask>)>);

impl Solved {
    /// `fixed`, and the max-min masks of `claims`.
    fn solve(&mut self, claims: &[Claim], fixed: &Masks, rules: &Rules) -> Option<Masks> {
        if self.0.as_ref().is_none_or(|(solved, _)| solved != claims) {
            let masks = allocate(claims, rules).inspect_err(|error| log::warn!("cannot allocate: {error}"));
            self.0 = Some((claims.to_vec(), masks.ok()?));
        }
        let masks = claims.iter().map(|claim| claim.link).zip(self.0.as_ref()?.1.iter().copied());
        Some(fixed.clone().into_iter().chain(masks).collect())
    }
}

pub struct Planner {
    pub log: VecDeque<Reallocation>,
    /// Why the masks must be decided afresh, whatever a move costs.
    forced: Option<Cause>,
    joining: Joining,
    reviewed_at: f64,
    even: Solved,
    max_min: Solved,
    of_even: Calibration,
    of_others: Calibration,
    /// The even split as it was judged when the links were last on it, and when that was.
    last_even: Option<(Candidate, f64)>,
    settling: Settling,
}

impl Default for Planner {
    fn default() -> Self {
        Self {
            log: VecDeque::new(),
            forced: None,
            joining: Joining::Done,
            reviewed_at: 0.0,
            even: Solved::default(),
            max_min: Solved::default(),
            of_even: Calibration::of_even_split(),
            of_others: Calibration::of_other_masks(),
            last_even: None,
            settling: Settling::default(),
        }
    }
}

impl Planner {
    pub fn force(&mut self, cause: Cause) {
        *self = Self { log: std::mem::take(&mut self.log), forced: Some(cause), ..Self::default() };
    }

    pub fn update(&mut self, links: &mut [LinkRecord], rules: &Rules, thresholds: &Thresholds, now: f64) {
        let awaits_report = |record: &LinkRecord| {
            record.is_new(JOIN_STEP_SECONDS, now)
                && record.lifecycle.claimed().is_empty()
                && record.sensing.is_none()
        };
        if links.iter().any(awaits_report) {
            return;
        }
        let mut forced = self.forced.take();
        let is_stuck = || {
            rules.reallocate
                && self.settling.is_searching(now)
                && links.iter().any(|record| record.is_failing(now))
        };
        if forced == Some(Cause::Membership) {
            self.joining = Joining::begin(now);
        } else {
            match self.joining.advance(links, is_stuck, rules, thresholds, now) {
                Some(Step::Trade(masks)) => return self.assign(links, masks, Cause::Sounding, now),
                Some(Step::Wait) => return,
                Some(Step::Decide) => forced = Some(Cause::Membership),
                None => {}
            }
        }

        let is_due = now - self.reviewed_at >= REVIEW_SECONDS
            || links.iter().any(|record| {
                let surprised_at = record.estimate.surprised_at(ChannelMask::FULL);
                surprised_at.max(record.adaptation.surprised_at) > self.reviewed_at
            });
        let is_watching = matches!(self.joining, Joining::Watching { .. });
        let is_mid_hop = links.iter().any(|record| record.estimate.is_mid_hop(now));
        if forced.is_some() || (is_due && !is_mid_hop && (rules.reallocate || is_watching)) {
            self.reviewed_at = now;
            if let Some((masks, reason)) = self.review(links, forced.is_some(), rules, thresholds, now) {
                self.assign(links, masks, forced.unwrap_or(reason), now);
            }
        }
    }

    /// The masks to move to and why, if any pay or a move `is_forced`.
    fn review(
        &mut self,
        links: &[LinkRecord],
        is_forced: bool,
        rules: &Rules,
        thresholds: &Thresholds,
        now: f64,
    ) -> Option<(Masks, Cause)> {
        let (fixed, forecasts) = (fixed_masks(links), forecasts(links, thresholds, now));
        let claims_at = |below: f64| claims(links, &forecasts, below, rules, thresholds);
        let claims = claims_at(PROPOSED_BELOW);
        let holds_useless = claims.iter().any(|claim| !(claim.held - claim.usable()).is_empty());
        let reason = if holds_useless { Cause::Interference } else { Cause::Improvement };

        // A link that is alone has spectrum to spare, so it leaves an interferer's channels even at a loss.
        let is_alone = fixed.is_empty() && forecasts.len() == 1;
        let open: Vec<Claim> = if is_alone {
            claims_at(JAMMED_BELOW).iter().map(|claim| Claim::flat(claim.link, claim.usable())).collect()
        } else {
            claims.iter().map(|claim| Claim::flat(claim.link, !barred(links, claim.link, rules))).collect()
        };
        let must_move = is_forced
            || claims.iter().zip(&open).any(|(claim, open)| !(claim.held - open.usable()).is_empty());
        let even = self.even.solve(&open, &fixed, rules)?;
        let is_unmeasured = |record: &LinkRecord| {
            let seconds =
                if record.sounded().is_empty() { 2.0 * JOIN_STEP_SECONDS } else { FIRST_REVIEW_SECONDS };
            record.is_movable() && record.is_new(seconds, now)
        };
        if forecasts.is_empty() || links.iter().any(is_unmeasured) {
            return must_move.then_some((even, reason));
        }

        // Leaving useless channels needs no handover, and keeps the links apart.
        let mut trimmed = even.clone();
        trimmed.extend(claims.iter().map(|claim| (claim.link, even[&claim.link] & claim.usable())));
        let mut bases = vec![self.max_min.solve(&claims, &fixed, rules)?, trimmed, even.clone()];
        bases.dedup();
        // A link that is off the air is never measured again.
        bases.retain(|masks| masks.iter().all(|(link, mask)| !mask.is_empty() || even[link].is_empty()));
        let bases = bases.into_iter().map(|masks| Candidate::new(masks, &forecasts));
        let proposals: Vec<Candidate> = match rules.guard {
            Guard::None => bases.collect(),
            _ => bases.flat_map(|base| base.with_wider_guardbands(&forecasts)).collect(),
        };

        let held = Candidate::with_outlook(Outlook::Present, targets(links), &forecasts);
        let is_even = held.masks == even;
        let calibration = if is_even { &mut self.of_even } else { &mut self.of_others };
        calibration.learn(&held, &forecasts, now);
        let measured = forecasts.iter().map(|forecast| forecast.present_goodput(now).unwrap_or_default());
        let held = calibration.correct(held, &forecasts).limited(f64::max, measured);
        let even = if is_even {
            self.last_even = Some((held.clone(), now));
            held.clone()
        } else {
            self.of_even.correct(Candidate::new(even, &forecasts), &forecasts)
        };
        let proposals: Vec<Candidate> =
            proposals.into_iter().map(|proposal| self.of_others.correct(proposal, &forecasts)).collect();
        let Some(since) = self.log.back().filter(|_| !must_move) else {
            // A sounding may have taken the links off an even split that worked.
            let even = self.recall(even, f64::max, &forecasts);
            return Some((
                decide(None, &even, &proposals, Margins::forced(rules), &forecasts)?.masks.clone(),
                reason,
            ));
        };
        let stage = self.settling.update(since, held.means().collect(), &forecasts, rules, now);
        let margins = Margins::over(Held { since, is_even, stage }, links, rules, now);
        // An even split that has failed is not tried again just because its forecast has drifted up.
        let even = if margins.ignores_drift { self.recall(even, f64::min, &forecasts) } else { even };
        let chosen = decide(Some(&held), &even, &proposals, margins, &forecasts);
        let is_return = !is_even && chosen.is_some_and(|chosen| chosen.masks == even.masks);
        let is_due = self.settling.is_due(chosen.map(|chosen| chosen.lead_over(&held)), is_return);
        Some((chosen.filter(|_| is_due)?.masks.clone(), reason))
    }

    /// `even`, [limited](Candidate::limited) by what it gave when the links were last on it, if the air is the same.
    fn recall(&self, even: Candidate, limit: fn(f64, f64) -> f64, forecasts: &[Forecast]) -> Candidate {
        let still_holds = |(last, at): &&(Candidate, f64)| {
            last.masks == even.masks && forecasts.iter().all(|forecast| forecast.estimate.changed_at() <= *at)
        };
        match self.last_even.as_ref().filter(still_holds) {
            Some((last, _)) => even.limited(limit, last.means()),
            None => even,
        }
    }

    fn assign(&mut self, links: &mut [LinkRecord], masks: Masks, cause: Cause, now: f64) {
        for (link, &mask) in &masks {
            let Some(lease) = links[link.index()].lifecycle.lease_mut() else { continue };
            lease.target = mask;
            if mask.is_empty() {
                log::warn!(
                    "{link} gets no channel: other links' pins or reservations, its window or the rules leave it none"
                );
            }
        }
        if self.log.back().is_none_or(|last| last.channels != masks) {
            let number = self.log.back().map_or(1, |last| last.number + 1);
            self.log.push_back(Reallocation { number, seconds: now, cause, channels: masks });
            if self.log.len() > LOG_LENGTH {
                self.log.pop_front();
            }
        }
    }
}
