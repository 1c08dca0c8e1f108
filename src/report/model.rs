//! The paper's Figs. 4 and 6 as a run measured them, beside the model's prediction.

use anyhow::Result;

use super::figure::{BarChart, LineChart, Series};
use super::page::Page;
use crate::dsp::statistics::least;
use crate::experiment::Experiment;
use crate::experiment::model::{Prediction, predict};
use crate::experiment::record::{PhaseResult, Summary};

const CAVEAT: &str = "The model has no fading, leakage, quiet periods or handovers, and each measured phase includes its handover.";

/// Adds both figures, if the experiment varies the span limit from phase to phase.
pub fn beside_model(page: &mut Page, experiment: &Experiment, summary: &Summary) -> Result<()> {
    if experiment.phases.iter().all(|phase| phase.span.is_none()) {
        return Ok(());
    }
    let mut as_run = experiment.clone();
    as_run.allocator = summary.rules;
    let predictions = predict(&as_run)?;
    let (swept, others): (Vec<_>, Vec<_>) =
        predictions.iter().zip(&summary.phases).partition(|(model, _)| model.phase.span.is_some());
    page.heading("Beside the model");
    if !swept.is_empty() {
        page.figure(
            &trade_off(&swept),
            &format!("Markers are measured, and lines are the model's. {CAVEAT}"),
        );
    }
    if !others.is_empty() {
        page.figure(
            &reallocation(experiment, &others),
            "Each link's goodput in the phases that set no span of their own.",
        );
    }
    Ok(())
}

fn trade_off(phases: &[(&Prediction, &PhaseResult)]) -> String {
    let chart = LineChart::new(
        "Fig. 4: the worst link against the span limit",
        "Span limit (channels)",
        "Goodput (kbit/s)",
    );
    let names = |model: &Prediction| {
        model.interferers.iter().map(|one| one.name.as_str()).collect::<Vec<_>>().join(", ")
    };
    let curves = phases.chunk_by(|(one, _), (next, _)| names(one) == names(next)).enumerate();
    let chart = curves.fold(chart.y_from_zero(), |chart, (index, curve)| {
        let name = Some(names(curve[0].0)).filter(|name| !name.is_empty()).unwrap_or("clear".to_owned());
        let point = |model: &Prediction, worst_bps: f64| {
            (model.phase.span.unwrap_or_default() as f64, worst_bps / 1e3)
        };
        let measured = curve
            .iter()
            .map(|(model, run)| point(model, least(run.links.values().map(|link| link.goodput_bps))));
        let predicted =
            curve.iter().map(|(model, _)| point(model, least(model.goodput_bps.values().copied())));
        chart
            .series(Series::markers(&format!("{name}, measured"), measured).colour(index))
            .series(Series::dashed(&format!("{name}, model"), predicted).colour(index))
    });
    chart.to_svg()
}

fn reallocation(experiment: &Experiment, phases: &[(&Prediction, &PhaseResult)]) -> String {
    let links = || experiment.links.iter().map(|plan| plan.name);
    let chart = BarChart::new(
        "Fig. 6: interference and reallocation",
        "Link",
        "Goodput (kbit/s)",
        links().map(|link| link.to_string()),
    );
    let chart = phases.iter().fold(chart, |chart, (model, run)| {
        let measured =
            links().map(|link| run.links.get(&link).map_or(f64::NAN, |result| result.goodput_bps / 1e3));
        let predicted = links().map(|link| model.goodput_bps.get(&link).map_or(f64::NAN, |bps| bps / 1e3));
        chart
            .series(&format!("{}, measured", run.name), measured)
            .series(&format!("{}, model", run.name), predicted)
    });
    chart.to_svg()
}
