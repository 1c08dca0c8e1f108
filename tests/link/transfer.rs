//! Files and patterns through `ncofdm-tx` and `ncofdm-rx`.

use ncofdm::phy::Mcs;
use ncofdm::spectrum::ChannelMask;
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::shell::{Shell, samples_of, seeded};
use crate::signal::random_bytes;

/// Bytes in one frame of 1500 bytes on the full mask at `qpsk-1/2`, as cf32 at 1 MS/s.
const FRAME_BYTES: usize = 118 * 168 * 8;

fn with_input(length: usize) -> Shell {
    let shell = Shell::new();
    shell.write("in", random_bytes(length, 1));
    shell
}

fn counts(summary: &Value) -> [u64; 3] {
    ["packets_ok", "packets_failed", "packets_missing"].map(|field| summary[field].as_u64().unwrap())
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_file_of_any_length_arrives_identical_for_every_mcs(
        length in prop_oneof![0..3usize, 1499..1502usize, 0..7000usize],
        bits in prop_oneof![1..1u32 << 28, (0..28u32).prop_map(|bit| 1 << bit)],
        (link, rate, shaping) in (1..=2, 1..=2, prop_oneof!["standard", "deep"]),
    ) {
        let (shell, channels) = (with_input(length), ChannelMask::from_bits(bits));
        let both = format!("--link L{link} --rate {rate}e6 --shaping {shaping} --radio file:air.cf32 --json");
        for mcs in Mcs::ALL {
            let sent = shell.run(&format!("ncofdm-tx {both} --channels {channels} --mcs {mcs} --input in")).succeeded().json();
            let got = shell.run(&format!("ncofdm-rx {both} --output out --strict")).succeeded().json();
            prop_assert!(shell.read("out") == shell.read("in"), "{}", mcs);
            prop_assert_eq!(&sent["packets"], &json!(length.div_ceil(1500)));
            prop_assert_eq!(&sent["samples"], &json!(shell.read("air.cf32").len() / 8));
            prop_assert_eq!((&got["packets_ok"], &got["bytes"], &got["channels"]), (&sent["packets"], &json!(length), &json!(channels)));
        }
    }
}

#[test]
fn an_empty_file_is_one_end_of_stream_frame() {
    let shell = with_input(0);
    shell.write("out", "stale");
    shell.run("ncofdm-tx --link L1 --radio file:air.cf32 --input in").succeeded();
    let got = shell.run("ncofdm-rx --radio file:air.cf32 --output out --strict --json").succeeded().json();
    assert_eq!((counts(&got), &got["streams"], shell.read("out").len()), ([0; 3], &json!(1), 0));
}

#[test]
fn pipes_carry_the_payload_and_the_samples() {
    let shell = with_input(50_000);
    shell.run("cat in | ncofdm-tx --link L2 --radio file:- --input - | ncofdm-rx --link L2 --radio file:- --output - --strict > out").succeeded();
    assert!(shell.read("out") == shell.read("in"));
}

#[test]
fn recordings_at_other_rates_formats_and_bandwidths() {
    let shell = with_input(20_000);
    let cases = [
        ("a.CS16 --rate 2.048e6", ""),
        ("a.cu8 --rate 2.4e6", ""),
        ("a.cs8 --rate 25e6", ""),
        ("a.wav", "--rate 1.2e6"),
        ("a.sigmf-meta", "--rate 2.5e6"),
        ("a.cf32 --bandwidth 10e6 --rate 20e6", ""),
    ];
    for (both, tx) in cases {
        shell.run(&format!("ncofdm-tx --radio file:{both} {tx} --mcs 16qam-3/4 --input in && ncofdm-rx --radio file:{both} --output out")).succeeded();
        assert!(shell.read("out") == shell.read("in"), "{both}");
    }
    let sent = shell.run("ncofdm-tx --radio file:b.cf32 --rate 2.4e6 --input in --json").succeeded().json();
    let mut samples = samples_of(&shell.read("b.cf32"));
    assert_eq!(sent["samples"], samples.len());
    ncofdm::emulator::air::impair::Oscillator::new(-400e3, 2.4e6).apply(&mut samples);
    shell.write("b.cf32", bytemuck::cast_slice(&samples));
    shell.run("ncofdm-rx --radio file:b.cf32 --rate 2.4e6").failed(1, "--offset");
    shell
        .run("ncofdm-rx --radio file:b.cf32 --rate 2.4e6 --offset -400e3 --output out && cmp in out")
        .succeeded();
}

#[test]
fn both_links_take_their_own_share_of_one_allocation() {
    let shell = Shell::new();
    let share = |link: &str, more: &str| {
        let sent = shell
            .run(&format!("ncofdm-tx --link {link} --radio file:/dev/null --packets 1 --json {more}"))
            .succeeded()
            .json();
        serde_json::from_value::<ChannelMask>(sent["channels"].clone()).unwrap()
    };
    let (l1, l2) = (share("L1", ""), share("L2", ""));
    assert!(
        (l1.widened() & l2).is_empty() && l1.len().min(l2.len()) == 13 && l1.len() + l2.len() == 27,
        "{l1} and {l2}"
    );
    assert!(
        l1.iter().all(|channel| channel.number() != 28) && l2.iter().all(|channel| channel.number() != 1)
    );
    assert_eq!([share("L1", "--span 6").span(), share("L2", "--span 6").len()], [6, 6]);
}

#[test]
fn a_restarted_transmitter_is_followed_from_its_first_frame() {
    let shell = with_input(4000);
    shell
        .run("for name in a b; do ncofdm-tx --radio file:$name.cf32 --channels 1-28 --input in; done")
        .succeeded();
    // Killed after two packets; then a whole run; then the very same run again.
    let got = shell.run(&format!(
        "(head -c {} a.cf32; cat b.cf32 b.cf32) | ncofdm-rx --radio file:- --output out --json",
        2 * FRAME_BYTES
    ));
    let (got, input) = (got.succeeded().json(), shell.read("in"));
    assert_eq!((counts(&got), &got["streams"]), ([8, 0, 1], &json!(3)));
    assert!(shell.read("out") == [&input[..3000], &input, &input].concat());
}

#[test]
fn lost_packets_are_counted_and_warned_of_wherever_they_were() {
    let shell = with_input(15_000);
    shell.run("ncofdm-tx --radio file:a.cf32 --channels 1-28 --input in; cat in | ncofdm-tx --radio file:p.cf32 --channels 1-28 --input -").succeeded();
    let (whole, piped) = (shell.read("a.cf32"), shell.read("p.cf32"));
    let mut spoilt = whole.clone();
    spoilt[4 * FRAME_BYTES + FRAME_BYTES / 4..5 * FRAME_BYTES].fill(0);
    let cases = [
        (&whole[2 * FRAME_BYTES..], [8, 0, 2]),
        (&whole[..7 * FRAME_BYTES], [7, 0, 3]),
        (&whole[..9 * FRAME_BYTES + FRAME_BYTES / 3], [9, 1, 1]),
        (&spoilt[..], [9, 1, 1]),
        (&piped[..7 * FRAME_BYTES], [7, 0, 1]),
    ];
    for (recording, expected) in cases {
        shell.write("cut.cf32", recording);
        let got = shell.run("ncofdm-rx --radio file:cut.cf32 --output out --json").succeeded();
        assert_eq!((counts(&got.json()), shell.read("out").len() as u64), (expected, 1500 * expected[0]));
        assert!(got.stderr.contains("warning: ") && got.stderr.contains("missing"), "{got:?}");
        assert_eq!(
            counts(&shell.run("ncofdm-rx --radio file:cut.cf32 --strict --json").failed(1, "missing").json()),
            expected
        );
    }
}

#[test]
fn the_missing_bytes_of_a_file_are_listed() {
    let shell = with_input(14_600);
    shell.run("ncofdm-tx --radio file:a.cf32 --channels 1-28 --input in").succeeded();
    let (whole, input) = (shell.read("a.cf32"), shell.read("in"));
    // Frames that are silenced from so many symbols on: with 24 or more, their headers are still read.
    for (lost, from_symbol, ranges, effect) in [
        (&[][..], 0, json!([]), ""),
        (&[0, 3, 4], 0, json!([[0, 1500], [4500, 7500]]), "from 0 on is misplaced"),
        (
            &[2, 8],
            26,
            json!([[3000, 4500], [12_000, 13_500]]),
            "3000-4499, 12000-13499; the gaps are closed up",
        ),
        (&[8, 9], 26, json!([[12_000, 14_600]]), "cut short"),
    ] {
        let mut recording = whole.clone();
        for frame in lost {
            let end = ((frame + 1) * FRAME_BYTES).min(whole.len() - 25 * 168 * 8);
            recording[frame * FRAME_BYTES + from_symbol * 168 * 8..end].fill(0);
        }
        shell.write("b.cf32", recording);
        let got = shell.run("ncofdm-rx --radio file:b.cf32 --output out --json").succeeded();
        assert!(got.json()["missing_ranges"] == ranges && got.stderr.contains(effect), "{got:?}");
        let kept = input.chunks(1500).enumerate().filter(|(packet, _)| !lost.contains(packet));
        assert!(shell.read("out") == kept.flat_map(|(_, bytes)| bytes.to_vec()).collect::<Vec<_>>());
        assert!(!got.stderr.contains("more than one stream"), "{got:?}");
    }
    shell.write("b.cf32", [&whole, &whole[FRAME_BYTES..]].concat());
    let got = shell.run("ncofdm-rx --radio file:b.cf32 --output out --json").succeeded();
    assert!(got.json()["missing_ranges"] == json!([[14_600, 16_100]]), "{got:?}");
    assert!(got.stderr.contains("more than one stream"), "{got:?}");
}

#[test]
fn lost_samples_do_not_let_a_short_frame_overtake_a_long_one() {
    let shell = with_input(15_020);
    for seed in 0..12 {
        shell
            .run(&format!("ncofdm-tx --radio file:a.cf32 --channels 1-28 --input in --seed {seed}"))
            .succeeded();
        let mut recording = shell.read("a.cf32");
        recording.drain(10 * FRAME_BYTES - 8 * 4400..10 * FRAME_BYTES);
        shell.write("a.cf32", recording);
        shell.run("ncofdm-rx --radio file:a.cf32 --output out --strict && cmp in out").succeeded();
    }
}

#[test]
fn a_piped_file_is_whole_only_if_all_of_it_was_sent() {
    let shell = with_input(15_100);
    let through = |feed: &str, flags: &str| {
        shell.run(&format!("{feed} | ncofdm-tx --radio file:a.cf32 --input - {flags}; ncofdm-rx --radio file:a.cf32 --output out --strict"))
    };
    through("cat in", "--packets 100").succeeded();
    assert!(
        through("cat in", "--duration 0.05")
            .failed(1, "missing")
            .stderr
            .contains("before the end of the input")
    );

    // What was read of a packet when the signal came is sent too.
    let stopped = "rm a.cf32; mkfifo feed; ncofdm-tx --radio file:a.cf32 --input - < feed & exec 3> feed; head -c 2000 in >&3
        until [ -s a.cf32 ]; do sleep 0.05; done; sleep 0.3; kill $!; kill $!; wait $!";
    shell.run(stopped).succeeded();
    shell.run("ncofdm-rx --radio file:a.cf32 --output out --strict").failed(1, "missing");
    assert!(shell.read("out") == shell.read("in")[..2000]);
}

#[test]
fn a_recording_cut_inside_a_sample_decodes_up_to_the_cut() {
    let shell = Shell::new();
    let line = format!(
        "ncofdm-tx --radio file:a.cf32 --channels 1-28 --duration 0.1 > /dev/null; truncate -s {} a.cf32; ncofdm-rx --radio file:a.cf32 --json",
        3 * FRAME_BYTES + 5
    );
    let got = shell.run(&line).succeeded();
    assert!(counts(&got.json())[0] == 3 && got.stderr.contains("warning: "), "{got:?}");
}

#[test]
fn ctrl_c_drains_flushes_and_prints_the_summary() {
    let shell = Shell::new();
    // With job control on, bash does not make background commands ignore SIGINT.
    let until_delivered =
        "set -m; mkfifo air; ncofdm-rx --radio file:air --output out --json > rx.json & rx=$!
        ncofdm-tx --radio file:air --json > tx.json & tx=$!; until [ -s out ]; do sleep 0.05; done";
    let summary = |name: &str| serde_json::from_slice::<Value>(&shell.read(name)).unwrap();
    shell.run(&format!("{until_delivered}; kill -INT $tx; wait $tx && wait $rx")).succeeded();
    assert_eq!(counts(&summary("rx.json")), [summary("tx.json")["packets"].as_u64().unwrap(), 0, 0]);
    assert_eq!(summary("tx.json")["bytes"], shell.read("out").len());

    let stopped = shell.run(&format!("rm air out; {until_delivered}; kill -INT $rx; wait $rx && wait $tx"));
    assert!(
        stopped.code == Some(1) && stopped.stderr.contains("error: "),
        "the transmitter meets a closed pipe: {stopped:?}"
    );
    assert_eq!(
        (counts(&summary("rx.json"))[2], &summary("rx.json")["bytes"]),
        (0, &json!(shell.read("out").len()))
    );
}

#[test]
fn a_strangers_futuresdr_configuration_changes_nothing() {
    let shell = Shell::new();
    shell.write("config.toml", "buffer_size = \"many\"\nlog_level = \"trace\"\nctrlport_enable = true\n");
    let got = shell.run("ncofdm-tx --radio file:- --packets 3 | ncofdm-rx --radio file:- --json").succeeded();
    assert_eq!(counts(&got.json()), [3, 0, 0]);
}

#[test]
#[ignore = "needs GNU Radio"]
fn a_file_crosses_gnu_radios_channel_model() {
    let shell = with_input(150_000);
    let outcome = shell.run("$PROJECT/scripts/gnuradio_loopback.py in out").succeeded();
    assert!(shell.read("out") == shell.read("in"), "{outcome:?}");
}
