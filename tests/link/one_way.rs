//! Repair and aggregation, through the binaries.

use std::net::UdpSocket;

use ncofdm::Complex32;
use ncofdm::mac::arq::{Endpoint, Settings};
use ncofdm::phy::kernels::Content;
use ncofdm::phy::{Frame, Waveform};
use ncofdm::spectrum::Link;
use serde_json::json;

use crate::shell::Shell;
use crate::signal::{random_bytes, receive};

/// At `qpsk-1/2` on every channel, in `cs8`. A repair packet's eight bytes more fit the same symbols.
const FRAME_BYTES: usize = 118 * 168 * 2;
const SEND: &str = "ncofdm-tx --channels 1-28 --repair 25 --radio file:a.cs8 --json --input";

/// 40 packets, 10 repair packets and the end.
fn sent() -> (Shell, Vec<u8>) {
    let shell = Shell::new();
    shell.write("in", random_bytes(60_000, 1));
    let summary = shell.run(&format!("{SEND} in")).succeeded().json();
    assert!(summary["packets"] == 40 && summary["repair_packets"] == 10, "{summary}");
    let recording = shell.read("a.cs8");
    (shell, recording)
}

fn silenced(recording: &[u8], frames: impl IntoIterator<Item = usize>) -> Vec<u8> {
    let mut recording = recording.to_vec();
    frames.into_iter().for_each(|frame| recording[frame * FRAME_BYTES..][..FRAME_BYTES].fill(0));
    recording
}

#[test]
fn lost_packets_are_restored_and_what_cannot_be_is_listed() {
    let (shell, recording) = sent();
    shell.write("b.cs8", silenced(&recording, [0, 1, 2, 3, 17, 30, 39, 41, 45]));
    let got = shell
        .run("ncofdm-rx --radio file:b.cs8 --output out --strict --json && cmp in out")
        .succeeded()
        .json();
    assert!(got["packets_repaired"] == 7 && got["packets_ok"] == 40 && got["bytes"] == 60_000, "{got}");

    shell.write("b.cs8", silenced(&recording, (4..14).chain([20])));
    let got =
        shell.run("ncofdm-rx --radio file:b.cs8 --output out --strict --json").failed(1, "11 of 40").json();
    assert_eq!(got["missing_ranges"], json!([[6000, 21_000], [30_000, 31_500]]));
    let file = shell.read("in");
    assert!(shell.read("out") == [&file[..6000], &file[21_000..30_000], &file[31_500..]].concat());

    shell.run(&format!("cat in | {SEND} -")).succeeded();
    shell.write("b.cs8", silenced(&shell.read("a.cs8"), 32..40));
    shell.run("ncofdm-rx --radio file:b.cs8 --output - --strict | cmp in").succeeded();
}

#[test]
fn a_receiver_that_joins_a_loop_in_the_middle_gets_the_file_once() {
    let (shell, first) = sent();
    shell.run(&format!("{SEND} in")).succeeded();
    let (late, again) = (&first[25 * FRAME_BYTES + 4000..], shell.read("a.cs8"));
    // Neither part is enough by itself.
    for (heard, flags) in [
        ([late, &again[..20 * FRAME_BYTES]].concat(), ""),
        ([late, &again, &again].concat(), ""),
        ([late, &again].concat(), "--once"),
    ] {
        shell.write("b.cs8", heard);
        let got = shell
            .run(&format!("ncofdm-rx --radio file:b.cs8 --output out --strict --json {flags} && cmp in out"))
            .succeeded();
        assert!(got.json()["streams"] == 1 && got.json()["packets_ok"] == 40, "{got:?}");
    }
    // Another file of the same length is never taken for the rest of this one.
    shell.write("other", random_bytes(60_000, 2));
    shell.run(&format!("{SEND} other")).succeeded();
    shell.write("b.cs8", [late, &shell.read("a.cs8")].concat());
    shell.run("ncofdm-rx --radio file:b.cs8 --strict").failed(1, "26 of 80");
}

#[test]
fn small_datagrams_share_frames_only_when_asked_to() {
    let shell = Shell::new();
    for (flags, shares) in [("", false), ("--aggregate", true), ("--link L3", true)] {
        let port = UdpSocket::bind("127.0.78.1:0").unwrap().local_addr().unwrap().port();
        // It is held while they are sent, so that they wait together.
        shell.run(&format!(
            "rm -f air; mkfifo air; ncofdm-tx --radio file:air --input udp:127.0.78.1:{port} --packets 200 --channels 1-28 {flags} & exec 3< air
            exec 4> /dev/udp/127.0.78.1/{port}; kill -STOP $!; for n in $(seq 200); do printf %030d $n >&4; printf %030d $n; done > in
            kill -CONT $!; cat <&3 > a.cf32; wait $!"
        )).succeeded();
        let link = if flags.contains("L3") { flags } else { "" };
        let got = shell
            .run(&format!("ncofdm-rx --radio file:a.cf32 --output out --strict --json {link} && cmp in out"))
            .succeeded()
            .json();
        assert!(
            got["packets_ok"] == 200 && (got["goodput_bps"].as_f64() > Some(120e3)) == shares,
            "{flags}: {got}"
        );
    }
}

#[test]
fn what_cannot_be_repaired_or_made_reliable_is_refused() {
    let shell = Shell::new();
    shell.write("in", "x");
    for (command, cause) in [
        ("ncofdm-tx --repair 25 --packets 1", "--repair is for a file"),
        ("ncofdm-tx --repair 101 --input in", "--repair"),
        ("ncofdm node --send L1 --input in --reliable", "a link each way"),
        ("ncofdm node --send L1 --receive L2 --input in --reliable --repair 5", "cannot be used with"),
        ("ncofdm node --send L1 --peer-timeout 3", "--reliable"),
    ] {
        shell.run(&format!("{command} --radio file:a.cf32")).failed(2, cause);
    }
    assert!(!shell.path("a.cf32").exists());
}

/// The stored recording holds three streams of L1 on channels 1-28: a file of 100 bytes in packets of 40 with 100%
/// repair, from its third packet on; three datagrams in one frame; and the frames of a reliable link with two packets.
#[test]
fn the_stored_frames_of_the_link_layer_still_decode() {
    let (shell, stored) =
        (Shell::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/formats/link-layer-v1.cs8"));
    let got = shell
        .run(&format!("ncofdm-rx --radio file:{stored} --output out --json"))
        .failed(1, "--reliable")
        .json();
    assert!(
        shell.read("out") == [&(0..100).collect::<Vec<u8>>()[..], b"onetwothree"].concat()
            && got["packets_repaired"] == 2
    );

    let bytes = std::fs::read(stored).unwrap();
    let samples: Vec<_> = bytes
        .chunks(2)
        .map(|pair| Complex32::new(f32::from(pair[0] as i8), f32::from(pair[1] as i8)))
        .collect();
    let settings = Settings {
        content: Content::Datagrams,
        stream: 9,
        total: None,
        adapts: false,
        expects_stream: true,
        timeout_seconds: 9.0,
    };
    let (mut endpoint, mut packets) = (Endpoint::new(settings), Vec::new());
    for (envelope, payload) in receive(Waveform::new(Link::L1), &samples).iter().filter_map(Frame::envelope) {
        endpoint.receive(envelope, payload, 0.0);
        packets.extend(endpoint.read().into_iter().flat_map(|segment| segment.packets));
        endpoint.confirm();
    }
    assert!(packets == [b"first", b"other"] && endpoint.progress(0.0).has_received);
}
