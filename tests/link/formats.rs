//! Files that a release stored. They must keep opening, so never make them again.

use std::path::PathBuf;

use ncofdm::control::thresholds::Thresholds;
use ncofdm::experiment::Experiment;
use ncofdm::experiment::record::{Record, Source};
use ncofdm::phy::Mcs;
use ncofdm::spectrum::{Decibels, Link};

use crate::shell::Shell;

fn stored(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/data/formats").join(name)
}

/// The commands that made the two recordings, each with one packet at every MCS.
fn transmissions(flags: &str) -> String {
    let one = |mcs: &Mcs| {
        format!(
            "ncofdm-tx --radio file:- --format cs8 --seed 7 --packets 1 --packet-size 300 --mcs {mcs} {flags};"
        )
    };
    format!("{{ {} }}", Mcs::ALL.iter().map(one).collect::<String>())
}

const RECORDINGS: [(&str, &str, &str); 2] = [
    ("air-v1-L1.sigmf-meta", "--link L1", "--channels 1-10,13,16-28"),
    ("air-v1-L2-deep.cs8", "--link L2 --shaping deep", "--channels 2-28"),
];

#[test]
fn recordings_of_air_format_1_decode() {
    for (name, flags, _) in RECORDINGS {
        let got = Shell::new()
            .run(&format!("ncofdm-rx --radio file:{} {flags} --strict --json", stored(name).display()))
            .succeeded()
            .json();
        assert_eq!(
            (&got["packets_ok"], &got["bytes"], &got["streams"]),
            (&8.into(), &2400.into(), &8.into())
        );
    }
}

#[test]
fn the_transmitter_still_sends_air_format_1() {
    for (name, flags, channels) in RECORDINGS {
        let shell = Shell::new();
        shell.run(&format!("{} > now.cs8", transmissions(&format!("{flags} {channels}")))).succeeded();
        let (then, now) =
            (std::fs::read(stored(&name.replace("-meta", "-data"))).unwrap(), shell.read("now.cs8"));
        // Another FFT may round a sample to the next step.
        assert!(
            then.len() == now.len() && then.iter().zip(&now).all(|(&a, &b)| (a as i8).abs_diff(b as i8) <= 1),
            "{name}"
        );
    }
}

#[test]
fn a_run_record_of_version_1_opens_whole() {
    let Record { summary, series, experiment } = Record::read(&stored("run-v1")).unwrap();
    assert_eq!((summary.source, summary.seed, summary.complete), (Source::Emulation, Some(3), true));
    assert_eq!((summary.phases.len(), summary.spectra.len(), series.len()), (2, 4, 12));
    assert!(!summary.reallocations.is_empty());
    for phase in &summary.phases {
        let in_series: u64 = series
            .iter()
            .filter(|sample| sample.phase == phase.name && sample.link == Link::L1)
            .map(|sample| sample.packets_ok)
            .sum();
        assert!(in_series > 0 && in_series == phase.links[&Link::L1].packets_ok);
    }
    assert_eq!(experiment.unwrap(), std::fs::read_to_string(stored("experiment-v1.toml")).unwrap());
}

#[test]
fn an_experiment_of_version_1_opens_and_runs() {
    let experiment = Experiment::find(&stored("experiment-v1.toml")).unwrap();
    assert_eq!(
        (experiment.allocator.span, experiment.links[1].packet_bytes(), experiment.air.interferers.len()),
        (Some(16), 500, 1)
    );
    let results = Shell::new()
        .run(&format!("ncofdm run {} --json", stored("experiment-v1.toml").display()))
        .succeeded()
        .json();
    assert!(results["phases"][1]["links"]["L2"]["packets_ok"].as_u64().unwrap() > 0);
}

#[test]
fn mcs_thresholds_of_version_1_open() {
    let thresholds = Thresholds::read(&stored("mcs-thresholds-v1.toml")).unwrap();
    assert!(Mcs::ALL.iter().map(|&mcs| thresholds.of(mcs).sinr_db).is_sorted());
    assert!((Decibels(1.0)..Decibels(3.0)).contains(&thresholds.of(Mcs::Qpsk12).sinr_db));
}
