//! `ncofdm allocate`, run as a process.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::data;

struct Run {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Run {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

fn allocate(file: &Path, flags: &[&str]) -> Run {
    let output =
        Command::new(env!("CARGO_BIN_EXE_ncofdm")).arg("allocate").arg(file).args(flags).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Run { code: output.status.code().unwrap(), stdout, stderr }
}

fn allocate_text(csv: &str, flags: &[&str]) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, csv).unwrap();
    allocate(file.path(), flags)
}

const ROOF_AND_LAB: &str = "roof,9,8,1,1,2,0\nlab,1,2,3,7,8,0\n";

#[test]
fn json_holds_each_link_by_name() {
    let result = allocate_text(ROOF_AND_LAB, &["--span", "2", "--json"]).json();
    assert_eq!(result["links"]["roof"], json!({ "channels": [1, 2], "rate": 17.0, "span": 2 }));
    assert_eq!(result["links"]["lab"]["channels"], json!([4, 5]));
    assert_eq!([&result["min_rate"], &result["upper_bound"]], [15.0; 2]);
    assert_eq!((&result["optimal"], &result["guard_channels"]), (&json!(true), &json!([3])));
    assert!(result["solve_seconds"].is_f64());
    let uneven = allocate_text(ROOF_AND_LAB, &["--span", "1,3", "--guard", "none", "--json"]).json();
    assert_eq!([&uneven["links"]["roof"]["rate"], &uneven["links"]["lab"]["rate"]], [9.0, 18.0]);
}

#[test]
fn the_map_shows_holders_guards_and_dead_channels() {
    let text = allocate_text(ROOF_AND_LAB, &[]).stdout;
    assert!(
        text.contains("Holder   1  1  |  2  2  #") && text.contains("15 bit/s, proven optimal"),
        "{text}"
    );
}

#[test]
fn a_scenario_brings_its_own_span_and_guard_unless_overridden() {
    let scenario = Path::new(env!("CARGO_MANIFEST_DIR")).join("flowgraphs/paper-study.toml");
    let stated = allocate(&scenario, &["--json"]).json();
    assert_eq!(stated["guard"], "none");
    assert!(stated["links"].as_object().unwrap().values().all(|link| link["span"].as_u64() <= Some(4)));
    let guarded = allocate(&scenario, &["--guard", "joint", "--json"]).json();
    assert!(guarded["min_rate"].as_f64() < stated["min_rate"].as_f64());
}

#[test]
fn a_time_limit_gives_a_bound_and_no_claim() {
    let result =
        allocate(&data("6x28-faded.csv"), &["--guard", "none", "--time-limit", "1e-9", "--json"]).json();
    assert_eq!(result["optimal"], false);
    assert!(
        result["min_rate"].as_f64() > Some(0.0)
            && result["min_rate"].as_f64() < result["upper_bound"].as_f64()
    );
}

#[test]
fn too_many_links_fail_with_the_reason() {
    let run = allocate_text("5,5,5\n5,5,5\n5,5,5\n", &["--json"]);
    assert_eq!(run.code, 1);
    assert!(run.stderr.contains("cannot be served") && run.stderr.contains("--guard none"), "{}", run.stderr);
    assert!(run.json()["shortfall"].is_string());
    let nulled = allocate_text("5,5,5\n5,5,5\n5,5,5\n", &["--guard", "greedy"]);
    assert!(nulled.code == 0 && nulled.stderr.starts_with("warning: "), "{}", nulled.stderr);
}

#[test]
fn bad_flags_are_bad_usage() {
    for flags in [["--span", "0"], ["--span", "1,2,3"], ["--guard", "wide"], ["--time-limit", "-1"]] {
        let run = allocate_text(ROOF_AND_LAB, &flags);
        assert_eq!((run.code, run.stderr.lines().count()), (2, 1), "{}", run.stderr);
        assert!(run.stderr.contains(flags[0]) && run.stdout.is_empty(), "{}", run.stderr);
    }
}

#[test]
fn the_export_never_replaces_the_input() {
    let folder = tempfile::tempdir().unwrap();
    let [csv, lp] = ["rates.csv", "rates.lp"].map(|name| folder.path().join(name));
    std::fs::write(&csv, ROOF_AND_LAB).unwrap();
    assert_eq!(allocate(&csv, &["--export-lp", csv.to_str().unwrap()]).code, 2);
    assert_eq!(std::fs::read_to_string(&csv).unwrap(), ROOF_AND_LAB);
    assert_eq!(allocate(&csv, &["--export-lp", lp.to_str().unwrap()]).code, 0);
    assert!(std::fs::read_to_string(&lp).unwrap().contains("rate_1: + 9.0 a_1_1"));
}
