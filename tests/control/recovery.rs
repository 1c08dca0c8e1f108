//! The time from an interferer's arrival until both links have had an intact frame on their lasting masks.
//!
//! `NCOFDM_DELAY_SECONDS` gives each control message another delay, and `NCOFDM_FIRST_SEED` runs other scenes.

use ncofdm::experiment::{Experiment, Network};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::emulated::{LINKS, Run, experiment, recorded_frames};

/// A mask lasts if it is still held this long after the interferer came.
const LASTING_SECONDS: f64 = 0.7;

/// In one scene, whose interferer is wide enough to kill a link.
fn recovery_seconds(seed: u64, mcs: &str, network: Network) -> f64 {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let (arrival, width) = (rng.random_range(0.9..1.0), rng.random_range(6..=8));
    let first =
        if rng.random() { rng.random_range(3..=14 - width) } else { rng.random_range(15..=27 - width) };
    let air = format!(
        "interferer = [{{ signal = '{}', channels = '{first}-{}', inr_db = {}, start_seconds = {arrival} }}]",
        if rng.random() { "noise" } else { "ofdm" },
        first + width - 1,
        rng.random_range(28..=40),
    );
    let experiment = Experiment { seed, network, ..experiment(&[&*format!("mcs = '{mcs}'"); 2], &air) };
    let folder = tempfile::tempdir().unwrap();
    let state = Run::start(&experiment, Some(folder.path())).until(arrival + LASTING_SECONDS);
    assert!(state.reallocations.last().unwrap().seconds > arrival, "{air}");
    let recovered_at = LINKS.map(|link| {
        let (frames, rate) = (
            recorded_frames(&experiment, folder.path(), link),
            experiment.waveform(link).unwrap().sample_rate_hz(),
        );
        let lasting = frames.iter().rev().take_while(|frame| frame.channels() == state.links[&link].channels);
        let ends = lasting.filter(|frame| !frame.is_damaged()).map(|frame| frame.samples().end as f64 / rate);
        ends.filter(|&end| end > arrival).fold(f64::INFINITY, f64::min)
    });
    recovered_at.into_iter().fold(0.0, f64::max) - arrival
}

/// The median and the worst of some scenes for each of a slow, a middling and the automatic MCS.
fn recovery(network: Network) -> (f64, f64) {
    let first_seed: u64 = std::env::var("NCOFDM_FIRST_SEED").map_or(0, |text| text.parse().unwrap());
    let mut all = Vec::new();
    for (index, mcs) in (0..).zip(["qpsk-1/2", "16qam-1/2", "auto"]) {
        let mut times: Vec<f64> =
            (0..7).map(|scene| recovery_seconds(first_seed + 100 * index + scene, mcs, network)).collect();
        times.sort_by(f64::total_cmp);
        println!("{network:?}, {mcs}: {times:.3?}");
        all.extend(times);
    }
    all.sort_by(f64::total_cmp);
    println!("{network:?}: median {:.3} s, worst {:.3} s", all[all.len() / 2], all[all.len() - 1]);
    (all[all.len() / 2], all[all.len() - 1])
}

#[test]
fn takes_150_ms_at_the_median_and_300_ms_at_worst() {
    let (median, worst) = recovery(Network::default());
    assert!(median <= 0.15 && worst <= 0.3);
}

#[test]
fn the_same_when_each_message_takes_20_ms_and_5_percent_are_lost() {
    let delay_seconds = std::env::var("NCOFDM_DELAY_SECONDS").map_or(0.02, |text| text.parse().unwrap());
    let (median, worst) = recovery(Network { delay_seconds, loss: 0.05 });
    assert!(median <= 0.15 && worst <= 0.3);
}
