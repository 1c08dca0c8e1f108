//! A node in one direction, through files.

use ncofdm::Complex32;
use serde_json::Value;

use crate::random_bytes;
use crate::shell::{Shell, samples_of};

fn power_db(samples: &[Complex32]) -> f64 {
    10.0 * (samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64)
        .log10()
}

#[test]
fn two_links_are_the_sum_of_two_transmitters_and_each_file_comes_out_whole() {
    let (shell, files) = (Shell::new(), [random_bytes(9_000), random_bytes(40_001)]);
    shell.write("a", &files[0]);
    shell.write("b", &files[1]);
    let sent = shell
        .run(
            "ncofdm-tx --radio file:1.cf32 --rate 2M --seed 1 --link L1 --input a --channels 1-6,20-26 >&2 &&
            ncofdm-tx --radio file:2.cf32 --rate 2M --seed 1 --link L2 --input b --channels 8-18 --mcs 16qam-3/4 >&2 &&
            ncofdm node --radio file:both.cf32 --rate 2M --seed 1 --send L1,L2 --input L1=a --input b --json \
                --channels L1=1-6,20-26 --channels L2=8-18 --mcs L2=16qam-3/4",
        )
        .succeeded()
        .json();
    assert!(sent["sent"]["L1"]["bytes"] == 9_000 && sent["sent"]["L2"]["mcs"] == "16qam-3/4", "{sent}");
    let [one, two, both] = ["1.cf32", "2.cf32", "both.cf32"].map(|name| samples_of(&shell.read(name)));
    assert!(one.len() < two.len() && both.len() == two.len());
    let sum = |index: usize| one.get(index).copied().unwrap_or_default() + two[index];
    assert!(both.iter().enumerate().all(|(index, sample)| (sample - sum(index)).norm() < 1e-6));

    // The shorter stream's end must not end the other.
    let line = "ncofdm node --radio file:both.cf32 --rate 2M --receive L1,L2 --output L1=a2 --output L2=b2";
    let outcome = shell.run(&format!("{line} --once --strict --json")).succeeded();
    assert!([shell.read("a2"), shell.read("b2")] == files, "{outcome:?}");
    let alone =
        shell.run("ncofdm-rx --radio file:both.cf32 --rate 2M --link L2 --once --json").succeeded().json();
    let received = &outcome.json()["received"]["L2"];
    assert!(["packets_ok", "snr_db", "goodput_bps"].iter().all(|field| received[field] == alone[field]));
    assert!(!outcome.stderr.contains("warning"), "{outcome:?}");
}

#[test]
fn a_link_that_is_idle_or_late_does_not_hold_the_other_up() {
    let (shell, sent) = (Shell::new(), random_bytes(20_000));
    shell.write("a", &sent);
    let line = "ncofdm node --radio file:air.cf32 --rate 2M --send L1,L2 --input L1=a --json";
    let summary = shell.run(&format!("{line} --input L2=none")).succeeded().json();
    assert!(summary["sent"]["L1"]["bytes"] == 20_000 && summary["sent"]["L2"]["packets"] == 0, "{summary}");
    shell.run(&format!("(sleep 0.5; cat a) | {line} --input L2=-")).succeeded();
    shell.run("ncofdm node --radio file:air.cf32 --rate 2M --receive L1,L2 --output L1=1 --output L2=2 --strict").succeeded();
    assert!(shell.read("1") == sent && shell.read("2") == sent);
}

#[test]
fn level_and_offset_move_the_signal_and_the_receiver_follows() {
    let (shell, sent) = (Shell::new(), random_bytes(6_000));
    shell.write("a", &sent);
    let send = |flags: &str| {
        shell
            .run(&format!("ncofdm-tx --radio file:air.cf32 --rate 4M --seed 1 --input a {flags}"))
            .succeeded();
        samples_of(&shell.read("air.cf32"))
    };
    let plain = send("");
    assert!((power_db(&send("--level -7.5")) - power_db(&plain) + 7.5).abs() < 0.01);
    let turned =
        |(index, sample): (usize, &Complex32)| sample * Complex32::new(0.0, -1.0).powu(index as u32 % 4);
    let moved = send("--offset -1M");
    assert!(
        plain
            .iter()
            .enumerate()
            .map(turned)
            .zip(moved)
            .all(|(expected, sample)| (expected - sample).norm() < 1e-4)
    );
    for flags in ["--offset 1.3M", "--offset -600k --invert"] {
        send(flags);
        shell
            .run(&format!("ncofdm-rx --radio file:air.cf32 --rate 4M --output got --strict {flags}"))
            .succeeded();
        assert!(shell.read("got") == sent, "{flags}");
    }
}

#[test]
fn an_interferer_is_added_at_its_level_and_the_sum_keeps_its_headroom() {
    let shell = Shell::new();
    let run = |flags: &str| -> (Value, f64) {
        let interferer = "--interferer '--signal ofdm --channels 4-10 --level 11'";
        shell
            .run(&format!("ncofdm node --radio file:air.cf32 --rate 2M --duration 0.5 {interferer} {flags}"))
            .succeeded();
        let heard = shell.run("ncofdm node --radio file:air.cf32 --rate 2M --receive L1,L2 --json").json();
        (heard["received"].clone(), power_db(&samples_of(&shell.read("air.cf32"))[..900_000]))
    };
    let ((off, links_db), (on, sum_db)) = (run("--send L1,L2 --interferer-off"), run("--send L1,L2"));
    assert!(off["L1"]["packets_ok"].as_u64() > Some(10) && off["L1"]["packets_failed"] == 0, "{off}");
    assert!(on["L1"]["packets_failed"].as_u64() > Some(8) && on["L2"]["packets_failed"] == 0, "{on}");
    // The links have 124 subcarriers, and the interferer 28 at 11 dB more.
    let expected_db = 10.0 * (1.0 + 28.0 * 10f64.powf(1.1) / 124.0).log10();
    assert!((sum_db - links_db - expected_db).abs() < 0.5, "{sum_db} {links_db}");
    for level_db in [sum_db, run("").1] {
        assert!((level_db - 20.0 * 0.2f64.log10()).abs() < 0.6, "{level_db}");
    }
}

#[test]
fn what_cannot_work_is_named_and_no_file_is_touched() {
    let shell = Shell::new();
    shell.write("air.cf32", "kept");
    for (flags, cause) in [
        ("", "a node needs links"),
        ("--send L1,L1", "names L1 twice"),
        ("--send L1 --receive L2 --packets 1", "cannot send and receive at once"),
        ("--send L1,L2 --channels 1-5", "two links would be on channels 1-5"),
        ("--send L1 --channels L2=5", "--channels is given for L2"),
        ("--send L1,L2 --input -", "cannot both read"),
        ("--send L1 --mcs auto", "needs the receiver's reports"),
        ("--send L1 --offset 1k", "needs a --rate of 1002000"),
        ("--send L1 --level 3", "from -100 to 0"),
        ("--send L1 --interferer --colour", "--colour"),
        ("--interferer '--signal tone'", "give --duration"),
        ("--receive L1,L2 --output L1=out --output L2=./out", "mixed up in one --output"),
        ("--receive L1 --input a", "--input is given for all links"),
        ("--receive L1 --serve", "a node that sends"),
    ] {
        shell.run(&format!("ncofdm node --radio file:air.cf32 {flags}")).failed(2, cause);
        assert!(shell.read("air.cf32") == b"kept" && !shell.path("out").exists(), "{flags}");
    }
    let failed = shell
        .run("ncofdm node --radio file:x.cf32 --send L2 --input absent --json")
        .failed(1, "absent")
        .json();
    assert!(failed["sent"]["L2"]["packets"] == 0 && failed["received"].is_object(), "{failed}");
}
