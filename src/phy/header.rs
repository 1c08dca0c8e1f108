//! The frame header: what a receiver must know to demodulate the payload.
//!
//! The fields' widths in bits, most significant first:
//!
//! ```text
//!            version  MCS  mask  payload length  sequence number  frame type  repeat  CRC
//! format 1      3      3    28         12              10                             24
//! format 2      3      4    28         12              12             2          3    24
//! ```
//!
//! Frame type and repeat are spare. They are sent as 0, and not looked at.

use super::Mcs;
use super::sync_mode::SyncMode;
use crate::spectrum::{CHANNELS, ChannelMask, Link};

/// The version of the air format that L1 and L2 send by default. See also [`SyncMode::version`].
pub const AIR_VERSION: u8 = 1;
/// The longest payload, in bytes.
pub const MAX_PAYLOAD: usize = 4000;
/// Bits in a header of each format, its CRC included.
pub const EDGE_BITS: usize = 80;
pub const INBAND_BITS: usize = 88;

/// The widths of version, MCS, mask, payload length, sequence number, and what is left.
fn widths(sync: SyncMode) -> [usize; 6] {
    match sync {
        SyncMode::Edge => [3, 3, CHANNELS, 12, 10, 0],
        SyncMode::InBand => [3, 4, CHANNELS, 12, 12, 5],
    }
}

const CRC_BITS: usize = 24;

/// The fields of a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub sync: SyncMode,
    pub mcs: Mcs,
    /// Never empty.
    pub channels: ChannelMask,
    pub payload_bytes: usize,
    /// The low bits of the packet's sequence number.
    pub sequence: u16,
}

/// Why some bits are not a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderError {
    Damaged,
    /// Intact, but from a release with another air format.
    Version(u8),
}

impl Header {
    pub fn new(sync: SyncMode, mcs: Mcs, channels: ChannelMask, payload_bytes: usize, sequence: u32) -> Self {
        Self { sync, mcs, channels, payload_bytes, sequence: 0 }.with_sequence(sequence)
    }

    pub fn with_sequence(self, sequence: u32) -> Self {
        let [.., width, _] = widths(self.sync);
        Self { sequence: (sequence % (1 << width)) as u16, ..self }
    }

    /// The header of the next packet, if that has the same size, mask and MCS.
    pub fn next(self) -> Self {
        self.with_sequence(u32::from(self.sequence) + 1)
    }

    /// The header in the low bits.
    pub fn pack(&self, link: Link) -> u128 {
        let (version, mask) = (self.sync.version().into(), self.channels.bits().into());
        let values = [version, self.mcs as u64, mask, self.payload_bytes as u64, self.sequence.into(), 0];
        let fields = values
            .into_iter()
            .zip(widths(self.sync))
            .fold(0, |fields, (value, width)| fields << width | value);
        seal(fields, link, self.sync)
    }

    pub fn unpack(bits: u128, link: Link, sync: SyncMode) -> Result<Self, HeaderError> {
        let mut left: usize = widths(sync).iter().sum();
        let fields = (bits >> CRC_BITS) as u64 & u64::MAX >> (64 - left);
        if seal(fields, link, sync) != bits {
            return Err(HeaderError::Damaged);
        }
        let [version, mcs, mask, payload_bytes, sequence, _] = widths(sync).map(|width| {
            left -= width;
            (fields >> left) as usize & ((1 << width) - 1)
        });
        if version != usize::from(sync.version()) {
            return Err(HeaderError::Version(version as u8));
        }
        let mcs = *sync.schemes().get(mcs).ok_or(HeaderError::Damaged)?;
        let header =
            Self::new(sync, mcs, ChannelMask::from_bits(mask as u32), payload_bytes, sequence as u32);
        let possible = !header.channels.is_empty() && payload_bytes <= MAX_PAYLOAD;
        if possible { Ok(header) } else { Err(HeaderError::Damaged) }
    }
}

/// Appends the CRC (polynomial 0x864CFB) to a header's fields. The register starts at the link's
/// number, so neither silence nor another link's header passes.
pub fn seal(fields: u64, link: Link, sync: SyncMode) -> u128 {
    let crc = (0..widths(sync).iter().sum::<usize>()).rev().fold(link.index() as u32 + 1, |register, bit| {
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
        for (sync, mcs, length) in
            [(SyncMode::Edge, Mcs::Qam64_34, EDGE_BITS), (SyncMode::InBand, Mcs::Qam256_56, INBAND_BITS)]
        {
            let header = Header::new(sync, mcs, "1,5-9,28".parse().unwrap(), 1500, 69_001);
            let bits = header.pack(Link::L2);
            assert_eq!(Header::unpack(bits, Link::L2, sync), Ok(header));
            assert_eq!(Header::unpack(bits, Link::L1, sync), Err(HeaderError::Damaged));
            assert_eq!(Header::unpack(0, Link::L1, sync), Err(HeaderError::Damaged));
            for bit in 0..length {
                assert_eq!(Header::unpack(bits ^ 1 << bit, Link::L2, sync), Err(HeaderError::Damaged));
            }
        }
    }

    #[test]
    fn a_later_version_is_told_from_damage() {
        let bits = seal(2 << 53, Link::L1, SyncMode::Edge);
        assert_eq!(Header::unpack(bits, Link::L1, SyncMode::Edge), Err(HeaderError::Version(2)));
    }
}
