//! Air format 2 and windows, through the binaries.

use ncofdm::phy::Mcs;

use super::signal::random_bytes;
use crate::shell::Shell;

#[test]
fn a_seven_channel_window_works_at_312_500_samples_a_second() {
    let (shell, sent) = (Shell::new(), random_bytes(9000, 1));
    shell.write("sent", &sent);
    for flags in [
        "--radio file:air.cf32 --link L1 --sync inband --window 9-15 --rate 312.5k",
        "--radio file:air.cs16 --link L5 --window 22-28",
        "--radio file:air.sigmf-meta --link L8 --window 1 --frequency 915M",
        "--radio file:air.cf32 --link L3 --window 1-20 --rate 2.4M --offset 500k --invert",
    ] {
        let summary =
            shell.run(&format!("ncofdm-tx {flags} --input sent --mcs 256qam-3/4 --json")).succeeded().json();
        let received =
            shell.run(&format!("ncofdm-rx {flags} --output got --strict --json")).succeeded().json();
        assert!(
            shell.read("got") == sent && received["cfo_hz"].as_f64().unwrap().abs() < 5.0,
            "{flags}: {received}"
        );
        let rate_hz = summary["samples"].as_f64().unwrap() / summary["seconds"].as_f64().unwrap();
        assert!(
            summary["channels"].as_array().unwrap().len() != 7 || (rate_hz - 312_500.0).abs() < 50.0,
            "{summary}"
        );
    }
    // A receiver of the whole band finds it where the window's centre says, 10.5 subcarriers below the carrier.
    shell.run("ncofdm-tx --radio file:air.cf32 --link L4 --window 9-15 --rate 2M --input sent").succeeded();
    let whole = shell
        .run("ncofdm-rx --radio file:air.cf32 --link L4 --rate 2M --offset 82031.25 --strict --json")
        .succeeded()
        .json();
    assert!(whole["cfo_hz"].as_f64().unwrap().abs() < 5.0 && whole["channels"][0] == 9, "{whole}");
    let listed = shell.run("ncofdm inspect air.cs16 --window 22-28 --json").succeeded().json();
    assert!(listed["frames"][0]["link"] == "L5" && listed["frames"][0]["sync"] == "inband", "{listed}");
}

#[test]
fn one_node_sends_links_of_both_formats_and_inspect_lists_them() {
    let shell = Shell::new();
    let links = "L1,L2,L3,L7";
    shell
        .run(&format!(
            "ncofdm node --radio file:air.cf32 --rate 2M --send {links} --packets 3 --packet-size 200"
        ))
        .succeeded();
    let heard = shell
        .run(&format!("ncofdm node --radio file:air.cf32 --rate 2M --receive {links} --strict --json"))
        .succeeded()
        .json();
    assert!(links.split(',').all(|link| heard["received"][link]["packets_ok"] == 3), "{heard}");
    let listed = shell.run("ncofdm inspect air.cf32 --rate 2M --json").succeeded().json();
    let count = |sync: &str| {
        listed["frames"].as_array().unwrap().iter().filter(|frame| frame["sync"] == sync).count()
    };
    assert_eq!([count("edge"), count("inband")], [8, 8], "{listed}");
}

#[test]
fn a_receiver_with_the_wrong_sync_or_link_says_so_and_its_flags_work() {
    let shell = Shell::new();
    for (sent, given, cause) in [
        ("--sync inband", "", "the sync is inband"),
        ("", "--sync inband", "the sync is edge"),
        ("--link L6 --channels 4-9", "--link L3", "the frames are of L6"),
        ("--link L6 --window 4-9 --invert", "--link L6 --window 4-9", "mirrored"),
    ] {
        shell.run(&format!("ncofdm-tx --radio file:air.cf32 --packets 5 {sent}")).succeeded();
        let summary =
            shell.run(&format!("ncofdm-rx --radio file:air.cf32 --json {given}")).failed(1, cause).json();
        let flags: Vec<&str> = summary["diagnosis"]["flags"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|flag| flag.as_str())
            .collect();
        shell.run(&format!("ncofdm-rx --radio file:air.cf32 --strict {}", flags.join(" "))).succeeded();
    }
}

#[test]
fn bad_input_is_named_before_anything_is_written() {
    let shell = Shell::new();
    for (command, cause) in [
        ("ncofdm-tx --link L3 --sync edge", "L3 has no sync band"),
        ("ncofdm-rx --link L3 --sync edge", "L3 has no sync band"),
        ("ncofdm-tx --window 9-15", "a window needs in-band sync"),
        ("ncofdm-tx --link L3 --window 9-15 --channels 8-16", "channels 8,16 are outside the window"),
        ("ncofdm-tx --link L3 --window 9-15 --rate 200k", "too low for the window 9-15"),
        ("ncofdm-tx --link L3 --window 9,15", "one run of channels"),
        ("ncofdm-tx --mcs 256qam-5/6", "256qam-5/6 needs in-band sync"),
        ("ncofdm node --send L3,L4,L5 --window 9-12", "cannot serve 3 links"),
    ] {
        shell.run(&format!("{command} --radio file:air.cf32 --duration 1")).failed(2, cause);
        assert!(!shell.path("air.cf32").exists(), "{command}");
    }
}

/// Each stored recording, with the flags of both ends and those that made its streams.
fn recordings() -> [(&'static str, &'static str, Vec<String>); 2] {
    let every_mcs = Mcs::EVERY.iter().map(|mcs| format!("--mcs {mcs} --channels 1-10,13,16-28"));
    let every_head = ["2-14", "3-5,20-24", "9,11,27", "17"]
        .map(|channels| format!("--mcs 16qam-1/2 --channels {channels}"));
    [
        ("air-v2-L1.cs8", "--link L1 --sync inband", every_mcs.collect()),
        ("air-v2-L7-deep.cs8", "--link L7 --shaping deep", every_head.into()),
    ]
}

#[test]
fn the_stored_recordings_of_air_format_2_decode_and_are_still_what_is_sent() {
    for (name, flags, streams) in recordings() {
        let (shell, stored) =
            (Shell::new(), format!("{}/tests/data/formats/{name}", env!("CARGO_MANIFEST_DIR")));
        let got =
            shell.run(&format!("ncofdm-rx --radio file:{stored} {flags} --strict --json")).succeeded().json();
        assert_eq!(got["bytes"], 60 * streams.len());
        let send = |more| {
            format!(
                "ncofdm-tx --radio file:- --format cs8 --seed 7 --packets 1 --packet-size 60 {flags} {more};"
            )
        };
        shell.run(&format!("{{ {} }} > now.cs8", streams.iter().map(send).collect::<String>())).succeeded();
        let (then, now) = (std::fs::read(stored).unwrap(), shell.read("now.cs8"));
        // Another FFT may round a sample to the next step.
        assert!(
            then.len() == now.len() && then.iter().zip(&now).all(|(&a, &b)| (a as i8).abs_diff(b as i8) <= 1),
            "{name}"
        );
    }
}
