//! Mistakes get one line that names the cause, and the right exit code.

use ncofdm::Complex32;
use ncofdm::emulator::air::impair::Awgn;

use crate::shell::Shell;

#[track_caller]
fn assert_refused(shell: &Shell, line: &str, code: i32, cause: &str) {
    let outcome = shell.run(line).failed(code, cause);
    assert_eq!(outcome.stderr.lines().filter(|line| line.starts_with("error")).count(), 1, "{outcome:?}");
    assert!(!outcome.stderr.contains("panicked"), "{outcome:?}");
}

#[test]
fn bad_usage_exits_with_2_and_writes_nothing() {
    let shell = Shell::new();
    let cases = [
        ("--channels 29", "outside 1-28"),
        ("--channels 0-3", "outside 1-28"),
        ("--channels 9-3", "backwards"),
        ("--link L9", "L1 to L8"),
        ("--mcs 8psk", "qpsk-1/2"),
        ("--mcs auto", "--serve"),
        ("--shaping flat", "standard or deep"),
        ("--packet-size 4001", "--packet-size"),
        ("--duration -1", "--duration"),
        ("--rate 5e5", "bandwidth"),
        ("--allocator nowhere", "HOST:PORT"),
    ];
    for (flags, cause) in cases {
        assert_refused(&shell, &format!("ncofdm-tx --radio file:a.cf32 --packets 1 {flags}"), 2, cause);
    }
    assert!(!shell.path("a.cf32").exists());
    assert_refused(&shell, "ncofdm-tx --link L1", 2, "NCOFDM_RADIO");
    assert_refused(&shell, "ncofdm-rx", 2, "NCOFDM_RADIO");
    assert_refused(&shell, "ncofdm-tx --radio file:- --json", 2, "standard output");
    assert_refused(&shell, "ncofdm-rx --radio file:a.cf32 --output - --json", 2, "standard output");
}

#[test]
fn files_that_cannot_be_used_exit_with_1_and_lose_nothing() {
    let shell = Shell::new();
    shell
        .run("ncofdm-tx --radio file:a.cf32 --packets 20; echo precious > kept; cp a.cf32 copy.cf32")
        .succeeded();
    let cases = [
        ("ncofdm-tx --radio file:a.cf32 --input nowhere", "nowhere"),
        ("ncofdm-tx --radio file:no/a.cf32 --packets 1", "no/a.cf32"),
        ("ncofdm-tx --radio file:/dev/full", "space"),
        ("ncofdm-tx --radio file:- | head -c 100 > /dev/null", "pipe"),
        ("ncofdm-rx --radio file:nowhere.cf32 --output kept", "nowhere.cf32"),
        ("ncofdm-rx --radio file:a.cf32 --output no/out", "no/out"),
        ("ncofdm-rx --radio file:a.cf32 --output /dev/full", "space"),
        (
            "ncofdm-rx --radio file:- --output - < <(ncofdm-tx --radio file:- 2> /dev/null) | head -c 100 > /dev/null",
            "pipe",
        ),
        ("TMPDIR=nowhere ncofdm-rx --radio file:a.cf32", "TMPDIR"),
    ];
    cases.iter().for_each(|(line, cause)| assert_refused(&shell, line, 1, cause));
    assert_eq!(
        shell.run("ncofdm-rx --radio file:nowhere.cf32 --json").failed(1, "nowhere").json()["packets_ok"],
        0
    );
    shell.run("cmp a.cf32 copy.cf32 && grep precious kept").succeeded();
}

#[test]
fn a_transmitter_that_cannot_send_still_ends() {
    let (shell, deaf) = (Shell::new(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let ungranted =
        format!("ncofdm-tx --radio file:a.cf32 --duration 0.2 --allocator {}", deaf.local_addr().unwrap());
    assert_refused(&shell, &ungranted, 1, "granted no channels");
    // On one channel, the first frame is already more than a pipe holds.
    let unread = "mkfifo air; ncofdm-tx --radio file:air --channels 5 & exec 3< air; head -c 8 <&3 > /dev/null; kill $!; wait $!";
    assert_refused(&shell, unread, 1, "nothing reads the output");
}

#[test]
fn output_never_overwrites_the_input() {
    let shell = Shell::new();
    shell.run("ncofdm-tx --radio file:a.sigmf-meta --packets 2; cp a.sigmf-data a.cf32; ln -s a.cf32 soft; ln a.cf32 hard").succeeded();
    for line in [
        "ncofdm-tx --radio file:a.cf32 --input ./a.cf32",
        "ncofdm-tx --radio file:a.cf32 --input - < hard",
        "ncofdm-tx --radio file:a.sigmf-meta --input a.sigmf-data",
        "ncofdm-rx --radio file:a.cf32 --output soft",
        "ncofdm-rx --radio file:- --output hard < a.cf32",
        "ncofdm-rx --radio file:a.sigmf-data --output a.sigmf-meta",
    ] {
        assert_refused(&shell, line, 2, "overwrite");
    }
    shell.run("cmp a.cf32 a.sigmf-data && ncofdm-rx --radio file:a.sigmf-meta --strict").succeeded();
}

#[test]
fn a_recording_with_no_frame_says_what_was_seen() {
    let shell = Shell::new();
    let mut noise = vec![Complex32::ZERO; 300_000];
    Awgn::new(0.01, 1).apply(&mut noise);
    shell.write("noise.cf32", bytemuck::cast_slice(&noise));
    let make = "touch empty.cf32; head -c 800000 /dev/zero > zeros.cf32; tx() { ncofdm-tx --packets 5 --channels 1-28 --radio file:$@; }
        tx l2.cf32 --link L2; tx fast.cf32 --rate 2e6; tx odd.cf32 --rate 2.4e6; tx deep.cf32 --shaping deep; tx slow.cf32
        cat zeros.cf32 zeros.cf32 l2.cf32 > late.cf32";
    shell.run(make).succeeded();
    let cases = [
        ("empty.cf32", "empty"),
        ("zeros.cf32", "silence"),
        ("noise.cf32", "only noise"),
        ("l2.cf32", "--link L2"),
        ("late.cf32", "--link L2"),
        ("fast.cf32", "--rate 2000000"),
        ("odd.cf32", "--rate 2400000"),
        ("slow.cf32 --rate 2e6", "--rate 1000000"),
        ("deep.cf32", "--shaping deep"),
    ];
    for (radio, cause) in cases {
        let summary = shell.run(&format!("ncofdm-rx --json --radio file:{radio}")).failed(1, cause).json();
        assert_eq!((&summary["packets_ok"], &summary["goodput_bps"]), (&0.into(), &0.0.into()));
    }
}

#[test]
fn help_has_examples_and_every_binary_has_completions() {
    let shell = Shell::new();
    for binary in ["ncofdm", "ncofdm-tx", "ncofdm-rx", "ncofdm run", "ncofdm control"] {
        assert!(shell.run(&format!("{binary} --help")).succeeded().stdout.contains("Examples:"));
    }
    let completions = "(ncofdm completions bash; ncofdm-tx --completions bash; ncofdm-rx --completions bash) > all && source all && complete -p";
    assert_eq!(shell.run(completions).succeeded().stdout.lines().count(), 3);
}
