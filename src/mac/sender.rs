//! What a transmitter asks of the link layer, whether or not there is a way back.

use crate::phy::kernels::Envelope;
use crate::phy::{Mcs, Waveform};
use crate::spectrum::ChannelMask;

/// The longest packet that leaves a frame room for the fields of ARQ or of repair, in bytes.
pub const MAX_WRAPPED_PACKET: usize = 3900;
/// The time between the frames with which an idle link shows that it is there.
pub(super) const IDLE_SECONDS: f64 = 0.2;

/// What the input has for the next frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Supply {
    /// At least one. Only datagrams come several at a time.
    Packets(Vec<Vec<u8>>),
    Nothing,
    /// It is over, and nothing cut it short.
    End,
}

/// A chance to send a frame.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub seconds: f64,
    pub waveform: Waveform,
    pub channels: ChannelMask,
    /// For the user's bytes.
    pub mcs: Mcs,
}

impl Turn {
    /// How long a frame of at least one byte lasts, in seconds.
    pub fn air_seconds(&self, payload_bytes: usize) -> f64 {
        8.0 * payload_bytes as f64 / self.waveform.air_rate_bps(self.channels, self.mcs, payload_bytes)
    }
}

/// A frame to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub envelope: Envelope,
    pub payload: Vec<u8>,
    pub mcs: Mcs,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SentCounts {
    /// The user's, each counted once.
    pub packets: u64,
    pub bytes: u64,
    /// Frames that were sent again.
    pub repeats: u64,
    pub repair_packets: u64,
    /// Datagrams that were not acknowledged in time.
    pub given_up: u64,
    /// `None` unless the link is reliable.
    pub acknowledged_bytes: Option<u64>,
    pub round_trip_seconds: Option<f64>,
    /// Whether all of the input has gone, and on a reliable link has been acknowledged.
    pub is_whole: bool,
}

impl SentCounts {
    pub(super) fn add(&mut self, packets: &[Vec<u8>]) {
        self.packets += packets.len() as u64;
        self.bytes += packets.iter().map(|packet| packet.len() as u64).sum::<u64>();
    }
}

/// The sending end of a stream.
pub trait Sender: Send {
    /// The frame to send now, if any. It asks the `input` only when it can send a new packet at once.
    fn next_frame(&mut self, turn: Turn, input: &mut dyn FnMut() -> Supply) -> Option<Outgoing>;

    /// When it will have a frame even if nothing else happens.
    fn deadline(&self) -> f64;

    /// Ends the stream early. Its last frames follow.
    fn stop(&mut self);

    /// Whether it has given out its last frame.
    fn has_ended(&self) -> bool;

    fn counts(&self) -> SentCounts;

    /// The scheme for the user's bytes, if it is the link layer that chooses.
    fn mcs(&self, _seconds: f64) -> Option<Mcs> {
        None
    }
}
