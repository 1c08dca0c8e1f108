//! Takes packets from a traffic source, each only when its frame is about to start.
//!
//! Whatever were taken sooner would wait where no queue could reorder or drop it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use crossbeam_channel::{Receiver, bounded};
use tokio::sync::Notify;

use crate::flowgraph::runtime::Shared;
use crate::mac::{QueueCounts, Supply, aggregate};
use crate::traffic::{Offer, PacketSource};

/// How long one call waits for a packet.
pub const POLL_TIMEOUT: Duration = Duration::from_millis(50);

type Taken = Result<(Offer, Vec<u8>)>;

pub struct Intake {
    source: Shared<Box<dyn PacketSource>>,
    /// While another thread waits on the source, where its result will come.
    watch: Option<Receiver<Taken>>,
    packets_left: u64,
    /// The bytes that datagrams may fill together. It is 0 if they share no frame.
    shared_bytes: usize,
    counts: QueueCounts,
}

impl Intake {
    pub fn new(source: Box<dyn PacketSource>, packets: Option<u64>, shared_bytes: usize) -> Self {
        let (source, packets_left) = (Shared::new(source), packets.unwrap_or(u64::MAX));
        Self { source, watch: None, packets_left, shared_bytes, counts: QueueCounts::default() }
    }

    /// The packets for the next frame, without waiting. A full frame takes `frame_seconds`.
    pub fn supply(&mut self, frame_seconds: f64) -> Result<Supply> {
        if self.packets_left == 0 {
            return Ok(Supply::End);
        }
        if self.watch.as_ref().is_some_and(Receiver::is_empty) {
            return Ok(Supply::Nothing);
        }
        self.source.lock().pace(frame_seconds);
        let watched = self.end_watch().transpose()?.filter(|(offer, _)| *offer != Offer::Nothing);
        let first = match watched.map_or_else(|| take(&self.source, Duration::ZERO), Ok)? {
            (Offer::Packet, packet) => packet,
            (Offer::Nothing, _) => return Ok(Supply::Nothing),
            (Offer::End, _) => return Ok(Supply::End),
        };
        let (mut filled, mut packets) = (aggregate::size(first.len()), vec![first]);
        while (packets.len() as u64) < self.packets_left
            && let Some(room) = self.shared_bytes.checked_sub(filled + aggregate::MOST_OVERHEAD)
            && let Some(packet) = self.source.lock().next_within(room)
        {
            filled += aggregate::size(packet.len());
            packets.push(packet);
        }
        self.packets_left -= packets.len() as u64;
        Ok(Supply::Packets(packets))
    }

    /// Has the `bell` rung when a packet comes. Waiting here would hold up the frames that are on their way out.
    pub fn watch(&mut self, bell: &Arc<Notify>) {
        if self.watch.is_none() {
            self.counts();
            let ((sender, taken), source, bell) = (bounded(1), self.source.clone(), bell.clone());
            blocking::unblock(move || sender.send(take(&source, POLL_TIMEOUT)).map(|()| bell.notify_one()))
                .detach();
            self.watch = Some(taken);
        }
    }

    fn end_watch(&mut self) -> Option<Taken> {
        self.watch.take()?.recv().ok()
    }

    /// What has been read and not yet supplied, for a transmitter that is stopping.
    pub fn remainder(&mut self) -> Option<Vec<u8>> {
        match self.end_watch() {
            Some(Ok((Offer::Packet, packet))) => Some(packet),
            _ => self.source.lock().take_remainder(),
        }
    }

    pub fn counts(&mut self) -> QueueCounts {
        if self.watch.as_ref().is_none_or(|watch| !watch.is_empty()) {
            self.counts = self.source.lock().queue_counts();
        }
        self.counts
    }
}

fn take(source: &Shared<Box<dyn PacketSource>>, timeout: Duration) -> Taken {
    let mut payload = Vec::new();
    Ok((source.lock().next(&mut payload, timeout)?, payload))
}
