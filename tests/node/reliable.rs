//! `--reliable`, through the real libuhd and two virtual N210s.

use std::time::Duration;

use crate::netns::{Namespace, Process};
use crate::radios::{node, pair_at};
use crate::random_bytes;

const SENDER: &str = "--send L1 --receive L2 --reliable --input in";
const RECEIVER: &str = "--send L2 --receive L1 --reliable --input none --output out --once";

fn air(snr_db: f64, file_bytes: usize, flags: &str) -> (Namespace, Process) {
    let net = Namespace::new();
    std::fs::write(net.path("in"), random_bytes(file_bytes)).unwrap();
    let air = pair_at(&net, -80.0, snr_db, 22.0, flags);
    (net, air)
}

fn read(net: &Namespace, name: &str) -> Vec<u8> {
    std::fs::read(net.path(name)).unwrap_or_default()
}

fn wait_for_output(net: &Namespace, name: &str) {
    let has_some = || {
        std::thread::sleep(Duration::from_millis(50));
        read(net, name).len() > 10_000
    };
    assert!((0..1200).any(|_| has_some()));
}

#[test]
fn a_file_arrives_whole_at_the_threshold_and_through_an_outage_of_2_s() {
    let (net, _air) = air(0.9, 90_001, "--fault B:outage@2.5+2");
    let (receiver, sender) = (node(&net, 3, RECEIVER), node(&net, 2, SENDER));
    let (sent, got) = (sender.finish().succeeded().json(), receiver.finish().succeeded().json());
    let (sent, got) = (&sent["sent"]["L1"], &got["received"]["L1"]);
    println!("{sent}\n{got}");
    assert!(
        read(&net, "out") == read(&net, "in")
            && sent["bytes_acknowledged"] == 90_001
            && got["bytes"] == 90_001
    );
    assert!(sent["repeats"].as_u64() > Some(10) && got["packets_combined"].as_u64() > Some(0));
    assert!(got["radio"]["samples_lost"].as_u64() > Some(1_000_000) && got["packets_missing"] == 0);
}

#[test]
fn a_file_goes_each_way_in_band_with_the_mcs_that_the_acknowledgements_advise() {
    let (net, _air) = air(22.0, 300_000, "");
    std::fs::write(net.path("back"), random_bytes(100_000)).unwrap();
    let flags = "--reliable --mcs auto --sync inband";
    let first = node(&net, 2, &format!("--send L1 --receive L2 --input in --output got {flags}"));
    let second = node(&net, 3, &format!("--send L2 --receive L1 --input back --output out {flags}"));
    let [_, got] = [first, second].map(|node| node.finish().succeeded().json());
    assert!(read(&net, "out") == read(&net, "in") && read(&net, "got") == read(&net, "back"));
    assert!(got["received"]["L1"]["mcs"].as_str().unwrap().contains("qam"), "{got}");
}

#[test]
fn a_peer_that_is_absent_lacks_the_flag_or_vanishes_is_named_with_the_bytes_that_it_acknowledged() {
    let (net, _air) = air(22.0, 2_000_000, "");
    let send = || node(&net, 2, &format!("{SENDER} --peer-timeout 1.5"));
    send()
        .finish()
        .failed(1, "no peer has been heard; gave up after 1.5 s (--peer-timeout): 0 bytes were acknowledged");

    let plain = node(&net, 3, "--send L2 --receive L1 --input none");
    send().finish().failed(1, "runs without --reliable");
    plain.interrupt().failed(1, "L1 is sent with --reliable");

    let (receiver, sender) = (node(&net, 3, RECEIVER), send());
    wait_for_output(&net, "out");
    drop(receiver);
    let acknowledged =
        sender.finish().failed(1, "has fallen silent").json()["sent"]["L1"]["bytes_acknowledged"]
            .as_u64()
            .unwrap();
    assert!((1..=read(&net, "out").len() as u64).contains(&acknowledged));
}

#[test]
fn a_sender_that_starts_again_fails_at_both_ends_and_adds_nothing_to_the_output() {
    let (net, _air) = air(22.0, 2_000_000, "");
    let (receiver, sender) = (node(&net, 3, RECEIVER), node(&net, 2, &format!("{SENDER} --seed 1")));
    wait_for_output(&net, "out");
    drop(sender);
    node(&net, 2, &format!("{SENDER} --seed 1")).finish().failed(1, "refuses this stream");
    receiver.finish().failed(1, "started again");
    assert!(read(&net, "in").starts_with(&read(&net, "out")));
}

#[test]
fn an_output_that_stalls_for_longer_than_the_timeout_loses_nothing() {
    let (net, _air) = air(22.0, 200_000, "");
    net.run("mkfifo out").succeeded();
    let path = net.path("out");
    let reader = std::thread::spawn(move || {
        let pipe = std::fs::File::open(path).unwrap();
        std::thread::sleep(Duration::from_secs(6));
        std::io::Read::bytes(std::io::BufReader::new(pipe)).map(Result::unwrap).collect::<Vec<u8>>()
    });
    let (receiver, sender) =
        (node(&net, 3, RECEIVER), node(&net, 2, &format!("{SENDER} --mcs 64qam-2/3 --peer-timeout 2")));
    sender.finish().succeeded();
    receiver.finish().succeeded();
    assert!(reader.join().unwrap() == read(&net, "in"));
}
