//! The allocator beside HiGHS, on the same seeded problems in the same run, one thread each.
//!
//! `cargo bench --bench allocator` needs highspy in `$NCOFDM_PYTHON` (default `python3`). It prints a
//! Markdown table and exits with 1 if a target is missed.

use std::io::Write;
use std::ops::RangeInclusive;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use ncofdm::allocator::{Budget, Guard, Problem, model};
use ncofdm::spectrum::Decibels;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const CHANNEL_WIDTH_HZ: f64 = 31_250.0;
/// Rates are whole numbers, and HiGHS's are a little off them.
const TOLERANCE_BPS: f64 = 0.5;
/// Where HiGHS has no proof by then, its time counts as this, which is in its favour.
const HIGHS_PATIENCE_SECONDS: f64 = 5.0;

#[derive(serde::Deserialize)]
struct Answer {
    min_rate: f64,
    optimal: bool,
    seconds: f64,
}

struct Verdict {
    target: String,
    measured: String,
    met: bool,
}

/// Rician K-factors with the range of the links' SNRs in dB: line of sight, fading, and line of sight
/// between links of one length, where all rates are nearly equal.
const SETTINGS: [(Decibels, RangeInclusive<f64>); 3] =
    [(Decibels(30.0), 15.0..=28.0), (Decibels(0.0), 15.0..=28.0), (Decibels(30.0), 22.0..=22.0)];

/// Random rates in a setting, with an interferer on a quarter of the band two times in three.
fn rates(links: usize, channels: usize, setting: usize, rng: &mut Xoshiro256PlusPlus) -> Vec<Vec<f64>> {
    let (k_factor, snrs_db) = &SETTINGS[setting];
    let first_jammed = rng.random_range(0..=channels - channels / 4);
    let jammed = first_jammed..first_jammed + if rng.random_ratio(2, 3) { channels / 4 } else { 0 };
    let scattered = 1.0 / (1.0 + k_factor.power());
    let row = |_| {
        let [snr, interference] =
            [snrs_db.clone(), 10.0..=30.0].map(|range| Decibels(rng.random_range(range)).power());
        let rate = |channel| {
            let scatter = Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
            let gain = (scatter * (scattered / 2.0).sqrt() + (1.0 - scattered).sqrt()).norm_sqr();
            let sinr =
                model::sinr(snr * gain, 1.0, if jammed.contains(&channel) { interference } else { 0.0 });
            model::shannon_rate(CHANNEL_WIDTH_HZ, sinr).round()
        };
        (0..channels).map(rate).collect()
    };
    (0..links).map(row).collect()
}

/// `count` problems that take every mix of setting, guard mode and span in turn.
fn problems(links: usize, spans: &[usize], count: usize) -> Result<Vec<Problem>> {
    let channels = spans[0];
    let mut rng = Xoshiro256PlusPlus::seed_from_u64((links * channels) as u64);
    let problem = |index: usize| {
        let rates = rates(links, channels, index % 3, &mut rng);
        let guard = [Guard::None, Guard::Joint][index / 3 % 2];
        Ok(Problem::new(rates)?.with_guard(guard).with_span(spans[index / 6 % spans.len()])?)
    };
    (0..count).map(problem).collect()
}

fn ours(problems: &[Problem], budget: Budget) -> Vec<Answer> {
    let solve = |problem: &Problem| {
        let start = Instant::now();
        let allocation = problem.solve(budget);
        let seconds = start.elapsed().as_secs_f64();
        Answer { min_rate: allocation.min_rate(), optimal: allocation.is_optimal(), seconds }
    };
    problems.iter().map(solve).collect()
}

fn highs(problems: &[Problem], limit_seconds: f64) -> Result<Vec<Answer>> {
    let folder = tempfile::tempdir()?;
    let mut python = Command::new(std::env::var_os("NCOFDM_PYTHON").unwrap_or("python3".into()));
    python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/highs_solve.py"));
    python.arg(format!("--time-limit={limit_seconds}"));
    for (index, problem) in problems.iter().enumerate() {
        let path = folder.path().join(format!("{index}.lp"));
        std::fs::write(&path, problem.to_lp())?;
        python.arg(path);
    }
    let output = python.output().context("cannot run Python; name it in NCOFDM_PYTHON")?;
    ensure!(output.status.success(), "HiGHS failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::Deserializer::from_slice(&output.stdout).into_iter().collect::<Result<_, _>>()?)
}

fn quantile(values: impl Iterator<Item = f64>, share: f64) -> f64 {
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_by(f64::total_cmp);
    sorted[(share * (sorted.len() - 1) as f64).round() as usize]
}

fn milliseconds(answers: &[Answer], share: f64) -> f64 {
    1e3 * quantile(answers.iter().map(|answer| answer.seconds), share)
}

/// Our proven optima, after checking that HiGHS contradicts none of them.
fn proven(problems: &[Problem], theirs: &[Answer]) -> Result<Vec<Answer>> {
    let optima = ours(problems, Budget::default());
    ensure!(optima.iter().all(|answer| answer.optimal), "an optimum was not proven");
    for (ours, theirs) in optima.iter().zip(theirs) {
        let lead = ours.min_rate - theirs.min_rate;
        let agrees = lead > -TOLERANCE_BPS && (!theirs.optimal || lead < TOLERANCE_BPS);
        ensure!(agrees, "HiGHS found {} where the allocator proved {}", theirs.min_rate, ours.min_rate);
    }
    Ok(optima)
}

fn size(problems: &[Problem]) -> String {
    format!("{} x {}, {} cases", problems[0].links(), problems[0].channels(), problems.len())
}

fn time_to_proof(problems: &[Problem]) -> Result<Verdict> {
    let theirs = highs(problems, HIGHS_PATIENCE_SECONDS)?;
    let ours = proven(problems, &theirs)?;
    let (our_median, their_median) = (milliseconds(&ours, 0.5), milliseconds(&theirs, 0.5));
    let ratio = their_median / our_median;
    let least = quantile(ours.iter().zip(&theirs).map(|(ours, theirs)| theirs.seconds / ours.seconds), 0.0);
    Ok(Verdict {
        target: format!("{}: 50 times faster to a proof, at the median", size(problems)),
        measured: format!(
            "{ratio:.0} times ({our_median:.3} ms against {their_median:.0} ms); least {least:.0} times"
        ),
        met: ratio >= 50.0,
    })
}

fn within_a_frame(problems: &[Problem]) -> Result<Verdict> {
    // Two identical links are the worst case, so they get an eighth of the runs.
    let twins = problems.iter().step_by(7).map(|problem| {
        let twins = Problem::new(vec![problem.rates()[0].clone(); 2])?;
        twins.with_guard(problem.guard()).with_span(problem.spans()[0])
    });
    let problems = [problems, &twins.collect::<Result<Vec<_>, _>>()?].concat();
    let ours = proven(&problems, &[])?;
    let (p99, longest) = (milliseconds(&ours, 0.99), milliseconds(&ours, 1.0));
    Ok(Verdict {
        target: format!("{}: 99th percentile under 20 ms", size(&problems)),
        measured: format!("{p99:.2} ms; longest {longest:.2} ms"),
        met: p99 < 20.0,
    })
}

fn near_optimal_quickly(problems: &[Problem]) -> Result<Verdict> {
    let theirs = highs(problems, 0.05)?;
    let optima = proven(problems, &theirs)?;
    let worst_gap = |answers: &[Answer]| {
        100.0
            * quantile(
                answers.iter().zip(&optima).map(|(found, best)| 1.0 - found.min_rate / best.min_rate),
                1.0,
            )
    };
    let ours = ours(problems, Budget::time(Duration::from_millis(50)));
    let (gap, proofs) = (worst_gap(&ours), ours.iter().filter(|answer| answer.optimal).count());
    Ok(Verdict {
        target: format!("{}: within 1% of the optimum in 50 ms", size(problems)),
        measured: format!("worst {gap:.2}% (HiGHS {:.0}%); {proofs} proven", worst_gap(&theirs)),
        met: gap <= 1.0,
    })
}

fn never_worse_in_a_second(problems: &[Problem]) -> Result<Verdict> {
    let (ours, theirs) = (ours(problems, Budget::time(Duration::from_secs(1))), highs(problems, 1.0)?);
    let pairs = || ours.iter().zip(&theirs).map(|(ours, theirs)| (ours.min_rate, theirs.min_rate));
    let worse = pairs().filter(|(ours, theirs)| ours + TOLERANCE_BPS < *theirs).count();
    let [median, closest] = [0.5, 1.0].map(|share| 100.0 * quantile(pairs().map(|(o, t)| t / o), share));
    Ok(Verdict {
        target: format!("{}: never worse than HiGHS in 1 s", size(problems)),
        measured: format!(
            "worse in {worse}; HiGHS reaches {median:.0}% of our rate at the median, {closest:.3}% at best"
        ),
        met: worse == 0,
    })
}

fn main() -> Result<ExitCode> {
    // `cargo test --all-targets` runs benchmarks too, without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    type Measure = fn(&[Problem]) -> Result<Verdict>;
    let plan: [(Measure, _); 6] = [
        (time_to_proof, problems(4, &[12, 4, 7], 54)?),
        (time_to_proof, problems(2, &[28, 10, 16], 54)?),
        (within_a_frame, problems(2, &[28, 10, 16, 22, 26], 1750)?),
        (near_optimal_quickly, problems(4, &[28, 10, 16], 54)?),
        (never_worse_in_a_second, problems(8, &[64, 12, 64, 24], 24)?),
        (never_worse_in_a_second, problems(16, &[256, 24, 256, 64], 24)?),
    ];
    let mut stdout = std::io::stdout();
    writeln!(stdout, "| Links x channels, and target | Measured | Result |\n|---|---|---|")?;
    let mut all_met = true;
    for (measure, problems) in plan {
        let Verdict { target, measured, met } = measure(&problems)?;
        writeln!(stdout, "| {target} | {measured} | {} |", if met { "pass" } else { "FAIL" })?;
        all_met &= met;
    }
    Ok(if all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
