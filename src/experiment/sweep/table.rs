//! A sweep's results: one row for each run, phase and link, and their means over the seeds.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::Serialize;

use super::plan::Plan;
use crate::dsp::statistics::{confidence_95, least, mean};
use crate::experiment::record::PhaseResult;
use crate::io::document::spreadsheet_text;
use crate::spectrum::Link;

pub const TABLE_FILE: &str = "sweep.csv";
const COLUMNS: [&str; 12] = [
    "seed",
    "phase",
    "link",
    "seconds",
    "goodput_bps",
    "packets_ok",
    "packets_failed",
    "repeats",
    "packets_combined",
    "channels",
    "mcs",
    "snr_db",
];
/// Stands for whichever link had the least goodput in each run.
const WORST: &str = "worst";

pub struct Outcome {
    pub plan: Plan,
    /// For each variant and seed.
    pub runs: Vec<Vec<Vec<PhaseResult>>>,
}

/// One link's goodput in one phase of one variant, over the seeds.
#[derive(Clone, Debug, Serialize)]
pub struct Estimate {
    /// The places of the variant and the phase, from 0.
    #[serde(skip)]
    pub place: (usize, usize),
    pub settings: BTreeMap<String, String>,
    pub phase: String,
    /// A link's name, or `worst`.
    pub link: String,
    pub mean_goodput_bps: f64,
    /// Half the width of the mean's 95% confidence interval. `None` with one seed.
    pub ci95_bps: Option<f64>,
}

fn goodput(phase: &PhaseResult, link: Link) -> f64 {
    phase.links.get(&link).map_or(0.0, |result| result.goodput_bps)
}

impl Outcome {
    pub fn to_csv(&self) -> Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(self.plan.axes.iter().map(|axis| &*axis.key).chain(COLUMNS))?;
        let cell = |value: &&str| {
            if value.parse::<f64>().is_ok() { value.to_string() } else { spreadsheet_text(value) }
        };
        for (variant, runs) in self.plan.variants().iter().zip(&self.runs) {
            let values: Vec<String> = variant.iter().map(cell).collect();
            for (seed, phase) in self
                .plan
                .seeds
                .iter()
                .zip(runs)
                .flat_map(|(seed, phases)| std::iter::repeat(seed).zip(phases))
            {
                for (link, it) in &phase.links {
                    let counts =
                        (it.goodput_bps, it.packets_ok, it.packets_failed, it.repeats, it.packets_combined);
                    let last = (it.channels.to_string(), it.mcs, it.snr_db.map(|snr| snr.0));
                    writer.serialize((
                        &values,
                        seed,
                        spreadsheet_text(&phase.name),
                        link,
                        phase.seconds,
                        counts,
                        last,
                    ))?;
                }
            }
        }
        Ok(writer.into_inner()?)
    }

    pub fn estimates(&self) -> Vec<Estimate> {
        let mut estimates = Vec::new();
        for (variant, (values, runs)) in self.plan.variants().into_iter().zip(&self.runs).enumerate() {
            let settings: BTreeMap<_, _> = self
                .plan
                .axes
                .iter()
                .zip(values)
                .map(|(axis, value)| (axis.key.clone(), value.to_owned()))
                .collect();
            for (index, PhaseResult { name, .. }) in runs[0].iter().enumerate() {
                let phases = || runs.iter().filter_map(|phases| phases.get(index));
                let links: BTreeSet<Link> = phases().flat_map(|phase| phase.links.keys().copied()).collect();
                let each = links
                    .iter()
                    .map(|&link| (link.to_string(), phases().map(|phase| goodput(phase, link)).collect()));
                let worst: Vec<f64> =
                    phases().map(|phase| least(links.iter().map(|&link| goodput(phase, link)))).collect();
                estimates.extend(each.chain((links.len() > 1).then_some((WORST.to_owned(), worst))).map(
                    |(link, goodputs)| Estimate {
                        place: (variant, index),
                        settings: settings.clone(),
                        phase: name.clone(),
                        link,
                        mean_goodput_bps: mean(goodputs.iter().copied()),
                        ci95_bps: confidence_95(&goodputs),
                    },
                ));
            }
        }
        estimates
    }

    /// What to tell a reader who would otherwise take the intervals for a finding.
    pub fn caveat(&self) -> Option<&'static str> {
        if self.plan.seeds.len() == 1 {
            return Some("one seed gives no interval");
        }
        self.estimates().iter().all(|estimate| estimate.ci95_bps == Some(0.0)).then_some(
            "the seeds change nothing: every seed gave the same goodputs, so the intervals have no width. \
             Add fading or a hopper, or bring the SNR near a threshold",
        )
    }
}
