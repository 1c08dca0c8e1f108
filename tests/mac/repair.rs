//! A file with repair, from the sequencer to the packets that come out.

use std::collections::BTreeMap;

use ncofdm::mac::repair::{BLOCK_BYTES, BLOCK_PACKETS, RepairableFile};
use ncofdm::mac::{Outgoing, Sender, Sequencer, Supply, Tally};
use ncofdm::phy::kernels::{Content, Role};
use rand::seq::index::sample;

use crate::{random_bytes, rng, turn};

fn frames_of(file: &[u8], packet_bytes: usize, share: f64) -> Vec<Outgoing> {
    let (mut sequencer, mut packets) =
        (Sequencer::new(Content::Transfer, 1, None, false).with_repair(share), file.chunks(packet_bytes));
    let mut input = || packets.next().map_or(Supply::End, |packet| Supply::Packets(vec![packet.to_vec()]));
    std::iter::from_fn(|| sequencer.next_frame(turn(0.0), &mut input)).collect()
}

fn receive<'a>(frames: impl IntoIterator<Item = &'a Outgoing>) -> (Vec<u8>, Tally) {
    let (mut tally, mut file, mut packets) = (Tally::default(), None, BTreeMap::new());
    for Outgoing { envelope, payload, .. } in frames {
        let file = file.get_or_insert_with(|| RepairableFile::new(envelope, &mut tally));
        for (number, packet) in file.take(envelope, payload, &mut tally) {
            assert!(packets.insert(number, packet).is_none(), "packet {number} came twice");
        }
    }
    file.unwrap().close(&mut tally);
    (packets.into_values().collect::<Vec<_>>().concat(), tally)
}

fn without(frames: &[Outgoing], is_lost: impl Fn(usize) -> bool) -> impl Iterator<Item = &Outgoing> {
    frames.iter().enumerate().filter(move |&(index, _)| !is_lost(index)).map(|(_, frame)| frame)
}

#[test]
fn with_25_percent_a_file_survives_any_15_percent_of_each_10_mb() {
    let file = random_bytes(BLOCK_BYTES + 1_234_567, 1);
    let (frames, period) = (frames_of(&file, 1500, 0.25), 10_000_000 / 1200);
    let burst = period * 15 / 100;
    let scattered: Vec<usize> = sample(&mut rng(2), period, burst).into_vec();
    let patterns: [&dyn Fn(usize) -> bool; 4] = [
        &|index| index % period < burst,
        // Two bursts that meet, and periods that do not start with the file.
        &|index| (index + period / 2 + burst) % (2 * period) < 2 * burst,
        &|index| index + burst >= frames.len() || (index % period >= period - burst && index < 3 * period),
        &|index| scattered.contains(&(index % period)),
    ];
    for (number, is_lost) in patterns.into_iter().enumerate() {
        let (got, tally) = receive(without(&frames, is_lost));
        assert!(got == file && tally.packets_missing() == 0, "pattern {number}: {}", tally.packets_missing());
        assert_eq!(tally.bytes, file.len() as u64);
    }
}

#[test]
fn any_size_of_file_and_packet_takes_exactly_as_many_losses_as_it_has_repair_packets() {
    for (length, packet_bytes, share) in [
        (1, 1500, 0.25),
        (3000, 1500, 1.0),
        (40_001, 333, 0.1),
        (99_999, 3900, 0.5),
        (BLOCK_PACKETS, 1, 0.01),
    ] {
        let file = random_bytes(length, 3);
        let (frames, packets) = (frames_of(&file, packet_bytes, share), length.div_ceil(packet_bytes));
        let repairs = frames.iter().filter(|frame| frame.envelope.role == Role::Repair).count();
        assert_eq!(repairs, (share * packets as f64).ceil() as usize);
        let (got, tally) = receive(without(&frames, |index| (packets - repairs..packets).contains(&index)));
        assert!(got == file && tally.packets_repaired == repairs as u64, "{length}");
        let (got, tally) = receive(without(&frames, |index| index < repairs || index == packets));
        assert!(
            got == file[length.min(repairs * packet_bytes)..] && tally.packets_missing() == repairs as u64,
            "{length}"
        );
    }
}

#[test]
fn a_receiver_that_joins_a_loop_in_the_middle_gets_each_packet_once() {
    let file = random_bytes(100 * BLOCK_PACKETS / 10, 4);
    let frames = frames_of(&file, 4, 0.05);
    let heard = frames.iter().cycle().skip(frames.len() / 2).take(2 * frames.len());
    assert!(receive(heard).0 == file);
}
