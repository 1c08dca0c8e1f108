//! The user's packets in a frame, for those who only look on.

use super::{aggregate, arq};
use crate::phy::Frame;
use crate::phy::kernels::Role;

/// None if it is damaged. A repeat has the same as its first copy.
pub fn packets_of(frame: &Frame) -> Vec<&[u8]> {
    let Some((envelope, payload)) = frame.envelope() else { return Vec::new() };
    let packets = match envelope.role {
        Role::Packet => Some(vec![payload]),
        Role::Aggregate => aggregate::unpack(payload),
        Role::Segment => arq::Message::parse(payload).and_then(|message| aggregate::unpack(message.body)),
        _ => None,
    };
    packets.unwrap_or_default()
}
