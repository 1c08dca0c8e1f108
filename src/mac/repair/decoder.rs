//! Keeps one block's packets, and works out the missing ones as soon as enough repair packets have come.

use std::collections::BTreeMap;

use reed_solomon_simd::{Error, ReedSolomonDecoder};

use super::block::{Shape, block_packets};

/// Packets, each under its number in the file.
pub type Numbered = BTreeMap<u32, Vec<u8>>;

#[derive(Default)]
pub struct RepairDecoder {
    /// The longest packet so far, which gives the length of a block.
    packet_bytes: usize,
    /// The number of the present block's first packet.
    first: u32,
    packets: Numbered,
    /// The block's length and shape, as its repair packets give them, and their symbols by index.
    code: Option<(usize, Shape)>,
    symbols: BTreeMap<usize, Vec<u8>>,
    is_solved: bool,
}

impl RepairDecoder {
    /// Takes a packet of the file, and gives those that it makes known.
    pub fn take_packet(&mut self, number: u32, packet: &[u8]) -> Numbered {
        self.enter(number, packet.len());
        if !self.is_solved {
            self.packets.insert(number, packet.to_vec());
        }
        self.solve()
    }

    /// The same for a repair packet of the block that ends before packet `end`.
    pub fn take_repair(&mut self, end: u32, payload: &[u8]) -> Numbered {
        let Some(((shape, index, symbol), last)) = Shape::unwrap(payload).zip(end.checked_sub(1)) else {
            return Numbered::new();
        };
        self.enter(last, shape.packet_bytes);
        if !self.is_solved && shape.packet_bytes == self.packet_bytes {
            let code = ((end - self.first) as usize, shape);
            if self.code.replace(code) != Some(code) {
                self.symbols.clear();
            }
            self.symbols.insert(index, symbol.to_vec());
        }
        self.solve()
    }

    /// Moves to the block of packet `number`, and forgets any other.
    fn enter(&mut self, number: u32, bytes: usize) {
        let packet_bytes = self.packet_bytes.max(bytes);
        let length = block_packets(packet_bytes) as u32;
        let first = number - number % length;
        if (packet_bytes, first) != (self.packet_bytes, self.first) {
            let mut packets = std::mem::take(&mut self.packets);
            packets.retain(|number, _| number.wrapping_sub(first) < length);
            *self = Self { packet_bytes, first, packets, ..Self::default() };
        }
    }

    fn solve(&mut self) -> Numbered {
        let Some((count, shape)) =
            self.code.filter(|&(count, _)| self.packets.len() + self.symbols.len() >= count)
        else {
            return Numbered::new();
        };
        // Only packets that contradict each other fail.
        let restored = self.restore(count, shape).unwrap_or_default();
        *self =
            Self { packet_bytes: self.packet_bytes, first: self.first, is_solved: true, ..Self::default() };
        restored
    }

    fn restore(&mut self, count: usize, shape: Shape) -> Result<Numbered, Error> {
        let mut restored = Numbered::new();
        self.packets.values_mut().for_each(|packet| packet.resize(shape.symbol_bytes(), 0));
        for stripe in shape.stripes().filter(|_| self.packets.len() < count) {
            let mut decoder = ReedSolomonDecoder::new(count, shape.repair_packets, stripe.len())?;
            for (number, packet) in &self.packets {
                decoder.add_original_shard((number - self.first) as usize, &packet[stripe.clone()])?;
            }
            for (&index, symbol) in &self.symbols {
                decoder.add_recovery_shard(index, &symbol[stripe.clone()])?;
            }
            for (index, part) in decoder.decode()?.restored_original_iter() {
                let packet = restored.entry(self.first + index as u32);
                packet.or_insert_with(|| Vec::with_capacity(shape.symbol_bytes())).extend_from_slice(part);
            }
        }
        let last = self.first + (count - 1) as u32;
        for (&number, packet) in &mut restored {
            packet.truncate(if number == last { shape.last_bytes } else { shape.packet_bytes });
        }
        Ok(restored)
    }
}
