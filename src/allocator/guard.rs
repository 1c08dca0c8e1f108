//! Guardbands: an empty channel between two different links (the paper's section V-B).

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How different links are kept off adjacent channels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Guard {
    /// Guardbands are a constraint of the optimisation.
    #[default]
    Joint,
    /// Optimise without them. Then, scanning upward, null whichever of two touching channels leaves
    /// the poorer of the two links better off.
    Greedy,
    /// Optimise without them, then apply the paper's Fig. 9 as printed.
    Paper,
    /// No guardbands: the paper's integer program alone.
    None,
}

impl Guard {
    /// Every mode.
    pub const ALL: &'static [Guard] = &[Guard::Joint, Guard::Greedy, Guard::Paper, Guard::None];

    /// Nulls channels of `owners`, in the modes that guard after optimising.
    pub(super) fn null_channels(self, rates: &[Vec<f64>], owners: &mut [Option<usize>]) {
        match self {
            Guard::Greedy => null_greedily(rates, owners),
            Guard::Paper => null_as_printed(rates, owners),
            Guard::Joint | Guard::None => {}
        }
    }
}

/// Equation 7: the rate of each link.
pub(super) fn totals(rates: &[Vec<f64>], owners: &[Option<usize>]) -> Vec<f64> {
    let mut totals = vec![0.0; rates.len()];
    for (channel, owner) in owners.iter().enumerate() {
        if let Some(link) = *owner {
            totals[link] += rates[link][channel];
        }
    }
    totals
}

fn null_greedily(rates: &[Vec<f64>], owners: &mut [Option<usize>]) {
    let mut totals = totals(rates, owners);
    let poorer_first = |a: f64, b: f64| (a.min(b), a.max(b));
    for channel in 1..owners.len() {
        let (Some(below), Some(above)) = (owners[channel - 1], owners[channel]) else { continue };
        if below == above {
            continue;
        }
        let without_lower = poorer_first(totals[below] - rates[below][channel - 1], totals[above]);
        let without_upper = poorer_first(totals[below], totals[above] - rates[above][channel]);
        let (link, nulled) =
            if without_lower > without_upper { (below, channel - 1) } else { (above, channel) };
        totals[link] -= rates[link][nulled];
        owners[nulled] = None;
    }
}

/// Fig. 9 with its quirks: line 6 nulls the channel of the link that would be left poorer, totals
/// are never updated, and a channel that was just nulled is still compared against, at rate zero.
fn null_as_printed(rates: &[Vec<f64>], owners: &mut [Option<usize>]) {
    let totals = totals(rates, owners);
    let mut previous = owners[0];
    for channel in 1..owners.len() {
        let current = owners[channel];
        if let (Some(below), Some(above)) = (previous, current)
            && below != above
        {
            let lower_rate = owners[channel - 1].map_or(0.0, |link| rates[link][channel - 1]);
            let null_upper = totals[above] - rates[above][channel] <= totals[below] - lower_rate;
            owners[if null_upper { channel } else { channel - 1 }] = None;
        }
        previous = current;
    }
}

impl fmt::Display for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Guard::Joint => "joint",
            Guard::Greedy => "greedy",
            Guard::Paper => "paper",
            Guard::None => "none",
        })
    }
}

/// A name that is not a guard mode's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown guard mode {0:?}: the modes are joint, greedy, paper and none")]
pub struct ParseGuardError(String);

impl FromStr for Guard {
    type Err = ParseGuardError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |guard: &&Guard| guard.to_string().eq_ignore_ascii_case(text.trim());
        Guard::ALL.iter().find(named).copied().ok_or_else(|| ParseGuardError(text.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guarded(guard: Guard, rates: [f64; 2], layout: &str) -> String {
        let rates = rates.map(|rate| vec![rate; layout.len()]);
        let mut owners: Vec<_> = layout.chars().map(|mark| "AB".find(mark)).collect();
        guard.null_channels(&rates, &mut owners);
        owners.iter().map(|owner| owner.map_or('.', |link| ['A', 'B'][link])).collect()
    }

    #[test]
    fn greedy_spares_the_poorer_link_and_the_paper_does_not() {
        assert_eq!(guarded(Guard::Greedy, [1.0, 1.0], "AAABB"), "AA.BB");
        assert_eq!(guarded(Guard::Paper, [1.0, 1.0], "AAABB"), "AAA.B");
    }

    #[test]
    fn only_the_paper_guards_against_a_nulled_channel() {
        assert_eq!(guarded(Guard::Greedy, [1.0, 1.0], "ABA.BB"), "A.A.BB");
        assert_eq!(guarded(Guard::Paper, [3.0, 2.0], "ABA.B"), "A...B");
    }

    #[test]
    fn greedy_keeps_its_totals_up_to_date() {
        assert_eq!(guarded(Guard::Greedy, [10.0, 11.0], "AABBBAA"), "A.BB.AA");
    }
}
