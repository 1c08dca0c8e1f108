//! `ncofdm sweep`.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use anyhow::{Result, ensure};

use crate::cli::status::progress_bar;
use crate::cli::{console, process};
use crate::experiment::Experiment;
use crate::experiment::sweep::{Axis, Folder, Plan, TABLE_FILE, parse_seeds};
use crate::flowgraph::isolate_runtime;
use crate::report;

const EXAMPLES: &str = "\
A key is a path in the experiment file. In a list, a name or a number from 0 picks an entry, and else all are set.

Examples:
  ncofdm sweep adaptive --seeds 1-20 --out results
  ncofdm sweep adaptive --seeds 1-5 --set air.path_loss.snr_db=10,20,30 --set link.L1.mcs=auto,qpsk-1/2 --out snr";

/// Run an experiment for many seeds and values of its keys, on all cores
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A built-in experiment, as for ncofdm run, or an experiment file
    #[arg(value_name = "NAME|FILE.toml")]
    experiment: PathBuf,
    /// Such as 1-20 or 3,5,8 [default: the experiment's own]
    #[arg(long, value_name = "LIST", value_parser = parse_seeds)]
    seeds: Option<std::vec::Vec<u64>>,
    /// A key and its values. Repeat it for every combination with another key
    #[arg(long = "set", value_name = "KEY=V1,V2")]
    axes: Vec<Axis>,
    /// The folder for sweep.csv, report.html and the runs' records. The same command goes on where it was stopped
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Replace an earlier sweep in that folder
    #[arg(long)]
    force: bool,
    /// How many runs to make at once [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZero<u8>>,
    /// Print the means as one JSON object
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        isolate_runtime();
        let base = Experiment::find(&self.experiment)?;
        let plan = Plan::new(&base, self.axes, self.seeds.unwrap_or(vec![base.seed]));
        let experiments = plan.experiments(&base)?;
        let (stop, total) = (process::interrupt_flag()?, experiments.len() * plan.seeds.len());
        let folder = Folder::create(&self.out, plan, self.force)?;
        let missing = folder.missing();
        if missing.len() < total {
            log::info!("{} of the {total} runs are there already", total - missing.len());
        }
        let jobs = self
            .jobs
            .map(NonZero::from)
            .or(std::thread::available_parallelism().ok())
            .map_or(1, NonZero::get);
        let bar = progress_bar(missing.len(), "Runs");
        let made = folder.make(&missing, &experiments, jobs, &stop, || {
            bar.inc(1);
            if bar.is_hidden() && !stop.load(Ordering::Relaxed) {
                log::info!("{} of {} runs", bar.position(), missing.len());
            }
        });
        bar.finish_and_clear();
        made?;
        ensure!(!stop.load(Ordering::Relaxed), "interrupted; the same command goes on from here");

        let outcome = folder.outcome()?;
        let page = report::sweep::write(&outcome, &self.out)?;
        outcome.caveat().inspect(|caveat| log::warn!("{caveat}"));
        log::info!("every run is in {}; open {}", self.out.join(TABLE_FILE).display(), page.display());
        if self.json {
            return console::print_json(&serde_json::json!({
                "name": base.name,
                "runs": total,
                "runs_made": missing.len(),
                "caveat": outcome.caveat(),
                "results": outcome.estimates(),
                "out": self.out.display().to_string(),
            }));
        }
        let (headings, rows) = report::sweep::table(&outcome);
        console::print(&console::table(&headings, &rows))
    }
}
