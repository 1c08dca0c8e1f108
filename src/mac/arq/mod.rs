//! Selective-repeat ARQ over a pair of links.
//!
//! Each end sends a stream of numbered *segments*, and acknowledges the other's in every frame that it makes. A
//! repeat is the same as the first copy, bit for bit, so that the receiver can add their soft bits up. It therefore
//! carries an old acknowledgement, which is harmless, and fresh ones go with new segments or alone.
//!
//! A stream's number is drawn anew by each process, and is also its first sequence number. So either end can tell
//! when the other has started again.

mod endpoint;
mod fault;
mod receive;
mod round_trip;
mod send;
mod wire;

pub use endpoint::{Endpoint, Progress, Settings};
pub use fault::Fault;
pub use receive::Segment;
pub use send::DATAGRAM_SECONDS;
pub(super) use wire::Message;
pub use wire::{Measurement, WINDOW};
