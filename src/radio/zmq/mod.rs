//! Streams of cf32 samples over ZeroMQ, as GNU Radio's blocks speak it: sinks bind, and sources connect.

mod message;
mod name;
mod sink;
mod source;
mod wait;

use anyhow::Result;

use self::name::Pattern;
pub use self::name::ZmqSocket;
use super::{SampleSink, SampleSource};
use crate::io::error::usage;

impl ZmqSocket {
    /// Connects, waiting a while for the peer.
    pub(super) fn open_source(&self, rate_hz: f64) -> Result<Box<dyn SampleSource>> {
        match self.pattern {
            Pattern::Source(pattern) => Ok(Box::new(source::ZmqSource::connect(self, pattern, rate_hz)?)),
            Pattern::Sink(_) => {
                Err(usage(format!("{self} sends; to receive, give zmq:pull, zmq:sub or zmq:req")))
            }
        }
    }

    /// Binds, and waits a while for a peer.
    pub(super) fn open_sink(&self, rate_hz: f64) -> Result<Box<dyn SampleSink>> {
        match self.pattern {
            Pattern::Sink(pattern) => Ok(Box::new(sink::ZmqSink::bind(self, pattern, rate_hz)?)),
            Pattern::Source(_) => {
                Err(usage(format!("{self} receives; to send, give zmq:push, zmq:pub or zmq:rep")))
            }
        }
    }
}
