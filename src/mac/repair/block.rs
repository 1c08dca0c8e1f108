//! The size of a block, and a repair packet's fields.

use std::ops::Range;

use crate::mac::sender::MAX_WRAPPED_PACKET;

/// A block is the fewest packets that hold this many bytes. That is three times the 10 MB over which losses are
/// reckoned, so that it does not matter where those begin.
pub const BLOCK_BYTES: usize = 30_000_000;
/// But it has at most this many packets, and as many repair packets.
pub const BLOCK_PACKETS: usize = 32_768;
/// The code works on this many bytes of each packet at a time, which bounds its scratch space.
const STRIPE_BYTES: usize = 256;
const FIELD_BYTES: usize = 8;

/// The packets in a whole block.
pub fn block_packets(packet_bytes: usize) -> usize {
    BLOCK_BYTES.div_ceil(packet_bytes.max(1)).min(BLOCK_PACKETS)
}

/// What all the repair packets of a block agree on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    pub repair_packets: usize,
    pub packet_bytes: usize,
    /// Of the block's last packet, which may be short.
    pub last_bytes: usize,
}

impl Shape {
    /// Packets are padded with zeros to this length, since the code takes 16 bits at a time.
    pub fn symbol_bytes(&self) -> usize {
        self.packet_bytes.next_multiple_of(2)
    }

    pub fn stripes(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let end = self.symbol_bytes();
        (0..end).step_by(STRIPE_BYTES).map(move |start| start..end.min(start + STRIPE_BYTES))
    }

    /// The payload of the repair packet numbered `index`.
    pub fn wrap(&self, index: usize, symbol: &[u8]) -> Vec<u8> {
        let fields = [index, self.repair_packets, self.packet_bytes, self.last_bytes];
        fields
            .into_iter()
            .flat_map(|field| (field as u16).to_be_bytes())
            .chain(symbol.iter().copied())
            .collect()
    }

    /// The shape, the index and the symbol in `payload`, if an encoder could have made it.
    pub fn unwrap(payload: &[u8]) -> Option<(Self, usize, &[u8])> {
        let (fields, symbol) = payload.split_first_chunk::<FIELD_BYTES>()?;
        let [index, repair_packets, packet_bytes, last_bytes] =
            [0, 2, 4, 6].map(|at| usize::from(u16::from_be_bytes([fields[at], fields[at + 1]])));
        let shape = Self { repair_packets, packet_bytes, last_bytes };
        let is_possible = index < repair_packets
            && repair_packets <= block_packets(packet_bytes)
            && packet_bytes <= MAX_WRAPPED_PACKET
            && (1..=packet_bytes).contains(&last_bytes)
            && symbol.len() == shape.symbol_bytes();
        is_possible.then_some((shape, index, symbol))
    }
}
