//! ARQ, soft combining and automatic MCS between two nodes on the emulated air.
//!
//! `NCOFDM_SWEEP=1` compares the automatic MCS at every third decibel, in both air formats.

use std::path::Path;

use ncofdm::Complex32;
use ncofdm::control::state::LinkState;
use ncofdm::control::thresholds::Thresholds;
use ncofdm::emulator::air::impair::Awgn;
use ncofdm::experiment::Experiment;
use ncofdm::phy::{Mcs, SyncMode};
use ncofdm::spectrum::Link;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::emulated::Run;
use crate::shell::Shell;

const FORMATS: [SyncMode; 2] = [SyncMode::Edge, SyncMode::InBand];
const SETTLED_SECONDS: f64 = 1.0;

/// L1 from A to B with the keys `forward`, and L2 back.
fn text(top: &str, forward: &str, back: &str, air: &str) -> String {
    format!(
        "version = 1\nseed = 3\n{top}\nphase = [{{ name = 'all', seconds = 2 }}]
        link = [{{ name = 'L1', from = 'A', to = 'B', channels = '1-13', {forward} }},
            {{ name = 'L2', from = 'B', to = 'A', channels = '15-28', {back} }}]
        [air]\nradio = [{{ name = 'A' }}, {{ name = 'B', frequency_error_ppm = 1.1 }}]\n{air}"
    )
}

fn start(text: &str) -> Run {
    Run::start(&Experiment::parse(text).unwrap(), None)
}

/// L1's goodput over `seconds`, and its state then.
fn outcome(text: &str, seconds: f64) -> (f64, LinkState) {
    let (mut run, end) = (start(text), SETTLED_SECONDS + seconds);
    (run.goodput(SETTLED_SECONDS, end)[0], run.until(end).links[&Link::L1].clone())
}

/// Bursts over the whole band, each as long as a frame, that fill `share` of the time.
fn bursts(folder: &Path, share: f64) -> String {
    let (path, rng) = (folder.join("bursts.cf32"), &mut Xoshiro256PlusPlus::seed_from_u64(5));
    let mut samples = vec![Complex32::ZERO; 8_000_000];
    for burst in samples.chunks_mut(24_000) {
        if rng.random_bool(share) {
            Awgn::new(1.0, rng.random()).apply(burst);
        }
    }
    std::fs::write(&path, bytemuck::cast_slice(&samples)).unwrap();
    format!(
        "interferer = [{{ signal = 'replay', recording = '{}', recording_rate_hz = 2e6, inr_db = 25 }}]",
        path.display()
    )
}

#[test]
fn goodput_is_within_10_percent_of_what_the_losses_leave() {
    let (folder, mcs) = (tempfile::tempdir().unwrap(), "mcs = '16qam-3/4'");
    for (sync, cases) in
        FORMATS.into_iter().zip([&[(0.05, 0.03), (0.2, 0.12), (0.5, 0.33)][..], &[(0.5, 0.31)]])
    {
        let run = |reliable: bool, air: &str, seconds| {
            outcome(&text(&format!("sync = '{sync}'\nreliable = {reliable}"), mcs, mcs, air), seconds)
        };
        let lossless = run(false, "", 1.0).0;
        for &(nominal, share) in cases {
            let air = bursts(folder.path(), share);
            // Packets that wait behind a gap at either end of the count scatter it, the more so the more are lost.
            let seconds = if nominal < 0.5 { 4.0 } else { 12.0 };
            let ((plain, _), (reliable, state)) = (run(false, &air, seconds), run(true, &air, seconds));
            let loss = 1.0 - plain / lossless;
            println!(
                "{sync}, {:.1}% lost: {reliable:.0} bit/s, {:.1}% of what is left",
                100.0 * loss,
                100.0 * reliable / plain
            );
            assert!((0.75 * nominal..1.25 * nominal).contains(&loss) && state.sent.repeats > 0);
            assert!(reliable >= 0.9 * plain && reliable < lossless);
        }
    }
}

/// An SNR per subcarrier, with each radio as loud to itself.
fn at(snr_db: f64) -> String {
    format!("path_loss.snr_db = {snr_db:?}")
}

#[test]
fn combining_carries_40_percent_at_2_db_below_the_threshold_where_nothing_arrives_alone() {
    let (mcs, air) = ("mcs = 'qpsk-1/2'", at(Thresholds::default().of(Mcs::Qpsk12).sinr_db.0 - 2.0));
    for (sync, back) in FORMATS.into_iter().flat_map(|sync| [(sync, mcs), (sync, "input = 'none'")]) {
        let top = format!("sync = '{sync}'");
        let lossless = outcome(&text(&top, mcs, back, ""), 1.0).0;
        let mut run = start(&text(&format!("{top}\nreliable = true"), mcs, back, &air));
        let (goodput, counters) = (run.goodput(2.0, 8.0)[0], run.until(8.0).links[&Link::L1].counters);
        println!("{sync}, reverse {back}: {:.0}%", 100.0 * goodput / lossless);
        assert!(
            goodput >= 0.4 * lossless && counters.packets_combined >= counters.packets_ok,
            "{counters:?}"
        );
    }
}

#[test]
fn copies_are_combined_across_a_change_of_mask() {
    let mut run = start(&text("reliable = true", "mcs = 'qpsk-1/2'", "input = 'none'", &at(-1.0)));
    let pin = |run: &Run, channels: &str| {
        run.0.hub.with(|coordinator, _| coordinator.pin(Link::L1, channels.parse().ok())).unwrap()
    };
    // Each of the twelve masks lasts about a frame, so no two copies have the same.
    for step in 0..50 {
        pin(
            &run,
            &(1..=13)
                .filter(|&channel| channel != 1 + step % 12)
                .map(|c| c.to_string())
                .collect::<Vec<_>>()
                .join(","),
        );
        run.until(0.06 * f64::from(step + 1));
    }
    let state = run.until(3.0).links[&Link::L1].clone();
    assert!(
        state.counters.packets_combined >= 15 && state.sent.repeats < 2 * state.counters.packets_combined,
        "{:?}",
        state.counters
    );
}

#[test]
fn automatic_mcs_gets_90_percent_of_the_best_fixed_one() {
    let eva = "path_loss.snr_db = 15\nfading = { profile = 'EVA', doppler_hz = 5 }";
    let mut cases =
        vec![(SyncMode::Edge, at(-3.0)), (SyncMode::InBand, at(21.0)), (SyncMode::Edge, eva.to_owned())];
    if std::env::var_os("NCOFDM_SWEEP").is_some() {
        let airs = || (-1..=10).map(|step| at(3.0 * f64::from(step))).chain([eva.to_owned()]);
        cases = FORMATS.into_iter().flat_map(|sync| airs().map(move |air| (sync, air))).collect();
    }
    let mut failures = Vec::new();
    for (sync, air) in cases {
        let run = |mcs: &str| {
            let (top, seconds) = (
                format!("sync = '{sync}'\nreliable = true"),
                if air.contains("= -") || air == eva { 6.0 } else { 2.0 },
            );
            outcome(&text(&top, &format!("mcs = '{mcs}'"), "input = 'none'", &air), seconds)
        };
        // Goodput rises with the scheme and then falls, so the best fixed one is near the automatic choice.
        let (auto, state) = run("auto");
        let middle = if air == eva { Mcs::Qam64_23 } else { state.mcs.unwrap() };
        let near = sync
            .schemes()
            .iter()
            .filter(|&&mcs| (mcs as usize).abs_diff(middle as usize) <= if air == eva { 2 } else { 1 });
        let fixed: Vec<f64> = near.map(|mcs| run(&mcs.to_string()).0).collect();
        let best = fixed.iter().copied().fold(0.0, f64::max);
        println!(
            "{sync}, {}: {:.0}% of the best of {fixed:.0?} around {middle}",
            air.replace('\n', ", "),
            100.0 * auto / best
        );
        if auto < 0.9 * best || best == 0.0 {
            failures.push((sync, air));
        }
    }
    assert_eq!(failures, []);
}

#[test]
fn a_run_is_repeatable_and_its_record_has_the_repeats() {
    let shell = Shell::new();
    shell.write("pair.toml", text("", "reliable = true", "mcs = 'auto'", &at(0.5)));
    let [run, again] =
        [1, 2].map(|_| shell.run("ncofdm run pair.toml --json --out out --force").succeeded().json());
    let link = &run["phases"][0]["links"]["L1"];
    assert!(
        run == again && link["repeats"].as_u64() > Some(0) && link["packets_combined"].as_u64() > Some(0),
        "{run}"
    );
    assert_eq!(link["bytes"].as_u64().unwrap(), 1500 * link["packets_ok"].as_u64().unwrap());
    shell.run("grep -q repeats out/series.csv && grep -q ' repeats, ' out/report.html").succeeded();

    shell
        .run("(echo 'reliable = true'; ncofdm run paper-orbit --print) > bad.toml; ncofdm run bad.toml")
        .failed(1, "needs its own way back");
}
