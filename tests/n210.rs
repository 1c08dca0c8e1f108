//! The virtual N210s and the radio commands, through the real libuhd.

#![cfg(feature = "usrp")]

mod netns;

use std::time::{Duration, Instant};

use ncofdm::Complex32;
use ncofdm::dsp::spectrum::{Band, Periodogram};
use ncofdm::spectrum::Decibels;
use netns::{Namespace, radio};

const DEVICE: &str = "--args type=usrp2,addr=127.0.0.2";

/// The number on the line of `report` that holds `label`.
fn figure(report: &str, label: &str) -> u64 {
    let line =
        report.lines().find(|line| line.contains(label)).unwrap_or_else(|| panic!("no {label}: {report}"));
    line.split_whitespace().last().unwrap().parse().unwrap()
}

#[test]
fn uhds_own_tools_open_it_and_stream_both_ways() {
    let net = Namespace::new();
    let air = net.air("");
    let probe = net.run(&format!("uhd_usrp_probe {DEVICE}")).succeeded().stdout;
    assert!(probe.contains("N210r4") && probe.contains("SBX") && probe.contains("name: L1-tx"), "{probe}");

    let report = net
        .run(&format!("benchmark_rate {DEVICE} --rx_rate 2e6 --tx_rate 2e6 --duration 2"))
        .succeeded()
        .stdout;
    for fault in ["dropped samples", "overruns", "errors (Tx)", "errors (Rx)", "underruns", "late commands"] {
        assert_eq!(
            figure(&report, &format!("{fault}{}:", if fault.ends_with("runs") { " detected" } else { "" })),
            0,
            "{report}"
        );
    }
    // The host is paced by the air's clock: it gets at most the device's memory ahead of what it receives.
    let (received, sent) =
        (figure(&report, "Num received samples"), figure(&report, "Num transmitted samples"));
    let device = &air.interrupt().succeeded().json()["radios"][0];
    assert!(received > 100_000 && sent > 258_000 && sent < received + 1_000_000, "{report}");
    assert!(
        device["samples_received"].as_u64().unwrap() >= received && device["malformed_packets"] == 0,
        "{device}"
    );
}

#[test]
fn the_interferer_arrives_33_db_up_on_channels_4_to_10() {
    let net = Namespace::new();
    let _air = net.air("");
    let mut interferer = net.start(&format!("ncofdm interfere --radio {}", radio(6)));
    interferer.wait_for("transmitting on");
    let settings = "--freq 1.5e9 --rate 2e6 --gain 15 --type float --nsamps 600000 --setup 0.5";
    net.run(&format!("rx_samples_to_file --args type=usrp2,addr=127.0.0.5 {settings} --file heard.cf32"))
        .succeeded();
    let heard: Vec<Complex32> = std::fs::read(net.path("heard.cf32"))
        .unwrap()
        .chunks_exact(8)
        .map(bytemuck::pod_read_unaligned)
        .collect();
    let levels = Periodogram::of(&heard[200_000..], Band::new(2e6, 1.5e9, 1e6).unwrap()).per_channel();
    for channel in (1..=28).filter(|channel| ![3, 11].contains(channel)) {
        let expected = if (4..=10).contains(&channel) { -47.0 } else { -80.0 };
        let level = Decibels::from_power(levels[channel - 1]);
        assert!((level.0 - expected).abs() < 1.0, "channel {channel}: {level}");
    }

    // With full gain at both ends it overloads the receiver, which the doctor must see.
    let healthy = net.run(&format!("ncofdm doctor --json --radio {}", radio(3))).succeeded().json();
    let status = |findings: &serde_json::Value, name: &str| {
        findings["checks"].as_array().unwrap().iter().find(|check| check["name"] == name).unwrap()["status"]
            .clone()
    };
    assert!(
        ["driver", "radio", "LO lock", "clipping"].iter().all(|name| status(&healthy, name) == "ok"),
        "{healthy}"
    );
    let mut loud = net.start(&format!("ncofdm interfere --gain 31.5 --radio {}", radio(2)));
    loud.wait_for("transmitting on");
    let clipping =
        net.run(&format!("ncofdm doctor --json --gain 31.5 --radio {}", radio(3))).failed(1, "clipping");
    assert_eq!(status(&clipping.json(), "clipping"), "failed");
    let absent = net.run(&format!("ncofdm doctor --radio {}", radio(9))).failed(1, "radio");
    assert!(absent.stdout.contains("no answer from a USRP at 127.0.0.9"), "{absent:?}");
}

/// What UHD's own recorder hears at 127.0.0.3, as the level of each channel in decibels.
fn record(net: &Namespace, band: Band) -> Vec<f64> {
    let settings = format!("--freq 1.5e9 --rate {} --gain 15 --type float", band.sample_rate_hz);
    net.run(&format!("rx_samples_to_file --args type=usrp2,addr=127.0.0.3 {settings} --nsamps 900000 --setup 0.5 --file heard.cf32"))
        .succeeded();
    let bytes = std::fs::read(net.path("heard.cf32")).unwrap();
    let heard: Vec<Complex32> = bytes.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect();
    Periodogram::of(&heard[200_000..], band)
        .per_channel()
        .iter()
        .map(|power| Decibels::from_power(*power).0)
        .collect()
}

#[test]
fn the_pair_droops_as_the_rate_that_uhd_sets_makes_it() {
    let net = Namespace::new();
    let _air = net.air("pair --bandwidth 2e6");
    // Channels 2 and 27 lie 781 kHz from the centre. The ratios are 25, 24 and 22: only the CIC filters,
    // both half-band filters, and one of them.
    for (ratio, droop_db) in [(25.0, 4.40), (24.0, 0.16), (22.0, 0.81)] {
        let rate_hz = 1e8 / ratio;
        let flags = format!("--bandwidth 2e6 --rate {rate_hz} --channels 1-28 --gain 20");
        let mut noise = net.start(&format!("ncofdm interfere --radio {} {flags}", radio(2)));
        noise.wait_for("transmitting on");
        let levels = record(&net, Band::new(rate_hz, 1.5e9, 2e6).unwrap());
        noise.interrupt().succeeded();
        let (edge_db, centre_db) = ((levels[1] + levels[26]) / 2.0, (levels[13] + levels[14]) / 2.0);
        assert!((centre_db + 38.0).abs() < 0.3, "{ratio}: {levels:?}");
        assert!((centre_db - edge_db - droop_db).abs() < 0.25, "{ratio}: {levels:?}");
    }
}

#[test]
fn what_the_device_cannot_do_is_refused_before_anything_is_radiated() {
    let net = Namespace::new();
    let air = net.air("");
    let good = include_str!("data/formats/calibration-v1.toml");
    std::fs::write(net.path("other.toml"), good).unwrap();
    std::fs::write(net.path("cut.toml"), &good[..good.len() - 30]).unwrap();
    let cases = [
        ("--frequency 5.8e9", 2, "5800 MHz is outside this radio's range, 400 to 4400 MHz"),
        ("--gain 32", 2, "range, 0 to 31.5 dB"),
        ("--rate 1e8", 2, "range, 0.1953125 to 50 MS/s"),
        ("--rate 2.048e6", 2, "the nearest is 2040816"),
        ("--antenna RX2", 2, "TX/RX, CAL"),
        ("--subdev B:0", 2, "--subdev B:0"),
        ("--clock-source gpsdo", 2, "internal, external, mimo"),
        ("--time-source sun", 2, "none, external"),
        ("--calibration other.toml", 1, "is the calibration of radio"),
        ("--calibration cut.toml", 1, "cut.toml is not a usable calibration"),
    ];
    for batch in cases.chunks(5) {
        let start = |(host, (flag, ..)): (u8, &(&str, i32, &str))| {
            net.start(&format!("ncofdm interfere --radio {} {flag}", radio(host)))
        };
        for (process, (_, code, cause)) in
            (2..).zip(batch).map(start).collect::<Vec<_>>().into_iter().zip(batch)
        {
            assert_eq!(process.finish().failed(*code, cause).stderr.lines().count(), 1);
        }
    }
    net.run(&format!("ncofdm interfere --radio {}", radio(9)))
        .failed(1, "no answer from a USRP at 127.0.0.9");
    let flags = "--subdev A:0 --antenna tx/rx --clock-source external --time-source external --lo-offset -2e6 --rate 4e6";
    net.run(&format!("ncofdm interfere --radio {} --duration 0.1 {flags}", radio(6))).succeeded();
    let radios = air.interrupt().json()["radios"].clone();
    let sent: Vec<u64> = (0..5).map(|index| radios[index]["samples_sent"].as_u64().unwrap()).collect();
    assert_eq!(sent, [0, 0, 0, 0, 400_000 + 2 * 800]);
}

#[test]
fn a_transmitter_counts_its_faults_and_carries_on() {
    let net = Namespace::new();
    let mut air =
        net.start("ncofdm air --json --patience 0 --fault L1-tx:outage@0.2+2 --fault 127.0.0.4:loss@0+5");
    air.wait_for("ready:");
    let start = |host| net.start(&format!("ncofdm interfere --json --duration 2 --radio {}", radio(host)));
    let (cut, lossy, mut stalled) = (start(2), start(4), start(6));
    stalled.wait_for("transmitting on");
    // Several stops, so that one strikes during the burst even on a slow machine.
    for _ in 0..3 {
        std::thread::sleep(Duration::from_millis(300));
        stalled.signal(libc::SIGSTOP);
        std::thread::sleep(Duration::from_millis(300));
        stalled.signal(libc::SIGCONT);
    }
    let [cut, lossy, stalled] =
        [cut, lossy, stalled].map(|process| process.finish().succeeded().json()["radio"].clone());
    let radios = air.interrupt().json()["radios"].clone();
    assert!(cut["gaps"] != 0 && radios[0]["samples_sent"].as_u64().unwrap() > 3_900_000, "{cut} {radios}");
    assert!(lossy["gaps"] != 0 && lossy["gaps"] == radios[2]["sequence_errors"], "{lossy} {radios}");
    assert!(
        stalled["underruns"] != 0 && stalled["underruns"] == radios[4]["underflows"],
        "{stalled} {radios}"
    );
}

#[test]
fn a_radio_whose_ports_close_is_an_error_and_not_a_crash() {
    let net = Namespace::new();
    let air = net.air("");
    let mut sender = net.start(&format!("ncofdm interfere --radio {}", radio(6)));
    let mut listener = net.start(&format!("ncofdm calibrate --duration 8 --radio {}", radio(3)));
    sender.wait_for("transmitting on");
    listener.wait_for("listening on");
    drop(air);
    let killed = Instant::now();
    sender.finish().failed(1, "the USRP at 127.0.0.6 has stopped answering");
    listener.finish().failed(1, "the USRP at 127.0.0.3 has stopped answering");
    assert!(killed.elapsed() < Duration::from_secs(5));
}

#[test]
fn a_reference_on_another_node_serves_and_none_is_an_error() {
    let net = Namespace::new();
    let _air = net.air("drift");
    net.run(&format!("ncofdm calibrate --duration 0.25 --radio {}", radio(3))).failed(1, "was not heard");
    let mut reference = net.start(&format!("ncofdm calibrate --send --radio {}", radio(6)));
    reference.wait_for("transmitting on");
    let calibrate = |flags: &str| {
        net.run(&format!("ncofdm calibrate --json --out site --radio {} {flags}", radio(3)))
            .succeeded()
            .json()
    };
    // The image lies about the LO, so it is in the band only if the LO is.
    let found = calibrate("--lo-offset 0");
    for (key, truth, tolerance) in [
        ("frequency_error_ppm", -15.0, 0.1),
        ("iq_gain_db", 0.5, 0.05),
        ("iq_phase_degrees", 3.0, 0.3),
        ("noise_dbfs", -80.0, 0.7),
    ] {
        assert!((found[key].as_f64().unwrap() - truth).abs() < tolerance, "{key}: {found}");
    }
    let file = std::fs::read_to_string(net.path(found["file"].as_str().unwrap())).unwrap();
    assert!(file.contains("emulated radio") && file.contains(found["serial"].as_str().unwrap()), "{file}");
    reference.interrupt().succeeded();
}
