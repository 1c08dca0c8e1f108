//! How a finished run is shown.

use anyhow::Result;

use crate::cli::console;
use crate::dsp::clipping::clipping_warning;
use crate::experiment::Recorder;
use crate::report;

/// Writes the run's report and prints its results. Neither is lost because the other fails.
pub fn show(recorder: &Recorder, json: bool) -> Result<()> {
    let report = report::run::write(recorder.folder());
    print(recorder, json)?;
    for (link, &share) in &recorder.summary.clipped_share {
        if let Some(warning) = clipping_warning(share) {
            log::warn!(
                "at {link}'s receiver, {warning} (in [air]: noise_dbfs, or the largest snr_db or inr_db)"
            );
        }
    }
    log::info!("the run record is in {}; open {}", recorder.folder().display(), report?.display());
    Ok(())
}

/// Prints each link's goodput in each phase.
fn print(recorder: &Recorder, json: bool) -> Result<()> {
    let (summary, folder) = (&recorder.summary, recorder.folder());
    if json {
        return console::print_json(&summary.results(folder));
    }
    let rows = summary.phases.iter().flat_map(|phase| {
        phase.links.iter().map(|(link, result)| {
            vec![
                phase.name.clone(),
                format!("{:.1}", phase.seconds),
                link.to_string(),
                console::bit_rate(result.goodput_bps),
                result.packets_ok.to_string(),
                result.packets_failed.to_string(),
                result.mcs.map_or(String::new(), |mcs| mcs.to_string()),
                result.channels.to_string(),
                result.link_layer(),
            ]
        })
    });
    console::print(&console::table(
        &["phase", "seconds", "link", "goodput", "packets", "failed", "MCS", "channels", ""],
        &rows.collect::<Vec<_>>(),
    ))
}
