//! Packet sources and sinks: the test pattern, files and pipes, UDP and TUN; and captures of frames.

mod capture;
mod datagram;
mod endpoint;
mod file;
mod gate;
mod pattern;
mod reorder;
#[cfg(target_os = "linux")]
mod tun;
mod udp;

use std::time::Duration;

use anyhow::Result;

pub use capture::Capture;
pub use endpoint::Endpoint;
pub use gate::{Gate, IdleSource};
pub use pattern::PatternSource;
pub use reorder::Reorder;

use crate::mac::QueueCounts;

/// The default of `--packet-size`, in bytes.
pub const DEFAULT_PACKET_SIZE: usize = 1500;
/// The largest `--packet-size`, in bytes.
pub const MAX_PACKET_SIZE: usize = crate::phy::MAX_PAYLOAD;

/// The outcome of one [`PacketSource::next`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offer {
    /// The payload holds a packet.
    Packet,
    /// No packet came in time; ask again.
    Nothing,
    /// No packet will ever come.
    End,
}

/// Where a transmitter gets its packets.
pub trait PacketSource: Send {
    /// Replaces `payload` with the next packet, waiting for it no longer than `timeout`, which may be zero.
    fn next(&mut self, payload: &mut Vec<u8>, timeout: Duration) -> Result<Offer>;

    /// A datagram of at most `room` bytes, if one is next and is waiting, to share a frame with the last.
    fn next_within(&mut self, _room: usize) -> Option<Vec<u8>> {
        None
    }

    /// Tells a queue how long a full frame takes on the link.
    fn pace(&mut self, _frame_seconds: f64) {}

    /// A checksum of all that is to come, where that can be read ahead.
    fn fingerprint(&mut self) -> Result<Option<u32>> {
        Ok(None)
    }

    /// What has been read of a packet that is not yet full, for a transmitter that is stopping.
    fn take_remainder(&mut self) -> Option<Vec<u8>> {
        None
    }

    /// How many packets there are in all, where that is known from the start.
    fn total_packets(&self) -> Option<u64> {
        None
    }

    /// Its drops count every packet that was thrown away: too large, too old, or with no room in the queue.
    fn queue_counts(&self) -> QueueCounts {
        QueueCounts::default()
    }
}

/// Where a receiver puts its packets.
pub trait PacketSink: Send {
    /// Passes one packet on, at once.
    fn deliver(&mut self, payload: &[u8]) -> Result<()>;

    /// Ends the stream, and reports any failure that was still pending.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    /// Packets that the destination would not take.
    fn dropped(&self) -> u64 {
        0
    }
}
