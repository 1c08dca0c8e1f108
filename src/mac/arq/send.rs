//! The segments that have been sent and not yet acknowledged, and which of them to repeat.
//!
//! The air does not reorder. So once the peer has heard a frame, whole or damaged, every segment up to that one
//! that it does not hold is lost. The timer is only for when no later frame is heard.

use std::collections::VecDeque;

use super::fault::Fault;
use super::round_trip::RoundTrip;
use super::wire::{Ack, HEADER_NUMBERS, Message, WINDOW};
use crate::mac::aggregate;
use crate::mac::sender::{Outgoing, SentCounts, Turn};
use crate::phy::kernels::{Content, Envelope, Role};

/// A datagram is given up this long after its first frame.
pub const DATAGRAM_SECONDS: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    InFlight,
    Lost,
    /// The peer has it, and has not yet written it out.
    Held,
}

struct Sent {
    envelope: Envelope,
    payload: Vec<u8>,
    packets: u64,
    bytes: u64,
    state: State,
    /// The end of its last copy.
    ends_at: f64,
    is_repeated: bool,
    expires_at: f64,
}

pub struct SendWindow {
    /// With the sequence number of the first in `sent`.
    base: Envelope,
    sent: VecDeque<Sent>,
    has_last: bool,
    /// The stream number of the node that acknowledges, and its last [`Ack::heard`].
    peer: Option<(u32, Option<u16>)>,
    round_trip: RoundTrip,
    /// Since when segments have been sent and none acknowledged.
    pub stalled_since: Option<f64>,
    counts: SentCounts,
}

impl SendWindow {
    pub fn new(content: Content, stream: u32, total: Option<u32>) -> Self {
        Self {
            base: Envelope { content, stream, total, sequence: stream, role: Role::Segment },
            sent: VecDeque::new(),
            has_last: false,
            peer: None,
            round_trip: RoundTrip::default(),
            stalled_since: None,
            counts: SentCounts { acknowledged_bytes: Some(0), ..SentCounts::default() },
        }
    }

    pub fn counts(&self) -> SentCounts {
        SentCounts {
            is_whole: self.is_settled(),
            round_trip_seconds: self.round_trip.smoothed,
            ..self.counts
        }
    }

    /// Whether the stream has ended and all of it is acknowledged.
    pub fn is_settled(&self) -> bool {
        self.has_last && self.sent.is_empty()
    }

    /// Whether the stream has an end, which is yet to be acknowledged.
    pub fn must_settle(&self) -> bool {
        (self.base.content == Content::Transfer || self.base.total.is_some() || self.has_last)
            && !self.is_settled()
    }

    pub fn is_empty(&self) -> bool {
        self.sent.is_empty()
    }

    pub fn has_peer(&self) -> bool {
        self.peer.is_some()
    }

    pub fn has_room(&self) -> bool {
        !self.has_last && self.sent.len() < WINDOW
    }

    /// The envelope and payload of a frame that is no segment. Its sequence number is of none that is under way.
    pub fn without_data(&self, role: Role, ack: Option<Ack>) -> (Envelope, Vec<u8>) {
        let message = Message { backlog: -1, is_settled: self.is_settled(), ack, ..Message::default() };
        (Envelope { role, sequence: self.base.sequence.wrapping_sub(1), ..self.base }, message.to_bytes())
    }

    /// Sends a new segment. With no `packets`, it ends the stream.
    pub fn send(&mut self, packets: &[Vec<u8>], ack: Option<Ack>, turn: Turn) -> Outgoing {
        let (backlog, body, before) = (self.sent.len(), aggregate::pack(packets), self.counts.bytes);
        self.has_last = packets.is_empty();
        self.counts.add(packets);
        self.stalled_since.get_or_insert(turn.seconds);
        let message =
            Message { backlog: backlog as i16, is_settled: false, is_last: self.has_last, ack, body: &body };
        let envelope = Envelope { sequence: self.base.sequence.wrapping_add(backlog as u32), ..self.base };
        let payload = message.to_bytes();
        let ends_at = turn.seconds + turn.air_seconds(payload.len());
        let expires = self.base.content == Content::Datagrams && !self.has_last;
        self.sent.push_back(Sent {
            envelope,
            payload: payload.clone(),
            packets: packets.len() as u64,
            bytes: self.counts.bytes - before,
            state: State::InFlight,
            ends_at,
            is_repeated: false,
            expires_at: if expires { ends_at + DATAGRAM_SECONDS } else { f64::INFINITY },
        });
        Outgoing { envelope, payload, mcs: turn.mcs }
    }

    /// Repeats the first segment that is known to be lost.
    pub fn repeat_lost(&mut self, turn: Turn) -> Option<Outgoing> {
        let index = self.sent.iter().position(|sent| sent.state == State::Lost)?;
        Some(self.repeat(index, turn))
    }

    /// Repeats the first segment whose timer has run out.
    pub fn repeat_overdue(&mut self, turn: Turn) -> Option<Outgoing> {
        let index = self.sent.iter().position(|sent| self.due_at(sent) <= turn.seconds)?;
        self.round_trip.back_off(turn.seconds);
        Some(self.repeat(index, turn))
    }

    fn repeat(&mut self, index: usize, turn: Turn) -> Outgoing {
        let sent = &mut self.sent[index];
        sent.state = State::InFlight;
        sent.ends_at = turn.seconds + turn.air_seconds(sent.payload.len());
        sent.is_repeated = true;
        self.counts.repeats += 1;
        self.stalled_since.get_or_insert(turn.seconds);
        Outgoing { envelope: sent.envelope, payload: sent.payload.clone(), mcs: turn.mcs }
    }

    fn due_at(&self, sent: &Sent) -> f64 {
        if sent.state == State::InFlight { sent.ends_at + self.round_trip.timeout } else { f64::INFINITY }
    }

    /// When the first timer runs out.
    pub fn deadline(&self) -> f64 {
        self.sent.iter().map(|sent| self.due_at(sent)).fold(f64::INFINITY, f64::min)
    }

    /// Gives up the datagrams whose time is over, and says whether there were any.
    pub fn expire(&mut self, now: f64) -> bool {
        let expired = self.sent.iter().take_while(|sent| sent.expires_at <= now).count();
        self.retire(expired);
        expired > 0
    }

    fn retire(&mut self, count: usize) {
        for sent in self.sent.drain(..count) {
            match (sent.state, &mut self.counts.acknowledged_bytes) {
                (State::Held, Some(bytes)) => *bytes += sent.bytes,
                _ => self.counts.given_up += sent.packets,
            }
        }
        self.base.sequence = self.base.sequence.wrapping_add(count as u32);
    }

    /// Takes an acknowledgement from the node whose stream is numbered `peer`. Says whether it is this stream's,
    /// and no older than any before it.
    pub fn acknowledge(&mut self, peer: u32, ack: &Ack, now: f64) -> Result<bool, Fault> {
        // An old one is behind the base. Only nonsense is ahead of all that was sent.
        let written = ack.next.wrapping_sub(self.base.sequence).cast_signed().max(0) as usize;
        if ack.stream != self.base.stream || (written > self.sent.len() && !ack.is_refusal) {
            return Ok(false);
        }
        let heard_before = self.meet(peer)?;
        if ack.is_refusal {
            return if self.sent.is_empty() { Ok(false) } else { Err(Fault::Refused) };
        }
        let mut has_news = false;
        for (index, sent) in self.sent.iter_mut().enumerate() {
            if index < written || ack.holds(sent.envelope.sequence) {
                has_news |= std::mem::replace(&mut sent.state, State::Held) != State::Held;
            }
        }
        let advance = heard_before.map_or(1, |before| ack.heard.wrapping_sub(before).cast_signed());
        if advance > 0 {
            self.peer = Some((peer, Some(ack.heard)));
            self.find_losses(ack.latest, now);
        }
        self.retire(written);
        if self.sent.iter().all(|sent| sent.state == State::Held) {
            self.stalled_since = None;
        } else if has_news {
            self.stalled_since = Some(now);
        }
        Ok(advance >= 0)
    }

    /// Notes who acknowledges, and gives its last [`Ack::heard`]. A new process has nothing of what the old one held.
    fn meet(&mut self, peer: u32) -> Result<Option<u16>, Fault> {
        let is_midway = self.must_settle() && self.counts.acknowledged_bytes != Some(0);
        match self.peer {
            Some((known, heard)) if known == peer => return Ok(heard),
            Some(_) if is_midway && self.base.content == Content::Transfer => return Err(Fault::Restarted),
            Some(_) => self.sent.iter_mut().for_each(|sent| sent.state = State::Lost),
            None => {}
        }
        self.peer = Some((peer, None));
        Ok(None)
    }

    /// Takes the news that the peer has heard the frame with `latest` in its header.
    fn find_losses(&mut self, latest: u16, now: f64) {
        let index = u32::from(latest).wrapping_sub(self.base.sequence) % HEADER_NUMBERS;
        let Some(&Sent { ends_at, is_repeated, .. }) = self.sent.get(index as usize) else { return };
        // Nobody knows which copy it was (Karn's rule), but it was not one that has only just gone.
        if !is_repeated {
            self.round_trip.measure((now - ends_at).max(0.0));
        } else if now < ends_at + self.round_trip.least {
            return;
        }
        for sent in
            self.sent.iter_mut().filter(|sent| sent.state == State::InFlight && sent.ends_at <= ends_at)
        {
            sent.state = State::Lost;
        }
    }
}
