//! `ncofdm run`.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::results;
use crate::cli::process;
use crate::cli::serving::AllocatorArguments;
use crate::cli::status::StatusLine;
use crate::document::refuse_overwriting;
use crate::experiment::record::{Source, Summary};
use crate::experiment::{Emulation, Experiment, Recorder};
use crate::flowgraph::isolate_runtime;
use crate::radio::file::files_of;

const EXAMPLES: &str = "\
Examples:
  ncofdm run paper-orbit
  ncofdm run adaptive --seed 7 --out results --record
  ncofdm run paper-orbit --print > mine.toml && ncofdm run mine.toml";

/// Run an experiment on the emulated air, with the allocator in the loop
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// loopback, paper-orbit, adaptive, or an experiment file
    #[arg(value_name = "NAME|FILE.toml")]
    experiment: PathBuf,
    /// In place of the experiment's own seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The folder for the run record and report.html [default: a new one under runs]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace an earlier run in that folder
    #[arg(long)]
    force: bool,
    /// Also keep what each receiver heard, as SigMF (16 MB a second for each link)
    #[arg(long)]
    record: bool,
    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,
    /// Print the experiment file, to start your own from, and run nothing
    #[arg(long, conflicts_with = "json")]
    print: bool,
    #[command(flatten)]
    allocator: AllocatorArguments,
}

impl Arguments {
    pub fn run(self) -> Result<()> {
        isolate_runtime();
        let mut experiment = Experiment::find(&self.experiment)?;
        if self.print {
            return crate::cli::console::print(experiment.text.trim_end());
        }
        experiment.seed = self.seed.unwrap_or(experiment.seed);
        experiment.allocator = self.allocator.applied_to(experiment.allocator);
        let (air, hub) =
            (Emulation::air(&experiment)?, Emulation::hub(&experiment, self.allocator.thresholds()?));
        let stop = process::interrupt_flag()?;
        let mut recorder = self.start_record(&experiment)?;
        let emulation = Emulation::start(&experiment, air, hub, self.record.then(|| recorder.folder()))?;

        let (mut line, total): (_, f64) =
            (StatusLine::new(), experiment.phases.iter().map(|phase| phase.seconds).sum());
        emulation.run(&mut recorder, |emulation| {
            line.show(&format!("{:.1} of {total:.1} s of air time", emulation.seconds()));
            if stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        drop(line);
        results::show(&recorder, self.json)
    }

    fn start_record(&self, experiment: &Experiment) -> Result<Recorder> {
        let folder = self.out.clone().map_or_else(|| Recorder::fresh_folder(&experiment.name), Ok)?;
        let replayed = experiment
            .air
            .interferers
            .iter()
            .filter_map(|interferer| interferer.recording.as_deref())
            .flat_map(files_of);
        refuse_overwriting(
            &replayed.chain([self.experiment.clone()]).collect::<Vec<_>>(),
            &Recorder::files(&folder),
        )?;
        let summary =
            Summary::new(&experiment.name, Source::Emulation, Some(experiment.seed), experiment.allocator);
        Recorder::create(&folder, self.force, summary, Some(&experiment.text))
    }
}
