//! Joins a running flowgraph to the allocator: reports out, grants in.
//!
//! An agent reports at every [`INTERVAL`], without waiting for earlier answers. So no step of a handover waits
//! for a round trip that began before it, and a message that is lost costs one interval.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Shared;
use super::rx::RxStatus;
use super::tx::{Tuning, TxControl};
use crate::control::messages::{Counters, Grant, McsChoice, Plan, ReceiverReport, Sender, TransmitterReport};
use crate::control::{MOST_EXCHANGES, Observer, Port, Report};
use crate::phy::Waveform;
use crate::spectrum::{ChannelMask, Link};

/// The time between a node's reports: one measurement of the sensor at 1 MHz.
pub const INTERVAL: Duration = Duration::from_millis(10);

/// The answer to a report of the agent `A`.
pub type Answer<A> = <<A as Agent>::Report as Report>::Answer;

/// One end of a link, as the allocator sees it.
pub trait Agent: Send + 'static {
    type Report: Report;

    fn link(&self) -> Link;

    fn report(&mut self) -> Self::Report;

    /// Acts on the answer to the report numbered `sequence`. Answers may come in any order, or never.
    fn follow(&mut self, sequence: u64, answer: Answer<Self>);

    /// How many of its reports may await their answers at once.
    fn most_exchanges(&self) -> usize {
        MOST_EXCHANGES
    }

    /// Sends the last report, after the flowgraph has finished.
    fn leave(&mut self, port: &dyn Port) -> Result<()> {
        self.report().post(self.link(), port).map(drop)
    }
}

pub struct TxAgent {
    link: Link,
    control: TxControl,
    report: TransmitterReport,
    /// Whether the allocator's last grant was of a kind that the next report voids.
    must_take_turns: bool,
    /// Recent times, each with the samples that the radio had taken by then.
    taken: VecDeque<(Instant, u64)>,
}

impl TxAgent {
    pub fn new(
        link: Link,
        node: u32,
        control: TxControl,
        mcs: McsChoice,
        packet_bytes: usize,
        wanted: Option<ChannelMask>,
    ) -> Self {
        let (sender, holding, peers) = (Sender::new(node), ChannelMask::EMPTY, Default::default());
        let report = TransmitterReport {
            sender,
            holding,
            mcs,
            packet_bytes,
            wanted,
            peers,
            leaving: false,
            sent: Default::default(),
            own_mcs: None,
            obeyed: Some(0),
            sync: Some(control.waveform.sync()),
            window: Some(control.waveform.window()).filter(|&window| window != ChannelMask::FULL),
        };
        Self { link, control, report, must_take_turns: false, taken: VecDeque::new() }
    }

    /// The next report, given how many samples have left the antenna.
    pub fn report_at(&mut self, radiated: u64) -> TransmitterReport {
        self.report.sender.advance();
        let status = self.control.status.lock();
        let adapts = self.control.reliable.is_some() && self.report.mcs == McsChoice::Auto;
        self.report.holding = status.holding(radiated);
        self.report.sent = status.counters();
        self.report.own_mcs = status.last_sent.filter(|_| adapts).map(|tuning| tuning.mcs);
        self.report.clone()
    }
}

impl Agent for TxAgent {
    type Report = TransmitterReport;

    fn link(&self) -> Link {
        self.link
    }

    fn report(&mut self) -> TransmitterReport {
        let samples = self.control.status.lock().samples;
        self.taken.push_back((Instant::now(), samples));
        let has_left = |&(at, _): &(Instant, u64)| at.elapsed() >= self.control.queue;
        let left = self.taken.partition_point(has_left);
        self.taken.drain(..left.saturating_sub(1));
        self.report_at(if left > 0 { self.taken[0].1 } else { 0 })
    }

    fn follow(&mut self, sequence: u64, grant: Grant) {
        self.must_take_turns = !grant.outlasts_reports;
        if !self.report.takes(sequence, &grant) {
            return;
        }
        // The first release's allocator knows no windows.
        let granted = Tuning { channels: grant.channels & self.control.waveform.window(), mcs: grant.mcs };
        let tuning = self.control.status.lock().tuning;
        if granted != tuning {
            // This fails only once the last frame is made, and then no grant matters.
            let _ = self.control.tune(granted);
        }
    }

    fn most_exchanges(&self) -> usize {
        if self.must_take_turns { 1 } else { MOST_EXCHANGES }
    }

    fn leave(&mut self, port: &dyn Port) -> Result<()> {
        self.report.leaving = true;
        self.report_at(u64::MAX).post(self.link, port).map(drop)
    }
}

pub struct RxAgent {
    link: Link,
    status: Shared<RxStatus>,
    observer: Observer,
}

impl RxAgent {
    pub fn new(waveform: Waveform, node: u32, status: Shared<RxStatus>) -> Self {
        Self { link: waveform.link(), status, observer: Observer::new(&waveform, node) }
    }
}

impl Agent for RxAgent {
    type Report = ReceiverReport;

    fn link(&self) -> Link {
        self.link
    }

    /// The next report, of all that the flowgraph has found since the last.
    fn report(&mut self) -> ReceiverReport {
        let mut status = self.status.lock();
        let (frames, measurements) =
            (std::mem::take(&mut status.frames), std::mem::take(&mut status.measurements));
        let tally = &status.tally;
        let counters = Counters {
            packets_ok: tally.packets_ok,
            packets_failed: tally.packets_failed,
            bytes: tally.bytes,
            packets_combined: tally.packets_combined,
            packets_repaired: tally.packets_repaired,
        };
        let seconds = self.observer.seconds(status.sensed);
        drop(status);
        for (position, measurement) in measurements {
            self.observer.measure(&measurement, self.observer.seconds(position));
        }
        frames.iter().for_each(|frame| self.observer.hear(frame));
        self.observer.report(counters, seconds)
    }

    fn follow(&mut self, sequence: u64, plan: Plan) {
        let seconds = self.observer.seconds(self.status.lock().sensed);
        self.observer.follow(sequence, plan, seconds);
    }
}
