//! The receiving end of a file with repair. It gives each packet once, however often the file is sent.

use std::collections::BTreeMap;

use super::decoder::{Numbered, RepairDecoder};
use crate::mac::tally::Tally;
use crate::phy::kernels::{Content, Envelope, Role};

/// The most runs of packets that are kept apart. A packet that would start another counts as lost.
const MOST_RUNS: usize = 100_000;

pub struct RepairableFile {
    stream: u32,
    /// Its packets, once a frame has said so, and else as many as are known to have been sent.
    total: Option<u32>,
    sent: u32,
    decoder: RepairDecoder,
    /// The runs of packets that it has, as their first numbers and their ends, and the packets in them.
    runs: BTreeMap<u32, u32>,
    count: u32,
    /// The lengths of the longest packet and of the one with the highest number.
    packet_bytes: usize,
    last_bytes: usize,
    /// Whether the transmitter has come to its end at least once.
    pub has_ended: bool,
}

impl RepairableFile {
    /// Starts on the file of that `envelope`.
    pub fn new(envelope: &Envelope, tally: &mut Tally) -> Self {
        tally.streams += 1;
        Self {
            stream: envelope.stream,
            total: None,
            sent: 0,
            decoder: RepairDecoder::default(),
            runs: BTreeMap::new(),
            count: 0,
            packet_bytes: 0,
            last_bytes: 0,
            has_ended: false,
        }
    }

    pub fn owns(&self, envelope: &Envelope) -> bool {
        envelope.content == Content::Repairable && envelope.stream == self.stream
    }

    pub fn is_whole(&self) -> bool {
        self.total == Some(self.count)
    }

    /// Takes one of its frames, and gives the packets that are new.
    pub fn take(&mut self, envelope: &Envelope, payload: &[u8], tally: &mut Tally) -> Numbered {
        let (number, mut restored) = (envelope.sequence, Numbered::new());
        self.total = envelope.total.or(self.total);
        self.sent = self.sent.max(number);
        self.has_ended |= envelope.role == Role::End;
        let is_plain = envelope.role == Role::Packet && number < self.total.unwrap_or(u32::MAX);
        if is_plain && !self.is_whole() {
            restored = self.decoder.take_packet(number, payload);
        } else if envelope.role == Role::Repair && !self.is_whole() {
            restored = self.decoder.take_repair(number, payload);
        }
        restored.retain(|&number, packet| self.admit(number, packet.len(), tally));
        tally.packets_repaired += restored.len() as u64;
        if is_plain && self.admit(number, payload.len(), tally) {
            restored.insert(number, payload.to_vec());
        }
        tally.awaited = self.sent.saturating_sub(self.count).into();
        restored
    }

    /// Notes packet `number`, and says whether it is new.
    fn admit(&mut self, number: u32, bytes: usize, tally: &mut Tally) -> bool {
        let before = self.runs.range(..=number).next_back().map(|(&first, &end)| first..end);
        if before.as_ref().is_some_and(|run| run.contains(&number)) {
            return false;
        }
        let first = before.filter(|run| run.end == number).map_or(number, |run| run.start);
        let end = self.runs.remove(&(number + 1)).unwrap_or(number + 1);
        if first == number && self.runs.len() >= MOST_RUNS {
            return false;
        }
        self.runs.insert(first, end);
        self.count += 1;
        self.packet_bytes = self.packet_bytes.max(bytes);
        if self.runs.last_key_value().is_some_and(|(_, &end)| end == number + 1) {
            self.last_bytes = bytes;
        }
        tally.add_packet(bytes);
        true
    }

    /// Counts what it still lacks as lost.
    pub fn close(self, tally: &mut Tally) {
        let (mut next, last_end) = (0, self.runs.values().next_back().copied());
        for (&first, &end) in &self.runs {
            tally.lose((first - next).into(), Content::Repairable);
            let bytes =
                |number| if Some(number + 1) == last_end { self.last_bytes } else { self.packet_bytes };
            (first..end).for_each(|number| tally.missing_bytes.receive(bytes(number)));
            next = end;
        }
        tally.end_file(self.total.map(|total| total.saturating_sub(next).into()));
    }
}
