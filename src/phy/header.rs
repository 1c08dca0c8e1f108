//! The frame header: what a receiver must know to demodulate the payload.
//!
//! Eighty bits, most significant first: version (3), MCS (3), mask (28), payload length (12),
//! sequence number (10), CRC (24).

use super::Mcs;
use crate::spectrum::{ChannelMask, Link};

/// The version of the air format that this release sends.
pub const AIR_VERSION: u8 = 1;
/// The longest payload, in bytes.
pub const MAX_PAYLOAD: usize = 4000;
/// Bits in a header, its CRC included.
pub const HEADER_BITS: usize = 80;

const SEQUENCE_MODULUS: u32 = 1 << 10;
const CRC_BITS: usize = 24;

/// The fields of a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub mcs: Mcs,
    /// Never empty.
    pub channels: ChannelMask,
    pub payload_bytes: usize,
    /// The low ten bits of the packet's sequence number.
    pub sequence: u16,
}

/// Why eighty bits are not a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderError {
    Damaged,
    /// Intact, but from a release with another air format.
    Version(u8),
}

impl Header {
    pub fn new(mcs: Mcs, channels: ChannelMask, payload_bytes: usize, sequence: u32) -> Self {
        Self { mcs, channels, payload_bytes, sequence: (sequence % SEQUENCE_MODULUS) as u16 }
    }

    /// The header in the low eighty bits.
    pub fn pack(&self, link: Link) -> u128 {
        let fields = u64::from(AIR_VERSION) << 53
            | (self.mcs as u64) << 50
            | u64::from(self.channels.bits()) << 22
            | (self.payload_bytes as u64) << 10
            | u64::from(self.sequence);
        seal(fields, link)
    }

    pub fn unpack(bits: u128, link: Link) -> Result<Self, HeaderError> {
        let fields = (bits >> CRC_BITS) as u64 & ((1 << 56) - 1);
        if seal(fields, link) != bits {
            return Err(HeaderError::Damaged);
        }
        let version = (fields >> 53) as u8;
        if version != AIR_VERSION {
            return Err(HeaderError::Version(version));
        }
        let header = Self {
            mcs: Mcs::ALL[(fields >> 50) as usize & 7],
            channels: ChannelMask::from_bits((fields >> 22) as u32),
            payload_bytes: (fields >> 10) as usize & 0xfff,
            sequence: fields as u16 % SEQUENCE_MODULUS as u16,
        };
        let possible = !header.channels.is_empty() && header.payload_bytes <= MAX_PAYLOAD;
        if possible { Ok(header) } else { Err(HeaderError::Damaged) }
    }
}

/// Appends the CRC (polynomial 0x864CFB) to 56 bits of fields. The register starts at the link's
/// number, so neither silence nor another link's header passes.
pub fn seal(fields: u64, link: Link) -> u128 {
    let crc = (0..HEADER_BITS - CRC_BITS).rev().fold(link.index() as u32 + 1, |register, bit| {
        let feedback = (register >> 23 ^ (fields >> bit) as u32) & 1;
        ((register << 1) ^ (feedback * 0x86_4cfb)) & 0xff_ffff
    });
    u128::from(fields) << CRC_BITS | u128::from(crc)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_survives_only_intact_and_on_its_own_link() {
        let header = Header::new(Mcs::Qam64_34, "1,5-9,28".parse().unwrap(), 1500, 70_001);
        let bits = header.pack(Link::L2);
        assert_eq!(Header::unpack(bits, Link::L2), Ok(header));
        assert_eq!(Header::unpack(bits, Link::L1), Err(HeaderError::Damaged));
        assert_eq!(Header::unpack(0, Link::L1), Err(HeaderError::Damaged));
        for bit in 0..HEADER_BITS {
            assert_eq!(Header::unpack(bits ^ 1 << bit, Link::L2), Err(HeaderError::Damaged));
        }
    }

    #[test]
    fn a_later_version_is_told_from_damage() {
        assert_eq!(Header::unpack(seal(2 << 53, Link::L1), Link::L1), Err(HeaderError::Version(2)));
    }
}
