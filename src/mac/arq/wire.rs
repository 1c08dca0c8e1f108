//! The payload of a reliable link's frames. `docs/air-interface.md` lists the fields.

use crate::phy::Mcs;

/// The most segments that are sent and not yet written to the peer's output.
pub const WINDOW: usize = 512;
/// A damaged frame is known by the sequence number in its header, which has this many values in either air format.
pub const HEADER_NUMBERS: u32 = 1024;

const HAS_ACK: u8 = 1;
const IS_SETTLED: u8 = 2;
const IS_LAST: u8 = 4;
const IS_REFUSAL: u8 = 8;
const NO_MEASUREMENT: u8 = u8::MAX;

/// What a receiver has measured of the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Measurement {
    /// The last frame's effective SINR per subcarrier.
    pub sinr_db: i8,
    /// The scheme that its recent frames promise the most goodput with.
    pub mcs: Mcs,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ack {
    pub stream: u32,
    pub is_refusal: bool,
    /// The first segment that has not been written to the output.
    pub next: u32,
    /// A bit for each segment from `next` on, the lowest first, that is set if it has arrived.
    pub held: Vec<u8>,
    /// How many segments have been heard, damaged or not, and the number in the last one's header.
    pub heard: u16,
    pub latest: u16,
    pub measurement: Option<Measurement>,
}

impl Ack {
    pub fn holds(&self, sequence: u32) -> bool {
        let offset = sequence.wrapping_sub(self.next) as usize;
        self.held.get(offset / 8).is_some_and(|byte| byte >> (offset % 8) & 1 == 1)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message<'a> {
    /// How far the frame's sequence number is ahead of the first segment that may yet be repeated.
    pub backlog: i16,
    /// Whether its sender's stream has ended, and all of it has been acknowledged.
    pub is_settled: bool,
    /// Whether it is the empty segment that ends a stream.
    pub is_last: bool,
    pub ack: Option<Ack>,
    /// A segment's packets, [aggregated](crate::mac::aggregate).
    pub body: &'a [u8],
}

impl<'a> Message<'a> {
    pub fn to_bytes(&self) -> Vec<u8> {
        let flags = [
            (HAS_ACK, self.ack.is_some()),
            (IS_SETTLED, self.is_settled),
            (IS_LAST, self.is_last),
            (IS_REFUSAL, self.ack.as_ref().is_some_and(|ack| ack.is_refusal)),
        ];
        let mut bytes = vec![flags.iter().map(|&(flag, is_set)| flag * u8::from(is_set)).sum()];
        bytes.extend(self.backlog.to_be_bytes());
        if let Some(ack) = &self.ack {
            bytes.extend([ack.stream, ack.next].map(u32::to_be_bytes).as_flattened());
            bytes.extend([ack.heard, ack.latest].map(u16::to_be_bytes).as_flattened());
            bytes.extend(ack.measurement.map_or([0, NO_MEASUREMENT], |it| [it.sinr_db as u8, it.mcs as u8]));
            bytes.push(ack.held.len() as u8);
            bytes.extend(&ack.held);
        }
        bytes.extend(self.body);
        bytes
    }

    pub fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        let rest = &mut bytes;
        let ([flags], backlog, mut ack) = (take(rest)?, i16::from_be_bytes(take(rest)?), None);
        if flags & HAS_ACK != 0 {
            let (stream, next) = (u32::from_be_bytes(take(rest)?), u32::from_be_bytes(take(rest)?));
            let (heard, latest) = (u16::from_be_bytes(take(rest)?), u16::from_be_bytes(take(rest)?));
            let [sinr_db, mcs, length] = take(rest)?;
            let measurement =
                Mcs::EVERY.get(usize::from(mcs)).map(|&mcs| Measurement { sinr_db: sinr_db as i8, mcs });
            let held =
                rest.split_off(..usize::from(length)).filter(|held| 8 * held.len() <= WINDOW)?.to_vec();
            ack = Some(Ack {
                stream,
                is_refusal: flags & IS_REFUSAL != 0,
                next,
                held,
                heard,
                latest,
                measurement,
            });
        }
        Some(Self {
            backlog,
            is_settled: flags & IS_SETTLED != 0,
            is_last: flags & IS_LAST != 0,
            ack,
            body: bytes,
        })
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
