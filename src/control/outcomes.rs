//! What became of a link's last frames on one mask.

use std::collections::VecDeque;

use crate::dsp::statistics::mean;
use crate::phy::Mcs;

/// A number for each of [`Mcs::EVERY`].
pub type PerScheme = [f64; Mcs::EVERY.len()];

/// The frames whose fate is remembered, and the fewest that make a measurement of goodput.
const KEPT: usize = 256;
const FEWEST: usize = 4;
/// The frames that make a measurement of loss.
const RECENT: usize = 32;
/// The time in which a frame's weight in a tally fades by 1/e, and the frames that the prior counts for.
const TALLY_SECONDS: f64 = 4.0;
const PRIOR_FRAMES: f64 = 6.0;

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub seconds: f64,
    pub mcs: Mcs,
    pub intact: bool,
}

/// The newest first.
#[derive(Clone, Debug, Default)]
pub struct Outcomes(VecDeque<Outcome>);

impl Outcomes {
    pub fn push(&mut self, outcome: Outcome) {
        self.0.push_front(outcome);
        self.0.truncate(KEPT);
    }

    fn after(&self, since: f64) -> impl Iterator<Item = &Outcome> {
        self.0.iter().take_while(move |outcome| outcome.seconds > since)
    }

    /// The share of the last frames that were lost.
    pub fn loss(&self) -> f64 {
        mean(self.0.iter().take(RECENT).map(|outcome| f64::from(!outcome.intact)))
    }

    /// Whether there are enough to go by.
    pub fn is_measured(&self) -> bool {
        self.0.len() >= FEWEST
    }

    /// The goodput of the frames after the time `since`, if each scheme has its one of `rates`.
    pub fn goodput(&self, rates: &PerScheme, since: f64) -> Option<f64> {
        let air_time: f64 = self.after(since).map(|outcome| rates[outcome.mcs as usize].recip()).sum();
        let arrived = self.after(since).filter(|outcome| outcome.intact).count();
        (self.after(since).count() >= FEWEST).then(|| arrived as f64 / air_time)
    }

    /// The share of each scheme's own frames after the time `since` that arrived: the mean of a beta posterior.
    pub fn tally(&self, prior: PerScheme, since: f64, now: f64) -> PerScheme {
        let mut counts = prior.map(|share| (PRIOR_FRAMES * share, PRIOR_FRAMES));
        for outcome in self.after(since) {
            let (arrived, sent) = &mut counts[outcome.mcs as usize];
            let weight = ((outcome.seconds - now) / TALLY_SECONDS).exp();
            *arrived += weight * f64::from(outcome.intact);
            *sent += weight;
        }
        counts.map(|(arrived, sent)| arrived / sent)
    }
}
