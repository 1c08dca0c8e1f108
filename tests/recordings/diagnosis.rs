//! Recordings that hold a link, and are misdescribed, clipped or shared with the other link.

use ncofdm::Complex32;
use ncofdm::dsp::iq::IqImbalance;
use ncofdm::dsp::mixer::phasor;
use ncofdm::mac::Tally;
use ncofdm::phy::{Mcs, Shaping, Waveform};
use ncofdm::radio::Received;
use ncofdm::radio::diagnosis::{Evidence, ExcerptRecorder, Reading};
use ncofdm::radio::file::SampleFormat::{Cf32, Cs8, Cs16, Cs32, Cu8};
use ncofdm::radio::file::{self, FileInput};
use ncofdm::spectrum::{Decibels, Link};

use crate::make::{Scene, assert_reads, encoded, noise, receive, scaled, suggestion, sum};
use crate::shell::{Shell, samples_of};

/// Checks that `file`, read with the flags `given`, gets the `expected` ones, and that those decode it.
#[track_caller]
fn assert_suggests(file: &str, bytes: Vec<u8>, given: &str, expected: &str) {
    let shell = Shell::new();
    shell.write(file, bytes);
    let outcome = receive(&shell, &format!("{file} {given}"));
    let summary = outcome.json();
    assert!(summary["diagnosis"]["cause"] == "settings" && outcome.stderr.contains(expected), "{outcome:?}");
    assert_eq!(suggestion(&summary), expected);
    assert_reads(&shell, &format!("{file} {expected}"));
}

#[test]
fn each_single_mistake_gets_its_flag() {
    let usual = Scene::default();
    let slow = Scene { mcs: Mcs::Qpsk12, ..usual };
    for (file, scene, format, expected) in [
        ("swapped.cf32", Scene { invert: true, ..usual }, Cf32, "--link L1 --rate 2000000 --invert"),
        ("really-cs8.cu8", usual, Cs8, "--link L1 --format cs8 --rate 2000000"),
        ("decodes-all-the-same.cu8", slow, Cs8, "--link L1 --format cs8 --rate 2000000"),
        ("really-cf32.cs16", usual, Cf32, "--link L1 --format cf32 --rate 2000000"),
        ("really-cs32.cf32", usual, Cs32, "--link L1 --format cs32 --rate 2000000"),
        (
            "off-centre.cf32",
            Scene { offset_hz: 60e3, ..usual },
            Cf32,
            "--link L1 --rate 2000000 --offset 60000",
        ),
        ("nearly.cf32", Scene { rate_hz: 2.002e6, ..usual }, Cf32, "--link L1 --rate 2002000"),
    ] {
        assert_suggests(file, encoded(&scene.samples(), format), "--rate 2e6", expected);
    }
}

#[test]
fn a_link_is_found_late_in_bursts_or_beside_stronger_signals() {
    let scene =
        Scene { link: Link::L2, shaping: Shaping::Deep, mcs: Mcs::Qpsk12, snr_db: 12.0, ..Scene::default() };
    let scene = Scene { rate_hz: 2.56e6, offset_hz: -500e3, channels: "3-6,20-25".parse().unwrap(), ..scene };
    let expected = "--link L2 --shaping deep --format cs8 --rate 2560000 --offset -500000";
    for scene in [Scene { lead_seconds: 1.5, ..scene }, Scene { pause: 3333, packet_bytes: 200, ..scene }] {
        assert_suggests("a.cu8", encoded(&scene.samples(), Cs8), "", expected);
    }
    let weak = scaled(&scene.samples(), 0.1);
    let tone_and_dc: Vec<_> = (0..weak.len()).map(|index| 0.4 * phasor(0.3 * index as f64) + 0.2).collect();
    assert_suggests("a.cf32", encoded(&sum(&weak, &tone_and_dc), Cs16), "", &expected.replace("cs8", "cs16"));
}

#[test]
fn an_odd_rate_is_measured_from_short_bursts_of_frames() {
    let shell = Shell::new();
    for (seed, rate_hz) in [(1, 1_042_910.0), (2, 3_141_593.0), (3, 7_654_321.0)] {
        let channels = "1,4-5,8,10,12,17,19-20,22".parse().unwrap();
        let scene = Scene {
            channels,
            mcs: Mcs::Bpsk12,
            packets: 2,
            packet_bytes: 200,
            snr_db: 10.0,
            ..Scene::default()
        };
        let burst = |turn: u32| Scene {
            rate_hz,
            seed: seed + 9 * turn,
            lead_seconds: 1.37e-3 * f64::from(turn),
            ..scene
        };
        shell.write("a.cs16", encoded(&[0, 1, 2].map(|turn| burst(turn).samples()).concat(), Cs16));
        let flags = suggestion(&receive(&shell, "a.cs16").json());
        assert_eq!(receive(&shell, &format!("a.cs16 {flags}")).json()["packets_ok"], 6, "{rate_hz}: {flags}");
    }
}

#[test]
fn eight_bits_in_a_wider_format_are_not_taken_for_bytes() {
    let coarse = Cs8.encoding().to_samples(&encoded(&Scene::default().samples(), Cs8));
    for format in [Cs16, Cf32] {
        let expected = format!("--link L1 --format {format} --rate 2000000");
        assert_suggests("a.cs8", encoded(&coarse, format), "", &expected);
    }
}

#[test]
fn the_image_of_a_mirrored_link_does_not_pass_for_it() {
    let channels = "2-10".parse().unwrap();
    let mut samples =
        Scene { invert: true, channels, mcs: Mcs::Qpsk12, snr_db: 35.0, ..Scene::default() }.samples();
    IqImbalance::new(Decibels(1.0), 5.0).apply(&mut samples);
    assert_suggests("a.cf32", encoded(&samples, Cf32), "--rate 2M", "--link L1 --rate 2000000 --invert");
}

#[test]
fn a_pipe_is_searched_too_and_the_suggestion_repeats_the_flags_that_were_right() {
    let shell = Shell::new();
    shell
        .run("ncofdm-tx --radio file:a.cu8 --packets 5 --channels 1-28 --bandwidth 500k --rate 1.2M --invert")
        .succeeded();
    let outcome = shell.run("cat a.cu8 | ncofdm-rx --json --radio file:- --format cu8 --bandwidth 500k");
    let flags = suggestion(&outcome.failed(1, "mirrored").json());
    assert_eq!(flags, "--link L1 --bandwidth 500000 --format cu8 --rate 1200000 --invert");
    assert_reads(&shell, &format!("- {flags} < a.cu8"));
}

#[test]
fn where_the_rate_is_certain_it_is_the_bandwidth_that_is_suggested() {
    let shell = Shell::new();
    shell
        .run("ncofdm-tx --radio file:a.cf32 --packets 5 --channels 1-28 --bandwidth 1.25M --rate 2M")
        .succeeded();
    let request =
        FileInput { path: shell.path("a.cf32"), format: None, rate_hz: Some(2e6), default_rate_hz: 1e6 };
    let given = Reading {
        format: None,
        rate_hz: 2e6,
        downconversion: Default::default(),
        waveform: Waveform::new(Link::L1),
    };
    let (mut source, mut recorder) = (file::open(&request).unwrap(), ExcerptRecorder::new(&given));
    let mut buffer = [Complex32::ZERO; 999];
    while let Received::Samples(count) = source.read(&mut buffer).unwrap() {
        recorder.push(&*source, &buffer[..count], false);
    }
    let (excerpts, tally) = (&recorder.finish(), &Tally::default());
    let evidence = Evidence {
        given,
        is_rate_certain: true,
        excerpts,
        tally,
        clipped_share: 0.0,
        foreign_version: None,
        known_links: &[],
    };
    assert_eq!(
        evidence.diagnose().diagnosis.unwrap().flags.join(" "),
        "--link L1 --bandwidth 1250000 --rate 2000000"
    );
}

#[test]
fn invert_swaps_i_and_q() {
    let shell = Shell::new();
    shell
        .run("tx() { ncofdm-tx --packets 1 --seed 1 --radio file:$@; }; tx a.cf32 && tx b.cf32 --invert")
        .succeeded();
    let swapped: Vec<_> =
        samples_of(&shell.read("a.cf32")).iter().map(|z| Complex32::new(z.im, z.re)).collect();
    assert!(swapped == samples_of(&shell.read("b.cf32")));
}

#[test]
fn clipping_is_named_at_any_rate_and_scale() {
    let shell = Shell::new();
    let scene = Scene { mcs: Mcs::Qam64_34, ..Scene::default() };
    let overdriven = |scene: Scene| scaled(&scene.samples(), 15.0);
    let twelve_bits = scaled(&Cs16.encoding().to_samples(&encoded(&overdriven(scene), Cs16)), 1.0 / 16.0);
    for (file, flags, bytes) in [
        ("a.cs16", "--rate 2e6", encoded(&overdriven(scene), Cs16)),
        (
            "a.cu8",
            "--rate 2.4M --offset 250k",
            encoded(&overdriven(Scene { rate_hz: 2.4e6, offset_hz: 250e3, ..scene }), Cu8),
        ),
        ("b.cs16", "--rate 2e6", encoded(&twelve_bits, Cs16)),
    ] {
        shell.write(file, bytes);
        let summary = receive(&shell, &format!("{file} {flags}")).json();
        // I and Q each have a deviation of 2.12 full scales, and 1 - erf(1 / 3)^2 is 0.868.
        assert!((summary["clipped_share"].as_f64().unwrap() - 0.868).abs() < 0.02, "{summary}");
        assert_eq!(summary["diagnosis"]["cause"], "clipping");
        let text = shell.run(&format!("ncofdm-rx --radio file:{file} {flags}"));
        assert!(
            text.stdout.contains("% clipping") && text.stderr.contains("lower the receiver's gain"),
            "{text:?}"
        );
    }
}

#[test]
fn a_stronger_or_cleaner_other_link_is_mentioned() {
    let shell = Shell::new();
    let link = |link, channels: &str, mcs, gain| {
        scaled(
            &Scene { link, channels: channels.parse().unwrap(), mcs, snr_db: 60.0, ..Scene::default() }
                .samples(),
            gain,
        )
    };
    let heard = |l1_mcs, l1_gain, l2_gain| {
        let both =
            sum(&link(Link::L1, "1-13", l1_mcs, l1_gain), &link(Link::L2, "15-28", Mcs::Qpsk12, l2_gain));
        shell.write("a.cf32", encoded(&sum(&both, &noise(both.len(), 8e-4, 5)), Cf32));
        receive(&shell, "a.cf32 --rate 2M").succeeded()
    };
    for quiet in [heard(Mcs::Qpsk12, 1.0, 1.0), heard(Mcs::Qpsk12, 1.0, 0.3)] {
        assert!(!quiet.stderr.contains("warning") && quiet.json()["other_link"].is_null(), "{quiet:?}");
    }
    let stronger = heard(Mcs::Qpsk12, 0.3, 1.0);
    assert!(stronger.stderr.contains("L2, is there too and is stronger"), "{stronger:?}");
    assert!(stronger.json()["packets_ok"] == 5 && stronger.json()["diagnosis"].is_null(), "{stronger:?}");
    let cleaner = heard(Mcs::Qam64_34, 0.3, 0.3);
    assert!(cleaner.stderr.contains("is cleaner"), "{cleaner:?}");
    assert_eq!(suggestion(&cleaner.json()), "--link L2 --rate 2000000");
}

#[test]
fn a_link_that_is_merely_weak_gets_no_suggestion() {
    let shell = Shell::new();
    for (seed, snr_db) in [(1, -2.0), (2, 0.5), (3, 1.0), (4, 1.5)] {
        let scene =
            Scene { mcs: Mcs::Qpsk12, rate_hz: 2.4e6, offset_hz: 5e3, snr_db, seed, ..Scene::default() };
        shell.write("a.cs16", encoded(&scene.samples(), Cs16));
        let summary = receive(&shell, "a.cs16 --rate 2.4M").succeeded().json();
        assert!(summary["diagnosis"].is_null(), "{summary}");
    }
}
