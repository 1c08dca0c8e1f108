//! Waits for a peer that always end: by a time limit, or by Ctrl-C.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use futures_lite::{Stream, StreamExt, future};
use tokio::runtime::{Builder, Runtime};
use tokio::time::sleep;
use zeromq::{SocketEvent, ZmqError};

use super::name::ZmqSocket;
use crate::io::interrupt;

/// How long a peer may take to turn up: enough to start a flowgraph in another terminal.
const PEER_TIMEOUT: Duration = Duration::from_secs(10);
/// A wait longer than this is mentioned.
const NOTICE_AFTER: Duration = Duration::from_secs(1);
/// The time between looks at Ctrl-C.
pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// A runtime whose tasks run only on the thread that blocks on it, one at a time.
pub fn runtime() -> Result<Runtime> {
    Builder::new_current_thread().enable_all().build().context("cannot start ZeroMQ's runtime")
}

/// The outcome of `meeting`, unless the peer never comes.
pub async fn for_peer(socket: &ZmqSocket, meeting: impl Future<Output = Result<()>>) -> Result<()> {
    let absence = async {
        sleep(NOTICE_AFTER).await;
        log::info!("waiting for a peer at {socket}");
        sleep(PEER_TIMEOUT - NOTICE_AFTER).await;
        bail!("no peer at {socket} within {PEER_TIMEOUT:?}; start the other end, with the matching pattern")
    };
    let interruption = async {
        interrupted().await;
        bail!("interrupted while there was no peer at {socket}")
    };
    future::or(meeting, future::or(absence, interruption)).await
}

/// The crate's errors repeat their causes, so only the first cause is kept.
pub fn cause(error: ZmqError) -> anyhow::Error {
    anyhow!("{}", anyhow!(error).root_cause())
}

pub async fn interrupted() {
    while !interrupt::is_requested() {
        sleep(POLL_INTERVAL).await;
    }
}

/// Waits until a socket's `events` have one that `is_wanted`.
pub async fn for_event(
    events: &mut (impl Stream<Item = SocketEvent> + Unpin),
    is_wanted: fn(&SocketEvent) -> bool,
) {
    if events.find(is_wanted).await.is_none() {
        future::pending().await
    }
}
