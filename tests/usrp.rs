//! `ncofdm-tx` and `ncofdm-rx` through the real libuhd, the virtual N210s and the emulated air.

#![cfg(feature = "usrp")]

mod netns;

use std::time::{Duration, Instant};

use netns::{Namespace, Process, radio};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

/// Writes `length` random bytes to `sent.bin`.
fn payload(net: &Namespace, length: usize) -> Vec<u8> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(length as u64);
    let bytes: Vec<u8> = (0..length).map(|_| rng.random()).collect();
    std::fs::write(net.path("sent.bin"), &bytes).unwrap();
    bytes
}

fn receiver(net: &Namespace, host: u8, flags: &str) -> Process {
    let mut rx = net.start(&format!("ncofdm-rx --json --radio {} {flags}", radio(host)));
    rx.wait_for("receiving on");
    rx
}

fn transmitter(net: &Namespace, host: u8, flags: &str) -> Process {
    let mut tx = net.start(&format!("ncofdm-tx --json --radio {} {flags}", radio(host)));
    tx.wait_for("transmitting on");
    tx
}

fn count(summary: &Value, pointer: &str) -> u64 {
    summary.pointer(pointer).and_then(Value::as_u64).unwrap_or_else(|| panic!("no {pointer} in {summary}"))
}

#[test]
fn a_file_crosses_byte_for_byte_with_only_node_files_to_go_by() {
    let net = Namespace::new();
    let air = net.air("");
    let sent = payload(&net, 40_001);
    for (name, host) in [("tx.toml", 4), ("rx.toml", 5)] {
        std::fs::write(net.path(name), format!("version = 1\nlink = 'L2'\nradio = '{}'", radio(host)))
            .unwrap();
    }
    let mut rx = net.start("ncofdm-rx --node rx.toml --output got.bin --once --strict --json");
    rx.wait_for("receiving on");
    net.run("ncofdm-tx --node tx.toml --input sent.bin").succeeded();
    let summary = rx.finish().succeeded().json();
    assert!(std::fs::read(net.path("got.bin")).unwrap() == sent, "{summary}");
    // The scene's 22 dB on each subcarrier in use, as a mean over all 128, and its -0.3 and +0.5 ppm.
    let in_use = 8 + 4 * summary["channels"].as_array().unwrap().len();
    let snr_db = 22.0 + 10.0 * (in_use as f64 / 128.0).log10();
    assert!((summary["snr_db"].as_f64().unwrap() - snr_db).abs() < 1.0, "{summary}");
    assert!((summary["cfo_hz"].as_f64().unwrap() + 1200.0).abs() < 50.0, "{summary}");
    let device = &air.interrupt().json()["radios"][2];
    assert!(device["bursts"] != 0 && device["underflows"] == 0, "{device}");
}

#[test]
fn gnu_radio_records_a_transmission_that_we_decode() {
    let net = Namespace::new();
    let _air = net.air("");
    let sent = payload(&net, 15_000);
    std::fs::write(net.path("record.py"), include_str!("data/record_uhd.py")).unwrap();
    let mut recorder = net.start("/usr/bin/python3 record.py type=usrp2,addr=127.0.0.3 heard.cf32");
    recorder.wait_for("recording");
    transmitter(&net, 2, "--link L1 --channels 1-10,15-26 --input sent.bin").finish().succeeded();
    recorder.interrupt().succeeded();
    net.run("ncofdm-rx --radio file:heard.cf32 --rate 2e6 --output got.bin --strict").succeeded();
    assert!(std::fs::read(net.path("got.bin")).unwrap() == sent);
}

#[test]
fn a_receivers_faults_are_counted_and_the_link_resumes() {
    let net = Namespace::new();
    let _air = net.air("--fault L1-rx:overflow@0.3 --fault L1-rx:loss@0.6+0.4 --fault L1-rx:outage@1.2+2");
    let tx = transmitter(&net, 2, "--link L1 --channels 1-27");
    let summary = receiver(&net, 3, "--duration 6").finish().succeeded().json();
    tx.interrupt().succeeded();
    assert_eq!(count(&summary, "/radio/overflows"), 1, "{summary}");
    assert!(
        count(&summary, "/radio/gaps") >= 3 && count(&summary, "/radio/samples_lost") > 200_000,
        "{summary}"
    );
    // A packet takes about 20 ms. Before the outage there is time for 60 at the most.
    assert!(count(&summary, "/packets_ok") > 100 && count(&summary, "/packets_missing") > 5, "{summary}");
}

#[test]
fn the_link_resumes_after_a_transmitters_outage() {
    let net = Namespace::new();
    let _air = net.air("--fault L1-tx:outage@0.3+2");
    let rx = receiver(&net, 3, "--once");
    let sent = transmitter(&net, 2, "--link L1 --channels 1-27 --packets 100").finish().succeeded().json();
    let received = rx.finish().succeeded().json();
    assert!(count(&sent, "/radio/underruns") >= 1, "{sent}");
    // Only frames in the queue can be lost, and the code saves one that the outage cuts near its end.
    let (ok, missing) = (count(&received, "/packets_ok"), count(&received, "/packets_missing"));
    assert!(ok >= 95 && ok + missing == 100, "{received}");
    // The frames alone take 2.05 s, so the receiver did sit through the silence.
    assert!(received["air_seconds"].as_f64().unwrap() > 3.0, "{received}");
}

#[test]
fn a_radio_that_is_gone_is_an_error_within_five_seconds() {
    let net = Namespace::new();
    let _air = net.air("--fault L1-tx:gone@0 --fault L1-rx:gone@0");
    for (start, host) in [(transmitter as fn(&Namespace, u8, &str) -> Process, 2), (receiver, 3)] {
        let process = start(&net, host, "--link L1");
        let started = Instant::now();
        process.finish().failed(1, &format!("the USRP at 127.0.0.{host} has stopped answering"));
        assert!(started.elapsed() < Duration::from_secs(5));
    }
}

#[test]
fn ctrl_c_and_sigterm_end_the_burst() {
    let net = Namespace::new();
    let air = net.air("");
    let links = [(2, "--link L1", libc::SIGINT), (4, "--link L2", libc::SIGTERM)];
    let transmitters = links.map(|(host, link, _)| transmitter(&net, host, link));
    for (tx, (host, link, signal)) in transmitters.into_iter().zip(links) {
        // Once packets arrive, the burst is certainly on.
        let arrives = || receiver(&net, host + 1, &format!("{link} --duration 0.5")).finish().code == Some(0);
        assert!((0..10).any(|_| arrives()));
        tx.signal(signal);
        assert!(count(&tx.finish().succeeded().json(), "/packets") > 0);
    }
    let radios = air.interrupt().json()["radios"].clone();
    for device in [&radios[0], &radios[2]] {
        assert!(device["bursts"] != 0 && device["underflows"] == 0, "{device}");
    }
}

#[test]
fn calibration_lets_links_that_are_15_ppm_off_share_the_band() {
    let net = Namespace::new();
    let _air = net.air("drift");
    let mut reference = net.start(&format!("ncofdm calibrate --send --radio {}", radio(6)));
    reference.wait_for("transmitting on");
    for (host, truth) in [(2, 15.0), (3, -15.0), (4, -15.0)] {
        let found = net
            .run(&format!("ncofdm calibrate --json --duration 0.25 --radio {}", radio(host)))
            .succeeded()
            .json();
        assert!((found["frequency_error_ppm"].as_f64().unwrap() - truth).abs() < 0.1, "{found}");
    }
    reference.interrupt().succeeded();
    net.run(&format!("ncofdm calibrate --duration 0.25 --radio {} --reference {}", radio(5), radio(6)))
        .succeeded();

    // One guard channel apart, which their errors would more than close.
    let sent = payload(&net, 60_000);
    let links = [("L1", 2, "2-14"), ("L2", 4, "16-27")];
    let receivers = links.map(|(link, host, _)| {
        receiver(&net, host + 1, &format!("--link {link} --output {link}.bin --once --strict"))
    });
    let transmitters = links.map(|(link, host, channels)| {
        transmitter(
            &net,
            host,
            &format!("--link {link} --channels {channels} --mcs 16qam-3/4 --input sent.bin"),
        )
    });
    for ((tx, rx), (link, ..)) in transmitters.into_iter().zip(receivers).zip(links) {
        tx.finish().succeeded();
        let summary = rx.finish().succeeded().json();
        assert!(std::fs::read(net.path(&format!("{link}.bin"))).unwrap() == sent, "{summary}");
        assert!(summary["cfo_hz"].as_f64().unwrap().abs() < 300.0, "{summary}");
    }
}
