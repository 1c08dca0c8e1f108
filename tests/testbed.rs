//! The scripts that build a testbed of network namespaces and virtual N210s. Each checks its own results.

#![cfg(feature = "usrp")]

mod netns;

use std::path::Path;
use std::process::Command;

fn run(script: &str) {
    // The scripts make their own namespaces; this one keeps the other real-time tests off the cores.
    let _turn = netns::Namespace::new();
    let output = Command::new("timeout")
        .args(["--signal=KILL", "900"])
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(script))
        .env("NCOFDM_BIN", Path::new(env!("CARGO_BIN_EXE_ncofdm")).parent().unwrap())
        .output()
        .unwrap();
    let [results, log] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "{script} ended with {}:\n{results}\n{log}", output.status);
}

#[test]
#[ignore = "needs ansible-core, curl, iproute2, iputils-ping, jq and procps, and root or user namespaces"]
fn the_orbit_playbook_runs_the_experiment_and_always_stops_the_transmitters() {
    run("scripts/orbit/rehearse.sh");
}

#[test]
#[ignore = "needs iperf, iputils-ping, curl, iproute2, jq, procps and python3, and root or user namespaces"]
fn iperf_ping_and_tcp_cross_the_links() {
    run("scripts/ip-demo.sh");
}
