//! Packets to samples and back, on plain slices.
//!
//! ```
//! use ncofdm::phy::{Mcs, Receiver, Transmitter, Waveform};
//! use ncofdm::spectrum::Link;
//!
//! let waveform = Waveform::new(Link::L1);
//! let mut samples = Vec::new();
//! let mut transmitter = Transmitter::new(waveform);
//! transmitter.send(b"hello", "5-10,15-20".parse()?, Mcs::Qpsk12, &mut samples)?;
//! transmitter.finish(&mut samples);
//!
//! let frames = Receiver::new(waveform).push(&samples);
//! assert_eq!(frames[0].payload(), Some(&b"hello"[..]));
//! assert_eq!(frames[0].channels().to_string(), "5-10,15-20");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod estimation;
mod framer;
mod head;
mod header;
mod header_code;
mod ideal;
mod layout;
mod ldpc;
mod mcs;
mod modulator;
mod packet;
mod pn;
mod qam;
mod receiver;
mod rx;
mod sensor;
mod symbol;
mod sync;
mod sync_band;
mod sync_mode;
mod timing;
mod transmitter;
mod waveform;
mod window;

pub use framer::FrameError;
pub use header::{AIR_VERSION, MAX_PAYLOAD};
pub use mcs::{Mcs, ParseMcsError};
pub use receiver::Receiver;
pub use rx::Frame;
pub use sync_mode::{ParseSyncModeError, SyncMode};
pub use transmitter::Transmitter;
pub use waveform::{Shaping, Waveform, WaveformError};

// Bindings keep these in memory that a foreign allocator has aligned, as Python's does, to 16 bytes.
const _: () = assert!(align_of::<(Receiver, Transmitter, Frame)>() <= 16);

/// The stages one by one, for this crate's flowgraph blocks, tests and benchmarks. Not part of the API.
#[doc(hidden)]
pub mod kernels {
    pub use super::framer::Framer;
    pub use super::header::{Header, HeaderError, seal};
    pub use super::ideal::IdealReceiver;
    pub use super::layout::Layout;
    pub use super::ldpc::{CODEWORD_BITS, CodeRate, LdpcDecoder, Llr, encode as ldpc_encode};
    pub use super::modulator::Modulator;
    pub use super::packet::{Content, Envelope, Role};
    pub use super::rx::{Decoder, Demodulator, MOST_COPIES, Quality, SoftFrame};
    pub use super::sensor::{Measurement, Powers, QUIET_INTERVAL_SYMBOLS, QUIET_SYMBOLS, Sensor};
    pub use super::symbol::OfdmSymbol;
    #[cfg(feature = "runtime")]
    pub(crate) use super::symbol::holds_line;
    pub use super::sync::{Acquisition, PreambleDetector, Synchronizer};
    pub use super::timing::Timing;
    #[cfg(feature = "runtime")]
    pub(crate) use super::transmitter::fresh_stream_id;
    pub use super::waveform::SUBCARRIER_POWER;
    pub use super::window::{SampleSpan, SymbolWindow};
}
