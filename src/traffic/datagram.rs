//! What UDP and TUN share: one datagram is one packet, the queue is short and fair, and every drop is counted.
//!
//! A thread empties the kernel's queue into ours, because the kernel's is many seconds long at the rate of
//! a radio link, and would drop without telling.

use std::hash::{BuildHasher, Hash, RandomState};
use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::{MAX_PACKET_SIZE, Offer, PacketSink, PacketSource};
use crate::io::descriptor::{is_transient, wait_readable};
use crate::mac::{FairQueue, QueueCounts};

/// Room for the largest IP packet, so that an oversized one shows its true length.
const MAX_DATAGRAM_BYTES: usize = 1 << 16;
/// How soon the thread notices that the source is gone.
const STOP_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A non-blocking socket or device that gives whole datagrams.
pub trait DatagramInput: AsFd + Send + Sync + 'static {
    /// What a user can do about oversized datagrams, other than raise `--packet-size`.
    const OVERSIZE_REMEDY: &str;

    /// What tells one flow from another.
    type Flow: Hash;

    /// Gives the next datagram's length and its flow.
    fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, Self::Flow)>;

    /// Datagrams that the kernel dropped before they could be received.
    fn overruns(&self) -> u64 {
        0
    }
}

struct Shared<I> {
    input: I,
    name: String,
    started: Instant,
    queue: Mutex<FairQueue>,
    arrival: Condvar,
    stop: AtomicBool,
}

/// The datagrams of a [`DatagramInput`], behind a [`FairQueue`].
pub struct DatagramSource<I> {
    shared: Arc<Shared<I>>,
    reader: Option<JoinHandle<io::Result<()>>>,
}

impl<I: DatagramInput> DatagramSource<I> {
    pub fn start(input: I, name: String, packet_size: usize) -> Result<Self> {
        let (queue, arrival, stop) = Default::default();
        let shared = Arc::new(Shared { input, name, started: Instant::now(), queue, arrival, stop });
        let theirs = shared.clone();
        let reader = std::thread::Builder::new()
            .name("datagrams".into())
            .spawn(move || {
                let outcome = theirs.fill(packet_size);
                // Under the lock, so that no wait begins between the two.
                let _queue = theirs.queue();
                theirs.stop.store(true, Relaxed);
                theirs.arrival.notify_one();
                outcome
            })
            .context("cannot start a thread")?;
        Ok(Self { shared, reader: Some(reader) })
    }
}

impl<I: DatagramInput> Shared<I> {
    fn queue(&self) -> MutexGuard<'_, FairQueue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    fn fill(&self, packet_size: usize) -> io::Result<()> {
        let (mut buffer, hasher) = (vec![0; MAX_DATAGRAM_BYTES], RandomState::new());
        let mut warned = false;
        while !self.stop.load(Relaxed) {
            match self.input.receive(&mut buffer) {
                Ok((length, _)) if length > packet_size => {
                    if !std::mem::replace(&mut warned, true) {
                        self.warn_of_oversize(length, packet_size);
                    }
                    self.queue().counts.dropped += 1;
                }
                Ok((length, flow)) => {
                    self.queue().push(hasher.hash_one(flow), buffer[..length].to_vec(), self.seconds());
                    self.arrival.notify_one();
                }
                Err(error) if is_transient(&error) => {
                    wait_readable(self.input.as_fd(), STOP_POLL_INTERVAL)?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn warn_of_oversize(&self, length: usize, packet_size: usize) {
        log::warn!(
            "{}: dropped a datagram of {length} bytes, over the packet size of {packet_size}; raise \
             --packet-size (at most {MAX_PACKET_SIZE}) or {}",
            self.name,
            I::OVERSIZE_REMEDY
        );
    }
}

impl<I: DatagramInput> PacketSource for DatagramSource<I> {
    fn next(&mut self, payload: &mut Vec<u8>, timeout: Duration) -> Result<Offer> {
        let has_stopped = || self.shared.stop.load(Relaxed);
        let is_idle = |queue: &mut FairQueue| queue.is_empty() && !has_stopped();
        drop(self.shared.arrival.wait_timeout_while(self.shared.queue(), timeout, is_idle));
        if let Some(datagram) = self.next_within(usize::MAX) {
            *payload = datagram;
            return Ok(Offer::Packet);
        }
        if !self.shared.stop.load(Relaxed) {
            return Ok(Offer::Nothing);
        }
        match self.reader.take().map(JoinHandle::join) {
            Some(Ok(Err(error))) => Err(error).context(format!("cannot read {} any more", self.shared.name)),
            _ => Ok(Offer::End),
        }
    }

    fn next_within(&mut self, room: usize) -> Option<Vec<u8>> {
        self.shared.queue().pop(room, self.shared.seconds())
    }

    fn pace(&mut self, frame_seconds: f64) {
        self.shared.queue().frame_seconds = frame_seconds;
    }

    fn queue_counts(&self) -> QueueCounts {
        let counts = self.shared.queue().counts;
        QueueCounts { dropped: counts.dropped + self.shared.input.overruns(), ..counts }
    }
}

impl<I> Drop for DatagramSource<I> {
    /// Waits for the thread, so that the port or device is free afterwards.
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        drop(self.reader.take().map(JoinHandle::join));
    }
}

/// A non-blocking socket or device that takes whole datagrams.
pub trait DatagramOutput: Send {
    fn send(&self, datagram: &[u8]) -> io::Result<usize>;

    /// Why a datagram was refused, or `None` if `error` means that none will be taken again.
    fn drop_reason(error: &io::Error) -> Option<String>;
}

/// Sends each packet as a datagram. One that is refused is dropped, as a network would drop it.
pub struct DatagramSink<O> {
    output: O,
    name: String,
    dropped: u64,
}

impl<O> DatagramSink<O> {
    pub fn new(output: O, name: String) -> Self {
        Self { output, name, dropped: 0 }
    }
}

impl<O: DatagramOutput> PacketSink for DatagramSink<O> {
    fn deliver(&mut self, payload: &[u8]) -> Result<()> {
        let Err(error) = self.output.send(payload) else { return Ok(()) };
        let Some(drop_reason) = O::drop_reason(&error) else {
            return Err(error).context(format!("cannot write {} any more", self.name));
        };
        if self.dropped == 0 {
            log::warn!("{}: dropped a packet: {drop_reason}", self.name);
        }
        self.dropped += 1;
        Ok(())
    }

    fn dropped(&self) -> u64 {
        self.dropped
    }
}
