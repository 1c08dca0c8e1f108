//! Makes each block's repair packets.

use std::ops::Range;

use reed_solomon_simd::{Error, ReedSolomonEncoder};

use super::block::{Shape, block_packets};

/// A short block that follows another may meet a burst that was as long as a third of a whole one allows. So it gets
/// repair packets for that much more.
const BURST_SHARE: usize = 3;

pub struct RepairEncoder {
    share: f64,
    shape: Shape,
    /// The block's packets so far, padded and end to end.
    packets: Vec<u8>,
    is_first_block: bool,
    is_closed: bool,
    /// The last block's repair symbols, end to end, and the numbers of those that have yet to go.
    symbols: Vec<u8>,
    unsent: Range<usize>,
}

impl RepairEncoder {
    /// With `share` repair packets for each of the file's, from above 0 to 1.
    pub fn new(share: f64) -> Self {
        let (shape, packets, symbols) = Default::default();
        Self { share, shape, packets, is_first_block: true, is_closed: false, symbols, unsent: 0..0 }
    }

    /// Takes the file's next packet. None is longer than the first, or empty.
    pub fn push(&mut self, packet: &[u8]) {
        self.shape.packet_bytes = self.shape.packet_bytes.max(packet.len());
        self.shape.last_bytes = packet.len();
        let end = self.packets.len() + self.shape.symbol_bytes();
        self.packets.extend_from_slice(packet);
        self.packets.resize(end, 0);
        self.is_closed = self.count() == block_packets(self.shape.packet_bytes);
    }

    pub fn end_file(&mut self) {
        self.is_closed = !self.packets.is_empty();
    }

    /// The next repair packet, if the block is over and has any left.
    pub fn next_payload(&mut self) -> Option<Vec<u8>> {
        if std::mem::take(&mut self.is_closed) {
            self.encode().expect("the code takes any block within the limits");
        }
        let (index, bytes) = (self.unsent.next()?, self.shape.symbol_bytes());
        Some(self.shape.wrap(index, &self.symbols[index * bytes..][..bytes]))
    }

    fn count(&self) -> usize {
        self.packets.len() / self.shape.symbol_bytes()
    }

    fn encode(&mut self) -> Result<(), Error> {
        let (count, whole, bytes) =
            (self.count(), block_packets(self.shape.packet_bytes), self.shape.symbol_bytes());
        let covered = if self.is_first_block { count } else { whole.min(count + whole / BURST_SHARE) };
        self.shape.repair_packets = ((self.share * covered as f64).ceil() as usize).clamp(1, whole);
        self.symbols.resize(self.shape.repair_packets * bytes, 0);
        for stripe in self.shape.stripes() {
            let mut encoder = ReedSolomonEncoder::new(count, self.shape.repair_packets, stripe.len())?;
            for packet in self.packets.chunks(bytes) {
                encoder.add_original_shard(&packet[stripe.clone()])?;
            }
            for (symbol, part) in self.symbols.chunks_mut(bytes).zip(encoder.encode()?.recovery_iter()) {
                symbol[stripe.clone()].copy_from_slice(part);
            }
        }
        self.packets.clear();
        self.is_first_block = false;
        self.unsent = 0..self.shape.repair_packets;
        Ok(())
    }
}
