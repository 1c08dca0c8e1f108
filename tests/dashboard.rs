//! `--dashboard` on `ncofdm run`, `ncofdm control` and `ncofdm-rx`.

mod browser;

use std::io::Write;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use browser::Served;
use ncofdm::phy::{Mcs, Transmitter, Waveform};
use ncofdm::spectrum::Link;
use serde_json::{Value, json};
use tempfile::tempdir;

const NCOFDM: &str = env!("CARGO_BIN_EXE_ncofdm");
const STEER: &str = include_str!("browser/steer.toml");
const TOKEN: &str = "a+test/token=";

fn run(folder: &Path, flags: &str, token: Option<&'static str>) -> Served {
    Served::start(NCOFDM, folder, &format!("run {flags} --out out --json --dashboard 0"), token)
        .with_dashboard()
}

fn receiver(folder: &Path, flags: &str) -> Served {
    let arguments = format!("--radio file:- --json --dashboard 0 {flags}");
    Served::start(env!("CARGO_BIN_EXE_ncofdm-rx"), folder, arguments.trim_end(), None).with_dashboard()
}

/// Pipes twenty packets on `channels` into `receiver`.
fn send(receiver: &mut Served, channels: &str) {
    let (mut transmitter, mut samples) = (Transmitter::new(Waveform::new(Link::L1)), Vec::new());
    for _ in 0..20 {
        transmitter.send(&[7; 500], channels.parse().unwrap(), Mcs::Qpsk12, &mut samples).unwrap();
    }
    transmitter.end_burst(&mut samples);
    samples.resize(samples.len() + 50_000, Default::default());
    receiver.child.stdin.as_mut().unwrap().write_all(bytemuck::cast_slice(&samples)).unwrap();
}

fn report(folder: &Path) -> String {
    std::fs::read_to_string(folder.join("out/report.html")).unwrap()
}

#[test]
#[ignore = "needs chromium and playwright"]
fn the_links_follow_what_is_done_in_a_browser() {
    let folder = tempdir().unwrap();
    std::fs::write(folder.path().join("steer.toml"), STEER).unwrap();
    let served = run(folder.path(), "steer.toml --keep-running", Some(TOKEN));
    served.browse("steer");
    let results = served.interrupt();
    assert_eq!((&results["steered"], &results["complete"]), (&json!(true), &json!(true)));
}

#[test]
#[ignore = "needs chromium and playwright"]
fn a_receivers_page_has_no_controls() {
    let folder = tempdir().unwrap();
    let mut served = receiver(folder.path(), "");
    send(&mut served, "5-10");
    served.browse("watch");
}

#[test]
#[ignore = "needs chromium and playwright"]
fn the_dashboard_and_the_reports_fit_a_phone() {
    let folder = tempdir().unwrap();
    std::fs::write(folder.path().join("steer.toml"), STEER).unwrap();
    let served = run(folder.path(), "steer.toml --keep-running", None);
    served.browse("phone");
    served.interrupt();
    Served::start(NCOFDM, folder.path(), "study --out study --draws 1 --json", None).results();
    for report in ["out/report.html", "study/report.html"] {
        browser::browse("report", &format!("file://{}", folder.path().join(report).display()));
    }
}

#[test]
#[ignore = "needs chromium and playwright"]
fn each_of_eight_links_has_room_and_a_colour_of_its_own() {
    let folder = tempdir().unwrap();
    let link = |link| format!("[[link]]\nname = '{link}'\nfrom = 'a'\nto = 'b'\npacket_bytes = 100\n");
    let text = format!(
        "version = 1\nsync = 'inband'\nbandwidth_hz = 250e3\nphase = [{{ name = 'all', seconds = 1 }}]
        air.radio = [{{ name = 'a' }}, {{ name = 'b' }}]\n{}",
        Link::EVERY.iter().map(link).collect::<String>()
    );
    std::fs::write(folder.path().join("eight.toml"), text).unwrap();
    run(folder.path(), "eight.toml --keep-running", None).browse("eight");
}

#[test]
fn neither_watching_nor_a_client_that_never_reads_changes_a_run() {
    let (folder, started) = (tempdir().unwrap(), Instant::now());
    std::fs::write(folder.path().join("steer.toml"), STEER.replace("seconds = 0.4", "seconds = 4.4"))
        .unwrap();
    let served = run(folder.path(), "steer.toml", None);
    // The answers to these would fill any socket's buffers many times over.
    let mut stalled = TcpStream::connect(&served.address).unwrap();
    stalled.set_write_timeout(Some(Duration::from_millis(100))).unwrap();
    let requests = ["/v1/state", "/"].map(|path| format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n"));
    assert!(stalled.write(requests.concat().repeat(1000).as_bytes()).unwrap() > 0);
    let _silent = TcpStream::connect(&served.address).unwrap();
    served.wait_for("/v1/state", |state| state["seconds"].as_f64() > Some(1.0));
    let watched = served.results();
    assert!(started.elapsed() >= Duration::from_secs(5), "the run was not held to real time");

    let mut alone = Command::new(NCOFDM);
    let alone = alone.args(["run", "steer.toml", "--json"]).current_dir(&folder).output().unwrap();
    let alone: Value = serde_json::from_slice(&alone.stdout).unwrap();
    assert!(alone["phases"][1]["links"]["L1"]["packets_ok"].as_u64() > Some(0));
    for key in ["phases", "reallocations", "complete", "steered"] {
        assert_eq!(watched[key], alone[key]);
    }
}

#[test]
fn an_interferer_is_added_to_a_run_that_has_none_and_bad_changes_are_refused() {
    let folder = tempdir().unwrap();
    let served = run(folder.path(), "loopback --keep-running", None);
    let held = |state: &Value| state["links"]["L1"]["channels"].as_array().unwrap().clone();
    served.wait_for("/v1/state", |state| held(state).len() == 28);
    for body in ["", "{}", r#"{"channels": []}"#, r#"{"channels": "27-29"}"#, r#"{"on": true, "inr": 9}"#] {
        assert_eq!(served.ask("PUT /v1/interferer", body).0, 400, "{body}");
    }
    assert_eq!(served.ask("PUT /v1/interferer", r#"{"index": 3, "on": true}"#).0, 409);
    assert_eq!(served.ask("PUT /v1/rules", r#"{"span": 0}"#).0, 400);
    assert_eq!(served.ask_with("PUT /v1/rules", "Origin: null\r\n", r#"{"span": 3}"#).0, 403);
    for end in ["transmitter", "receiver"] {
        assert_eq!(served.ask(&format!("POST /v1/links/L1/{end}"), "{}").0, 404);
    }

    assert_eq!(served.ask("PUT /v1/interferer", r#"{"channels": "12-15"}"#).0, 202);
    served.wait_for("/v1/state", |state| !held(state).is_empty() && !held(state).contains(&json!(13)));
    assert_eq!(served.ask("PUT /v1/interferer", r#"{"on": false}"#).0, 202);
    served.wait_for("/v1/state", |state| held(state).contains(&json!(13)));
    assert_eq!(served.interrupt()["steered"], true);
    assert!(report(folder.path()).contains("Steered"));
}

#[test]
fn a_run_that_is_stopped_early_has_a_report_that_says_so() {
    let folder = tempdir().unwrap();
    assert_eq!(run(folder.path(), "paper-orbit", None).interrupt()["complete"], false);
    assert!(report(folder.path()).contains("Incomplete"));
}

#[test]
fn the_page_needs_the_token_and_is_one_document() {
    let folder = tempdir().unwrap();
    let arguments = "control --listen 0 --dashboard 127.0.0.9:0 --json";
    let served = Served::start(NCOFDM, folder.path(), arguments, Some(TOKEN)).with_dashboard();
    for line in ["GET /", "GET /v1/state", "GET /v1/dashboard", "PUT /v1/rules"] {
        assert_eq!(served.ask_with(line, "", "").0, 401, "{line}");
    }
    let (status, page) = served.ask_with(&format!("GET /?token={TOKEN}"), "", "");
    assert_eq!(status, 200);
    assert!(page.contains("content-security-policy: default-src 'none'; script-src 'nonce-"));
    assert!(!page.contains("://") && !page.contains("src=") && !page.contains("unsafe-"));
    assert_eq!(served.ask("PUT /v1/rules", r#"{"span": 9}"#).0, 200);
    assert_eq!(served.interrupt()["rules"]["span"], 9);
}

#[test]
fn a_receiver_feeds_its_own_dashboard_and_its_allocators() {
    let folder = tempdir().unwrap();
    let mut control =
        Served::start(NCOFDM, folder.path(), "control --listen 0 --dashboard 0 --out out --json", None);
    let allocator = control.logged_address("the allocator listens on ");
    let control = control.with_dashboard();
    let mut served = receiver(folder.path(), &format!("--allocator {allocator}"));
    for (channels, shown, packets) in [("5-7", json!([5, 6, 7]), 20), ("20-21", json!([20, 21]), 40)] {
        send(&mut served, channels);
        let has_all = |state: &Value| state["links"]["L1"]["counters"]["packets_ok"] == packets;
        assert_eq!(served.wait_for("/v1/state", has_all)["links"]["L1"]["channels"], shown);
        control.wait_for("/v1/state", has_all);
    }
    for line in ["PUT /v1/rules", "PUT /v1/interferer", "PUT /v1/links/L1/pin", "POST /v1/links/L1/receiver"]
    {
        assert_eq!(served.ask(line, "{}").0, 404, "{line}");
    }
    served.child.stdin.take();
    assert_eq!(served.results()["packets_ok"], 40);
    control.interrupt();
    let report = report(folder.path());
    assert!(report.contains("Counted from separate nodes") && report.contains("Goodput over time"));
}
