//! Nodes that send and receive at once, through the real libuhd and two virtual N210s.

use serde_json::Value;

use crate::netns::{Namespace, Process, radio};
use crate::random_bytes;

/// Two radios that hear each other 22 dB above noise of `noise_dbfs`, and themselves `own_db` above it.
fn pair(net: &Namespace, noise_dbfs: f64, own_db: f64) -> Process {
    pair_at(net, noise_dbfs, 22.0, own_db, "")
}

pub fn pair_at(net: &Namespace, noise_dbfs: f64, snr_db: f64, own_db: f64, flags: &str) -> Process {
    let scene = format!(
        "version = 1
        [air]
        noise_dbfs = {noise_dbfs:?}
        radio = [{{ name = 'A', address = '127.0.0.2' }}, {{ name = 'B', address = '127.0.0.3', frequency_error_ppm = 0.9 }}]
        path = [{{ from = 'A', to = 'B', snr_db = {snr_db:?} }}, {{ from = 'B', to = 'A', snr_db = {snr_db:?} }},
            {{ from = 'A', to = 'A', snr_db = {own_db:?} }}, {{ from = 'B', to = 'B', snr_db = {own_db:?} }}]"
    );
    std::fs::write(net.path("pair.toml"), scene).unwrap();
    net.air(&format!("pair.toml {flags}"))
}

pub fn node(net: &Namespace, host: u8, flags: &str) -> Process {
    let mut node = net.start(&format!("ncofdm node --json --radio {} {flags}", radio(host)));
    node.wait_for("ing on");
    node
}

/// Sends a file each way at once. The second node starts only when the first is on the air.
fn exchange_files(own_db: f64, flags: [&str; 2]) -> [Value; 2] {
    let (net, files) = (Namespace::new(), [random_bytes(50_001), random_bytes(30_000)]);
    let _air = pair(&net, -100.0, own_db);
    let nodes = [0, 1].map(|index| {
        std::fs::write(net.path(&format!("from-{index}")), &files[index]).unwrap();
        let traffic = format!("--input from-{index} --output to-{index} --once --strict");
        node(&net, 2 + index as u8, &format!("{traffic} {}", flags[index]))
    });
    let summaries = nodes.map(|node| node.finish().succeeded().json());
    assert!(["to-1", "to-0"].map(|name| std::fs::read(net.path(name)).unwrap()) == files, "{summaries:?}");
    summaries
}

#[test]
fn a_file_goes_each_way_at_once_even_when_each_radio_hears_itself_40_db_above_its_peer() {
    let flags = ["--send L1 --receive L2", "--send L2 --receive L1"];
    let snr_db = |own_db| exchange_files(own_db, flags)[0]["received"]["L2"]["snr_db"].as_f64().unwrap();
    let (apart, coupled) = (snr_db(0.0), snr_db(62.0));
    assert!(coupled < apart - 0.5, "its own leakage must show: {apart} {coupled}");
}

#[test]
fn on_two_carriers_each_direction_has_the_whole_band_and_the_same_link() {
    let links = "--send L1 --receive L1 --channels 1-28";
    let flags = [("1.5G", "2.4G"), ("2.4G", "1.5G")]
        .map(|(tx, rx)| format!("{links} --tx-frequency {tx} --rx-frequency {rx}"));
    exchange_files(62.0, [&flags[0], &flags[1]]);
}

#[test]
fn two_way_nodes_share_an_allocator_that_one_of_them_serves_with_its_dashboard() {
    let net = Namespace::new();
    let _air = pair(&net, -80.0, 30.0);
    let first = node(&net, 2, "--send L1 --receive L2 --mcs auto --serve 7470 --dashboard 8080");
    let second =
        node(&net, 3, "--send L2 --receive L1 --mcs auto --allocator 127.0.0.1:7470 --dashboard 8081");
    let state = |port: u16| net.run(&format!("curl -s 127.0.0.1:{port}/v1/state")).succeeded().json();
    let is_running = |state: &Value, link: &str| {
        let link = &state["links"][link];
        link["counters"]["packets_ok"].as_u64() > Some(50)
            && link["mcs"].as_str().is_some_and(|mcs| mcs.contains("qam"))
    };
    let has_settled = || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        ["L1", "L2"].iter().all(|link| is_running(&state(8080), link))
    };
    assert!((0..200).any(|_| has_settled()), "{}", state(8080));
    let own = state(8081);
    assert!(is_running(&own, "L1") && own["links"]["L2"]["channels"][5].is_u64(), "{own}");
    second.interrupt().succeeded();
    assert_eq!(state(7470)["links"]["L2"]["transmitter"], "absent");
    first.interrupt().succeeded();
}

#[test]
fn a_node_whose_radio_vanishes_stops_in_both_directions() {
    let net = Namespace::new();
    let _air = net.air("--fault L1-tx:gone@0.5");
    let summary = node(&net, 2, "--send L1 --receive L2").finish().failed(1, "has stopped answering").json();
    assert!(summary["sent"]["L1"]["packets"].as_u64() > Some(0), "{summary}");
}

#[test]
fn with_automatic_gain_a_receiver_that_clips_or_is_25_db_too_low_decodes_within_a_second() {
    // The first is 6 dB over full scale. The second is under the last bit, and 25 dB more just clears that.
    for (noise_dbfs, gain_db, mcs) in [(-34.0, 15.0, "64qam-3/4"), (-133.0, 5.0, "qpsk-1/2")] {
        let net = Namespace::new();
        let _air = pair(&net, noise_dbfs, 0.0);
        std::fs::write(net.path("node.toml"), format!("version = 1\ngain_db = {gain_db:?}")).unwrap();
        let _tx = node(&net, 2, &format!("--send L1 --mcs {mcs}"));
        let receive = |flags: &str| {
            net.run(&format!("ncofdm-rx --json --node node.toml --duration 1 --radio {} {flags}", radio(3)))
                .json()
        };
        let (fixed, auto) = (receive(""), receive("--gain auto"));
        println!("{noise_dbfs} dBFS of noise: {auto}");
        assert!(fixed["packets_ok"] == 0 && auto["packets_ok"].as_u64() > Some(10), "{fixed} {auto}");
        assert!(auto["gain_steps"].as_u64() > Some(0) && auto["diagnosis"].is_null(), "{auto}");
    }
}

#[test]
fn a_file_goes_each_way_in_a_seven_channel_window_at_312_500_samples_a_second() {
    let window = "--window 9-15 --rate 312.5k --mcs 16qam-1/2";
    let flags = [("L3", "L8", "9-11"), ("L8", "L3", "13-15")].map(|(sent, heard, channels)| {
        format!("{window} --send {sent} --receive {heard} --channels {channels}")
    });
    let sent = &exchange_files(22.0, [&flags[0], &flags[1]])[0]["sent"]["L3"];
    let rate_hz = sent["samples"].as_f64().unwrap() / sent["seconds"].as_f64().unwrap();
    assert!((rate_hz - 312_500.0).abs() < 1.0, "{sent}");
}
