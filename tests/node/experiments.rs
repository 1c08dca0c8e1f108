//! Experiment files whose links share radios.

use serde_json::Value;

use crate::shell::Shell;

/// Each link's goodput in each phase, in kbit/s.
fn goodputs(links: &str, air: &str) -> Vec<[f64; 2]> {
    let shell = Shell::new();
    let phases = "phase = [{ name = 'first', seconds = 1 }, { name = 'second', seconds = 1.5 }]";
    let radios = "radio = [{ name = 'A' }, { name = 'B', frequency_error_ppm = 1.5 }]";
    shell.write("pair.toml", format!("version = 1\nlink = [{links}]\n{phases}\n[air]\n{radios}\n{air}"));
    let [run, again] = [1, 2].map(|_| shell.run("ncofdm run pair.toml --json").succeeded().json());
    assert_eq!(run["phases"], again["phases"]);
    let of =
        |phase: &Value| ["L1", "L2"].map(|link| phase["links"][link]["goodput_bps"].as_f64().unwrap() / 1e3);
    run["phases"].as_array().unwrap().iter().map(of).collect()
}

#[test]
fn one_radio_sends_both_links_and_one_leaves_the_band_to_the_other() {
    let links =
        "{ name = 'L1', from = 'A', to = 'B' }, { name = 'L2', from = 'A', to = 'B', end_seconds = 0.9 }";
    let [[l1, l2], [alone, left]] = goodputs(links, "")[..] else { panic!() };
    assert!(l1 > 200.0 && l2 > 200.0 && alone > 500.0 && left == 0.0, "{l1} {l2} {alone} {left}");
}

#[test]
fn each_radio_sends_and_hears_on_one_carrier_or_two() {
    let links = |more: &str| {
        format!("{{ name = 'L1', from = 'A', to = 'B' }}, {{ name = 'L2', from = 'B', to = 'A'{more} }}")
    };
    let [l1, l2] = goodputs(&links(""), "")[1];
    assert!(l1 > 250.0 && l2 > 250.0, "{l1} {l2}");
    // This drowns the experiment's own carrier, and only that.
    let jammer = "interferer = [{ channels = '1-28' }]";
    let [l1, l2] = goodputs(&links(", carrier_hz = 2.4e9"), jammer)[1];
    assert!(l1 == 0.0 && l2 > 250.0, "{l1} {l2}");
}

#[test]
fn carriers_that_a_radio_could_not_have_are_refused() {
    let shell = Shell::new();
    for (second, cause) in [
        ("from = 'A', to = 'A', carrier_hz = 2.4e9", "a link on another carrier"),
        ("from = 'B', to = 'A', carrier_hz = 1.501e9", "two bandwidths apart"),
    ] {
        let links = format!("link = [{{ name = 'L1', from = 'A', to = 'B' }}, {{ name = 'L2', {second} }}]");
        let rest = "phase = [{ name = 'p', seconds = 1 }]\nair.radio = [{ name = 'A' }, { name = 'B' }]";
        shell.write("bad.toml", format!("version = 1\n{links}\n{rest}"));
        shell.run("ncofdm run bad.toml").failed(1, cause);
    }
}
