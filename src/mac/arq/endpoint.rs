//! One node's end of a pair of links: what it sends next, and whether its peer is still there.

use super::fault::Fault;
use super::receive::{ReceiveWindow, Segment};
use super::send::SendWindow;
use super::wire::{Ack, Measurement, Message};
use crate::mac::sender::{IDLE_SECONDS, Outgoing, Sender, SentCounts, Supply, Turn};
use crate::phy::kernels::{Content, Envelope, Role};
use crate::phy::{Mcs, SyncMode};

/// While segments are being lost, so are the acknowledgements on them. One then goes alone, but no more often than
/// after so many segments and so much time.
const LONE_ACK_SEGMENTS: u32 = 4;
const LONE_ACK_SECONDS: f64 = 0.25;
/// Below this SINR, or with none known, an acknowledgement that goes alone has the most robust scheme.
const WEAK_SINR_DB: i8 = 5;
/// Below this one, a sync band needs more symbols for the header than so short a frame has. It is then padded to the
/// shortest payload that takes two codewords, which keeps its code rate low.
const FAINT_SINR_DB: i8 = 0;
const PADDED_BYTES: usize = 105;
/// A measurement counts for this long, and for this many full frames more. Then the link is taken to be weak.
const MEASUREMENT_SECONDS: f64 = 1.0;
const MEASUREMENT_FRAMES: f64 = 4.0;
/// After the end of the peer's stream, it waits this long for a repeat, unless the peer shows that it needs none.
const LINGER_SECONDS: f64 = 4.0;
const CLOSING_FRAMES: u8 = 3;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub content: Content,
    /// It must differ from one process to the next.
    pub stream: u32,
    /// Packets in the whole stream, where that is known.
    pub total: Option<u64>,
    /// Whether the scheme is to be the one that the peer's measurements advise.
    pub adapts: bool,
    /// Whether the node waits for a stream from its peer.
    pub expects_stream: bool,
    /// How long a peer that is needed may fail to answer.
    pub timeout_seconds: f64,
}

/// How far both directions have got.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    pub sent: SentCounts,
    /// The peer's streams, and the segments of datagrams that it gave up.
    pub streams: u64,
    pub skipped: u64,
    /// If a file has yet to be written to its end: the packets that it lacks, where that is known.
    pub unwritten: Option<Option<u64>>,
    /// Whether the peer's stream has ended, or the peer has gone and owes nothing.
    pub has_received: bool,
    /// Whether the peer may still be waiting for its last acknowledgement.
    pub lingers: bool,
    pub fault: Option<Fault>,
    /// Why it has no peer, if it has never had one.
    pub absence: Option<Fault>,
}

#[derive(Clone, Copy, Debug)]
struct Peer {
    stream: u32,
    heard_at: f64,
    is_settled: bool,
    has_left: bool,
}

pub struct Endpoint {
    settings: Settings,
    outgoing: SendWindow,
    incoming: ReceiveWindow,
    peer: Option<Peer>,
    /// Whether frames have come that are not of a reliable link, and when a segment last came.
    hears_plain: bool,
    segment_at: f64,
    /// What the peer has measured, and until when that counts.
    measurement: Option<(Measurement, f64)>,
    /// Whether the peer has news to get from the next frame.
    has_news: bool,
    /// When the last frame was made, and how long the last segment took.
    sent_at: f64,
    segment_seconds: f64,
    /// When an acknowledgement last went alone, the segments since, and the count of repeats then.
    lone_ack_at: f64,
    segments_since: u32,
    repeats_then: u64,
    /// The frames that are left, once it is stopping.
    closing: Option<u8>,
    fault: Option<Fault>,
}

impl Endpoint {
    /// The time starts at 0.
    pub fn new(settings: Settings) -> Self {
        let total = settings.total.and_then(|total| u32::try_from(total).ok());
        Self {
            settings,
            outgoing: SendWindow::new(settings.content, settings.stream, total),
            incoming: ReceiveWindow::default(),
            peer: None,
            hears_plain: false,
            segment_at: 0.0,
            measurement: None,
            has_news: false,
            sent_at: 0.0,
            segment_seconds: 0.0,
            lone_ack_at: f64::MIN,
            segments_since: LONE_ACK_SEGMENTS,
            repeats_then: 0,
            closing: None,
            fault: None,
        }
    }

    /// Takes what this node has measured of the peer's frames.
    pub fn measure(&mut self, measurement: Measurement) {
        self.incoming.measurement = Some(measurement);
    }

    /// Takes a frame that failed its CRC, by the sequence number in its header.
    pub fn receive_damaged(&mut self, sequence: u16) {
        self.incoming.hear(sequence.into());
        self.has_news = true;
    }

    /// Takes an intact frame.
    pub fn receive(&mut self, envelope: &Envelope, payload: &[u8], now: f64) {
        self.hears_plain |= !envelope.role.is_reliable();
        if let Some(message) =
            Message::parse(payload).filter(|_| envelope.role.is_reliable() && self.fault.is_none())
        {
            self.fault = self.take(envelope, &message, now).err();
        }
    }

    fn take(&mut self, envelope: &Envelope, message: &Message, now: f64) -> Result<(), Fault> {
        let known = self.peer.filter(|peer| peer.stream == envelope.stream);
        let has_left = envelope.role == Role::Close || known.is_some_and(|peer| peer.has_left);
        let is_settled = message.is_settled || known.is_some_and(|peer| peer.is_settled);
        self.peer = Some(Peer { stream: envelope.stream, heard_at: now, is_settled, has_left });
        self.has_news |= envelope.role == Role::Segment || known.is_none();
        if envelope.role == Role::Segment {
            self.segment_at = now;
        }
        if let Some(ack) = &message.ack {
            let was_settled = self.outgoing.is_settled();
            if self.outgoing.acknowledge(envelope.stream, ack, now)? {
                let until = now + MEASUREMENT_SECONDS + MEASUREMENT_FRAMES * self.segment_seconds;
                self.measurement = ack.measurement.map(|measurement| (measurement, until));
            }
            self.has_news |= self.outgoing.is_settled() != was_settled;
        }
        self.incoming.take(envelope, message)?;
        if has_left && (self.outgoing.must_settle() || self.incoming.awaits_file()) {
            Err(Fault::Left)
        } else {
            Ok(())
        }
    }

    /// The next segment for the output. It is acknowledged as written once [`Endpoint::confirm`] says so.
    pub fn read(&mut self) -> Option<Segment> {
        self.incoming.read()
    }

    pub fn confirm(&mut self) {
        self.incoming.confirm();
        self.has_news = true;
    }

    pub fn progress(&mut self, now: f64) -> Progress {
        let is_silent = now - self.peer.map_or(0.0, |peer| peer.heard_at) > self.settings.timeout_seconds;
        if self.closing.is_none() {
            self.fault = self.fault.or(self.time_out(is_silent, now));
        }
        let is_gone = self.peer.is_some_and(|peer| peer.has_left || is_silent);
        let (is_complete, unwritten) = (self.incoming.is_complete(), self.incoming.unwritten());
        let is_content = self.peer.is_some_and(|peer| peer.is_settled || peer.has_left);
        Progress {
            sent: self.outgoing.counts(),
            streams: self.incoming.streams,
            skipped: self.incoming.skipped,
            unwritten,
            has_received: is_complete || (is_gone && unwritten.is_none()),
            lingers: is_complete && !is_content && now - self.segment_at < LINGER_SECONDS,
            fault: self.fault,
            absence: self.peer.is_none().then_some(if self.hears_plain {
                Fault::Unreliable
            } else {
                Fault::Absent
            }),
        }
    }

    fn time_out(&self, is_silent: bool, now: f64) -> Option<Fault> {
        let is_stalled =
            self.outgoing.stalled_since.is_some_and(|since| now - since > self.settings.timeout_seconds);
        let is_owed = self.outgoing.must_settle() || self.incoming.awaits_file() || !self.outgoing.is_empty();
        match self.peer {
            None if is_silent && self.hears_plain => Some(Fault::Unreliable),
            None if is_silent && (is_owed || is_stalled || self.settings.expects_stream) => {
                Some(Fault::Absent)
            }
            // A peer that has taken its leave may be followed by another.
            Some(peer) if !peer.has_left && is_silent && (is_owed || is_stalled) => Some(Fault::Vanished),
            Some(peer) if !peer.has_left && is_stalled => {
                let is_heard = now - peer.heard_at < self.settings.timeout_seconds / 2.0;
                Some(if is_heard { Fault::Unheard } else { Fault::Vanished })
            }
            _ => None,
        }
    }

    fn measured(&self, now: f64) -> Option<Measurement> {
        self.measurement.filter(|&(_, until)| now < until).map(|(measurement, _)| measurement)
    }

    fn take_ack(&mut self) -> Option<Ack> {
        self.has_news = false;
        self.incoming.ack()
    }

    fn lone_ack(&mut self, role: Role, turn: Turn) -> Outgoing {
        self.lone_ack_at = turn.seconds;
        self.segments_since = 0;
        self.repeats_then = self.outgoing.counts().repeats;
        let ack = self.take_ack();
        let (envelope, mut payload) = self.outgoing.without_data(role, ack);
        let sinr_db = self.measured(turn.seconds).map_or(i8::MIN, |measured| measured.sinr_db);
        if sinr_db < FAINT_SINR_DB && turn.waveform.sync() == SyncMode::Edge {
            payload.resize(PADDED_BYTES, 0);
        }
        Outgoing {
            envelope,
            payload,
            mcs: if sinr_db < WEAK_SINR_DB { Mcs::Bpsk12 } else { turn.mcs.for_empty_frames() },
        }
    }

    fn needs_lone_ack(&self, now: f64) -> bool {
        let has_repeated = self.outgoing.counts().repeats > self.repeats_then;
        self.segments_since >= LONE_ACK_SEGMENTS
            && now - self.lone_ack_at >= LONE_ACK_SECONDS
            && (!self.outgoing.has_peer()
                || self.outgoing.deadline() <= now
                || (self.has_news && has_repeated))
    }

    /// New packets go before a segment that is merely overdue, since their acknowledgement will tell its fate.
    fn next_segment(&mut self, turn: Turn, input: &mut dyn FnMut() -> Supply) -> Option<Outgoing> {
        if let Some(repeat) = self.outgoing.repeat_lost(turn) {
            return Some(repeat);
        }
        let packets = match if self.outgoing.has_room() { input() } else { Supply::Nothing } {
            Supply::Packets(packets) => packets,
            Supply::End => Vec::new(),
            Supply::Nothing => return self.outgoing.repeat_overdue(turn),
        };
        let ack = self.take_ack();
        Some(self.outgoing.send(&packets, ack, turn))
    }

    fn choose(&mut self, turn: Turn, input: &mut dyn FnMut() -> Supply) -> Option<Outgoing> {
        if let Some(left) = &mut self.closing {
            *left = left.checked_sub(1)?;
            return Some(self.lone_ack(Role::Close, turn));
        }
        self.has_news |= self.outgoing.expire(turn.seconds);
        if self.needs_lone_ack(turn.seconds) {
            return Some(self.lone_ack(Role::Ack, turn));
        }
        if let Some(segment) = self.fault.is_none().then(|| self.next_segment(turn, input)).flatten() {
            self.segments_since += 1;
            self.segment_seconds = turn.air_seconds(segment.payload.len());
            return Some(segment);
        }
        (self.has_news || turn.seconds >= self.sent_at + IDLE_SECONDS).then(|| self.lone_ack(Role::Ack, turn))
    }
}

impl Sender for Endpoint {
    fn next_frame(&mut self, turn: Turn, input: &mut dyn FnMut() -> Supply) -> Option<Outgoing> {
        self.choose(turn, input).inspect(|_| self.sent_at = turn.seconds)
    }

    fn deadline(&self) -> f64 {
        let idle = self.sent_at + IDLE_SECONDS;
        if self.fault.is_some() { idle } else { idle.min(self.outgoing.deadline()) }
    }

    fn stop(&mut self) {
        self.closing.get_or_insert(CLOSING_FRAMES);
    }

    fn has_ended(&self) -> bool {
        self.closing == Some(0)
    }

    fn counts(&self) -> SentCounts {
        self.outgoing.counts()
    }

    fn mcs(&self, seconds: f64) -> Option<Mcs> {
        self.settings.adapts.then(|| self.measured(seconds).map_or(Mcs::Bpsk12, |measured| measured.mcs))
    }
}
