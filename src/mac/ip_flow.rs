//! The flow that an IP packet belongs to: its addresses, its protocol, and its ports if that has any.

use core::net::IpAddr;

/// TCP, UDP, DCCP, SCTP and UDP-Lite, whose headers start with the two ports.
const WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];
/// In IPv4: more fragments follow, or this is not the first.
const FRAGMENT_BITS: u16 = 0x3fff;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct IpFlow {
    addresses: [IpAddr; 2],
    protocol: u8,
    /// Fragments have none, so that those of one datagram stay in order.
    ports: Option<[u8; 4]>,
}

impl IpFlow {
    /// `None` if it is neither IPv4 nor IPv6.
    pub fn of(packet: &[u8]) -> Option<Self> {
        let (addresses, protocol, transport) = match packet.first()? >> 4 {
            4 => {
                let is_whole = u16::from_be_bytes(field(packet, 6)?) & FRAGMENT_BITS == 0;
                let addresses = [field::<4>(packet, 12)?, field(packet, 16)?].map(IpAddr::from);
                (addresses, packet[9], is_whole.then_some(4 * usize::from(packet[0] & 0x0f)))
            }
            6 => ([field::<16>(packet, 8)?, field(packet, 24)?].map(IpAddr::from), packet[6], Some(40)),
            _ => return None,
        };
        let ports =
            transport.filter(|_| WITH_PORTS.contains(&protocol)).and_then(|start| field(packet, start));
        Some(Self { addresses, protocol, ports })
    }
}

fn field<const N: usize>(packet: &[u8], start: usize) -> Option<[u8; N]> {
    packet.get(start..)?.first_chunk().copied()
}
