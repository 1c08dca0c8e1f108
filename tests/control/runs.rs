//! `ncofdm run` and its records.

use std::collections::BTreeSet;
use std::path::Path;

use ncofdm::experiment::record::{Record, Source, Summary};
use ncofdm::experiment::{BUILT_IN, Experiment, Network, Recorder};
use ncofdm::spectrum::Link;
use serde_json::Value;

use crate::shell::Shell;

#[test]
fn paper_orbit_falls_recovers_and_agrees_with_its_recordings() {
    let shell = Shell::new();
    let results = shell.run("ncofdm run paper-orbit --seed 5 --out run --record --json").succeeded().json();
    let phases = results["phases"].as_array().unwrap();
    assert!(phases.iter().map(|phase| &phase["name"]).eq(["clear", "interfered", "reallocated"]));
    let worst = |phase: &Value| {
        ["L1", "L2"]
            .map(|link| phase["links"][link]["goodput_bps"].as_f64().unwrap())
            .into_iter()
            .fold(f64::MAX, f64::min)
    };
    assert!(
        worst(&phases[1]) < 0.7 * worst(&phases[0]) && worst(&phases[2]) > 0.6 * worst(&phases[0]),
        "{results}"
    );
    for link in ["L1", "L2"] {
        assert_eq!(phases[0]["links"][link]["channels"], phases[1]["links"][link]["channels"]);
        let reported: u64 =
            phases.iter().map(|phase| phase["links"][link]["packets_ok"].as_u64().unwrap()).sum();
        let decoded = shell
            .run(&format!("ncofdm-rx --link {link} --radio file:run/{link}.sigmf-meta --json"))
            .succeeded()
            .json();
        assert_eq!(decoded["packets_ok"], reported);
        // Also of the last frame, which the end of the run cuts short.
        assert!((13.0..21.0).contains(&phases[2]["links"][link]["snr_db"].as_f64().unwrap()), "{results}");
        let series = Record::read(&shell.path("run")).unwrap().series;
        assert_eq!(
            series
                .iter()
                .filter(|sample| sample.link.to_string() == link)
                .map(|sample| sample.packets_ok)
                .sum::<u64>(),
            reported
        );
    }
}

#[test]
fn a_seed_repeats_a_run_exactly_and_another_does_not() {
    let shell = Shell::new();
    let shorten = |text: String, seconds: u8| {
        text.replace(
            &format!("seconds = {seconds}\n"),
            &format!("seconds = {:.1}\n", 0.4 * f64::from(seconds)),
        )
    };
    shell.write(
        "short.toml",
        [2, 4, 6, 8].into_iter().fold(shell.run("ncofdm run adaptive --print").succeeded().stdout, shorten),
    );
    shell.run("ncofdm run short.toml --out a & ncofdm run short.toml --out b && ncofdm run short.toml --out c --seed 2 && wait $!").succeeded();
    let [a, b, c] = ["a", "b", "c"].map(|folder| Record::read(&shell.path(folder)).unwrap());
    assert!(a == b && a.series != c.series && a.summary.reallocations.len() > 4);
}

#[test]
fn a_run_never_overwrites_an_earlier_one_unasked() {
    let shell = Shell::new();
    assert!(
        shell
            .run("ncofdm run loopback && ncofdm run loopback --seed 2")
            .succeeded()
            .stdout
            .contains("kbit/s")
    );
    let seed = |folder| Record::read(&shell.path(folder)).unwrap().summary.seed;
    shell.run("ncofdm run loopback --seed 3 --out runs/loopback-1").failed(1, "--force");
    shell
        .run("ncofdm run runs/loopback-1/experiment.toml --out runs/loopback-1 --force")
        .failed(2, "overwrite");
    assert_eq!([seed("runs/loopback-1"), seed("runs/loopback-2")], [Some(1), Some(2)]);
    shell.run("ncofdm run loopback --seed 3 --out runs/loopback-1 --force").succeeded();
    assert_eq!(seed("runs/loopback-1"), Some(3));
}

#[test]
fn a_killed_run_leaves_a_readable_record_and_recording() {
    let shell = Shell::new();
    shell.write("long.toml", BUILT_IN[0].1.replace("seconds = 2", "seconds = 100"));
    shell.run("ncofdm run long.toml --out run --record & until grep -qs '^1.6' run/series.csv; do sleep 0.02; done; kill -KILL $!").succeeded();
    let record = Record::read(&shell.path("run")).unwrap();
    assert!(!record.summary.complete && record.series.len() >= 8 && record.summary.phases[0].seconds >= 1.0);
    assert!(
        shell.run("ncofdm-rx --radio file:run/L1.sigmf-meta --json").succeeded().json()["packets_ok"]
            .as_u64()
            .unwrap()
            > 60
    );
}

#[test]
fn a_mistake_in_the_file_is_named_by_line_before_anything_runs() {
    let (shell, good) = (Shell::new(), BUILT_IN[1].1);
    let mistakes = [
        ("rates = \"shannon\"", "rate = \"shannon\""),
        ("guard = \"joint\"", "span = 0"),
        ("name = \"L2\"", "name = \"L1\""),
        ("name = \"L2\"", "name = \"L9\""),
        ("mcs = \"qpsk-1/2\"", "mcs = \"qpsk\""),
        ("mcs = \"qpsk-1/2\"", "from = \"nobody\""),
        ("seconds = 4", "seconds = -4"),
        ("seconds = 4", "seconds = nan"),
        ("channels = \"4-10\"", "channels = \"4-30\""),
        ("inr_db = 33", "inr_db = inf"),
    ];
    for (right, wrong) in mistakes {
        shell.write("bad.toml", good.replacen(right, wrong, 1));
        let line = 1 + good.lines().position(|line| line == right).unwrap();
        shell.run("ncofdm run bad.toml").failed(1, &format!("line {line}:"));
    }
    shell.write("bad.toml", good.replace("version = 1", "version = 2"));
    shell.run("ncofdm run bad.toml").failed(1, "version 2");
    shell.write("bad.toml", "# \n".repeat(400_000));
    shell.run("ncofdm run bad.toml").failed(1, "limit");
    shell.run("ncofdm run papr-orbit").failed(2, "paper-orbit");
    assert!(!shell.path("runs").exists());
}

#[test]
fn a_run_whose_receivers_clip_says_so_and_what_to_turn_down() {
    let shell = Shell::new();
    for (snr_db, clips) in [(62, true), (20, false)] {
        shell.write(
            "loud.toml",
            BUILT_IN[0]
                .1
                .replace("snr_db = 20", &format!("snr_db = {snr_db}"))
                .replace("seconds = 2", "seconds = 0.4"),
        );
        let outcome = shell.run("ncofdm run loud.toml --out run --force --json").succeeded();
        assert_eq!(outcome.stderr.contains("clip") && outcome.stderr.contains("noise_dbfs"), clips);
        assert_eq!(outcome.json()["clipped_share"]["L1"].as_f64().unwrap() > 0.05, clips);
        assert_eq!(Record::read(&shell.path("run")).unwrap().summary.clipped_share[&Link::L1] > 0.05, clips);
    }
}

#[test]
fn a_summary_of_many_phases_is_saved_seldom_and_ends_whole() {
    let (folder, coordinator) = (tempfile::tempdir().unwrap(), crate::protocol::coordinator());
    let summary = Summary::new("many", Source::Nodes, None, Default::default());
    let mut recorder = Recorder::create(folder.path(), false, summary, None).unwrap();
    let mut sizes = BTreeSet::new();
    for phase in 0..2000 {
        let state = coordinator.state(0.02 * f64::from(phase));
        recorder.observe(&state).unwrap();
        recorder.begin_phase("again", &state).unwrap();
        sizes.insert(std::fs::metadata(folder.path().join("run.json")).unwrap().len());
    }
    recorder.finish(&coordinator.state(40.0), true).unwrap();
    // Saving after every phase would write a thousand times the last size.
    assert!(sizes.iter().sum::<u64>() < 50 * sizes.last().unwrap());
    assert_eq!(Record::read(folder.path()).unwrap().summary.phases.len(), 2000);
}

#[test]
fn the_stored_samples_with_a_network_and_clipping_open() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/formats/run-v1-clipped");
    let record = Record::read(&folder).unwrap();
    assert!(record.summary.clipped_share[&Link::L1] > 0.05);
    let network = Experiment::parse(&record.experiment.unwrap()).unwrap().network;
    assert_eq!(network, Network { delay_seconds: 0.01, loss: 0.05 });
}
