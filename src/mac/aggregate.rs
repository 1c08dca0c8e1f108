//! Several packets in one frame, each after its length: one byte below 128, and else two with the top bit set.

/// The most that a packet's length takes, in bytes.
pub const MOST_OVERHEAD: usize = 2;
const LONG: usize = 0x80;

/// What a packet of `bytes` takes of a frame.
pub fn size(bytes: usize) -> usize {
    bytes + if bytes < LONG { 1 } else { MOST_OVERHEAD }
}

pub fn pack(packets: &[Vec<u8>]) -> Vec<u8> {
    let mut payload = Vec::new();
    for packet in packets {
        match packet.len() {
            length @ ..LONG => payload.push(length as u8),
            length => payload.extend(((length | LONG << 8) as u16).to_be_bytes()),
        }
        payload.extend_from_slice(packet);
    }
    payload
}

/// The packets in `payload`. `None` if one claims more bytes than there are.
pub fn unpack(mut payload: &[u8]) -> Option<Vec<&[u8]>> {
    let mut packets = Vec::new();
    while let Some(&first) = payload.split_off_first() {
        let length = match usize::from(first) {
            length @ ..LONG => length,
            high => (high - LONG) << 8 | usize::from(*payload.split_off_first()?),
        };
        packets.push(payload.split_off(..length)?);
    }
    Some(packets)
}
