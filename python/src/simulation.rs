//! An experiment on the emulated air, which Python moves on a while at a time.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use ncofdm::experiment::record::{Source, Summary};
use ncofdm::experiment::{Experiment, Recorder, Run, STEP_SECONDS, Setting};
use ncofdm::io::document::refuse_overwriting;
use ncofdm::report;
use pyo3::prelude::*;
use serde::Deserialize;

use crate::error::{exception, parse};

/// The steps between two looks for Ctrl-C.
const BATCH: u64 = 5;

#[derive(Deserialize)]
struct Request {
    experiment: PathBuf,
    seed: Option<u64>,
    settings: Vec<Setting>,
    /// Whether the built-in allocator is to hold the masks, for a policy to change.
    is_held: bool,
    /// The folder for the record, if there is to be one.
    out: Option<PathBuf>,
    force: bool,
}

#[pyclass(module = "ncofdm._native")]
pub struct Simulation {
    /// `None` once it has finished.
    run: Mutex<Option<Run>>,
    /// Each link's name, and the channels that it can be given.
    #[pyo3(get)]
    windows: Vec<(String, Vec<usize>)>,
}

// Python aligns its objects no further.
const _: () = assert!(align_of::<Simulation>() <= 16);

#[pymethods]
impl Simulation {
    #[new]
    fn new(py: Python, request: &str) -> PyResult<Self> {
        let request: Request = parse(request)?;
        py.detach(|| Self::start(request)).map_err(exception)
    }

    /// Moves on by about `seconds`, and says whether any of the experiment is left.
    fn advance(&mut self, py: Python, seconds: f64) -> PyResult<bool> {
        let (run, mut steps) = (self.run()?, ((seconds / STEP_SECONDS).round() as u64).max(1));
        while steps > 0 && !run.is_over() {
            py.detach(|| (0..steps.min(BATCH)).try_for_each(|_| run.step())).map_err(exception)?;
            steps = steps.saturating_sub(BATCH);
            py.check_signals()?;
        }
        Ok(!run.is_over())
    }

    fn state(&mut self) -> PyResult<String> {
        serde_json::to_string(&self.run()?.state()).map_err(exception)
    }

    fn set_masks(&mut self, masks: &str) -> PyResult<()> {
        self.run()?.pin(&parse(masks)?).map_err(exception)
    }

    /// Ends it wherever it is. If it has a record, writes its report and gives its results.
    fn finish(&mut self, py: Python) -> PyResult<Option<String>> {
        let run = self.run.get_mut().unwrap_or_else(PoisonError::into_inner).take();
        let results = |recorder: Recorder| {
            report::run::write(recorder.folder())?;
            anyhow::Ok(serde_json::to_string(&recorder.summary.results(recorder.folder()))?)
        };
        py.detach(|| run.map(Run::finish).transpose()?.flatten().map(results).transpose()).map_err(exception)
    }
}

impl Simulation {
    fn start(request: Request) -> Result<Self> {
        let mut experiment = Experiment::find(&request.experiment)?.with_settings(&request.settings)?;
        experiment.seed = request.seed.unwrap_or(experiment.seed);
        if request.is_held {
            experiment.has_own_policy = true;
            experiment.allocator.reallocate = false;
            experiment.phases.iter_mut().for_each(|phase| phase.reallocate = None);
        }
        let record = |folder: PathBuf| {
            let inputs: Vec<PathBuf> = experiment.recordings().chain([request.experiment]).collect();
            refuse_overwriting(&inputs, &Recorder::files(&folder))?;
            let summary = Summary::new(
                &experiment.name,
                Source::Emulation,
                Some(experiment.seed),
                experiment.allocator,
            );
            Recorder::create(&folder, request.force, summary, Some(&experiment.text))
        };
        let run = Run::start(&experiment, || request.out.map(record).transpose())?;
        let window = |link| {
            anyhow::Ok(experiment.waveform(link)?.window().iter().map(|channel| channel.number()).collect())
        };
        let windows = experiment.links.iter().map(|plan| Ok((plan.name.to_string(), window(plan.name)?)));
        Ok(Self { run: Mutex::new(Some(run)), windows: windows.collect::<Result<_>>()? })
    }

    fn run(&mut self) -> PyResult<&mut Run> {
        let run = self.run.get_mut().unwrap_or_else(PoisonError::into_inner);
        run.as_mut().context("the run has finished").map_err(exception)
    }
}
