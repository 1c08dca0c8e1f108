//! The payloads of the link layer's frames, as a hostile transmitter could make them.

use std::collections::BTreeSet;

use ncofdm::mac::arq::{Endpoint, Settings};
use ncofdm::mac::repair::RepairableFile;
use ncofdm::mac::{IpFlow, Sender, Supply, Tally, Turn, aggregate};
use ncofdm::phy::kernels::{Content, Envelope, Role};
use ncofdm::phy::{MAX_PAYLOAD, Mcs, Waveform};
use ncofdm::spectrum::{ChannelMask, Link};

pub fn aggregate(bytes: &[u8]) {
    IpFlow::of(bytes);
    if let Some(packets) = aggregate::unpack(bytes) {
        let owned: Vec<Vec<u8>> = packets.iter().map(|packet| packet.to_vec()).collect();
        assert_eq!(aggregate::unpack(&aggregate::pack(&owned)), Some(packets));
    }
}

/// Frames, each as its role and content, its stream, its sequence number, its total and its payload, aggregated.
fn frames(bytes: &[u8]) -> impl Iterator<Item = (Envelope, &[u8])> {
    aggregate::unpack(bytes).unwrap_or_default().into_iter().filter_map(|frame| {
        let (&[kind, stream, a, b, c, d, total], payload) = frame.split_first_chunk()?;
        let roles = [Role::Packet, Role::End, Role::Repair, Role::Segment, Role::Ack, Role::Close];
        let envelope = Envelope {
            role: roles[usize::from(kind >> 4) % roles.len()],
            content: [Content::Datagrams, Content::Transfer, Content::Pattern][usize::from(kind & 3) % 3],
            stream: stream.into(),
            sequence: u32::from_be_bytes([a, b, c, d]),
            total: (total > 0).then_some(total.into()),
        };
        Some((envelope, payload))
    })
}

pub fn arq(bytes: &[u8]) {
    for content in [Content::Transfer, Content::Datagrams] {
        let settings = Settings {
            content,
            stream: 0,
            total: None,
            adapts: true,
            expects_stream: true,
            timeout_seconds: 9.0,
        };
        let (mut endpoint, mut tally, mut seconds) = (Endpoint::new(settings), Tally::default(), 0.0);
        for (envelope, payload) in frames(bytes) {
            seconds += 0.1;
            let turn = Turn {
                seconds,
                waveform: Waveform::new(Link::L1),
                channels: ChannelMask::FULL,
                mcs: Mcs::Qpsk12,
            };
            let frame = endpoint
                .next_frame(turn, &mut || Supply::Packets(vec![vec![0; ncofdm::mac::MAX_WRAPPED_PACKET]]));
            assert!(frame.is_none_or(|frame| frame.payload.len() <= MAX_PAYLOAD));
            match envelope.role {
                Role::End => endpoint.receive_damaged(envelope.sequence as u16),
                _ => endpoint.receive(&envelope, payload, seconds),
            }
            endpoint.confirm();
            endpoint.read().map(|segment| tally.count_segment(segment));
            let sent = endpoint.progress(seconds).sent;
            assert!(sent.acknowledged_bytes <= Some(sent.bytes));
        }
    }
}

pub fn repair(bytes: &[u8]) {
    let (mut tally, mut numbers) = (Tally::default(), BTreeSet::new());
    let mut file = RepairableFile::new(&Envelope::default(), &mut tally);
    for (envelope, payload) in frames(bytes) {
        assert!(file.take(&envelope, payload, &mut tally).into_keys().all(|number| numbers.insert(number)));
    }
    file.close(&mut tally);
    tally.missing_ranges();
}
