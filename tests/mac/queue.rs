//! Fair queueing, delay-based dropping and aggregation.

use ncofdm::mac::{FairQueue, IpFlow, QUEUE_BYTES, aggregate};

use crate::random_bytes;

const FRAME_SECONDS: f64 = 0.04;

fn queue() -> FairQueue {
    let mut queue = FairQueue::default();
    queue.frame_seconds = FRAME_SECONDS;
    queue
}

#[test]
fn a_sparse_flow_goes_first_and_bulk_flows_share_the_bytes() {
    let (mut queue, mut bytes) = (queue(), [0; 3]);
    for (flow, length, count) in [(0, 1500, 10), (1, 100, 150)] {
        (0..count).for_each(|_| queue.push(flow, vec![flow as u8; length], 0.0));
    }
    for round in 0..100 {
        if round % 10 == 9 {
            queue.push(2, vec![2; 84], 0.0);
            assert_eq!(queue.pop(83, 0.0), None);
            assert_eq!(queue.pop(84, 0.0), Some(vec![2; 84]));
        }
        let packet = queue.pop(1500, 0.0).unwrap();
        bytes[usize::from(packet[0])] += packet.len();
    }
    assert!(bytes[0].abs_diff(bytes[1]) <= 1500 && queue.counts.dropped == 0, "{bytes:?}");
}

#[test]
fn a_flood_loses_its_own_packets_and_no_other_flows() {
    let mut queue = queue();
    queue.push(1, vec![1; 1500], 0.0);
    (0..100).for_each(|_| queue.push(0, vec![0; 1500], 0.0));
    let kept: Vec<u8> = std::iter::from_fn(|| Some(queue.pop(1500, 0.0)?[0])).collect();
    assert!(kept.len() == QUEUE_BYTES / 1500 && kept.contains(&1) && queue.counts.dropped == 77);
}

/// A sender that keeps a window of packets waiting, which grows by one each round and is halved by a drop.
#[test]
fn a_standing_queue_is_kept_short_and_the_link_busy() {
    let (mut queue, mut window, mut waiting) = (queue(), 10.0_f64, 0);
    for frame in 0..3000 {
        let (now, dropped) = (f64::from(frame) * FRAME_SECONDS, queue.counts.dropped);
        while waiting < window as u64 {
            queue.push(0, vec![0; 1500], now);
            waiting += 1;
        }
        assert!(queue.pop(1500, now).is_some());
        waiting -= 1 + queue.counts.dropped - dropped;
        window = if queue.counts.dropped > dropped { (window / 2.0).max(2.0) } else { window + 1.0 / window };
    }
    let delay = queue.counts.waited_seconds / queue.counts.passed as f64;
    assert!(
        (FRAME_SECONDS..3.0 * FRAME_SECONDS).contains(&delay) && queue.counts.dropped < 300,
        "{:?}",
        queue.counts
    );
}

#[test]
fn flows_differ_by_their_ports_but_fragments_stay_together() {
    let v4 = |fragment: u8, port: u8| {
        IpFlow::of(&[
            0x45, 0, 0, 24, 0, 0, fragment, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 0, port, 0, 9,
        ])
        .unwrap()
    };
    assert!(v4(0x40, 1) == v4(0, 1) && v4(0, 1) != v4(0, 2) && v4(0x20, 1) == v4(0x01, 2));
    let v6 = |port: u8| {
        IpFlow::of(&[&[0x60, 0, 0, 0, 0, 4, 6, 64][..], &[7; 32], &[0, port, 0, 9]].concat()).unwrap()
    };
    assert!(v6(1) != v6(2) && IpFlow::of(&[0x45; 19]).is_none() && IpFlow::of(&[]).is_none());
}

#[test]
fn packets_of_any_length_share_a_frame() {
    let packets = [0, 1, 127, 128, 0, 3000].map(|length| random_bytes(length, 1));
    let payload = aggregate::pack(&packets);
    assert_eq!(payload.len(), packets.iter().map(|packet| aggregate::size(packet.len())).sum::<usize>());
    assert!(aggregate::unpack(&payload).unwrap() == packets);
    assert_eq!([&payload[..payload.len() - 1], &[0x80]].map(aggregate::unpack), [None, None]);
}
