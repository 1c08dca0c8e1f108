//! Delivers the packets of a reliable link.
//!
//! The output has a thread of its own. So while it is slow the radio is still read, and the peer still answered.

use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use crossbeam_channel::{Sender, bounded};

use super::{Recipient, RxStatus};
use crate::control::Advisor;
use crate::flowgraph::reliable::Reliable;
use crate::flowgraph::runtime::Shared;
use crate::phy::{Frame, Waveform};
use crate::traffic::PacketSink;

pub struct InOrder {
    link: Link,
    advisor: Advisor,
    sample_rate_hz: f64,
    /// The output's thread, and what wakes it.
    writer: Option<(JoinHandle<Result<()>>, Sender<()>)>,
}

#[derive(Clone)]
struct Link {
    reliable: Reliable,
    status: Shared<RxStatus>,
}

impl Link {
    /// Gives `deliver` every packet that is in order.
    fn drain(&self, mut deliver: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        loop {
            let Some(segment) = self.reliable.endpoint.lock().read() else { return Ok(()) };
            let packets = self.status.lock().tally.count_segment(segment);
            packets.iter().try_for_each(|packet| deliver(packet))?;
            self.reliable.endpoint.lock().confirm();
            self.reliable.bell.notify_one();
        }
    }
}

impl InOrder {
    pub fn start(
        reliable: Reliable,
        waveform: &Waveform,
        output: Option<Box<dyn PacketSink>>,
        status: &Shared<RxStatus>,
    ) -> Self {
        let link = Link { reliable, status: status.clone() };
        let writer = output.map(|mut output| {
            let ((wake, woken), link) = (bounded(1), link.clone());
            let write = move || {
                for () in woken {
                    link.drain(|packet| output.deliver(packet))?;
                    link.status.lock().dropped = output.dropped();
                }
                output.finish()
            };
            (std::thread::spawn(write), wake)
        });
        Self {
            link,
            advisor: Advisor::new(waveform.sync()),
            sample_rate_hz: waveform.sample_rate_hz(),
            writer,
        }
    }

    fn join_writer(&mut self) -> Result<()> {
        let Some((thread, wake)) = self.writer.take() else { return Ok(()) };
        drop(wake);
        thread.join().unwrap_or_else(|_| Err(anyhow!("the output's thread has failed")))
    }
}

impl Recipient for InOrder {
    fn take(&mut self, frame: &Frame) -> Result<()> {
        let Link { reliable, status } = &self.link;
        let now = reliable.clock.seconds(frame.samples().end as f64 / self.sample_rate_hz);
        if frame.packet.as_ref().is_none_or(|(envelope, _)| envelope.role.is_reliable()) {
            status.lock().tally.count(frame);
        }
        let (measurement, mut endpoint) = (self.advisor.hear(frame, now), reliable.endpoint.lock());
        endpoint.measure(measurement);
        match &frame.packet {
            Some((envelope, payload)) => endpoint.receive(envelope, payload, now),
            None => endpoint.receive_damaged(frame.header.sequence),
        }
        drop(endpoint);
        reliable.bell.notify_one();
        match &self.writer {
            // If this fails, a call is waiting already, or the thread has an error to tell.
            Some((_, wake)) => _ = wake.try_send(()),
            None => self.link.drain(|_| Ok(()))?,
        }
        Ok(())
    }

    fn check(&mut self) -> Result<()> {
        let progress = self.link.reliable.progress();
        let mut status = self.link.status.lock();
        status.tally.streams = progress.streams;
        status.tally.awaited = progress.skipped;
        drop(status);
        if self.writer.as_ref().is_some_and(|(thread, _)| thread.is_finished()) {
            self.join_writer()
        } else {
            Ok(())
        }
    }

    fn finish(&mut self) -> Result<()> {
        let written = self.join_writer();
        if let Some(packets) = self.link.reliable.progress().unwritten {
            self.link.status.lock().tally.end_file(packets);
        }
        written
    }
}
