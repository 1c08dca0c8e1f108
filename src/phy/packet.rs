//! What the LDPC code protects: an envelope, the payload and a CRC-32.

use crate::spectrum::Link;

const ENVELOPE_BYTES: usize = 13;
const CRC_BYTES: usize = 4;
/// Bytes that a frame carries beside its payload.
pub const OVERHEAD_BYTES: usize = ENVELOPE_BYTES + CRC_BYTES;

const UNKNOWN_TOTAL: u32 = u32::MAX;

/// What a stream's packets are, which tells the receiver what a loss means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Content {
    /// Packets that each stand alone.
    #[default]
    Datagrams,
    /// The pieces of one file, all of which are needed.
    Transfer,
    /// The test pattern, which the receiver can check.
    Pattern,
    /// The pieces of a file that repair packets follow, so that a gap is worth waiting at.
    Repairable,
}

/// What a frame is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// It carries a packet.
    #[default]
    Packet,
    /// It is empty, and follows the stream's last packet.
    End,
    /// It is empty, and shows that an idle transmitter is still there.
    Filler,
    /// It carries several datagrams, and its sequence number is the first one's.
    Aggregate,
    /// It carries a symbol of the erasure code, for the block that ends at its sequence number.
    Repair,
    /// On a reliable link: it carries packets, and is repeated until it is acknowledged.
    Segment,
    /// On a reliable link: it carries an acknowledgement alone.
    Ack,
    /// The same, from a node that is stopping.
    Close,
}

impl Content {
    pub fn is_file(self) -> bool {
        matches!(self, Self::Transfer | Self::Repairable)
    }
}

impl Role {
    pub fn is_reliable(self) -> bool {
        matches!(self, Self::Segment | Self::Ack | Self::Close)
    }

    /// Whether the frame is there for the user's bytes, and so is sent at the link's own MCS.
    pub fn carries_data(self) -> bool {
        matches!(self, Self::Packet | Self::Aggregate | Self::Repair | Self::Segment)
    }
}

/// A frame's place in its stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Envelope {
    pub content: Content,
    pub role: Role,
    /// Differs from one run of a transmitter to the next.
    pub stream: u32,
    /// Packets sent before this frame.
    pub sequence: u32,
    /// Packets in the whole stream, if the transmitter knows.
    pub total: Option<u32>,
}

impl Envelope {
    /// What its frame is, in a few words.
    pub fn describe(&self) -> String {
        match self.role {
            Role::Packet => format!("packet {}", self.sequence),
            Role::Aggregate => format!("packets from {}", self.sequence),
            Role::Segment => format!("segment {}", self.sequence.wrapping_sub(self.stream)),
            Role::Repair => "repair".to_owned(),
            Role::Ack => "acknowledgement".to_owned(),
            Role::End | Role::Close => "end of stream".to_owned(),
            Role::Filler => "filler".to_owned(),
        }
    }

    /// Replaces `bytes` with the envelope, `payload` and their CRC.
    pub fn wrap(&self, link: Link, payload: &[u8], bytes: &mut Vec<u8>) {
        bytes.clear();
        bytes.push((self.role as u8) << 4 | self.content as u8);
        for word in [self.stream, self.sequence, self.total.unwrap_or(UNKNOWN_TOTAL)] {
            bytes.extend(word.to_be_bytes());
        }
        bytes.extend_from_slice(payload);
        let crc = checksum(link, bytes);
        bytes.extend(crc);
    }

    /// The envelope and payload in `bytes`, if they pass their CRC.
    pub fn unwrap(link: Link, bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (covered, crc) = bytes.split_last_chunk::<CRC_BYTES>()?;
        let (fields, payload) = covered.split_first_chunk::<ENVELOPE_BYTES>()?;
        let word =
            |at: usize| u32::from_be_bytes([fields[at], fields[at + 1], fields[at + 2], fields[at + 3]]);
        let content = match fields[0] & 0x0f {
            1 => Content::Transfer,
            2 => Content::Pattern,
            3 => Content::Repairable,
            _ => Content::Datagrams,
        };
        let role = match fields[0] >> 4 {
            0 => Role::Packet,
            1 => Role::End,
            3 => Role::Aggregate,
            4 => Role::Repair,
            5 => Role::Segment,
            6 => Role::Ack,
            7 => Role::Close,
            _ => Role::Filler,
        };
        let total = Some(word(9)).filter(|&total| total != UNKNOWN_TOTAL);
        let envelope = Self { content, role, stream: word(1), sequence: word(5), total };
        (*crc == checksum(link, covered)).then_some((envelope, payload))
    }
}

/// Covers the link's number too, which is not sent: one link's packet never passes as another's.
fn checksum(link: Link, bytes: &[u8]) -> [u8; CRC_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&[link.index() as u8 + 1]);
    hasher.update(bytes);
    hasher.finalize().to_be_bytes()
}
