//! `ncofdm run`.

use std::path::PathBuf;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result};

use super::results;
use crate::cli::process;
use crate::cli::serving::{AllocatorArguments, DashboardArgument, TokenArgument, serve_dashboard};
use crate::cli::status::StatusLine;
use crate::control::Hub;
use crate::control::http::Server;
use crate::experiment::record::{Source, Summary, THRESHOLDS_FILE};
use crate::experiment::{Emulation, Experiment, Recorder, Run};
use crate::flowgraph::isolate_runtime;
use crate::io::document::{refuse_overwriting, write_atomically};
use crate::report::dashboard::Steering;

const EXAMPLES: &str = "\
Examples:
  ncofdm run paper-orbit
  ncofdm run adaptive --seed 7 --out results --record
  ncofdm run paper-orbit --dashboard 8080 --keep-running
  ncofdm run paper-orbit --print > mine.toml && ncofdm run mine.toml";

/// Run an experiment on the emulated air, with the allocator in the loop
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// loopback, paper-orbit, paper-four, adaptive, or an experiment file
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
    #[command(flatten)]
    dashboard: DashboardArgument,
    /// With a dashboard, let the last phase last until Ctrl-C
    #[arg(long, requires = "dashboard")]
    keep_running: bool,
    #[command(flatten)]
    token: TokenArgument,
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
        let planned_seconds: f64 = experiment.phases.iter().map(|phase| phase.seconds).sum();
        if let Some(last) = experiment.phases.last_mut().filter(|_| self.keep_running) {
            last.seconds = f64::INFINITY;
        }
        let (air, hub) =
            (Emulation::air(&experiment)?, Emulation::hub(&experiment, self.allocator.thresholds()?));
        let stop = process::interrupt_flag()?;
        let (mut steering, server) = self.serve(&experiment, &hub)?.unzip();
        let recorder = self.start_record(&experiment)?;
        let emulation =
            Emulation::start(&experiment, air, hub.clone(), self.record.then(|| recorder.folder()))?;

        let mut line = StatusLine::new();
        let end = if self.keep_running {
            " s of air time; Ctrl-C ends it".to_owned()
        } else {
            format!(" of {planned_seconds:.1} s of air time")
        };
        let mut run = Run::new(&experiment, emulation, Some(recorder))?;
        while !run.is_over() && !stop.load(Ordering::Relaxed) {
            run.step()?;
            steering.iter_mut().for_each(|steering| steering.between_steps(&mut run.emulation));
            line.show(&format!("{:.1}{end}", run.emulation.seconds()));
        }
        let mut recorder = run.finish()?.context("the run has lost its record")?;
        drop((line, server));
        if let Some(steering) = steering {
            // Ctrl-C is the proper end of a run that was kept going, once it has been through its plan.
            let state = hub.with(|coordinator, now| coordinator.state(now));
            let is_complete = recorder.summary.complete || state.seconds >= planned_seconds;
            recorder.summary.steered |= steering.has_steered();
            recorder.finish(&state, is_complete)?;
        }
        results::show(&recorder, self.json)
    }

    fn serve(&self, experiment: &Experiment, hub: &Hub) -> Result<Option<(Steering, Server)>> {
        let Some(address) = self.dashboard.address else { return Ok(None) };
        let (steering, routes) = Steering::new(experiment, hub);
        Ok(Some((steering, serve_dashboard(address, self.token.find(None)?, routes)?)))
    }

    fn start_record(&self, experiment: &Experiment) -> Result<Recorder> {
        let folder = self.out.clone().map_or_else(|| Recorder::fresh_folder(&experiment.name), Ok)?;
        refuse_overwriting(
            &experiment
                .recordings()
                .chain([self.experiment.clone()])
                .chain(self.allocator.thresholds_file().map(PathBuf::from))
                .collect::<Vec<_>>(),
            &Recorder::files(&folder),
        )?;
        let summary =
            Summary::new(&experiment.name, Source::Emulation, Some(experiment.seed), experiment.allocator);
        let recorder = Recorder::create(&folder, self.force, summary, Some(&experiment.text))?;
        if self.allocator.thresholds_file().is_some() {
            write_atomically(
                &folder.join(THRESHOLDS_FILE),
                toml::to_string(&self.allocator.thresholds()?)?.as_bytes(),
            )?;
        }
        Ok(recorder)
    }
}
