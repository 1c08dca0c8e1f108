//! Joins a link's input to its link layer, and says when the stream is to stop.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_lite::FutureExt;
use futuresdr::runtime::dev::prelude::Timer;
use tokio::sync::Notify;

use super::intake::{Intake, POLL_TIMEOUT};
use super::{SentLink, Tuning, TxOptions, TxStatus};
use crate::flowgraph::runtime::{Clock, Failure};
use crate::mac::{Outgoing, Sender, Sequencer, Supply, Turn};
use crate::phy::kernels::Content;

pub struct Feed {
    intake: Intake,
    sender: Box<dyn Sender>,
    options: TxOptions,
    packet_bytes: usize,
    total: Option<u64>,
    is_reliable: bool,
    /// Whether packets or the radio set the pace, and not the processor.
    is_paced: bool,
    clock: Clock,
    bell: Arc<Notify>,
    /// Since when there has been no frame, and whether that is for want of a packet.
    idle_since: Option<f64>,
    wants_packet: bool,
    failure: Failure,
}

impl Feed {
    pub(super) fn new(link: SentLink, is_live: bool, failure: &Failure) -> Self {
        let total = link.total_packets();
        let SentLink { options, demand, packets, reliable } = link;
        let (is_reliable, shared_bytes) =
            (reliable.is_some(), usize::from(options.aggregates) * demand.packet_bytes);
        let (clock, bell, sender): (_, _, Box<dyn Sender>) = match reliable {
            Some(reliable) => (reliable.clock, reliable.bell.clone(), Box::new(reliable)),
            None => {
                let sends_fillers = options.cooperates || options.sends_fillers;
                let plain = Sequencer::new(options.content, options.stream_id, total, sends_fillers);
                let sequencer = options.repair.into_iter().fold(plain, Sequencer::with_repair);
                (Clock::new(options.lockstep), Arc::default(), Box::new(sequencer))
            }
        };
        Self {
            intake: Intake::new(packets, options.packets, shared_bytes),
            sender,
            packet_bytes: demand.packet_bytes.max(1),
            total,
            is_reliable,
            is_paced: is_live || options.content == Content::Datagrams,
            options,
            clock,
            bell,
            idle_since: None,
            wants_packet: false,
            failure: failure.clone(),
        }
    }

    /// Whether it has been told to stop, or its time is up.
    fn is_over(&self, air_seconds: f64) -> bool {
        let waited =
            if self.is_paced || self.options.cooperates { self.clock.seconds(air_seconds) } else { 0.0 };
        self.options.stop.load(Ordering::Relaxed)
            || self.options.duration.is_some_and(|duration| air_seconds.max(waited) >= duration.as_secs_f64())
    }

    /// Whether the stream has no more than that many `packets` to go.
    pub fn ends_within(&self, packets: u64, air_seconds: f64) -> bool {
        let is_near = |total: u64| total.saturating_sub(self.sender.counts().packets) <= packets;
        self.is_over(air_seconds) || (!self.is_reliable && self.total.is_some_and(is_near))
    }

    pub fn has_ended(&self) -> bool {
        self.sender.has_ended()
    }

    /// The frame to send after `air_seconds` of samples, if there is one, and the tuning that packets have then.
    pub fn next(&mut self, tuning: Tuning, air_seconds: f64) -> Option<(Outgoing, Tuning)> {
        let seconds = self.clock.seconds(air_seconds);
        let Tuning { channels, mcs } =
            Tuning { mcs: self.sender.mcs(seconds).unwrap_or(tuning.mcs), ..tuning };
        let turn = Turn { seconds, waveform: self.options.waveform, channels, mcs };
        let is_over = self.is_over(air_seconds);
        let mut remainder = (is_over && !self.is_reliable).then(|| self.intake.remainder()).flatten();
        if is_over && remainder.is_none() {
            self.sender.stop();
        }
        let mut has_failed = false;
        self.wants_packet = false;
        let frame = self.sender.next_frame(turn, &mut || {
            if let Some(packet) = remainder.take() {
                return Supply::Packets(vec![packet]);
            }
            let supply = self.failure.check(self.intake.supply(turn.air_seconds(self.packet_bytes)));
            has_failed = supply.is_none();
            self.wants_packet = supply == Some(Supply::Nothing);
            supply.unwrap_or(Supply::Nothing)
        });
        if has_failed {
            self.sender.stop();
            self.bell.notify_one();
        }
        self.idle_since = if frame.is_none() { self.idle_since.or(Some(seconds)) } else { None };
        frame.map(|frame| (frame, Tuning { channels, mcs }))
    }

    /// Whether the lack of a frame should end the burst. A pipe's next packet is usually on its way, and a
    /// recording of it should have no gaps.
    pub fn pauses(&self, air_seconds: f64) -> bool {
        let has_waited = |since: f64| self.clock.seconds(air_seconds) - since >= POLL_TIMEOUT.as_secs_f64();
        self.is_paced || self.idle_since.is_some_and(has_waited)
    }

    /// Waits until there may be a frame.
    pub fn wait(&mut self, air_seconds: f64) -> impl Future<Output = ()> + use<> {
        if self.wants_packet {
            self.intake.watch(&self.bell);
        }
        let seconds =
            (self.sender.deadline() - self.clock.seconds(air_seconds)).clamp(0.0, POLL_TIMEOUT.as_secs_f64());
        let (bell, timer) = (self.bell.clone(), Timer::after(Duration::from_secs_f64(seconds)));
        async move { bell.notified().or(async { _ = timer.await }).await }
    }

    /// Brings the counts in `status` up to date.
    pub fn show(&mut self, status: &mut TxStatus) {
        status.sent = self.sender.counts();
        status.queue = self.intake.counts();
    }
}
