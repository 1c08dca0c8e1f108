//! The loop never does harm: its worst link against the same scene with the links held on the even split.
//!
//! `NCOFDM_SCENES=1000-1099` runs those seeds in place of the usual sample, and `NCOFDM_SECONDS` sets their length.

use std::path::Path;

use ncofdm::control::policy::Cause;
use ncofdm::control::state::Reallocation;
use ncofdm::experiment::Experiment;
use ncofdm::spectrum::{ChannelMask, Decibels};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::emulated::{Run, bursts, experiment};

/// Goodput and reallocations are counted from this time on. Random scenes are long, since in some of them
/// few packets arrive, and one more or less must not decide.
const SETTLED_SECONDS: f64 = 2.0;
const RANDOM_SCENE_SECONDS: f64 = 10.0;
const CASE_SECONDS: f64 = 5.0;
/// Steady scenes that take each part of sensing: a neighbour's leakage on a notch in the link's gain, leakage whose
/// shape drifts, interference about as strong as the leakage, a tone that starts within a frame, leakage that
/// flatters the even split, echoes that pass for fading, leakage that passes for new interference, a neighbour with
/// ripple, a noise floor that drifts, and a level that does. The last six have hoppers: a slow one, one that does more
/// harm than forecast, one that is faster than a slow scheme's frames, one that leaves just after the links have dodged
/// it, one that dwells long enough to pass for steady, and a slow one beside a fast one.
const HARD_SEEDS: &str =
    "2002,2020,2093,2237,8024,9054,18082,250004,201814,502211,2045,3066,4036,7042,8050,701241";

fn even_split() -> [ChannelMask; 2] {
    ["1-13", "15-28"].map(|channels| channels.parse().unwrap())
}

/// The worst link's goodput once the loop has settled, and all its reallocations.
fn outcome(experiment: &Experiment, seconds: f64) -> (f64, Vec<Reallocation>) {
    let mut run = Run::start(experiment, None);
    (run.worst(SETTLED_SECONDS, seconds), run.until(seconds).reallocations)
}

fn held(experiment: &Experiment, seconds: f64) -> f64 {
    let mut experiment = experiment.clone();
    experiment.links.iter_mut().zip(even_split()).for_each(|(link, mask)| link.channels = Some(mask));
    outcome(&experiment, seconds).0
}

fn late(reallocations: &[Reallocation]) -> usize {
    reallocations.iter().filter(|reallocation| reallocation.seconds > SETTLED_SECONDS).count()
}

/// A random scene, and whether its air is steady.
fn scene(seed: u64, folder: &Path) -> (Experiment, bool) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let log_uniform =
        |rng: &mut Xoshiro256PlusPlus, low: f64, high: f64| low * (high / low).powf(rng.random());
    let schemes = ["auto", "auto", "auto", "qpsk-1/2", "qpsk-1/2", "16qam-1/2", "16qam-3/4"];
    let mcs = [(); 2].map(|()| format!("mcs = '{}'", schemes.choose(rng).unwrap()));
    let links = if rng.random_bool(0.75) { [&*mcs[0]; 2] } else { [&*mcs[0], &*mcs[1]] };

    let snr_db = rng.random_range(14..=30);
    let mut air = format!("noise_dbfs = -115\npath_loss.snr_db = {snr_db}\n");
    let mut paths = Vec::new();
    if rng.random_bool(0.3) {
        paths.push(format!(
            "{{ from = 'L2-tx', to = 'L2-rx', snr_db = {} }}",
            snr_db + rng.random_range(-6..=6)
        ));
    }
    if rng.random_bool(0.35) {
        for (from, to) in &[("L1", "L2"), ("L2", "L1")][..rng.random_range(1..=2)] {
            let snr_db = snr_db + rng.random_range(20..=50);
            paths.push(format!("{{ from = '{from}-tx', to = '{to}-rx', snr_db = {snr_db} }}"));
        }
    }
    air += &format!("path = [{}]\n", paths.join(", "));
    let mut is_steady = !rng.random_bool(0.35);
    if !is_steady {
        let kinds =
            ["profile = 'EPA'", "profile = 'EVA'", "profile = 'ETU'", "k_factor_db = -20", "k_factor_db = 6"];
        let (kind, hz) = (kinds.choose(rng).unwrap(), log_uniform(rng, 1.0, 70.0));
        air += &format!("fading = {{ {kind}, doppler_hz = {hz:.1} }}\n");
    }
    if rng.random_bool(if is_steady { 0.3 } else { 0.8 }) && !air.contains("profile") {
        air += "echoes = [{ delay_us = 1, gain_db = -3 }, { delay_us = 2.5, gain_db = -6 }]\n";
    }

    let mut interferers = Vec::new();
    for _ in 0..*[0, 1, 1, 1, 1, 2].choose(rng).unwrap() {
        let width = rng.random_range(1..=9);
        let first = rng.random_range(1..=29 - width);
        let channels = format!("channels = '{first}-{}'", first + width - 1);
        let kind = rng.random_range(0..6);
        is_steady &= kind < 3;
        let mut keys = match kind {
            0 => channels,
            1 => format!("signal = 'ofdm', {channels}"),
            2 => format!("signal = 'tone', offset_hz = {}", rng.random_range(-490_000..=490_000)),
            3 => format!("{}, {channels}", bursts(folder)),
            _ => {
                let (range, dwell) =
                    (["1-28", "1-28", "3-14", "10-26"].choose(rng).unwrap(), log_uniform(rng, 0.01, 1.0));
                let width = rng.random_range(2..=7);
                format!(
                    "signal = 'hopper', channels = '{range}', hop_channels = {width}, dwell_seconds = {dwell:.3}"
                )
            }
        };
        keys += &format!(
            ", inr_db = {}, start_seconds = {}",
            rng.random_range(10..=55),
            [0.0, 0.7].choose(rng).unwrap()
        );
        if rng.random_bool(0.2) {
            keys += &format!(
                ", inr_db_at = {{ L{}-rx = {} }}",
                rng.random_range(1..=2),
                rng.random_range(0..=30)
            );
        }
        interferers.push(format!("{{ {keys} }}"));
    }
    air += &format!("interferer = [{}]\n", interferers.join(", "));

    let mut experiment = Experiment { seed, ..experiment(&links, &air) };
    experiment.allocator.rates = ["mcs", "shannon"].choose(rng).unwrap().parse().unwrap();
    (experiment, is_steady)
}

#[test]
fn in_random_scenes_the_worst_link_gets_95_percent_of_what_the_even_split_gives_it() {
    let seeds = std::env::var("NCOFDM_SCENES").unwrap_or(format!("4-8,{HARD_SEEDS}"));
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        first.parse::<u64>().unwrap()..=last.parse().unwrap()
    };
    let seconds = std::env::var("NCOFDM_SECONDS").map_or(RANDOM_SCENE_SECONDS, |text| text.parse().unwrap());
    let (folder, mut failures) = (tempfile::tempdir().unwrap(), Vec::new());
    for seed in seeds.split(',').flat_map(range) {
        let (experiment, is_steady) = scene(seed, folder.path());
        let (ours, reallocations) = outcome(&experiment, seconds);
        // A run that never leaves the even split is the held run, sample for sample: see the next test.
        let has_moved = reallocations.iter().any(|it| !it.channels.values().eq(&even_split()));
        let held = if has_moved { held(&experiment, seconds) } else { ours };
        let (moves, late, air) =
            (reallocations.len() - 1, late(&reallocations), if is_steady { "steady" } else { "moving" });
        println!("scene {seed}, {air}: {ours:.0} bit/s, held {held:.0}; {moves} moves, {late} of them late");
        if ours < 0.95 * held || (is_steady && late > 0) {
            let moves =
                reallocations.iter().map(|it| format!("{:.2} {:?}", it.seconds, it.channels.values()));
            println!(
                "{}{:?} {}\n",
                experiment.text,
                experiment.allocator.rates,
                moves.collect::<Vec<_>>().join("; ")
            );
            failures.push(seed);
        }
    }
    assert_eq!(failures, [0; 0]);
}

/// The outcome of a random scene in which a link is dead on the even split, so that a comparison with that says little.
fn hard_case(seed: u64) -> (f64, Vec<Reallocation>) {
    outcome(&scene(seed, tempfile::tempdir().unwrap().path()).0, CASE_SECONDS)
}

/// The air is not still when the links join. L1 is weak on its half of the band, and strong on the other.
#[test]
fn a_failing_link_is_sounded_even_if_it_was_not_on_joining() {
    let (worst, reallocations) = hard_case(26013);
    assert!(reallocations.iter().any(|it| it.cause == Cause::Sounding), "{reallocations:?}");
    assert!(worst > 500e3 && late(&reallocations) == 0, "{worst}: {reallocations:?}");
}

#[test]
fn a_link_does_not_stay_dead_on_an_interferer_that_leakage_hides() {
    let (worst, reallocations) = hard_case(30052);
    assert!(worst > 100e3 && late(&reallocations) == 0, "{worst}: {reallocations:?}");
}

/// L2's guard channel is at the edge of what it can carry, so the even split's forecast comes and goes. In the last
/// scene, a sounding takes most of the first search.
#[test]
fn a_link_is_not_left_on_a_mask_at_the_edge_of_its_code() {
    let folder = tempfile::tempdir().unwrap();
    for (seed, least) in [(31441, 500e3), (73860, 200e3), (40143, 140e3)] {
        let (worst, reallocations) = outcome(&scene(seed, folder.path()).0, 19.0);
        assert!(worst > least && late(&reallocations) == 0, "scene {seed}, {worst}: {reallocations:?}");
    }
}

/// The interferer is 30 dB weaker at L1's receiver, and L1's own signal then covers it at L2's.
#[test]
fn a_link_is_not_warned_off_an_old_interferer_that_only_its_neighbour_minds() {
    let (worst, reallocations) = hard_case(91031);
    assert!(worst > 200e3 && late(&reallocations) == 0, "{worst}: {reallocations:?}");
}

/// In the first scene, the noise on L2's one lone channel reads 10 dB too high in a frame at 36 s. In the second, an
/// interferer's skirt, which came under a neighbour's leakage, reads a little high at 4 s.
#[test]
fn one_rough_reading_does_not_end_steady_air() {
    for (seed, seconds) in [(61071, 38.0), (110186, 5.0)] {
        let (_, reallocations) = outcome(&scene(seed, tempfile::tempdir().unwrap().path()).0, seconds);
        assert_eq!(late(&reallocations), 0, "scene {seed}: {reallocations:?}");
    }
}

/// A strong neighbour's leakage drifts as its symbols slide past the link's own. In turn: masks at the edge of their
/// code, twice; an even split that decays; a neighbour whose frames outlast the sensing window; a tone that is weaker
/// than the leakage; a noise floor that wavers and passes for fading; a link that no mask carries; and an even split
/// that has failed, and whose forecast recovers.
#[test]
fn the_drift_of_a_neighbours_leakage_is_not_chased() {
    let folder = tempfile::tempdir().unwrap();
    for seed in [40166, 61082, 72262, 62086, 70615, 73199, 450383, 90690] {
        let (worst, reallocations) = outcome(&scene(seed, folder.path()).0, 19.0);
        assert_eq!(late(&reallocations), 0, "scene {seed}: {reallocations:?}");
        assert!(worst > 0.0 || seed == 450383, "scene {seed}: a link is dead");
    }
}

/// As the leakage drifts, L2 loses most of its frames on the even split.
#[test]
fn with_no_hysteresis_that_drift_is_followed() {
    let (mut experiment, _) = scene(72265, tempfile::tempdir().unwrap().path());
    experiment.allocator.hysteresis = 0.0;
    let (worst, reallocations) = outcome(&experiment, 20.0);
    assert!(worst > 200e3, "{worst}: {reallocations:?}");
}

#[test]
fn a_sounding_does_not_cost_the_links_an_even_split_that_worked() {
    let (mut experiment, _) = scene(78153, tempfile::tempdir().unwrap().path());
    experiment.air.radios.iter_mut().for_each(|radio| radio.frequency_error_ppm = 0.0);
    let (_, reallocations) = outcome(&experiment, CASE_SECONDS);
    assert!(reallocations.iter().any(|it| it.cause == Cause::Sounding), "{reallocations:?}");
    assert!(reallocations.last().unwrap().channels.values().eq(&even_split()), "{reallocations:?}");
}

#[test]
fn a_neighbour_that_turns_its_power_up_gets_a_wider_guardband() {
    let air = "noise_dbfs = -110\npath = [{ from = 'L2-tx', to = 'L1-rx', snr_db = 45 }]";
    let mut run = Run::start(&experiment(&["mcs = '16qam-3/4'"; 2], air), None);
    let before = run.worst(SETTLED_SECONDS, 3.0);
    let radio = run.0.air.radio("L2-tx").unwrap();
    run.0.air.tune_transmitter(radio, 0.0, Decibels(22.0));
    let after = run.worst(4.0, 6.0);
    assert!(before > 800e3 && after > 500e3, "{before} and {after}: {:?}", run.until(6.0).reallocations);
}

/// The worst link's goodput in the loop, which must not move once it has settled, and on the even split.
fn settled(mcs: &str, rates: &str, air: &str) -> (f64, f64, usize) {
    let mut experiment = experiment(&[&*format!("mcs = '{mcs}'"); 2], air);
    experiment.allocator.rates = rates.parse().unwrap();
    let ((ours, reallocations), held) = (outcome(&experiment, CASE_SECONDS), held(&experiment, CASE_SECONDS));
    println!("{ours:.0} bit/s, held {held:.0}; {} moves", reallocations.len() - 1);
    assert!(
        ours > 0.0 && ours >= 0.95 * held && late(&reallocations) == 0,
        "{ours} of {held}: {reallocations:?}"
    );
    (ours, held, reallocations.len() - 1)
}

#[test]
fn an_interferer_that_the_code_can_carry_changes_nothing() {
    let (ours, held, moves) = settled("qpsk-1/2", "shannon", "interferer = [{ channels = '12-16' }]");
    assert_eq!((ours, moves), (held, 0));
}

#[test]
fn fading_is_not_chased() {
    let air = "fading = { k_factor_db = -20, doppler_hz = 10 }
        echoes = [{ delay_us = 1, gain_db = -3 }, { delay_us = 2.5, gain_db = -6 }]";
    settled("auto", "mcs", air);
}

#[test]
fn a_fast_hopper_is_not_chased() {
    settled("qpsk-1/2", "mcs", "interferer = [{ signal = 'hopper', dwell_seconds = 0.02 }]");
}

#[test]
fn a_slow_hopper_is_followed() {
    let air = "interferer = [{ signal = 'hopper', hop_channels = 6, dwell_seconds = 0.5, inr_db = 40 }]";
    let experiment = experiment(&["mcs = 'auto'"; 2], air);
    let (ours, held) =
        (outcome(&experiment, RANDOM_SCENE_SECONDS).0, held(&experiment, RANDOM_SCENE_SECONDS));
    println!("{ours:.0} bit/s, held {held:.0}");
    assert!(ours > 1.2 * held);
}

/// L1's code carries these hoppers wherever they are, but not on their old and their new channels together. Both show
/// in the measurement in which a hop falls. In the second scene, L2's receiver also reports the old ones for longer.
#[test]
fn a_hop_is_not_taken_for_a_wider_interferer() {
    for (seed, seconds, most_moves) in [(3947, 20.0, 29), (3758, 10.0, 15)] {
        let (experiment, _) = scene(seed, tempfile::tempdir().unwrap().path());
        let ((ours, reallocations), held) = (outcome(&experiment, seconds), held(&experiment, seconds));
        let moves = reallocations.last().unwrap().number - 1;
        assert!(ours >= 0.95 * held && moves <= most_moves, "scene {seed}: {ours} of {held}, {moves} moves");
    }
}

#[test]
fn an_interferer_beside_a_sync_band_is_steady() {
    assert!(settled("qpsk-1/2", "shannon", "interferer = [{ channels = '22-28', inr_db = 50 }]").0 > 180e3);
}

#[test]
fn a_strong_neighbour_gets_a_wider_guardband() {
    let air = "noise_dbfs = -110
        path = [{ from = 'L2-tx', to = 'L1-rx', snr_db = 67 }, { from = 'L1-tx', to = 'L2-rx', snr_db = 67 }]";
    assert!(settled("auto", "mcs", air).0 >= 900e3);
}
