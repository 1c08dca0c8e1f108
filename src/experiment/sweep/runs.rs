//! A sweep's folder, and the making of the runs that it lacks.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail, ensure};

use super::plan::{Plan, VERSION};
use super::table::Outcome;
use crate::experiment::record::{PhaseResult, REPORT_FILE, Source, Summary};
use crate::experiment::{Experiment, Recorder, Run};
use crate::io::document::{read_versioned_json, write_atomically};

pub const PLAN_FILE: &str = "sweep.json";
const PLAN_LIMIT: u64 = 8 << 20;
const RUNS_FOLDER: &str = "runs";

pub struct Folder {
    pub path: PathBuf,
    pub plan: Plan,
    /// Keeps a second sweep out for as long as this one lives.
    _lock: Option<File>,
}

impl Folder {
    /// For reading what is there.
    pub fn open(path: &Path) -> Result<Self> {
        let plan: Plan = read_versioned_json("sweep", VERSION, &path.join(PLAN_FILE), PLAN_LIMIT)?;
        plan.check().with_context(|| path.join(PLAN_FILE).display().to_string())?;
        Ok(Self { path: path.to_owned(), plan, _lock: None })
    }

    /// Starts `plan` in `path`, or goes on with it, perhaps with other seeds. Another sweep there is an error,
    /// unless it is to be replaced.
    pub fn create(path: &Path, plan: Plan, replace: bool) -> Result<Self> {
        let name = path.display();
        let lock = std::fs::create_dir_all(path).and_then(|()| File::open(path));
        let lock = lock.with_context(|| format!("cannot write in {name}"))?;
        ensure!(lock.try_lock().is_ok(), "{name} is in use by another sweep");
        if !path.join(PLAN_FILE).exists() {
            let is_taken =
                [RUNS_FOLDER, REPORT_FILE, super::TABLE_FILE].iter().any(|file| path.join(file).exists());
            ensure!(!is_taken, "{name} holds other results; choose another --out");
        } else if replace {
            let runs = Some(path.join(RUNS_FOLDER)).filter(|runs| runs.exists());
            runs.map_or(Ok(()), std::fs::remove_dir_all).with_context(|| format!("cannot empty {name}"))?;
        } else if (Plan { seeds: plan.seeds.clone(), ..Self::open(path)?.plan }) != plan {
            bail!(
                "{name} holds a sweep of another file, other values or another release; choose another --out, or replace it with --force"
            );
        }
        write_atomically(&path.join(PLAN_FILE), &serde_json::to_vec(&plan)?)?;
        Ok(Self { path: path.to_owned(), plan, _lock: Some(lock) })
    }

    fn run_path(&self, variant: usize, seed: u64) -> PathBuf {
        self.path.join(RUNS_FOLDER).join(format!("{}-seed-{seed}", variant + 1))
    }

    /// The results of one run, if it was completed.
    fn phases(&self, variant: usize, seed: u64) -> Option<Vec<PhaseResult>> {
        Summary::read(&self.run_path(variant, seed))
            .ok()
            .filter(|summary| summary.complete)
            .map(|summary| summary.phases)
    }

    /// The variant and the seed of each run that is yet to be made.
    pub fn missing(&self) -> Vec<(usize, u64)> {
        let variants = self.plan.variants().len();
        let runs = self.plan.seeds.iter().flat_map(|&seed| (0..variants).map(move |variant| (variant, seed)));
        runs.filter(|&(variant, seed)| self.phases(variant, seed).is_none()).collect()
    }

    /// Makes those `runs` of the variants' `experiments`, `jobs` at a time, and tells of each that is `done`. It ends
    /// early when `stop` is raised, as a failure does.
    pub fn make(
        &self,
        runs: &[(usize, u64)],
        experiments: &[Experiment],
        jobs: usize,
        stop: &AtomicBool,
        done: impl Fn() + Sync,
    ) -> Result<()> {
        let queue = crossbeam_channel::unbounded();
        runs.iter().try_for_each(|&run| queue.0.send(run))?;
        let work = || {
            for (variant, seed) in queue.1.try_iter().take_while(|_| !stop.load(Ordering::Relaxed)) {
                let (experiment, path) =
                    (Experiment { seed, ..experiments[variant].clone() }, self.run_path(variant, seed));
                let made = make_one(&experiment, &path, stop).with_context(|| path.display().to_string());
                made.inspect_err(|_| stop.store(true, Ordering::Relaxed))?;
                done();
            }
            Ok(())
        };
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..jobs.min(runs.len())).map(|_| scope.spawn(work)).collect();
            workers
                .into_iter()
                .try_for_each(|worker| worker.join().unwrap_or_else(|_| bail!("a run has failed")))
        })
    }

    /// The results of all the runs, which must be complete.
    pub fn outcome(&self) -> Result<Outcome> {
        let of_variant = |variant: usize| {
            let of_seed = |&seed: &u64| {
                let unfinished = || {
                    format!("{} is not complete; run the sweep again", self.run_path(variant, seed).display())
                };
                self.phases(variant, seed).with_context(unfinished)
            };
            self.plan.seeds.iter().map(of_seed).collect()
        };
        Ok(Outcome {
            plan: self.plan.clone(),
            runs: (0..self.plan.variants().len()).map(of_variant).collect::<Result<_>>()?,
        })
    }
}

fn make_one(experiment: &Experiment, path: &Path, stop: &AtomicBool) -> Result<()> {
    let summary =
        Summary::new(&experiment.name, Source::Emulation, Some(experiment.seed), experiment.allocator);
    let mut run =
        Run::start(experiment, || Recorder::create(path, true, summary, Some(&experiment.text)).map(Some))?;
    while !run.is_over() && !stop.load(Ordering::Relaxed) {
        run.step()?;
    }
    run.finish().map(drop)
}
