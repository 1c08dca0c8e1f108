//! The block that takes packets from a traffic source.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futuresdr::runtime::dev::prelude::*;

use super::{TxOptions, TxStatus};
use crate::flowgraph::runtime::{Failure, Shared};
use crate::flowgraph::stream_item::{ItemWriter, Outbox};
use crate::phy::kernels::Content;
use crate::traffic::{Offer, PacketSource};

/// How long one call waits for a packet, or for room.
const POLL_TIMEOUT: Duration = Duration::from_millis(50);
/// The time between filler frames on an idle link.
const FILLER_INTERVAL: Duration = Duration::from_millis(200);

pub enum Feed {
    Packet(Vec<u8>),
    /// The source has nothing for now, so the burst should end.
    Pause,
    Filler,
    /// The input is over, and nothing cut it short.
    Whole,
}

#[derive(Block)]
pub struct PacketFeed {
    #[output]
    output: ItemWriter<Feed>,
    outbox: Outbox<Feed>,
    source: Shared<Box<dyn PacketSource>>,
    packets_left: Option<u64>,
    deadline: Option<Instant>,
    stop: Arc<AtomicBool>,
    /// How long the source may be silent before the burst ends.
    idle_timeout: Duration,
    cooperates: bool,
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
            output: ItemWriter::default(),
            outbox: Outbox::new(depth + 1),
            source: Shared::new(source),
            packets_left: options.packets,
            deadline: options
                .duration
                .filter(|_| (is_paced || options.cooperates) && !options.lockstep)
                .map(|duration| Instant::now() + duration),
            stop: options.stop.clone(),
            // A pipe's next packet is usually on its way, and a file should have no gaps.
            idle_timeout: if is_paced { Duration::ZERO } else { POLL_TIMEOUT },
            cooperates: options.cooperates,
            sends_fillers: options.cooperates || options.sends_fillers,
            idle_since: None,
            status: status.clone(),
            failure: failure.clone(),
        }
    }

    /// How many packets there will be, if that is known.
    pub(super) fn total_packets(&self, content: Content) -> Option<u64> {
        // A pipe may run dry before the limit on packets is reached.
        let known = self
            .source
            .lock()
            .total_packets()
            .or(self.packets_left.filter(|_| content == Content::Pattern))?;
        Some(known.min(self.packets_left.unwrap_or(known)))
    }

    /// Takes up to `room` packets. Returns false once no more will come.
    async fn take(&mut self, room: usize) -> bool {
        for taken in 0..room {
            if self.packets_left == Some(0) {
                return self.end();
            }
            let mut offered = poll_source(&self.source, Duration::ZERO);
            let timeout = if self.idle_since.is_some() { POLL_TIMEOUT } else { self.idle_timeout };
            if taken == 0 && !timeout.is_zero() && matches!(offered, Ok((Offer::Nothing, _))) {
                // Waiting here would hold up the frames that are still on their way out.
                let source = self.source.clone();
                offered = blocking::unblock(move || poll_source(&source, timeout)).await;
            }
            match self.failure.check(offered) {
                Some((Offer::Packet, payload)) => self.outbox.push(Feed::Packet(payload)),
                Some((Offer::Nothing, _)) if taken > 0 => break,
                Some((Offer::Nothing, _)) => return self.idle(),
                Some((Offer::End, _)) => return self.end(),
                None => return false,
            }
            self.idle_since = None;
            self.packets_left = self.packets_left.map(|left| left - 1);
        }
        true
    }

    fn end(&mut self) -> bool {
        self.outbox.push(Feed::Whole);
        false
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

fn poll_source(
    source: &Shared<Box<dyn PacketSource>>,
    timeout: Duration,
) -> anyhow::Result<(Offer, Vec<u8>)> {
    let mut payload = Vec::new();
    Ok((source.lock().next(&mut payload, timeout)?, payload))
}

impl Kernel for PacketFeed {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let is_over = self.stop.load(Ordering::Relaxed)
            || self.deadline.is_some_and(|deadline| Instant::now() > deadline);
        // One place is kept for what a stop finds half read.
        let room = self.outbox.room(&mut self.output).saturating_sub(1);
        io.finished = is_over || !self.take(room).await;
        if let Some(payload) = is_over.then(|| self.source.lock().take_remainder()).flatten() {
            self.outbox.push(Feed::Packet(payload));
        }
        self.outbox.flush(&mut self.output);
        self.status.lock().dropped = self.source.lock().dropped();
        io.call_again = room > 0;
        // With no channels nothing makes room, and a stop must still be seen.
        if room == 0 && self.cooperates {
            io.block_on(Timer::after(POLL_TIMEOUT));
        }
        Ok(())
    }
}
