//! The library's answers, checked without any of its own reasoning.

use std::process::Command;
use std::time::Duration;

use ncofdm::allocator::{Allocation, Budget, Guard, Problem, ProblemError, Shortfall};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{data, seeded};

/// Each line of expected.csv, with its problem and its proven optimum.
fn proven_cases() -> Vec<(String, Problem, f64)> {
    let read = |name: &str| std::fs::read_to_string(data(name)).unwrap();
    let case = |line: &str| {
        let [file, span, guard, optimum] = line.split(',').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let row = |row: &str| row.split(',').map(|rate| rate.parse().unwrap()).collect();
        let problem = Problem::new(read(file).lines().map(row).collect()).unwrap();
        let problem = problem.with_span(span.parse().unwrap()).unwrap().with_guard(guard.parse().unwrap());
        (line.to_owned(), problem, optimum.parse().unwrap())
    };
    read("expected.csv").lines().skip(1).map(case).collect()
}

fn random_problem(links: usize, channels: usize, seed: u64) -> Problem {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut row = |_| (0..channels).map(|_| rng.random_range(1e3..3e5)).collect();
    Problem::new((0..links).map(&mut row).collect()).unwrap()
}

/// Whether `link` may hold `channel`, given who holds the others.
fn may_hold(problem: &Problem, owners: &[Option<usize>], link: usize, channel: usize) -> bool {
    let objects = |(other, owner): (usize, &Option<usize>)| match *owner {
        Some(owner) if owner == link => other.abs_diff(channel) >= problem.spans()[link],
        Some(_) => problem.guard() != Guard::None && other.abs_diff(channel) == 1,
        None => false,
    };
    problem.rates()[link][channel] > 0.0 && !owners.iter().enumerate().any(objects)
}

fn assert_legal(problem: &Problem, allocation: &Allocation) {
    let owners = allocation.owners();
    let leaves_none_idle = matches!(problem.guard(), Guard::Joint | Guard::None);
    for (channel, owner) in owners.iter().enumerate() {
        let allowed = |link: usize| may_hold(problem, owners, link, channel);
        match *owner {
            Some(link) => assert!(allowed(link), "channel {channel} breaks a rule: {owners:?}"),
            None => assert!(!leaves_none_idle || !(0..problem.links()).any(allowed), "idle: {owners:?}"),
        }
    }
    for (link, rates) in problem.rates().iter().enumerate() {
        assert_eq!(
            allocation.rates()[link],
            allocation.channels(link).iter().map(|m| rates[m - 1]).sum::<f64>()
        );
    }
    assert!(allocation.min_rate() <= allocation.upper_bound());
    assert_eq!(allocation.shortfall().is_some(), allocation.min_rate() == 0.0);
}

fn poorest_first(rates: &[f64]) -> Vec<f64> {
    let mut sorted = rates.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted
}

/// The best sorted rates over every way to continue `owners`.
fn brute_force(problem: &Problem, owners: &mut Vec<Option<usize>>, totals: &mut [f64]) -> Vec<f64> {
    let channel = owners.len();
    if channel == problem.channels() {
        return poorest_first(totals);
    }
    owners.push(None);
    let mut best = brute_force(problem, owners, totals);
    for link in 0..problem.links() {
        if may_hold(problem, &owners[..channel], link, channel) {
            owners[channel] = Some(link);
            totals[link] += problem.rates()[link][channel];
            let rival = brute_force(problem, owners, totals);
            totals[link] -= problem.rates()[link][channel];
            if rival > best {
                best = rival;
            }
        }
    }
    owners.pop();
    best
}

/// Small problems with zeros and ties, nearly equal rates, or unrelated ones; some with twin links.
fn small_problems() -> impl Strategy<Value = Problem> {
    let size = prop_oneof![(1..=2usize, 1..=10usize), (Just(3), 1..=8usize), (4..=5usize, 1..=7usize)];
    let values = prop_oneof![Just(0..2u32), Just(0..5), Just(1000..1010), Just(0..300_000)];
    let parts = (size, values).prop_flat_map(|((links, channels), values)| {
        let spans = prop_oneof![Just(vec![channels; links]), vec(1..=channels, links)];
        (
            vec(vec(values.prop_map(|v| f64::from(v) / 4.0), channels), links),
            spans,
            0..2 * links,
            any::<bool>(),
        )
    });
    parts.prop_map(|(mut rates, mut spans, twins, guarded)| {
        if twins < rates.len() {
            let (row, span) = (rates[0].clone(), spans[0]);
            rates[..=twins].fill(row);
            spans[..=twins].fill(span);
        }
        let problem =
            Problem::new(rates).unwrap().with_guard(if guarded { Guard::Joint } else { Guard::None });
        spans.iter().enumerate().fold(problem, |problem, (link, &b)| problem.with_link_span(link, b).unwrap())
    })
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn every_link_matches_brute_force(problem in small_problems(), padding in select(&[4, 200][..])) {
        let best = brute_force(&problem, &mut Vec::new(), &mut vec![0.0; problem.links()]);
        // Unusable channels change nothing, but so many put the narrow-band methods out of reach.
        let padded = problem.rates().iter().map(|row| [&[0.0; 60], &row[..], &vec![0.0; padding]].concat()).collect();
        let wide = (0..problem.links()).fold(Problem::new(padded)?.with_guard(problem.guard()), |wide, link| {
            wide.with_link_span(link, problem.spans()[link]).unwrap()
        });
        for problem in [problem, wide] {
            let allocation = problem.solve(Budget::default());
            assert_legal(&problem, &allocation);
            prop_assert!(allocation.is_optimal());
            prop_assert_eq!(&poorest_first(allocation.rates()), &best);
        }
    }

    #[test]
    fn guarding_afterwards_only_nulls_channels(problem in small_problems()) {
        let solve = |guard| problem.clone().with_guard(guard).solve(Budget::default());
        let (unguarded, joint) = (solve(Guard::None), solve(Guard::Joint));
        for guard in [Guard::Greedy, Guard::Paper] {
            let guarded = solve(guard);
            assert_legal(&problem.clone().with_guard(guard), &guarded);
            let mut owners = unguarded.owners().to_vec();
            guarded.guard_channels().iter().for_each(|channel| owners[channel - 1] = None);
            prop_assert_eq!(guarded.owners(), owners);
            prop_assert!(guarded.min_rate() <= joint.min_rate());
            prop_assert_eq!(guarded.is_optimal(), guarded.min_rate() == unguarded.min_rate());
        }
    }
}

#[test]
fn every_listed_optimum_is_proven() {
    let cases = proven_cases();
    assert_eq!(cases.len(), 35);
    for (line, problem, optimum) in cases {
        let budget = if problem.links() == 2 { Budget::REAL_TIME } else { Budget::default() };
        let allocation = problem.solve(budget);
        assert_legal(&problem, &allocation);
        assert_eq!((allocation.min_rate(), allocation.is_optimal()), (optimum, true), "{line}");
    }
}

#[test]
fn a_search_cut_short_still_brackets_the_optimum() {
    let mut unproven = 0;
    for (line, problem, optimum) in proven_cases() {
        let budgets = [0, 300, 3000, 30_000, 300_000].map(Budget::work);
        for budget in budgets.into_iter().chain([Budget::time(Duration::ZERO)]) {
            let allocation = problem.solve(budget);
            assert_legal(&problem, &allocation);
            assert!((allocation.min_rate()..=allocation.upper_bound()).contains(&optimum), "{line}");
            assert!(!allocation.is_optimal() || allocation.min_rate() == optimum, "{line}");
            unproven += usize::from(!allocation.is_optimal());
        }
    }
    assert!(unproven > 50, "{unproven}");
}

#[test]
fn large_problems_get_legal_and_repeatable_answers() {
    for (links, channels, span) in [(8, 64, 64), (16, 256, 40), (2, 300, 200), (64, 4096, 100)] {
        for guard in [Guard::None, Guard::Joint] {
            let problem = random_problem(links, channels, 1).with_span(span).unwrap().with_guard(guard);
            let allocation = problem.solve(Budget::work(20_000_000));
            assert_legal(&problem, &allocation);
            assert!(allocation.min_rate() > 0.5 * allocation.upper_bound(), "{links} x {channels}, {guard}");
            assert_eq!(allocation, problem.solve(Budget::work(20_000_000)));
        }
    }
}

#[test]
fn the_real_time_budget_covers_two_identical_links() {
    // No split of the channels dominates another, which is the worst case for two links.
    let row = random_problem(1, 28, 2).rates()[0].clone();
    for span in 1..=28 {
        for guard in [Guard::None, Guard::Joint] {
            let problem =
                Problem::new(vec![row.clone(); 2]).unwrap().with_span(span).unwrap().with_guard(guard);
            assert!(problem.solve(Budget::REAL_TIME).is_optimal(), "span {span}, {guard}");
        }
    }
}

#[test]
fn equal_rates_give_contiguous_blocks() {
    for links in 2..=4 {
        for guard in [Guard::None, Guard::Joint] {
            let problem = Problem::new(vec![vec![1e5 / 3.0; 28]; links]).unwrap().with_guard(guard);
            let allocation = problem.solve(Budget::default());
            assert!((0..links).all(|link| allocation.mask(link).runs().count() == 1), "{allocation:?}");
        }
    }
}

#[test]
fn barred_channels_are_never_assigned() -> Result<(), ProblemError> {
    let problem = Problem::new(vec![vec![1.0; 6]; 2])?.with_barred([3, 4])?.with_link_barred(0, [1, 2])?;
    let allocation = problem.solve(Budget::default());
    assert_eq!((allocation.channels(0), allocation.channels(1)), (vec![5, 6], vec![1, 2]));
    assert_eq!(problem.with_barred([0]), Err(ProblemError::NoSuchChannel { channel: 0, channels: 6 }));
    Ok(())
}

#[test]
fn a_link_left_out_is_explained_and_the_rest_are_served() -> Result<(), ProblemError> {
    let crowded = Problem::new(vec![vec![1.0; 4]; 3])?.solve(Budget::default());
    assert_eq!(
        crowded.shortfall().unwrap().1,
        &Shortfall::TooFewChannels { links: 3, usable: 4, guarded: true }
    );
    assert_eq!(poorest_first(crowded.rates()), [0.0, 1.0, 2.0]);
    let deaf = Problem::new(vec![vec![1.0; 4], vec![0.0; 4]])?.solve(Budget::default());
    assert_eq!((deaf.shortfall(), deaf.rates()), (Some((1, &Shortfall::NoUsableChannel)), &[4.0, 0.0][..]));
    Ok(())
}

#[test]
fn the_scale_of_the_rates_does_not_matter() {
    let problem = random_problem(3, 9, 3);
    for scale in [1e-200, 1e-6, 1e12] {
        let scaled =
            problem.rates().iter().map(|row| row.iter().map(|rate| rate * scale).collect()).collect();
        let allocation = Problem::new(scaled).unwrap().solve(Budget::default());
        assert_eq!(allocation.owners(), problem.solve(Budget::default()).owners());
    }
}

#[test]
#[ignore = "needs highspy"]
fn highs_solves_the_exported_program_to_the_same_value() {
    let listed = proven_cases().into_iter().map(|(_, problem, _)| problem);
    let mut problems: Vec<Problem> = listed.filter(|p| p.links() * p.channels() <= 56).step_by(3).collect();
    let uneven = random_problem(3, 10, 4).with_link_span(1, 2).unwrap().with_barred([4]).unwrap();
    problems.extend([uneven.clone().with_guard(Guard::None), uneven]);
    let folder = tempfile::tempdir().unwrap();
    let mut highs = Command::new(std::env::var_os("NCOFDM_PYTHON").unwrap_or("python3".into()));
    highs.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/highs_solve.py"));
    for (index, problem) in problems.iter().enumerate() {
        let path = folder.path().join(format!("{index}.lp"));
        std::fs::write(&path, problem.to_lp()).unwrap();
        highs.arg(path);
    }
    let output = highs.output().expect("cannot run Python; name it in NCOFDM_PYTHON");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let answers: Vec<serde_json::Value> =
        serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect();
    assert_eq!(answers.len(), problems.len());
    for (answer, problem) in answers.iter().zip(&problems) {
        let ours = problem.solve(Budget::default()).min_rate();
        assert_eq!(answer["optimal"], true);
        assert!((answer["min_rate"].as_f64().unwrap() - ours).abs() < 0.5, "{answer} against {ours}");
    }
}
