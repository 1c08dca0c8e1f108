//! The test pattern: packet n holds the output of SplitMix64 seeded with n, each word little-endian.

use std::time::Duration;

use anyhow::Result;
use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{Offer, PacketSource};

fn words(sequence: u32) -> impl FnMut() -> [u8; 8] {
    let mut generator = SplitMix64::from_seed(u64::from(sequence).to_le_bytes());
    move || generator.next_u64().to_le_bytes()
}

/// Fills `payload` with the pattern of packet `sequence`.
pub fn fill(sequence: u32, payload: &mut [u8]) {
    let mut word = words(sequence);
    let (whole, rest) = payload.as_chunks_mut();
    whole.fill_with(&mut word);
    rest.copy_from_slice(&word()[..rest.len()]);
}

/// Whether `payload` is the pattern of packet `sequence`.
pub fn matches(sequence: u32, payload: &[u8]) -> bool {
    let mut word = words(sequence);
    let (whole, rest) = payload.as_chunks();
    whole.iter().all(|chunk| *chunk == word()) && word().starts_with(rest)
}

/// An endless source whose nth packet, counted from 0, is the pattern of sequence number n.
pub struct PatternSource {
    packet_size: usize,
    sequence: u32,
}

impl PatternSource {
    pub fn new(packet_size: usize) -> Self {
        Self { packet_size, sequence: 0 }
    }
}

impl PacketSource for PatternSource {
    fn next(&mut self, payload: &mut Vec<u8>, _patience: Duration) -> Result<Offer> {
        payload.resize(self.packet_size, 0);
        fill(self.sequence, payload);
        self.sequence = self.sequence.wrapping_add(1);
        Ok(Offer::Packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pattern_is_the_documented_one() {
        let mut payload = [0; 11];
        fill(0, &mut payload);
        assert_eq!(payload, [0xaf, 0xcd, 0x1d, 0x7b, 0x39, 0xa8, 0x20, 0xe2, 0xf4, 0x65, 0xb9]);
    }

    #[test]
    fn any_changed_byte_or_other_packet_is_noticed() {
        let mut source = PatternSource::new(29);
        let mut payload = Vec::new();
        for sequence in 0..29 {
            assert_eq!(source.next(&mut payload, Duration::ZERO).unwrap(), Offer::Packet);
            assert!(payload.len() == 29 && matches(sequence, &payload));
            assert!(!matches(sequence + 1, &payload));
            payload[sequence as usize] ^= 1;
            assert!(!matches(sequence, &payload));
        }
    }
}
