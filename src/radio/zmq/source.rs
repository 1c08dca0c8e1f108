//! Receiving: the stream ends when the peer goes away, as a pipe's does when it is closed.

use std::pin::Pin;
use std::time::Duration;

use anyhow::{Context, Result};
use bytemuck::cast_slice_mut;
use bytes::{Buf, Bytes};
use futures_lite::{Stream, future};
use num_complex::Complex32;
use tokio::runtime::Runtime;
use tokio::time::timeout;
use zeromq::{
    PullSocket, ReqSocket, Socket, SocketEvent, SocketRecv, SocketSend, SubSocket, ZmqMessage, ZmqResult,
};

use super::message::{self, SAMPLE_BYTES};
use super::name::{SourcePattern, ZmqSocket};
use super::wait::{self, POLL_INTERVAL};
use crate::radio::{Received, SampleSource};

/// The crate doubles the pause between its attempts to connect, so they are started afresh this often.
/// Its last attempt in that time has half a second left for the handshake.
const CONNECT_AFRESH: Duration = Duration::from_millis(1400);
/// The most samples that one request asks for.
const REQUEST_SAMPLES: u32 = 16_384;

type Events = Pin<Box<dyn Stream<Item = SocketEvent> + Send>>;

enum Connection {
    Pull(PullSocket),
    Sub(SubSocket),
    Req { socket: ReqSocket, has_asked: bool },
}

impl Connection {
    async fn open(name: &ZmqSocket, pattern: SourcePattern) -> Result<(Self, Events)> {
        Ok(match pattern {
            SourcePattern::Pull => {
                connect(name).await.map(|(socket, events)| (Self::Pull(socket), events))?
            }
            SourcePattern::Sub => {
                let (mut socket, events) = connect::<SubSocket>(name).await?;
                socket.subscribe("").await.with_context(|| format!("cannot subscribe at {name}"))?;
                (Self::Sub(socket), events)
            }
            SourcePattern::Req => connect(name)
                .await
                .map(|(socket, events)| (Self::Req { socket, has_asked: false }, events))?,
        })
    }

    /// The next message. The wait may be given up and begun again.
    async fn next(&mut self) -> ZmqResult<ZmqMessage> {
        match self {
            Self::Pull(socket) => socket.recv().await,
            Self::Sub(socket) => {
                // A publisher with a key sends that as the first part.
                let mut message = socket.recv().await?;
                Ok(if message.len() > 1 { message.split_off(1) } else { message })
            }
            Self::Req { socket, has_asked } => {
                if !std::mem::replace(has_asked, true) {
                    socket.send(message::request(REQUEST_SAMPLES).into()).await?;
                }
                socket.recv().await.inspect(|_| *has_asked = false)
            }
        }
    }
}

async fn connect<S: Socket>(name: &ZmqSocket) -> Result<(S, Events)> {
    let mut socket = S::new();
    let events = Box::pin(socket.monitor());
    let attempts = async {
        loop {
            if let Ok(outcome) = timeout(CONNECT_AFRESH, socket.connect(&name.endpoint)).await {
                return outcome.map_err(wait::cause).with_context(|| format!("cannot connect to {name}"));
            }
        }
    };
    wait::for_peer(name, attempts).await?;
    Ok((socket, events))
}

pub struct ZmqSource {
    name: ZmqSocket,
    rate_hz: f64,
    /// `None` once the peer has gone.
    connection: Option<Connection>,
    events: Events,
    /// The samples of the last message that have not been read.
    unread: Bytes,
    runtime: Runtime,
}

impl ZmqSource {
    pub fn connect(name: &ZmqSocket, pattern: SourcePattern, rate_hz: f64) -> Result<Self> {
        let runtime = wait::runtime()?;
        let (connection, events) = runtime.block_on(Connection::open(name, pattern))?;
        log::info!("receiving on {name}, at {} MS/s", rate_hz / 1e6);
        Ok(Self {
            name: name.clone(),
            rate_hz,
            connection: Some(connection),
            events,
            unread: Bytes::new(),
            runtime,
        })
    }

    /// Takes the next message, if one comes in time.
    fn refill(&mut self) -> Result<()> {
        let Some(connection) = &mut self.connection else { return Ok(()) };
        let arrival =
            async { connection.next().await.inspect_err(|error| log::debug!("ZeroMQ: {error}")).ok() };
        let departure = async {
            wait::for_event(&mut self.events, |event| matches!(event, SocketEvent::Disconnected(_))).await;
            None
        };
        match self.runtime.block_on(async { timeout(POLL_INTERVAL, future::or(arrival, departure)).await }) {
            Ok(Some(message)) => {
                let parts: Result<Vec<&[u8]>> =
                    message.iter().map(|part| message::samples_in(part)).collect();
                let parts = parts.with_context(|| format!("cannot read a message from {}", self.name))?;
                self.unread = parts.concat().into();
            }
            Ok(None) => {
                log::info!("the peer at {} has gone, which ends the samples", self.name);
                self.connection = None;
            }
            Err(_) => {}
        }
        Ok(())
    }
}

impl SampleSource for ZmqSource {
    fn sample_rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        if self.unread.is_empty() {
            self.refill()?;
        }
        let count = buffer.len().min(self.unread.len() / SAMPLE_BYTES);
        self.unread.copy_to_slice(cast_slice_mut(&mut buffer[..count]));
        Ok(match count {
            0 if self.connection.is_none() => Received::End,
            0 => Received::Nothing,
            _ => Received::Samples(count),
        })
    }
}
