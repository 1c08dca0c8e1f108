//! Streams, commands and faults, as the host sees them.

use num_complex::Complex32;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::bench::{Bench, CONTINUOUS, ENDS_BURST, bytes, setup, split, stream_packet, write_packet};
use crate::emulator::n210::exercise;
use crate::emulator::n210::wire::{self, Port};

#[test]
fn a_timed_burst_meets_a_timed_capture_on_the_sample() {
    let mut bench = Bench::new([(0.0, 50); 2]);
    // The DC correction would answer the burst with a long tail.
    bench.write(1, &[(27, 1 << 31), (28, 1 << 31)]);
    bench.send(&[Complex32::new(0.5, -0.25); 10], ENDS_BURST, Some(255_000));
    bench.order(400, 250_000);
    bench.run(5);
    let packets = split(&mut bench.devices[1].receiver.packets.clone());
    assert_eq!(
        packets.iter().map(|packet| (packet[3], packet[0] & ENDS_BURST)).collect::<Vec<_>>(),
        [(250_000, 0), (250_000 + 363 * 50, ENDS_BURST)]
    );
    let heard = bench.heard();
    assert_eq!(heard.len(), 400);
    // The filters round the burst's edges, and leave its sum and its centre where they were.
    let sum: Complex32 = heard.iter().sum();
    let centre =
        heard.iter().zip(0u8..).map(|(sample, index)| sample.re * f32::from(index)).take(200).sum::<f32>()
            / sum.re;
    assert!(
        (sum / 10.0 - Complex32::new(0.25, -0.125)).norm() < 2e-3 && (centre - 104.5).abs() < 0.01,
        "{sum} {centre}"
    );
    let is_up = |index: &usize| heard[*index].re > 0.125;
    assert_eq!((0..400).filter(is_up).collect::<Vec<_>>(), (100..110).collect::<Vec<_>>());
    assert_eq!(bench.events().0, [1]);
}

#[test]
fn the_transmitter_is_paced_and_reports_its_faults() {
    let mut bench = Bench::new([(0.0, 50); 2]);
    (0..20).for_each(|_| bench.send(&[Complex32::ZERO; 250], 0, None));
    bench.run(2);
    assert_eq!(bench.events(), (vec![], 15));
    bench.run(1);
    assert_eq!(bench.events(), (vec![2], 19));
    bench.send(&[Complex32::ZERO], ENDS_BURST, Some(1000));
    bench.sequences[0] += 1;
    bench.send(&[Complex32::ZERO], ENDS_BURST, None);
    bench.run(1);
    assert_eq!(bench.events(), (vec![8, 4], 22));
}

#[test]
fn the_packet_after_a_gap_is_discarded_or_by_policy_its_whole_burst() {
    for (policy, events, played) in [(2, vec![32, 1, 1], vec![1, 3, 4, 5]), (4, vec![32, 1], vec![1, 5])] {
        let mut bench = Bench::new([(0.0, 50); 2]);
        bench.write(0, &[(147, policy)]);
        bench.order(CONTINUOUS, 0);
        for number in 1..=5u8 {
            bench.sequences[0] += u32::from(number == 2);
            let flags = if number >= 4 { ENDS_BURST } else { 0 };
            bench.send(&[Complex32::new(0.1 * f32::from(number), 0.0); 100], flags, None);
        }
        bench.run(1);
        let heard = bench.heard();
        let numbers = heard.iter().skip(50).step_by(100).map(|sample| (sample.re / 0.05).round() as u8);
        assert_eq!(numbers.take_while(|number| *number > 0).collect::<Vec<_>>(), played);
        assert_eq!(bench.events(), (events, 5));
    }
}

#[test]
fn a_timed_gain_acts_on_its_sample_and_the_commands_behind_it_wait() {
    // Within a step, among the samples that the filters hold back at its end, and between two samples.
    for (start, due) in [(50_000, 250_000), (50_000, 299_900), (50_020, 250_010), (50_020, 250_030)] {
        let mut bench = Bench::new([(3e5, 50); 2]);
        (0..40).for_each(|_| bench.send(&[Complex32::new(0.2, 0.0); 300], 0, None));
        bench.order(CONTINUOUS & !(1 << 31), start);
        let timed = |ticks: u32, gain: u32| {
            stream_packet(8, 0, Some(ticks.into()), &[8 << 16 | 1 << 8 | 185, gain << 8])
        };
        // 21 dB and, 100 samples later, 9 dB. Behind them come one that is late by then, and an untimed 3 dB.
        for packet in
            [timed(due, 42), timed(due + 5000, 18), timed(due - 5000, 60), write_packet(185, 6 << 8)]
        {
            bench.devices[1].handle(Port::Command, &packet);
        }
        bench.run(5);
        let first = (due - start).div_ceil(50) as usize;
        for (index, sample) in bench.heard().iter().enumerate() {
            let gain_db = if index < first {
                15.0
            } else if index < first + 100 {
                21.0
            } else {
                3.0
            };
            let level_db = 20.0 * (sample.norm() / 0.1).log10() + 15.0;
            assert!((level_db - gain_db).abs() < 0.1, "sample {index} of {first}: {level_db} dB");
        }
    }
}

#[test]
fn the_receiver_reports_late_commands_broken_chains_and_overflows() {
    let mut bench = Bench::new([(0.0, 50); 2]);
    let last_code = |bench: &mut Bench| {
        bench.run(2);
        assert!(!bench.devices[1].receiver.is_active());
        split(&mut bench.devices[1].receiver.packets).pop().filter(|packet| packet[0] >> 30 == 1).unwrap()[4]
    };
    bench.run(1);
    bench.order(100, 1000);
    assert_eq!(last_code(&mut bench), 2);
    bench.order(0xc000_0000 | 100, 0);
    assert_eq!(last_code(&mut bench), 4);
    bench.order(CONTINUOUS, 0);
    bench.run(1);
    bench.devices[1].receiver.overflow(0);
    assert_eq!(last_code(&mut bench), 8);
}

#[test]
fn a_timed_command_waits_and_holds_up_the_next() {
    let mut bench = Bench::new([(0.0, 50); 2]);
    bench.devices[0].answers.clear();
    bench.devices[0].handle(Port::Command, &stream_packet(8, 0, Some(123_456), &[8 << 16 | 11, 0]));
    bench.write(0, &[(186, 0)]);
    bench.run(1);
    assert!(bench.devices[0].answers.is_empty());
    bench.run(1);
    let answers: Vec<_> = bench.devices[0].answers.iter().map(|(_, packet)| packet.clone()).collect();
    assert_eq!(answers, [wire::command_answer(8, 123_456), wire::command_answer(7, 0)]);
}

/// Mostly packets that get past the parsers, some of them cut short, so that the device's state is reached.
fn any_packet() -> impl Strategy<Value = (Port, Vec<u8>)> {
    let word = || prop_oneof![any::<u32>(), 0..600u32, Just(u32::MAX), Just(CONTINUOUS)];
    let ticks = proptest::option::of(prop_oneof![any::<u64>(), 0..5000u64, Just(u64::MAX)]);
    let register = proptest::sample::select(&[
        10, 11, 13, 22, 32, 33, 34, 34, 34, 35, 39, 40, 50, 144, 145, 147, 148, 162,
    ]);
    let letter = proptest::sample::select(b"alrhi?".as_slice());
    let words = |count| proptest::collection::vec(word(), count);
    let whole = prop_oneof![
        4 => (register, word()).prop_map(|(register, value)| (Port::Command, write_packet(register, value))),
        2 => (0..20u32, any::<u16>(), ticks, words(0..55)).prop_map(|(sequence, flags, ticks, payload)| {
            (Port::Transmit, stream_packet(sequence, u32::from(flags) << 16, ticks, &payload))
        }),
        1 => (letter, words(7..9)).prop_map(|(letter, rest)| (Port::Control, bytes(&[&[12, letter.into()], &rest[..]].concat()))),
        1 => (proptest::sample::select(&Port::ALL), proptest::collection::vec(any::<u8>(), 0..80)),
    ];
    (whole, 0..400usize).prop_map(|((port, mut packet), limit)| {
        packet.truncate(limit);
        (port, packet)
    })
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(210), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_device_survives_any_packets_and_still_answers(packets in proptest::collection::vec(any_packet(), 0..120)) {
        let tuned = setup(0.0, 50).into_iter().map(|(register, value)| (Port::Command, write_packet(register, value)));
        let script: Vec<u8> =
            tuned.chain(packets).flat_map(|(port, packet)| [vec![port as u8 + 80, packet.len() as u8], packet].concat()).collect();
        let mut device = exercise(&script);
        // What it has sent must itself be well formed.
        split(&mut device.receiver.packets);
        prop_assert!(device.receiver.packets.is_empty());
        device.handle(Port::Control, &bytes(&[12, b'a'.into(), 5, 0, 0, 0, 0, 0, 0]));
        prop_assert_eq!(&device.answers.last().unwrap().1[..16], bytes(&[12, b'A'.into(), 5, 0x7f00_0001]));
    }
}
