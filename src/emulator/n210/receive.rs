//! The receive side: stream commands in, packets of samples out.

use std::collections::VecDeque;

use num_complex::Complex32;

use super::registers::Tuning;
use super::wire::{self, DATA_OVERHEAD, DataHeader, MAX_PACKET_BYTES};

/// Stream commands that may wait. It bounds what a host can make the device hold.
const MAX_COMMANDS: usize = 64;

// The codes of the error packets that go to the host.
const LATE_COMMAND: u32 = 2;
const BROKEN_CHAIN: u32 = 4;
const OVERFLOW: u32 = 8;

/// An order to stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct StreamCommand {
    start_ticks: Option<u64>,
    /// Another command follows without a break.
    chained: bool,
    /// It repeats until another comes.
    repeats: bool,
    stops: bool,
    samples: usize,
}

impl StreamCommand {
    pub fn new(word: u32, ticks: u64) -> Self {
        let bit = |position: u32| word >> position & 1 == 1;
        let samples = (word & 0x0fff_ffff) as usize;
        Self {
            start_ticks: (!bit(31)).then_some(ticks),
            chained: bit(30),
            repeats: bit(29),
            stops: bit(28),
            samples,
        }
    }
}

#[derive(Default)]
pub(super) struct Receiver {
    pub stream_id: u32,
    pub packet_samples: usize,
    commands: VecDeque<StreamCommand>,
    /// Whether the first command has begun.
    running: bool,
    /// Samples that do not fill a packet yet, and the time of the first.
    pending: Vec<Complex32>,
    pending_ticks: u64,
    packet_count: u32,
    /// Packets for the host, end to end.
    pub packets: Vec<u8>,
    pub overflows: u64,
    pub samples: u64,
}

impl Receiver {
    pub fn is_active(&self) -> bool {
        !self.commands.is_empty()
    }

    pub fn order(&mut self, command: StreamCommand) {
        if self.commands.len() < MAX_COMMANDS && (self.is_active() || !command.stops) {
            self.commands.push_back(command);
        }
    }

    pub fn stop(&mut self) {
        self.commands.clear();
        self.pending.clear();
        self.running = false;
    }

    pub fn reset(&mut self) {
        self.stop();
        self.packets.clear();
        self.packet_count = 0;
    }

    /// Acts as if the device's buffer had overflowed: it says so, and stops.
    pub fn overflow(&mut self, ticks: u64) {
        if self.running {
            self.overflows += 1;
            self.fail(ticks, OVERFLOW);
        }
    }

    /// By how many ticks, less than a sample's, the sample heard at `ticks` is stamped later than that. A timed
    /// stream counts from its own start, which need not be on one of the air's samples.
    pub fn stamp_lead(&self, ticks: u64, tuning: &Tuning) -> i64 {
        let period = tuning.ticks_per_sample;
        let stamp = match self.commands.front() {
            _ if self.running => self.pending_ticks.wrapping_add(self.pending.len() as u64 * period),
            command => command.and_then(|command| command.start_ticks).unwrap_or(ticks),
        };
        stamp.wrapping_sub(ticks) as i64 % period as i64
    }

    /// Offers what the antenna hears, from the device time `ticks` on.
    pub fn hear(&mut self, mut samples: &[Complex32], mut ticks: u64, tuning: &Tuning) {
        while let (Some(command), false) = (self.commands.front().copied(), samples.is_empty()) {
            let used = if self.running {
                self.stream(command, samples, ticks, tuning)
            } else {
                self.wait(command, samples.len(), ticks, tuning)
            };
            samples = &samples[used..];
            ticks = ticks.wrapping_add(used as u64 * tuning.ticks_per_sample);
        }
    }

    /// Returns how many of the `available` samples go by before `command` begins.
    fn wait(&mut self, command: StreamCommand, available: usize, ticks: u64, tuning: &Tuning) -> usize {
        let start_ticks = command.start_ticks.unwrap_or(ticks);
        if command.stops {
            self.commands.pop_front();
            return 0;
        }
        if start_ticks.saturating_add(tuning.ticks_per_sample) <= ticks {
            self.fail(ticks, LATE_COMMAND);
            return 0;
        }
        let early = start_ticks.saturating_sub(ticks) / tuning.ticks_per_sample;
        if early < available as u64 {
            // The device restarts its filters on the very tick; the air is at most one sample off.
            (self.running, self.pending_ticks) = (true, start_ticks);
        }
        early.min(available as u64) as usize
    }

    /// Returns how many of `samples` the running `command` takes.
    fn stream(
        &mut self,
        command: StreamCommand,
        samples: &[Complex32],
        ticks: u64,
        tuning: &Tuning,
    ) -> usize {
        let is_endless = command.repeats && self.commands.len() == 1;
        let wanted = match command {
            _ if is_endless => samples.len(),
            // The end of a burst has to travel with a sample.
            StreamCommand { stops: true, .. } => 1,
            _ => command.samples.max(1),
        };
        let taken = wanted.min(samples.len());
        // When the host sets the clock, the stream's times follow it.
        let due_ticks = ticks.wrapping_sub(self.pending.len() as u64 * tuning.ticks_per_sample);
        if due_ticks.abs_diff(self.pending_ticks) > tuning.ticks_per_sample {
            self.pending_ticks = due_ticks;
        }
        self.pending.extend_from_slice(&samples[..taken]);
        self.samples += taken as u64;
        if is_endless || taken < wanted {
            self.commands[0].samples = wanted - taken;
            self.send(tuning, false, false);
            return taken;
        }
        self.commands.pop_front();
        let is_broken = command.chained && self.commands.is_empty();
        self.send(tuning, !command.chained || is_broken, !command.chained);
        self.running = command.chained;
        if is_broken {
            self.fail(self.pending_ticks, BROKEN_CHAIN);
        }
        taken
    }

    /// Packs the pending samples: whole packets, or with `flush` all of them.
    fn send(&mut self, tuning: &Tuning, flush: bool, ends_burst: bool) {
        let room = (MAX_PACKET_BYTES - DATA_OVERHEAD) / tuning.packing.bytes_per_sample();
        let size = self.packet_samples.clamp(1, room);
        let count = if flush { self.pending.len() } else { self.pending.len() - self.pending.len() % size };
        for (index, samples) in self.pending[..count].chunks(size).enumerate() {
            let ends_burst = ends_burst && (index + 1) * size >= count;
            let header = DataHeader {
                stream_id: self.stream_id,
                count: self.packet_count,
                ticks: self.pending_ticks,
                ends_burst,
            };
            wire::put_data(&mut self.packets, header, tuning.packing, 32767.0 * tuning.scale, samples);
            self.packet_count = self.packet_count.wrapping_add(1);
            self.pending_ticks =
                self.pending_ticks.wrapping_add(samples.len() as u64 * tuning.ticks_per_sample);
        }
        self.pending.drain(..count);
    }

    fn fail(&mut self, ticks: u64, code: u32) {
        self.packets.extend(wire::event_packet(self.stream_id, ticks, code, 0));
        self.stop();
    }
}
