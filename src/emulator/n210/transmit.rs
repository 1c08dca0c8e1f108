//! The transmit side: a queue of packets that the air drains, and reports that pace the host.
//!
//! As in UHD's `fpga/usrp2/vrt/vita_tx_control.v`, a packet that is late or follows a gap in the sequence is
//! discarded, and with it the rest of its burst if the host has chosen that policy.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::registers::Tuning;
use super::wire::{self, StreamPacket};

/// The device's memory. The host's flow control keeps within it; packets beyond it are lost.
const MEMORY_BYTES: usize = 1 << 20;
/// Bounds the queue where packets are too short to fill the memory.
const MAX_PACKETS: usize = 1 << 14;
/// After a reset the host counts from zero. A packet with a higher number than this left before it.
const FIRST_SEQUENCES: u32 = 16;
/// A first packet with more bytes than this is taken to start a long burst.
const LONG_PAYLOAD_BYTES: usize = wire::MAX_PACKET_BYTES / 2;

// The codes of the asynchronous messages that go to the host.
const FLOW_CONTROL: u32 = 0;
const BURST_ACK: u32 = 1;
const UNDERFLOW: u32 = 2;
const SEQUENCE_ERROR: u32 = 4;
const TIME_ERROR: u32 = 8;
const SEQUENCE_ERROR_IN_BURST: u32 = 32;

struct Queued {
    sequence: u32,
    ticks: Option<u64>,
    ends_burst: bool,
    follows_loss: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Idle,
    InBurst,
    /// Dropping the rest of a burst that went wrong.
    Skipping,
}

/// Counts of what a transmitter has met.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct TransmitCounts {
    pub samples_sent: u64,
    /// Bursts that were ended properly.
    pub bursts: u64,
    pub underflows: u64,
    pub late_packets: u64,
    pub sequence_errors: u64,
}

#[derive(Default)]
pub(super) struct Transmitter {
    pub stream_id: u32,
    /// After a fault, whether to wait for the next burst and not just the next packet.
    pub skips_burst: bool,
    pub ticks_per_report: Option<u64>,
    pub packets_per_report: Option<u64>,
    /// Each packet, and how many of `bytes` are still its own.
    queue: VecDeque<(Queued, usize)>,
    bytes: VecDeque<u8>,
    state: State,
    /// Whether the host has been well ahead during this burst.
    is_steady: bool,
    /// Whether it has failed since a burst last ended properly.
    has_fallen_behind: bool,
    expected: Option<u32>,
    consumed: u32,
    unreported: u64,
    last_report_ticks: u64,
    /// Packets for the host, end to end.
    pub packets: Vec<u8>,
    pub counts: TransmitCounts,
}

impl Transmitter {
    pub fn is_active(&self) -> bool {
        !self.queue.is_empty() || self.state == State::InBurst
    }

    pub fn reset(&mut self) {
        self.queue.clear();
        self.bytes.clear();
        self.packets.clear();
        self.has_fallen_behind = false;
        (self.state, self.is_steady, self.expected, self.consumed) = (State::Idle, false, None, 0);
    }

    pub fn accept(&mut self, packet: StreamPacket) {
        let StreamPacket { sequence, ticks, ends_burst, payload } = packet;
        let is_stale = self.expected.is_none() && sequence >= FIRST_SEQUENCES;
        if is_stale || self.bytes.len() + payload.len() > MEMORY_BYTES || self.queue.len() == MAX_PACKETS {
            return;
        }
        let follows_loss = sequence != self.expected.unwrap_or(0);
        self.expected = Some(sequence.wrapping_add(1));
        self.queue.push_back((Queued { sequence, ticks, ends_burst, follows_loss }, payload.len()));
        self.bytes.extend(payload);
    }

    /// Whether a host that had been keeping up would now fail to supply the next `count` samples.
    pub fn is_about_to_underflow(&mut self, count: usize, tuning: &Tuning) -> bool {
        let queued = self.bytes.len() / tuning.packing.bytes_per_sample();
        // A long first packet promises more, unless this host has just fallen behind.
        let is_starting = self.state == State::Idle
            && !self.has_fallen_behind
            && self
                .queue
                .front()
                .is_some_and(|(packet, length)| packet.ticks.is_none() && *length > LONG_PAYLOAD_BYTES);
        self.is_steady |= is_starting || queued >= 2 * count;
        self.is_steady
            && (is_starting || self.state == State::InBurst)
            && queued < count
            && !self.queue.iter().any(|(packet, _)| packet.ends_burst)
    }

    /// Appends the `count` samples that are due from the device time `ticks` on; zeros where there are none.
    pub fn play(&mut self, count: usize, ticks: u64, tuning: &Tuning, samples: &mut Vec<Complex32>) {
        let (start, end) = (samples.len(), samples.len() + count);
        while samples.len() < end {
            let now = ticks.wrapping_add((samples.len() - start) as u64 * tuning.ticks_per_sample);
            let Some((packet, _)) = self.queue.front() else {
                if self.state == State::InBurst {
                    self.counts.underflows += 1;
                    self.fail(now, UNDERFLOW);
                }
                break;
            };
            match (self.state, packet.ticks) {
                (State::Skipping, _) => self.finish_packet(now),
                (state, _) if packet.follows_loss => {
                    self.counts.sequence_errors += 1;
                    self.fail(
                        now,
                        if state == State::InBurst { SEQUENCE_ERROR_IN_BURST } else { SEQUENCE_ERROR },
                    );
                    self.finish_packet(now);
                }
                (State::Idle, Some(due)) if due.saturating_add(tuning.ticks_per_sample) <= now => {
                    self.counts.late_packets += 1;
                    self.fail(now, TIME_ERROR);
                    self.finish_packet(now);
                }
                (State::Idle, Some(due)) if due >= now.saturating_add(tuning.ticks_per_sample) => {
                    let early = ((due - now) / tuning.ticks_per_sample).min((end - samples.len()) as u64);
                    samples.resize(samples.len() + early as usize, Complex32::ZERO);
                }
                _ => self.play_packet(end - samples.len(), now, tuning, samples),
            }
        }
        samples.resize(end, Complex32::ZERO);
    }

    /// Tells the host how far the device has got, if that is due or `at_once`.
    pub fn report_progress(&mut self, ticks: u64, at_once: bool) {
        let by_time =
            self.ticks_per_report.is_some_and(|period| ticks.abs_diff(self.last_report_ticks) >= period);
        let by_count = self.packets_per_report.is_some_and(|count| self.unreported >= count.max(1));
        if by_time || by_count || (at_once && self.unreported > 0) {
            (self.last_report_ticks, self.unreported) = (ticks, 0);
            self.report(ticks, FLOW_CONTROL);
        }
    }

    fn play_packet(&mut self, limit: usize, ticks: u64, tuning: &Tuning, samples: &mut Vec<Complex32>) {
        self.state = State::InBurst;
        let (before, left) = (samples.len(), &mut self.queue[0].1);
        let length = (*left).min(limit * tuning.packing.bytes_per_sample());
        // The queue wraps seldom, so this seldom moves anything.
        if self.bytes.as_slices().0.len() < length {
            self.bytes.make_contiguous();
        }
        tuning.packing.unpack(&self.bytes.as_slices().0[..length], tuning.scale / 32767.0, samples);
        self.bytes.drain(..length);
        *left -= length;
        self.counts.samples_sent += (samples.len() - before) as u64;
        if *left == 0 {
            self.finish_packet(ticks.wrapping_add((samples.len() - before) as u64 * tuning.ticks_per_sample));
        }
    }

    fn finish_packet(&mut self, ticks: u64) {
        let Some((packet, left)) = self.queue.pop_front() else { return };
        self.bytes.drain(..left);
        self.consumed = packet.sequence;
        self.unreported += 1;
        if packet.ends_burst {
            if self.state == State::InBurst {
                self.counts.bursts += 1;
                self.report(ticks, BURST_ACK);
            }
            (self.state, self.is_steady, self.has_fallen_behind) = (State::Idle, false, false);
        }
    }

    fn fail(&mut self, ticks: u64, code: u32) {
        self.has_fallen_behind = true;
        (self.state, self.is_steady) = (if self.skips_burst { State::Skipping } else { State::Idle }, false);
        self.report(ticks, code);
    }

    fn report(&mut self, ticks: u64, code: u32) {
        self.packets.extend(wire::event_packet(self.stream_id, ticks, code, self.consumed));
    }
}
