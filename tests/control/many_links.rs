//! Up to eight links in the loop, with in-band sync and windows.

use ncofdm::control::messages::TransmitterReport;
use ncofdm::control::policy::Rules;
use ncofdm::control::thresholds::Thresholds;
use ncofdm::control::{Coordinator, Refusal};
use ncofdm::experiment::{Emulation, Experiment, STEP_SECONDS};
use ncofdm::phy::SyncMode;
use ncofdm::spectrum::{ChannelMask, Link};

use crate::protocol::transmitter_report;
use crate::shell::Shell;

/// An experiment of one phase, with a link for each of `links`, which are further keys of it.
fn text(top: &str, links: &[&str], air: &str) -> String {
    let list = |entry: &dyn Fn(usize, &str) -> String| {
        (1..).zip(links).map(|(n, more)| entry(n, more)).collect::<String>()
    };
    let plans = list(&|n, more| format!("{{ name = 'L{n}'{more} }},"));
    let radios =
        list(&|n, _| format!("{{ name = 'L{n}-tx', frequency_error_ppm = 0.{n} }}, {{ name = 'L{n}-rx' }},"));
    format!(
        "version = 1\n{top}\nlink = [{plans}]\nphase = [{{ name = 'all', seconds = 3 }}]\n[air]\nradio = [{radios}]\n{air}"
    )
}

/// Each link's goodput in kbit/s between the `times`. No two links may ever hold one channel, nor one leave its window.
fn goodputs(text: &str, times: &[f64]) -> Vec<Vec<f64>> {
    let experiment = Experiment::parse(text).unwrap();
    let (air, hub) =
        (Emulation::air(&experiment).unwrap(), Emulation::hub(&experiment, Thresholds::default()));
    let mut run = Emulation::start(&experiment, air, hub, None).unwrap();
    let mut bytes_at = |&seconds: &f64| {
        while run.seconds() + STEP_SECONDS / 2.0 < seconds {
            run.step().unwrap();
            let mut held = ChannelMask::EMPTY;
            for (&link, state) in &run.hub.state().links {
                let outside = state.reserved - experiment.waveform(link).unwrap().window();
                assert!(
                    (state.reserved & held).is_empty() && outside.is_empty(),
                    "{link} at {} s",
                    run.seconds()
                );
                held = held | state.reserved;
            }
        }
        let state = run.hub.state();
        println!(
            "{seconds} s: {:?}",
            state.links.values().map(|link| link.channels.to_string()).collect::<Vec<_>>()
        );
        (seconds, state.links.values().map(|link| link.counters.bytes as f64).collect::<Vec<_>>())
    };
    let counts: Vec<_> = times.iter().map(&mut bytes_at).collect();
    let between = |pair: &[(f64, Vec<f64>)]| {
        pair[1]
            .1
            .iter()
            .zip(&pair[0].1)
            .map(|(after, before)| 8e-3 * (after - before) / (pair[1].0 - pair[0].0))
            .collect()
    };
    let goodputs = counts.windows(2).map(between).collect();
    println!("{goodputs:.0?}");
    goodputs
}

#[test]
fn in_clear_air_the_worst_of_four_links_gets_110_kbit_s_and_of_eight_35() {
    for (count, least) in [(4, 110.0), (8, 35.0)] {
        let rates = &goodputs(&text("sync = 'inband'", &vec![""; count], ""), &[1.0, 7.0])[0];
        assert!(rates.len() == count && rates.iter().all(|&rate| rate >= least), "{rates:?}");
    }
}

#[test]
fn links_of_both_formats_join_and_leave() {
    let links =
        ["", "", ", start_seconds = 1, end_seconds = 3", ", start_seconds = 1.5", ", end_seconds = 3"];
    let rates = goodputs(&text("", &links, ""), &[2.0, 3.0, 3.6, 5.0]);
    assert!(rates[0].iter().all(|&rate| rate > 60.0), "{rates:?}");
    assert!(rates[2].iter().map(|&rate| rate > 140.0).eq([true, true, false, true, false]), "{rates:?}");
}

#[test]
fn an_interferer_crosses_the_band_from_edge_to_edge_and_no_link_dies() {
    let stop = |step: usize| {
        let (first, start) = (1 + 4 * step, 1.0 + 1.5 * step as f64);
        format!(
            "{{ channels = '{first}-{}', start_seconds = {start:?}, end_seconds = {:?} }},",
            first + 3,
            start + 1.5
        )
    };
    let air = format!("interferer = [{}]", (0..7).map(stop).collect::<String>());
    let times: Vec<f64> = (0..=7).map(|step| 1.0 + 1.5 * f64::from(step)).collect();
    let rates = goodputs(&text("sync = 'inband'", &[""; 4], &air), &times);
    assert!(rates.iter().flatten().all(|&rate| rate > 45.0), "{rates:?}");
}

#[test]
fn windows_follow_the_span_limit_and_the_record_gives_their_rate_and_power() {
    let text = text(
        "sync = 'inband'\nwindow = 'span'\nallocator = { span = 7 }",
        &[""; 3],
        "interferer = [{ channels = '12-14' }]",
    );
    let rates = &goodputs(&text, &[1.0, 3.0])[0];
    assert!(rates[0] > 120.0 && rates[1] > 50.0 && rates[2] > 120.0, "{rates:?}");
    let shell = Shell::new();
    shell.write("windows.toml", &text);
    let [narrow, wide] = ["", "--span 28"].map(|flags| {
        shell.run(&format!("ncofdm run windows.toml --json --out out --force {flags}")).succeeded().json()
                ["phases"][0]["links"]["L3"]
                .clone()
    });
    assert!(narrow["sample_rate_hz"] == 312_500.0 && wide["sample_rate_hz"] == 2e6, "{narrow} {wide}");
    assert!(narrow["converter_watts"].as_f64().unwrap() < 0.5 * wide["converter_watts"].as_f64().unwrap());
}

#[test]
fn what_the_band_or_a_format_cannot_do_is_named_before_the_run() {
    let shell = Shell::new();
    for (top, links, cause) in [
        ("sync = 'edge'", &[""; 3][..], "L3 has no sync band"),
        ("", &[", mcs = '256qam-3/4'"], "needs in-band sync"),
        ("sync = 'inband'", &[", window = '9-15', channels = '8-9'"], "outside the window"),
        ("sync = 'inband'", &[", window = '9-12'"; 3], "cannot serve 3 links"),
    ] {
        shell.write("bad.toml", text(top, links, ""));
        shell.run("ncofdm run bad.toml --out out").failed(1, cause);
        assert!(!shell.path("out").exists());
    }
}

#[test]
fn a_released_transmitter_is_told_of_no_link_that_it_does_not_know() {
    let mut coordinator = Coordinator::new(Rules::default(), Thresholds::default());
    let new = |node| TransmitterReport { sync: Some(SyncMode::InBand), ..transmitter_report(node) };
    assert!(matches!(
        coordinator.transmitter(Link::L5, &transmitter_report(9), 0.0),
        Err(Refusal::Invalid(_))
    ));
    assert!(coordinator.state(0.0).links.keys().eq(Link::ALL));
    let mut reports = [(Link::L1, transmitter_report(1)), (Link::L2, new(2)), (Link::L5, new(5))];
    let mut peers = Vec::new();
    for step in 0..30 {
        let mut ask = |(link, report): &mut (Link, TransmitterReport)| {
            report.sender.advance();
            coordinator
                .transmitter(*link, report, 0.02 * f64::from(step))
                .unwrap()
                .peers
                .into_keys()
                .collect::<Vec<_>>()
        };
        peers = reports.iter_mut().map(&mut ask).collect();
    }
    assert_eq!(peers[..2], [vec![Link::L2], vec![Link::L1, Link::L5]]);
}

#[test]
fn paper_four_falls_and_recovers_and_its_report_has_both_figures() {
    let shell = Shell::new();
    let run = shell.run("ncofdm run paper-four --json --out out").succeeded().json();
    let worst = |phase: &serde_json::Value| {
        phase["links"]
            .as_object()
            .unwrap()
            .values()
            .map(|link| link["goodput_bps"].as_f64().unwrap() / 1e3)
            .fold(f64::MAX, f64::min)
    };
    let worst: Vec<f64> = run["phases"].as_array().unwrap().iter().map(worst).collect();
    println!("{worst:.0?}");
    assert!(worst[1] < 0.5 * worst[0] && worst[2] > 0.5 * worst[0], "{worst:?}");
    assert!(worst[3..].chunks(3).all(|spans| spans[0] > spans[2] && spans[2] > 0.0), "{worst:?}");
    let report = String::from_utf8(shell.read("out/report.html")).unwrap();
    assert!(
        ["Fig. 4", "Fig. 6", "C, model", "reallocated, measured"].iter().all(|part| report.contains(part))
    );
}
