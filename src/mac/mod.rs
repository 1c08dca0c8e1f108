//! The link layer. It does no I/O and reads no clock: packets, frames and the time go in, and frames and
//! deadlines come out.
//!
//! ```text
//! before a link    FairQueue               flows take turns, and one that stands too long loses packets
//! one way          Sequencer -> Tally      numbers the frames; counts what arrived and what did not
//!                  repair                  an erasure code over a file's packets
//! both ways        arq                     selective repeat, with acknowledgements on the reverse link
//! ```

pub mod aggregate;
pub mod arq;
mod codel;
mod fair_queue;
mod ip_flow;
mod missing;
mod packets;
pub mod pattern;
pub mod repair;
mod sender;
mod sequencer;
mod tally;

pub use fair_queue::{FairQueue, QUEUE_BYTES, QUEUE_PACKETS, QueueCounts};
pub use ip_flow::IpFlow;
pub use missing::RANGE_LIMIT;
pub use packets::packets_of;
pub use sender::{MAX_WRAPPED_PACKET, Outgoing, Sender, SentCounts, Supply, Turn};
pub use sequencer::Sequencer;
pub use tally::{Ending, Tally};
