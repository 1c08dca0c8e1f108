//! Counts what arrived and works out what did not, from the frames alone.
//!
//! On a plain link nothing is sent twice, so no frame is a duplicate: another stream number, or a sequence number
//! that runs backwards, means that the transmitter started again. With ARQ or repair, a failed frame is no lost
//! packet, and those say what was delivered.

use std::ops::Range;

use super::arq::Segment;
use super::missing::{FailedSizes, MissingBytes};
use super::packets::packets_of;
use super::pattern;
use crate::phy::kernels::{Content, Envelope, Role};
use crate::phy::{Frame, Mcs};
use crate::spectrum::{ChannelMask, Decibels};

/// A receiver that loses less than this share of packets has nothing to gain from other settings.
const TOLERABLE_LOSS: f64 = 0.1;

/// Why the receiver stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ending {
    /// The samples ran out.
    #[default]
    Exhausted,
    /// It was told to stop; the transmitter may well go on.
    Stopped,
}

/// The stream under way.
#[derive(Clone, Copy, Debug)]
struct Stream {
    /// Its last intact frame.
    last: Envelope,
    expected: u32,
}

/// A running mean.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: f64,
    count: u64,
}

impl Mean {
    fn add(&mut self, value: f64) {
        if value.is_finite() {
            self.sum += value;
            self.count += 1;
        }
    }

    fn get(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

/// One receiver's counts.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// Frames whose header was read, empty ones included.
    pub frames: u64,
    pub packets_ok: u64,
    /// Packets whose header was read and whose payload failed its CRC.
    pub packets_failed: u64,
    /// Packets of the test pattern that passed their CRC and yet were not the pattern.
    pub pattern_errors: u64,
    pub bytes: u64,
    /// Streams seen; each start of the transmitter makes one.
    pub streams: u64,
    /// Frames that were decoded only together with earlier copies, and packets that repair restored.
    pub packets_combined: u64,
    pub packets_repaired: u64,
    /// Intact frames of a reliable link.
    pub reliable_frames: u64,
    /// Packets that ARQ or repair has not got, and that are not yet counted as lost.
    pub awaited: u64,
    /// Streams of unknown length that broke off, and so may have lost more than is counted.
    pub open_ends: u64,
    /// The mask and MCS of the last packet, or of the last frame if there was no packet.
    pub latest: Option<(ChannelMask, Mcs)>,
    lost: u64,
    /// Failed packets since the last intact frame. The next one's sequence number will account for them.
    failed_lately: u64,
    failed_sizes: Option<FailedSizes>,
    pub(super) missing_bytes: MissingBytes,
    /// Whether a failed frame may yet be made up for.
    is_recovering: bool,
    stream: Option<Stream>,
    /// From the first frame's start to the last one's end, in samples.
    span: Option<Range<u64>>,
    /// Over damaged frames and over intact ones.
    snr_db: [Mean; 2],
    frequency_offset_hz: [Mean; 2],
}

impl Tally {
    /// Counts `frame`, and returns the packets to deliver. Those of ARQ and repair are left to them.
    pub fn count<'a>(&mut self, frame: &'a Frame) -> Vec<&'a [u8]> {
        let quiet_since = self.span.as_ref().map_or(0, |span| span.end);
        self.note_signal(frame);
        let Some((envelope, _)) = &frame.packet else {
            self.note_failure(frame.payload_bytes());
            return Vec::new();
        };
        self.packets_combined += u64::from(frame.is_combined);
        self.reliable_frames += u64::from(envelope.role.is_reliable());
        self.is_recovering = envelope.role.is_reliable() || envelope.content == Content::Repairable;
        if self.is_recovering {
            self.failed_lately = 0;
            if self.stream.is_some() {
                self.close_stream(Ending::Exhausted);
            }
            return Vec::new();
        }
        let skipped = match self.stream.filter(|stream| stream.continues_with(envelope)) {
            Some(stream) => u64::from(envelope.sequence.wrapping_sub(stream.expected)),
            None => self.start_stream(frame, envelope, quiet_since),
        };
        self.lose(skipped, envelope.content);
        self.failed_lately = 0;
        let mut packets = packets_of(frame);
        let expected = envelope.sequence.wrapping_add(packets.len() as u32);
        self.stream = Some(Stream { last: *envelope, expected });
        packets.retain(|packet| self.accept(envelope.content, envelope.sequence, packet));
        if envelope.role == Role::End {
            self.close_stream(Ending::Stopped);
        }
        packets
    }

    /// Counts what ARQ has put in order, and returns the packets to deliver.
    pub fn count_segment(&mut self, segment: Segment) -> Vec<Vec<u8>> {
        let Segment { content, number, mut packets } = segment;
        packets.retain(|packet| self.accept(content, number, packet));
        packets
    }

    /// Ends a file that came by ARQ or with repair, and lacks its last `packets`, if that is known.
    pub fn end_file(&mut self, packets: Option<u64>) {
        self.awaited = 0;
        self.open_ends += u64::from(packets.is_none());
        self.lose(packets.unwrap_or(1), Content::Transfer);
        self.missing_bytes.end_file();
    }

    /// Counts the next packet, and says whether it is to be delivered.
    fn accept(&mut self, content: Content, number: u32, packet: &[u8]) -> bool {
        if content == Content::Pattern && !pattern::matches(number, packet) {
            self.pattern_errors += 1;
            self.lost += 1;
            return false;
        }
        if content == Content::Transfer {
            self.missing_bytes.receive(packet.len());
        }
        self.add_packet(packet.len());
        true
    }

    pub(super) fn add_packet(&mut self, bytes: usize) {
        self.packets_ok += 1;
        self.bytes += bytes as u64;
    }

    fn note_failure(&mut self, bytes: usize) {
        self.packets_failed += u64::from(bytes > 0);
        if bytes > 0 && !self.is_recovering {
            self.failed_lately += 1;
            let largest = self.failed_sizes.map_or(bytes, |sizes| sizes.largest.max(bytes));
            self.failed_sizes = Some(FailedSizes { largest, last: bytes });
        }
    }

    /// Counts what is missing at the end.
    pub fn close(&mut self, ending: Ending) {
        // With no intact frame, nothing says how long the stream was.
        self.open_ends += u64::from(self.streams == 0 && self.failed_lately > 0);
        self.close_stream(ending);
    }

    /// Packets known to have been sent and not delivered, the failed ones included.
    pub fn packets_missing(&self) -> u64 {
        self.lost + self.failed_lately + self.awaited
    }

    /// The share of packets that were lost. It is 1 until a frame has been intact.
    pub fn loss(&self) -> f64 {
        let missing = self.packets_missing();
        if self.streams == 0 && !self.is_recovering {
            1.0
        } else {
            missing as f64 / (self.packets_ok + missing).max(1) as f64
        }
    }

    /// Whether frames arrive, and few of them are lost.
    pub fn decodes_well(&self) -> bool {
        self.loss() < TOLERABLE_LOSS
    }

    /// The bytes that did not arrive of the files that were sent, counted as if those lay end to end.
    /// Where the size of a file's last packet was never heard, it is taken to be whole.
    pub fn missing_ranges(&self) -> Vec<Range<u64>> {
        self.missing_bytes.ranges()
    }

    /// Samples from the start of the first frame to the end of the last.
    pub fn air_samples(&self) -> u64 {
        self.span.as_ref().map_or(0, |span| span.end - span.start)
    }

    /// The mean over the intact frames, or over the damaged ones if there is no other.
    pub fn snr(&self) -> Option<Decibels> {
        self.snr_db.iter().rev().find_map(|mean| mean.get()).map(Decibels)
    }

    /// Averaged as [`Tally::snr`] is.
    pub fn frequency_offset_hz(&self) -> Option<f64> {
        self.frequency_offset_hz.iter().rev().find_map(|mean| mean.get())
    }

    fn note_signal(&mut self, frame: &Frame) {
        self.frames += 1;
        let own = frame.samples();
        self.span = Some(
            self.span.take().map_or(own.clone(), |span| span.start.min(own.start)..span.end.max(own.end)),
        );
        self.snr_db[usize::from(!frame.is_damaged())].add(frame.snr().0);
        self.frequency_offset_hz[usize::from(!frame.is_damaged())].add(frame.frequency_offset_hz());
        let carries_data = match &frame.packet {
            Some((envelope, _)) => envelope.role.carries_data(),
            None => frame.payload_bytes() > 0 && !self.is_recovering,
        };
        if carries_data || self.packets_ok + self.packets_failed == 0 {
            self.latest = Some((frame.channels(), frame.mcs()));
        }
    }

    /// Counts the next `count` packets of the present stream as lost.
    pub(super) fn lose(&mut self, count: u64, content: Content) {
        self.lost += count;
        let failed_sizes = self.failed_sizes.take();
        if content.is_file() {
            self.missing_bytes.lose(count, failed_sizes);
        }
    }

    /// Ends the stream before, and returns how many packets this one lost before `frame`.
    fn start_stream(&mut self, frame: &Frame, envelope: &Envelope, quiet_since: u64) -> u64 {
        self.streams += 1;
        let before = u64::from(envelope.sequence);
        // Failures just before this frame are this stream's as far as its sequence number allows.
        let failed = self.failed_lately.min(before);
        self.failed_lately -= failed;
        let followed_another = self.streams > 1;
        let own_sizes = self.failed_sizes.take_if(|_| failed > 0);
        self.close_stream(Ending::Exhausted);
        self.failed_sizes = own_sizes;
        // A receiver that tunes in late has not lost what went before, unless that was part of a file.
        let samples = frame.samples();
        let could_have_heard =
            samples.start.saturating_sub(quiet_since) / (samples.end - samples.start).max(1) + failed + 1;
        let was_listening = followed_another || before <= could_have_heard;
        if was_listening || envelope.content == Content::Transfer { before } else { failed }
    }

    fn close_stream(&mut self, ending: Ending) {
        let mut lost = std::mem::take(&mut self.failed_lately);
        let content = self.stream.map(|stream| stream.last.content).unwrap_or_default();
        if let Some(Stream { last, expected }) = self.stream.take() {
            let is_transfer = last.content == Content::Transfer;
            match last.total {
                Some(total) if is_transfer || ending == Ending::Exhausted => {
                    lost = lost.max(total.saturating_sub(expected).into())
                }
                None if is_transfer && last.role != Role::End => {
                    self.open_ends += 1;
                    lost = lost.max(1);
                }
                _ => {}
            }
        }
        self.lose(lost, content);
        self.missing_bytes.end_file();
    }
}

impl Stream {
    fn continues_with(&self, envelope: &Envelope) -> bool {
        envelope.stream == self.last.stream && envelope.sequence.wrapping_sub(self.expected) < 1 << 31
    }
}
