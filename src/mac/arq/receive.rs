//! The segments that have arrived and not yet been written, in order.
//!
//! The window moves on only when the output has taken a segment, so a slow output holds the sender back. An output
//! gets one file, or the start of one, and never any other.

use std::collections::VecDeque;

use super::fault::Fault;
use super::wire::{Ack, HEADER_NUMBERS, Measurement, Message, WINDOW};
use crate::mac::aggregate;
use crate::phy::kernels::{Content, Envelope, Role};

/// Streams that are remembered after another has taken their place, so that a late frame cannot bring one back.
const RETIRED_STREAMS: usize = 8;

/// What is next for the output.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub content: Content,
    /// Its place in its stream, from 0.
    pub number: u32,
    /// None if it ends the stream.
    pub packets: Vec<Vec<u8>>,
}

enum Slot {
    Missing,
    Held(Vec<Vec<u8>>),
    Writing { is_last: bool },
}

struct Stream {
    id: u32,
    content: Content,
    total: Option<u32>,
    /// The number of the first slot, and of the first segment that may yet be repeated.
    next: u32,
    base: u32,
    slots: VecDeque<Slot>,
    /// Whether the output has been given any of it, and whether it has taken all.
    has_begun: bool,
    is_complete: bool,
}

fn is_after(sequence: u32, other: u32) -> bool {
    sequence.wrapping_sub(other).cast_signed() > 0
}

impl Stream {
    /// Whether all of it has arrived, written or not.
    fn has_all(&self) -> bool {
        let is_last = |slot: &Slot| match slot {
            Slot::Missing => false,
            Slot::Held(packets) => packets.is_empty(),
            Slot::Writing { is_last } => *is_last,
        };
        let mut unbroken = self.slots.iter().take_while(|slot| !matches!(slot, Slot::Missing));
        self.is_complete || unbroken.any(is_last)
    }

    /// Passes over the segments at the front that will never come, and counts them.
    fn skip(&mut self) -> u64 {
        let before = self.next;
        while is_after(self.base, self.next)
            && self.slots.pop_front_if(|slot| matches!(slot, Slot::Missing)).is_some()
        {
            self.next = self.next.wrapping_add(1);
        }
        if is_after(self.base, self.next) && self.slots.is_empty() {
            self.next = self.base;
        }
        self.next.wrapping_sub(before).into()
    }

    fn hold(&mut self, sequence: u32, message: &Message) {
        let index = sequence.wrapping_sub(self.next) as usize;
        let packets = aggregate::unpack(message.body).filter(|packets| packets.is_empty() == message.is_last);
        let Some(packets) = packets.filter(|_| index < WINDOW && !self.is_complete) else { return };
        self.slots.resize_with(self.slots.len().max(index + 1), || Slot::Missing);
        if let Slot::Missing = self.slots[index] {
            self.slots[index] = Slot::Held(packets.into_iter().map(<[u8]>::to_vec).collect());
        }
    }
}

#[derive(Default)]
pub struct ReceiveWindow {
    stream: Option<Stream>,
    retired: VecDeque<u32>,
    refused: Option<u32>,
    heard: u16,
    latest: u16,
    pub measurement: Option<Measurement>,
    pub streams: u64,
    /// Segments of datagrams that will never be written.
    pub skipped: u64,
}

impl ReceiveWindow {
    pub fn is_complete(&self) -> bool {
        self.stream.as_ref().is_some_and(|stream| stream.is_complete)
    }

    fn open_file(&self) -> Option<&Stream> {
        self.stream.as_ref().filter(|stream| stream.content == Content::Transfer && !stream.is_complete)
    }

    /// If a file has yet to be written to its end: the packets that it lacks, where that is known.
    pub fn unwritten(&self) -> Option<Option<u64>> {
        let file = self.open_file()?;
        Some(file.total.map(|total| total.saturating_sub(file.next.wrapping_sub(file.id)).into()))
    }

    /// Whether part of a file has yet to arrive.
    pub fn awaits_file(&self) -> bool {
        self.open_file().is_some_and(|file| !file.has_all())
    }

    /// Notes a frame that may be a segment, by the sequence number in its header.
    pub fn hear(&mut self, sequence: u32) {
        self.heard = self.heard.wrapping_add(1);
        self.latest = (sequence % HEADER_NUMBERS) as u16;
    }

    pub fn take(&mut self, envelope: &Envelope, message: &Message) -> Result<(), Fault> {
        let base = envelope.sequence.wrapping_add_signed(-i32::from(message.backlog));
        if !self.follow(envelope, message, base)? {
            return Ok(());
        }
        if envelope.role == Role::Segment {
            self.hear(envelope.sequence);
        }
        let Some(stream) = &mut self.stream else { return Ok(()) };
        if stream.content == Content::Transfer && is_after(base, stream.next) {
            self.refused = Some(stream.id);
            return Err(Fault::JoinedLate);
        }
        if is_after(base, stream.base) {
            stream.base = base;
        }
        self.skipped += stream.skip();
        if envelope.role == Role::Segment {
            stream.hold(envelope.sequence, message);
        }
        Ok(())
    }

    /// Says whether the frame is of the present stream, after changing to its stream if that is right.
    fn follow(&mut self, envelope: &Envelope, message: &Message, base: u32) -> Result<bool, Fault> {
        let Envelope { stream: id, content, total, .. } = *envelope;
        match &self.stream {
            Some(stream) if stream.id == id => return Ok(true),
            _ if self.retired.contains(&id) || message.is_settled => return Ok(false),
            Some(file) if file.content == Content::Transfer && file.has_begun => {
                self.refused = Some(id);
                return if file.has_all() { Ok(false) } else { Err(Fault::Restarted) };
            }
            _ => {}
        }
        let next = if content == Content::Transfer { id } else { base };
        let slots = VecDeque::new();
        let stream =
            Stream { id, content, total, next, base: next, slots, has_begun: false, is_complete: false };
        if let Some(old) = self.stream.replace(stream) {
            self.skipped += if old.content == Content::Transfer { 0 } else { old.slots.len() as u64 };
            self.retired.push_front(old.id);
            self.retired.truncate(RETIRED_STREAMS);
        }
        self.streams += 1;
        Ok(true)
    }

    /// The next segment, unless the last is still being written.
    pub fn read(&mut self) -> Option<Segment> {
        let stream = self.stream.as_mut().filter(|stream| !stream.is_complete)?;
        let slot = stream.slots.front_mut()?;
        let Slot::Held(packets) = slot else { return None };
        let packets = std::mem::take(packets);
        *slot = Slot::Writing { is_last: packets.is_empty() };
        stream.has_begun = true;
        Some(Segment { content: stream.content, number: stream.next.wrapping_sub(stream.id), packets })
    }

    /// Notes that the output has taken the segment that was read.
    pub fn confirm(&mut self) {
        let Some(stream) = &mut self.stream else { return };
        if let Some(&Slot::Writing { is_last }) = stream.slots.front() {
            stream.slots.pop_front();
            stream.next = stream.next.wrapping_add(1);
            stream.is_complete = is_last;
            self.skipped += stream.skip();
        }
    }

    pub fn ack(&self) -> Option<Ack> {
        if let Some(stream) = self.refused {
            return Some(Ack { stream, is_refusal: true, ..Ack::default() });
        }
        let Stream { id, next, slots, .. } = self.stream.as_ref()?;
        let mut held = vec![0; slots.len().div_ceil(8)];
        for (index, slot) in slots.iter().enumerate() {
            held[index / 8] |= u8::from(!matches!(slot, Slot::Missing)) << (index % 8);
        }
        let Self { heard, latest, measurement, .. } = *self;
        Some(Ack { stream: *id, is_refusal: false, next: *next, held, heard, latest, measurement })
    }
}
