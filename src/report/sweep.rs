//! A sweep's table and `report.html`, made from its runs' records alone.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::figure::BarChart;
use super::page::Page;
use crate::experiment::record::REPORT_FILE;
use crate::experiment::sweep::{Estimate, Outcome, TABLE_FILE};
use crate::io::document::write_atomically;

/// The most phases that get a figure, and the most variants in one. The table has them all.
const MOST_FIGURES: usize = 12;
const MOST_VARIANTS: usize = 8;

/// Writes both files in `folder`, and returns the report's path.
pub fn write(outcome: &Outcome, folder: &Path) -> Result<PathBuf> {
    write_atomically(&folder.join(TABLE_FILE), &outcome.to_csv()?)?;
    let path = folder.join(REPORT_FILE);
    write_atomically(&path, page(outcome).to_html().as_bytes()).map(|()| path)
}

/// The headings and the rows of the means.
pub fn table(outcome: &Outcome) -> (Vec<&str>, Vec<Vec<String>>) {
    let (keys, variants) = (outcome.plan.axes.iter().map(|axis| &*axis.key), outcome.plan.variants());
    let row = |Estimate { place: (variant, _), phase, link, mean_goodput_bps, ci95_bps, .. }| {
        let interval = ci95_bps.map_or(String::new(), |half| format!("± {:.1}", half / 1e3));
        let values = variants[variant].iter().map(|value: &&str| value.to_string());
        values.chain([phase, link, format!("{:.1}", mean_goodput_bps / 1e3), interval]).collect()
    };
    (
        keys.chain(["phase", "link", "mean kbit/s", "95% interval"]).collect(),
        outcome.estimates().into_iter().map(row).collect(),
    )
}

fn page(outcome: &Outcome) -> Page {
    let (plan, estimates) = (&outcome.plan, outcome.estimates());
    let mut page = Page::new(&format!("Sweep report: {}", plan.name));
    page.paragraph(&format!(
        "{} runs on the emulated air, with no radio. Goodput is counted from decoded packets. Each mean is over {} seeds, \
         with its 95% confidence interval by Student's t. \"worst\" is whichever link did worst in each run.",
        plan.seeds.len() * outcome.runs.len(),
        plan.seeds.len(),
    ));
    outcome.caveat().inspect(|caveat| _ = page.paragraph(&format!("Note: {caveat}.")));
    page.heading("Results");
    let phases: BTreeSet<usize> = estimates.iter().map(|estimate| estimate.place.1).collect();
    for phase in phases.into_iter().take(MOST_FIGURES) {
        figure(
            &mut page,
            outcome,
            &estimates.iter().filter(|estimate| estimate.place.1 == phase).collect::<Vec<_>>(),
        );
    }
    let (headings, rows) = table(outcome);
    page.table(&headings, &rows).heading("The experiment").preformatted(&plan.experiment);
    page
}

/// For the `estimates` of one phase.
fn figure(page: &mut Page, outcome: &Outcome, estimates: &[&Estimate]) {
    let variants = outcome.plan.variants();
    let keys: Vec<&str> = outcome.plan.axes.iter().map(|axis| &*axis.key).collect();
    let names = variants.iter().take(MOST_VARIANTS).map(|values| values.join(", "));
    let chart =
        BarChart::new(&format!("Phase {}", estimates[0].phase), &keys.join(", "), "Goodput (kbit/s)", names);
    let links: BTreeSet<&str> = estimates.iter().map(|estimate| &*estimate.link).collect();
    let chart = links.into_iter().fold(chart, |chart, link| {
        let bar = |variant: usize| {
            let found =
                estimates.iter().find(|estimate| estimate.place.0 == variant && estimate.link == link);
            found.map_or((f64::NAN, 0.0), |it| (it.mean_goodput_bps / 1e3, it.ci95_bps.unwrap_or(0.0) / 1e3))
        };
        chart.series_within(link, (0..variants.len()).map(bar))
    });
    let shown = if variants.len() > MOST_VARIANTS {
        format!(", for the first {MOST_VARIANTS} combinations")
    } else {
        String::new()
    };
    page.figure(&chart.to_svg(), &format!("Means and their 95% intervals{shown}."));
}
