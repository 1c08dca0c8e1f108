//! The block that takes packets from a traffic source.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futuresdr::runtime::dev::prelude::*;

use super::{TxOptions, TxStatus};
use crate::flowgraph::parcel::{Outbox, ParcelWriter};
use crate::flowgraph::runtime::{Failure, Shared};
use crate::phy::kernels::Content;
use crate::traffic::{Offer, PacketSource};

/// How long one call waits for a packet, or for room.
const PATIENCE: Duration = Duration::from_millis(50);
/// The time between filler frames on an idle link.
const FILLER_INTERVAL: Duration = Duration::from_millis(200);

pub enum Feed {
    Packet(Vec<u8>),
    /// The source has nothing for now, so the burst should end.
    Pause,
    Filler,
}

#[derive(Block)]
#[blocking]
pub struct PacketFeed {
    #[output]
    output: ParcelWriter<Feed>,
    outbox: Outbox<Feed>,
    source: Box<dyn PacketSource>,
    packets_left: Option<u64>,
    deadline: Option<Instant>,
    stop: Arc<AtomicBool>,
    /// How long the source may be silent before the burst ends.
    grace: Duration,
    sends_fillers: bool,
    idle_since: Option<Instant>,
    status: Shared<TxStatus>,
    failure: Failure,
}

impl PacketFeed {
    pub(super) fn new(
        source: Box<dyn PacketSource>,
        options: &TxOptions,
        depth: usize,
        is_live: bool,
        status: &Shared<TxStatus>,
        failure: &Failure,
    ) -> Self {
        let is_paced = is_live || options.content == Content::Datagrams;
        Self {
            output: ParcelWriter::default(),
            outbox: Outbox::new(depth),
            source,
            packets_left: options.packets,
            deadline: options
                .duration
                .filter(|_| is_paced && !options.lockstep)
                .map(|duration| Instant::now() + duration),
            stop: options.stop.clone(),
            // A pipe's next packet is usually on its way, and a file should have no gaps.
            grace: if is_paced { Duration::ZERO } else { PATIENCE },
            sends_fillers: options.cooperates,
            idle_since: None,
            status: status.clone(),
            failure: failure.clone(),
        }
    }

    /// How many packets there will be, if that is known.
    pub(super) fn total_packets(&self) -> Option<u64> {
        self.source.total_packets().into_iter().chain(self.packets_left).min()
    }

    /// Takes up to `room` packets. Returns false once no more will come.
    fn take(&mut self, room: usize) -> bool {
        for taken in 0..room {
            let patience = match (taken, self.idle_since) {
                (0, Some(_)) => PATIENCE,
                (0, None) => self.grace,
                _ => Duration::ZERO,
            };
            let mut payload = Vec::new();
            if self.packets_left == Some(0) {
                return false;
            }
            match self.failure.check(self.source.next(&mut payload, patience)) {
                Some(Offer::Packet) => self.outbox.push(Feed::Packet(payload)),
                Some(Offer::Nothing) if taken > 0 => break,
                Some(Offer::Nothing) => return self.idle(),
                Some(Offer::End) | None => return false,
            }
            self.idle_since = None;
            self.packets_left = self.packets_left.map(|left| left - 1);
        }
        true
    }

    fn idle(&mut self) -> bool {
        match self.idle_since {
            None => self.outbox.push(Feed::Pause),
            Some(since) if self.sends_fillers && since.elapsed() > FILLER_INTERVAL => {
                self.outbox.push(Feed::Filler)
            }
            Some(_) => return true,
        }
        self.idle_since = Some(Instant::now());
        true
    }
}

impl Kernel for PacketFeed {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let is_over = self.stop.load(Ordering::Relaxed)
            || self.deadline.is_some_and(|deadline| Instant::now() > deadline);
        let room = self.outbox.room(&mut self.output);
        io.finished = is_over || !self.take(room);
        self.outbox.flush(&mut self.output);
        self.status.lock().dropped = self.source.dropped();
        io.call_again = room > 0;
        if room == 0 {
            io.block_on(Timer::after(PATIENCE));
        }
        Ok(())
    }
}
