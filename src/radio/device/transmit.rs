//! The transmit loop: hands samples to the device, counts what it reports, and recovers from an outage.

use std::time::Duration;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender};
use num_complex::Complex32;

use super::driver::{DeviceTime, TxEvent, TxStream};
use super::radio::{Radio, TIMEOUT};
use super::spec::Arguments;
use super::worker::Status;

/// A refusing socket fails at once, and must not be asked in a tight loop.
const RETRY_INTERVAL: Duration = Duration::from_millis(20);

/// What the writer asks of the loop.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    /// Send the whole packets. An N210's window counts packets, so short ones would shorten the queue.
    Continue,
    /// Send everything, as the end of a burst.
    EndBurst,
    /// Wait until every burst is on the air.
    Drain,
}

pub(super) struct TransmitLoop<'a> {
    pub radio: &'a Radio,
    pub status: &'a Status,
    pub queue_seconds: f64,
    pub stream_arguments: Arguments,
    /// Bursts that have been ended here and not yet confirmed by the device.
    pub unconfirmed: u64,
}

/// What a USRP's clock has shown since the device last took anything.
#[derive(Default)]
struct Stall {
    first: Option<DeviceTime>,
    latest: Option<DeviceTime>,
    was_silent: bool,
}

impl TransmitLoop<'_> {
    /// Carries out each order, and then returns its buffer less what was sent.
    pub fn run(
        mut self,
        mut stream: Box<dyn TxStream>,
        orders: Receiver<(Order, Vec<Complex32>)>,
        returns: Sender<Vec<Complex32>>,
    ) -> Result<()> {
        for (order, mut samples) in orders {
            if order == Order::Drain {
                self.drain(&mut *stream);
            }
            while !self.send(&mut *stream, &mut samples, order == Order::EndBurst) {
                // The packets in flight were lost, so the device will never confirm them and the window would
                // stay shut. A new stream starts both counts afresh.
                self.count_outage();
                self.unconfirmed = 0;
                drop(stream);
                stream = self.radio.device().tx_stream(&self.stream_arguments)?;
            }
            // It fails only when the writer has gone, and then no order follows.
            let _ = returns.send(samples);
        }
        Ok(())
    }

    /// False if the flow control window sticks.
    fn send(&mut self, stream: &mut dyn TxStream, samples: &mut Vec<Complex32>, ends_burst: bool) -> bool {
        let end = samples.len() - if ends_burst { 0 } else { samples.len() % stream.packet_samples() };
        let (mut sent, mut stall, mut is_stuck) = (0, Stall::default(), false);
        while sent < end && !is_stuck && self.status.is_wanted() {
            // An error counts as no progress, which the writer sees as silence if it lasts.
            let taken = stream.write(&samples[sent..end], ends_burst, TIMEOUT).unwrap_or_else(|_| {
                std::thread::sleep(RETRY_INTERVAL);
                0
            });
            sent += taken;
            self.unconfirmed += u64::from(ends_burst && sent == end);
            while self.note_event(stream, Duration::ZERO) {}
            if taken > 0 {
                self.status.note_sign_of_life();
                if std::mem::take(&mut stall).was_silent {
                    self.count_outage();
                }
            } else if self.radio.spec.family.is_usrp() {
                is_stuck = self.has_outlasted_queue(&mut stall);
            }
        }
        samples.drain(..sent);
        !is_stuck
    }

    /// Waits until the device has confirmed every burst, or has had the time to send them.
    fn drain(&mut self, stream: &mut dyn TxStream) {
        let (mut stall, mut waited) = (Stall::default(), Duration::ZERO);
        while self.unconfirmed > 0 && self.status.is_wanted() {
            let has_had_time = if self.radio.spec.family.is_usrp() {
                !self.note_event(stream, TIMEOUT) && self.has_outlasted_queue(&mut stall)
            } else {
                // It has no clock to ask, and may confirm nothing.
                std::thread::sleep(RETRY_INTERVAL);
                self.status.note_sign_of_life();
                waited += RETRY_INTERVAL;
                waited.as_secs_f64() > self.queue_seconds
            };
            if has_had_time {
                self.unconfirmed = 0;
            }
        }
    }

    /// Whether, by its own clock, a USRP has long had the time to empty its queue.
    fn has_outlasted_queue(&self, stall: &mut Stall) -> bool {
        let Some(now) = self.radio.probe_time() else {
            stall.was_silent = true;
            std::thread::sleep(RETRY_INTERVAL);
            return false;
        };
        // A clock that stands still is no sign of life.
        if stall.latest.replace(now) != Some(now) {
            self.status.note_sign_of_life();
        }
        now.seconds_since(*stall.first.get_or_insert(now)).abs() > self.queue_seconds + TIMEOUT.as_secs_f64()
    }

    fn note_event(&mut self, stream: &mut dyn TxStream, timeout: Duration) -> bool {
        let event = stream.event(timeout);
        match event {
            Some(TxEvent::BurstDone) => self.unconfirmed = self.unconfirmed.saturating_sub(1),
            Some(TxEvent::Underflow) => self.status.count(|health| health.underruns += 1),
            Some(TxEvent::PacketLost) => self.status.count(|health| health.gaps += 1),
            Some(TxEvent::Other) | None => {}
        }
        event.is_some()
    }

    /// The device was cut off for longer than its queue lasts, and its own report of that was lost too.
    fn count_outage(&self) {
        self.status.count(|health| {
            health.gaps += 1;
            health.underruns += 1;
        });
    }
}
