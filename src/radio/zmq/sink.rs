//! Sending. `push` and `rep` go at the peer's pace and lose nothing; `pub` goes at the sample rate.
//!
//! The `zeromq` crate queues 100,000 messages, and cannot say when they have gone. But it drops a message
//! when it starts to write it, and takes the next only when that is written. So each message carries a
//! permit, which comes back when it is dropped: that bounds the queue, and tells when the stream is out.

use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use bytemuck::cast_slice;
use bytes::Bytes;
use futures_lite::{Stream, future};
use num_complex::Complex32;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use zeromq::{PubSocket, PushSocket, RepSocket, Socket, SocketEvent, SocketRecv, SocketSend, ZmqMessage};

use super::message::{self, SAMPLE_BYTES};
use super::name::{SinkPattern, ZmqSocket};
use super::wait;
use crate::radio::{SampleSink, StreamHealth};

/// The most samples in one message.
const MESSAGE_SAMPLES: usize = 4096;
/// The messages that a subscriber may fall behind, beyond what the kernel holds, before some are dropped.
const SUBSCRIBER_BACKLOG: u32 = 256;
/// How long a publisher waits for its first subscriber, which libzmq connects again every 0.1 s.
const SUBSCRIBER_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a subscription takes to follow its connection.
const SUBSCRIPTION_DELAY: Duration = Duration::from_millis(200);
/// How far a publisher may run ahead of the clock, or catch up with it.
const PUBLISHER_LEAD: Duration = Duration::from_millis(20);
/// How long the stream's end may take after Ctrl-C, or with a peer that need not acknowledge it.
const LINGER: Duration = Duration::from_secs(2);

pub struct ZmqSink {
    name: ZmqSocket,
    rate_hz: f64,
    is_paced: bool,
    /// `None` once the stream has ended.
    thread: Option<(mpsc::Sender<Bytes>, JoinHandle<Result<()>>)>,
    /// Messages that a subscriber was too slow for.
    dropped: Arc<AtomicU64>,
}

impl ZmqSink {
    pub fn bind(name: &ZmqSocket, pattern: SinkPattern, rate_hz: f64) -> Result<Self> {
        let ((sender, messages), (ready, is_ready)) = (mpsc::channel(1), oneshot::channel());
        let (runtime, dropped) = (wait::runtime()?, Arc::<AtomicU64>::default());
        let server =
            Server { name: name.clone(), rate_hz, messages, ready: Some(ready), dropped: dropped.clone() };
        let thread = std::thread::spawn(move || runtime.block_on(server.run(pattern)));
        let is_paced = pattern == SinkPattern::Pub;
        let mut sink =
            Self { name: name.clone(), rate_hz, is_paced, thread: Some((sender, thread)), dropped };
        is_ready.blocking_recv().or_else(|_| sink.finish())?;
        Ok(sink)
    }
}

impl SampleSink for ZmqSink {
    fn sample_rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        let (sender, _) = self.thread.as_ref().with_context(|| format!("{} is closed", self.name))?;
        let send = |chunk| sender.blocking_send(Bytes::copy_from_slice(cast_slice(chunk)));
        // Only a failure ends the thread early, and finishing tells which.
        samples.chunks(MESSAGE_SAMPLES).try_for_each(send).or_else(|_| self.finish())
    }

    fn finish(&mut self) -> Result<()> {
        let Some((sender, thread)) = self.thread.take() else { return Ok(()) };
        drop(sender);
        thread.join().map_err(|_| anyhow!("{} has failed", self.name))?
    }

    fn queue_seconds(&self) -> Option<f64> {
        // One message waits in the channel, and one for its time.
        self.is_paced.then(|| PUBLISHER_LEAD.as_secs_f64() + 2.0 * MESSAGE_SAMPLES as f64 / self.rate_hz)
    }

    fn health(&self) -> StreamHealth {
        StreamHealth { gaps: self.dropped.load(Ordering::Relaxed), ..StreamHealth::default() }
    }
}

/// Bytes that hold a permit for as long as the socket holds them.
struct Tracked {
    bytes: Bytes,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Tracked {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

fn tracked(bytes: Bytes, permit: OwnedSemaphorePermit) -> ZmqMessage {
    Bytes::from_owner(Tracked { bytes, _permit: permit }).into()
}

/// The thread's side.
struct Server {
    name: ZmqSocket,
    rate_hz: f64,
    messages: mpsc::Receiver<Bytes>,
    ready: Option<oneshot::Sender<()>>,
    dropped: Arc<AtomicU64>,
}

impl Server {
    async fn run(mut self, pattern: SinkPattern) -> Result<()> {
        let name = self.name.clone();
        let stream = async {
            match pattern {
                SinkPattern::Push => self.push().await,
                SinkPattern::Pub => self.publish().await,
                SinkPattern::Rep => self.reply().await,
            }
        };
        let stall = async {
            wait::interrupted().await;
            sleep(LINGER).await;
            bail!("stopped with samples still queued, because the peer at {name} does not take them")
        };
        future::or(stream, stall).await
    }

    async fn bind<S: Socket>(&self) -> Result<(S, impl Stream<Item = SocketEvent> + Unpin + use<S>)> {
        let mut socket = S::new();
        let events = socket.monitor();
        if let Some(path) = self.name.endpoint.strip_prefix("ipc://") {
            remove_if_stale(path);
        }
        socket
            .bind(&self.name.endpoint)
            .await
            .map_err(wait::cause)
            .with_context(|| format!("cannot bind {}", self.name))?;
        log::info!("transmitting on {}, at {} MS/s", self.name, self.rate_hz / 1e6);
        Ok((socket, events))
    }

    /// Binds, and waits for a peer.
    async fn meet<S: Socket>(&mut self) -> Result<(S, impl Stream<Item = SocketEvent> + Unpin + use<S>)> {
        let (socket, mut events) = self.bind().await?;
        let arrival = async {
            wait::for_event(&mut events, is_arrival).await;
            Ok(())
        };
        wait::for_peer(&self.name, arrival).await?;
        self.ready.take().map(|ready| ready.send(()));
        Ok((socket, events))
    }

    fn peer_gone(&self) -> String {
        format!("the peer at {} has gone before the end of the samples", self.name)
    }

    async fn push(&mut self) -> Result<()> {
        let (mut socket, mut events) = self.meet::<PushSocket>().await?;
        let (room, gone) = (Arc::new(Semaphore::new(1)), self.peer_gone());
        let stream = async {
            let mut has_ended = false;
            while !has_ended {
                // An empty message comes last. When it is taken, all the samples are written.
                let bytes = self.messages.recv().await.unwrap_or_default();
                has_ended = bytes.is_empty();
                socket.send(tracked(bytes, room.clone().acquire_owned().await.ok()?)).await.ok()?;
                drop(room.acquire().await);
            }
            Some(())
        };
        future::or(departure(&mut events), stream).await.context(gone)
    }

    async fn reply(&mut self) -> Result<()> {
        let (mut socket, mut events) = self.meet::<RepSocket>().await?;
        let gone = self.peer_gone();
        while let Some(mut bytes) = self.messages.recv().await {
            while !bytes.is_empty() {
                let answer = async {
                    let wanted = message::requested(socket.recv().await.ok()?.get(0)?);
                    let part = bytes.split_to(wanted.saturating_mul(SAMPLE_BYTES).min(bytes.len()));
                    socket.send(part.into()).await.ok()
                };
                future::or(answer, departure(&mut events)).await.with_context(|| gone.clone())?;
            }
        }
        // Closing over an unread request would reset the connection, and could lose the last answer.
        let _ =
            timeout(LINGER, future::or(async { socket.recv().await.map(drop).ok() }, departure(&mut events)))
                .await;
        Ok(())
    }

    async fn publish(&mut self) -> Result<()> {
        let (mut socket, mut events) = self.bind::<PubSocket>().await?;
        match timeout(SUBSCRIBER_TIMEOUT, wait::for_event(&mut events, is_arrival)).await {
            Ok(()) => sleep(SUBSCRIPTION_DELAY).await,
            Err(_) => {
                log::warn!("no peer has subscribed at {}; samples are dropped until one does", self.name)
            }
        }
        self.ready.take().map(|ready| ready.send(()));
        let (room, mut due) = (Arc::new(Semaphore::new(SUBSCRIBER_BACKLOG as usize)), Instant::now());
        while let Some(bytes) = self.messages.recv().await {
            due = due.max(Instant::now() - PUBLISHER_LEAD);
            sleep_until(due).await;
            due += Duration::from_secs_f64((bytes.len() / SAMPLE_BYTES) as f64 / self.rate_hz);
            match room.clone().try_acquire_owned() {
                Ok(permit) => socket.send(tracked(bytes, permit)).await?,
                Err(_) => _ = self.dropped.fetch_add(1, Ordering::Relaxed),
            }
        }
        let _ = timeout(LINGER, room.acquire_many(SUBSCRIBER_BACKLOG)).await;
        Ok(())
    }
}

/// A socket's file outlives its process, and would stand in the way of the next.
fn remove_if_stale(path: &str) {
    let is_socket = std::fs::symlink_metadata(path).is_ok_and(|metadata| metadata.file_type().is_socket());
    if is_socket && UnixStream::connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    {
        // If this fails, so does binding, which says why.
        let _ = std::fs::remove_file(path);
    }
}

fn is_arrival(event: &SocketEvent) -> bool {
    matches!(event, SocketEvent::Accepted(..))
}

/// `None`, once a peer has gone.
async fn departure(events: &mut (impl Stream<Item = SocketEvent> + Unpin)) -> Option<()> {
    wait::for_event(events, |event| matches!(event, SocketEvent::Disconnected(_))).await;
    None
}
