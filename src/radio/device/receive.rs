//! The receive loop: every packet's timestamp is checked, and what is missing is counted into the stream.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use num_complex::Complex32;

use super::driver::{DeviceTime, Packet, RxStream};
use super::radio::{Position, Radio, TIMEOUT};
use super::worker::Status;

/// Samples are handed on in blocks of about this length, which is the delay that they add.
const BLOCK_SECONDS: f64 = 0.002;
/// The most samples that are read at once: more than a jumbo frame carries.
const READ_SAMPLES: usize = 4096;
/// After this much silence the start command may have been lost, so it is given again.
const RESTART_AFTER: Duration = Duration::from_millis(300);
/// A jump longer than this is a clock that was set, not samples that were lost.
const MAX_GAP_SECONDS: f64 = 30.0;

/// A piece of the stream: samples that were lost, then samples that came.
#[derive(Default)]
pub(super) struct Block {
    pub lost: usize,
    pub samples: Vec<Complex32>,
}

pub(super) struct ReceiveLoop<'a> {
    radio: &'a Radio,
    status: &'a Status,
    rate_hz: f64,
    blocks: Sender<Block>,
    /// Buffers that the reader is done with.
    spares: Receiver<Vec<Complex32>>,
    block: Block,
    /// The samples so far, with the lost ones.
    samples: u64,
    /// When the next packet should begin.
    due: Option<DeviceTime>,
}

impl<'a> ReceiveLoop<'a> {
    pub fn new(
        radio: &'a Radio,
        status: &'a Status,
        rate_hz: f64,
        blocks: Sender<Block>,
        spares: Receiver<Vec<Complex32>>,
    ) -> Self {
        Self { radio, status, rate_hz, blocks, spares, block: Block::default(), samples: 0, due: None }
    }

    /// Reads `stream`, which has been started, for as long as its samples are wanted.
    pub fn run(mut self, stream: &mut dyn RxStream) {
        let mut packet = vec![Complex32::ZERO; READ_SAMPLES];
        let mut silence = Duration::ZERO;
        while self.status.is_wanted() {
            match stream.read(&mut packet, TIMEOUT) {
                Ok(Packet::Samples(count, time)) => {
                    self.accept(&packet[..count], time);
                    silence = Duration::ZERO;
                }
                Ok(Packet::Overflow) => {
                    self.note_overflow();
                    if self.radio.spec.family.stops_at_overflow() {
                        restart(stream);
                    }
                }
                Ok(Packet::Damaged) => {}
                outcome @ (Ok(Packet::Timeout) | Err(_)) => {
                    self.flush_block();
                    // An error, such as a socket's, comes at once and may pass.
                    if outcome.is_err() {
                        std::thread::sleep(TIMEOUT);
                    }
                    silence += TIMEOUT;
                    if silence >= RESTART_AFTER {
                        restart(stream);
                        silence = Duration::ZERO;
                    }
                }
            }
        }
        self.radio.set_position(None);
        if !self.radio.is_abandoned() {
            // Closing the device stops it too.
            let _ = stream.stop();
        }
    }

    fn note_overflow(&self) {
        self.status.count(|health| {
            health.overflows += 1;
            // No timestamp will show the break, or how long it was.
            health.gaps += u64::from(self.due.is_none() && self.samples > 0);
        });
    }

    fn accept(&mut self, samples: &[Complex32], time: Option<DeviceTime>) {
        self.status.note_sign_of_life();
        let late_seconds = time.zip(self.due).map_or(0.0, |(time, due)| time.seconds_since(due));
        let missing = (late_seconds * self.rate_hz).round();
        if missing != 0.0 {
            self.flush_block();
            let lost = if late_seconds > MAX_GAP_SECONDS { 0 } else { missing as usize };
            self.block.lost += lost;
            self.samples += lost as u64;
            self.status.count(|health| {
                health.gaps += 1;
                health.samples_lost += lost as u64;
            });
        }
        self.due = time.map(|time| time.plus(samples.len() as f64 / self.rate_hz));
        self.samples += samples.len() as u64;
        self.block.samples.extend_from_slice(samples);
        if self.block.samples.len() as f64 >= BLOCK_SECONDS * self.rate_hz {
            self.flush_block();
        }
    }

    fn flush_block(&mut self) {
        if self.block.samples.is_empty() {
            return;
        }
        // First, so that the reader is never ahead of it.
        self.radio.set_position(Some(Position {
            samples: self.samples,
            time: self.due,
            seen: Instant::now(),
        }));
        let mut samples = self.spares.try_recv().unwrap_or_default();
        samples.clear();
        // It fails only when the reader has gone, which the loop then sees.
        let _ = self.blocks.send(std::mem::replace(&mut self.block, Block { lost: 0, samples }));
    }
}

/// A command that does not arrive shows as silence, which is dealt with there.
fn restart(stream: &mut dyn RxStream) {
    if let Err(error) = stream.start() {
        log::debug!("restarting the stream: {error:#}");
    }
}
