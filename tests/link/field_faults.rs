//! What breaks OFDM on real radios. Unless a test says otherwise: `qpsk-1/2`, 20 dB of SNR, 2 MS/s,
//! at least 99% of packets, and never a wrong byte.

use std::f64::consts::TAU;

use ncofdm::Complex32;
use ncofdm::dsp::iq::IqImbalance;
use ncofdm::emulator::air::impair::{Awgn, Oscillator, Taps, clip, clip_magnitude};
use ncofdm::emulator::air::{ClockOffset, Interferer, Signal as Kind};
use ncofdm::phy::kernels::{PreambleDetector, SampleSpan};
use ncofdm::phy::{Mcs, Receiver, Shaping};
use ncofdm::spectrum::{Decibels, Link, SUBCARRIERS};
use rand::RngExt;

use super::signal::{FULL, SPLIT, Signal, foreign, receive, rng, waveform};

fn l2(channels: &str, packets: usize) -> Signal {
    Signal::new(waveform(Link::L2, Shaping::Standard, 2e6), channels, Mcs::Qpsk12, packets)
}

/// A tone `subcarrier` subcarriers from the carrier, at 2 MS/s.
fn tone(subcarrier: f64, length: usize) -> Vec<Complex32> {
    (0..length).map(|n| Complex32::cis((TAU * (subcarrier / 256.0 * n as f64).fract()) as f32)).collect()
}

#[test]
fn frequency_offset_on_a_lone_link() {
    let deep = Signal::new(waveform(Link::L1, Shaping::Deep, 2e6), FULL, Mcs::Qpsk12, 10);
    let slow = Signal::new(waveform(Link::L2, Shaping::Standard, 1e6), FULL, Mcs::Qpsk12, 10);
    for signal in [Signal::usual(FULL, 10), l2(SPLIT, 10), deep, slow] {
        for offset_hz in (-20..=20).map(|step| f64::from(step) * 1600.0) {
            let heard = signal.clone().shifted(offset_hz).noisy(20.0);
            heard.assert_arrives(99, &format!("{offset_hz} Hz"));
            let measured =
                receive(heard.waveform, &heard.samples[..2 * heard.frame_length()])[0].frequency_offset_hz();
            assert!((measured - offset_hz).abs() < 10.0, "{measured} Hz for {offset_hz}");
        }
    }
}

#[test]
fn frequency_offset_beside_the_other_link() {
    let (low, high) = (Signal::usual("1-13", 100), l2("15-28", 30));
    for (own_hz, other_hz) in [(8e3, 0.0), (8e3, -8e3), (-8e3, 8e3)] {
        let other = high.clone().shifted(other_hz);
        low.clone()
            .shifted(own_hz)
            .plus(&other.samples, 4321, Decibels(10.0))
            .noisy(20.0)
            .assert_arrives(99, &format!("{own_hz}, {other_hz}"));
    }
}

#[test]
fn sample_clock_error_over_the_longest_frame() {
    for (channels, shaping, ppm) in
        [("1", Shaping::Standard, 40.0), ("28", Shaping::Standard, -40.0), ("14", Shaping::Deep, 40.0)]
    {
        let signal = Signal::new(waveform(Link::L1, shaping, 2e6), channels, Mcs::Bpsk12, 3);
        let padded = signal.map(|samples| samples.extend([Complex32::ZERO; 100]));
        padded
            .map(|samples| ClockOffset::new(ppm).apply(samples))
            .shifted(5e3)
            .noisy(20.0)
            .assert_arrives(99, channels);
    }
    let dense = Signal::new(waveform(Link::L2, Shaping::Standard, 2e6), FULL, Mcs::Qam64_56, 200);
    dense.map(|samples| ClockOffset::new(-40.0).apply(samples)).noisy(25.0).assert_arrives(99, "64-QAM");
}

#[test]
fn a_dc_offset_or_spur_as_strong_as_the_signal() {
    for (channels, packets) in [(FULL, 100), (SPLIT, 50), ("15", 5), ("1-2", 8)] {
        let signal = Signal::usual(channels, packets).shifted(3100.0);
        // DC, the middle of a used and an unused channel, and right beside the sync band.
        for subcarrier in [0.0, -30.3, 37.5, -55.2, -53.6] {
            let spur = tone(subcarrier, signal.samples.len());
            signal
                .clone()
                .plus(&spur, 0, Decibels(0.0))
                .noisy(20.0)
                .assert_arrives(99, &format!("{channels}, {subcarrier}"));
        }
    }
}

#[test]
fn a_spur_is_subtracted_though_a_jammer_elsewhere_is_louder() {
    for (jammed, subcarrier) in [("4", 37.5), ("28", -30.3), ("10", 1.5)] {
        let signal = Signal::usual(FULL, 30);
        let length = signal.samples.len();
        let jammer = foreign(&Interferer { channels: jammed.parse().ok(), ..Interferer::default() }, length);
        let heard = signal
            .plus(&tone(subcarrier, length), 0, Decibels(0.0))
            .plus(&jammer, 0, Decibels(12.0))
            .noisy(20.0);
        heard.assert_arrives(99, jammed);
        for frame in receive(heard.waveform, &heard.samples) {
            let column = (subcarrier + (SUBCARRIERS / 2) as f64).round() as usize;
            let sinr = frame.csi()[column].norm_sqr() / frame.noise()[column];
            assert!(sinr > 10.0, "{sinr} under the spur, with channel {jammed} jammed");
        }
    }
}

#[test]
fn iq_imbalance_mirrors_one_sync_band_onto_the_other() {
    let unbalance = |samples: &mut Vec<Complex32>| IqImbalance::new(Decibels(0.5), 3.0).apply(samples);
    let (low, high) = (Signal::usual("1-13", 100), l2("15-28", 100));
    Signal::usual(FULL, 100).shifted(2e3).noisy(20.0).map(unbalance).assert_arrives(99, "alone");
    low.clone()
        .plus(&high.samples, 999, Decibels(15.0))
        .noisy(20.0)
        .map(unbalance)
        .assert_arrives(99, "beside L2");
    assert!(receive(low.waveform, &high.map(unbalance).samples).is_empty(), "L2's image passed for L1");
}

#[test]
fn droop_echoes_and_phase_noise() {
    let droop = [0.1465, 0.707, 0.1465].map(Complex32::from);
    let signal = Signal::usual(FULL, 100).map(|samples| Taps::new(&droop).apply(samples));
    signal.clone().noisy(20.0).assert_arrives(99, "3 dB down at the band's edges");
    for turns in [0.0, 0.25, 0.5, 0.75] {
        // The last tap is 4 microseconds late.
        let mut taps = [Complex32::ZERO; 9];
        (taps[0], taps[3], taps[8]) =
            (0.82.into(), Complex32::new(0.1, 0.28), Complex32::from_polar(0.5, TAU as f32 * turns));
        let echoed = signal.clone().map(|samples| Taps::new(&taps).apply(samples));
        echoed
            .map(|samples| Oscillator::new(700.0, 2e6).with_phase_noise(20.0, 5).apply(samples))
            .noisy(20.0)
            .assert_arrives(99, &format!("echo at {turns}"));
    }
    let rough = Signal::usual(SPLIT, 100)
        .map(|samples| Oscillator::new(0.0, 2e6).with_phase_noise(100.0, 6).apply(samples));
    rough.noisy(20.0).assert_arrives(99, "a linewidth of 100 Hz");
}

#[test]
fn clipped_peaks() {
    let signal = Signal::usual(FULL, 100);
    let rms = signal.power.sqrt() as f32;
    signal
        .clone()
        .map(|samples| clip_magnitude(samples, 2.0 * rms))
        .noisy(20.0)
        .assert_arrives(99, "in magnitude");
    signal.map(|samples| clip(samples, 2.0 * rms / 2f32.sqrt())).noisy(20.0).assert_arrives(99, "in I and Q");
}

#[test]
fn our_own_output_never_reaches_full_scale() {
    for (&mcs, fill) in Mcs::ALL.iter().flat_map(|mcs| [(mcs, 0), (mcs, 0xff)]) {
        let (mut transmitter, mut samples) = (
            ncofdm::phy::Transmitter::with_stream_id(waveform(Link::L1, Shaping::Standard, 2e6), 0),
            Vec::new(),
        );
        (0..20)
            .for_each(|_| transmitter.send(&[fill; 1500], FULL.parse().unwrap(), mcs, &mut samples).unwrap());
        let peak = samples.iter().map(|sample| sample.re.abs().max(sample.im.abs())).fold(0.0, f32::max);
        // Below the limiter too, so that it is not shaping the signal.
        assert!((0.3..0.95).contains(&peak), "{mcs}: {peak}");
    }
}

#[test]
fn any_input_level_and_steps_in_it() {
    let signal = Signal::usual(FULL, 300).noisy(20.0);
    let (unit, frame) = (signal.power.sqrt().recip() as f32, signal.frame_length());
    let stepped = |every: usize, levels: &[f32]| {
        signal.clone().map(|samples| {
            for (stretch, level) in samples.chunks_mut(every).zip(levels.iter().cycle()) {
                stretch.iter_mut().for_each(|sample| *sample *= unit * level);
            }
        })
    };
    stepped(frame, &[1e-4]).assert_arrives(100, "1e-4");
    stepped(frame, &[3e4]).assert_arrives(100, "3e4");
    stepped(3 * frame, &[1e-4, 3e4, 0.1, 10.0]).assert_arrives(99, "steps between frames");
    stepped(10 * frame + 3777, &[1.0, 30.0, 1e-4, 3e4, 1e4, 2.0]).assert_arrives(99, "steps within frames");
}

#[test]
fn no_noise_exact_zeros_and_frames_back_to_back() {
    for (rate_hz, mcs) in [(1e6, Mcs::Qam64_56), (2e6, Mcs::Qam64_56), (2e6, Mcs::Qpsk12)] {
        let signal = Signal::new(waveform(Link::L1, Shaping::Standard, rate_hz), FULL, mcs, 100);
        signal.assert_arrives(100, "back to back");
        let frame = signal.frame_length();
        let spaced = |samples: &mut Vec<Complex32>| {
            let with_gap =
                |(index, frame): (usize, &[Complex32])| [frame, &vec![Complex32::ZERO; 37 * index]].concat();
            *samples = samples.chunks(frame).enumerate().flat_map(with_gap).collect();
        };
        signal.map(spaced).assert_arrives(100, "with zeros between");
    }
}

#[test]
fn frames_at_the_very_start_and_end_and_a_lone_one() {
    // `Signal` starts at sample 0 and stops at the last frame's last whole symbol.
    assert_eq!(Signal::usual(SPLIT, 3).noisy(20.0).arrivals(), [0, 1, 2]);
    for mcs in [Mcs::Qpsk12, Mcs::Qam64_56] {
        let lone = Signal::new(waveform(Link::L1, Shaping::Standard, 2e6), FULL, mcs, 1)
            .map(|samples| samples.extend([Complex32::ZERO; 16]));
        let frames = Receiver::new(lone.waveform).push(&lone.samples);
        assert_eq!(frames[0].payload(), Some(&lone.payloads[0][..]), "it must come out with no more input");
    }
}

#[test]
fn odd_masks() {
    let every_other = |first: usize| {
        (first..=28).step_by(2).map(|channel| channel.to_string()).collect::<Vec<_>>().join(",")
    };
    for (channels, packets) in
        [("7", 5), (&every_other(1), 50), (&every_other(2), 50), ("15", 5), ("1,28", 10), ("1", 5), ("28", 5)]
    {
        Signal::usual(channels, packets).shifted(-4e3).noisy(20.0).assert_arrives(99, channels);
        l2(channels, packets).shifted(4e3).noisy(20.0).assert_arrives(99, channels);
    }
}

#[test]
fn dropped_and_broken_samples_cost_only_the_frames_that_they_touch() {
    let signal = Signal::usual(FULL, 30).noisy(20.0);
    let frame = signal.frame_length();
    let spoilt = signal.map(|samples| {
        samples[3 * frame + 500] = Complex32::new(f32::NAN, 0.0);
        samples[7 * frame - 300] = Complex32::new(1.0, f32::INFINITY);
        samples[10 * frame + frame / 2] = Complex32::new(f32::MAX, f32::MIN);
        samples[13 * frame + 9000..13 * frame + 20_000].fill(Complex32::new(f32::NAN, f32::NAN));
        samples.drain(25 * frame + 9000..26 * frame - 1000);
        samples.drain(20 * frame + frame / 2..20 * frame + frame / 2 + 363);
        samples.drain(16 * frame + frame / 2..17 * frame + 100);
    });
    let (touched, arrived) = ([3, 6, 10, 13, 16, 17, 20, 25], spoilt.arrivals());
    assert!((0..30).all(|number| touched.contains(&number) || arrived.contains(&number)), "{arrived:?}");
    assert!(arrived.contains(&10), "the code should absorb one lost symbol");
}

#[test]
fn any_damage_gives_no_wrong_packet_and_the_receiver_recovers() {
    let (mut random, signal) = (rng(8), Signal::usual(SPLIT, 6).noisy(20.0));
    let frame = signal.frame_length();
    for case in 0..40 {
        let spoilt = signal.clone().map(|samples| {
            for _ in 0..random.random_range(1..12) {
                let start = random.random_range(0..3 * frame);
                let end = start + 10f64.powf(random.random_range(0.0..4.5)) as usize;
                let (level, turn) =
                    (10f32.powi(random.random_range(-25..25)), random.random_range(-3.0..3.0));
                match random.random_range(0..4) {
                    0 => samples[start..end].iter_mut().for_each(|sample| *sample *= level),
                    1 => samples[start..end].fill([0.0, f32::NAN, f32::INFINITY, level][end % 4].into()),
                    2 => {
                        (start..end).for_each(|n| samples[n] += Complex32::from_polar(level, turn * n as f32))
                    }
                    _ => samples.copy_within(start..end, start / 2),
                }
            }
        });
        let frames = receive(spoilt.waveform, &spoilt.samples);
        let intact: Vec<_> =
            frames.iter().filter_map(|frame| frame.sequence().zip(frame.payload())).collect();
        assert!(
            intact.iter().all(|&(number, payload)| payload == signal.payloads[number as usize]),
            "{case}"
        );
        assert!(intact.ends_with(&[(4, &signal.payloads[4]), (5, &signal.payloads[5])]), "{case}");
    }
}

/// The receiver's work beyond its steady search is in proportion to its false triggers.
#[test]
fn noise_a_tone_or_a_foreign_signal_gives_no_frame_and_few_triggers() {
    const SECONDS: usize = 3;
    let (own, length) = (waveform(Link::L1, Shaping::Standard, 2e6), SECONDS * 2_000_000);
    let mut noise = vec![Complex32::ZERO; length];
    Awgn::new(1e-3, 3).apply(&mut noise);
    let ofdm = foreign(
        &Interferer { signal: Kind::Ofdm, channels: FULL.parse().ok(), ..Interferer::default() },
        length,
    );
    let other = l2(FULL, SECONDS * 50).samples;
    for (name, samples) in [
        ("noise", noise),
        ("tone", tone(-60.3, length)),
        ("DC", tone(0.0, length)),
        ("OFDM", ofdm),
        ("L2", other),
    ] {
        assert!(receive(own, &samples).is_empty(), "{name}");
        let mut triggers = Vec::new();
        PreambleDetector::new(&own).advance(SampleSpan { start: 0, samples: &samples }, &mut triggers);
        assert!(
            triggers.len() < 50 * SECONDS,
            "{name}: {} triggers, more than a busy link has frames",
            triggers.len()
        );
    }
}
