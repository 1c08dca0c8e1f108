//! The receiver's data path.
//!
//! [`Demodulator`] reads the header at each trigger and turns the frame into soft bits, a segment of
//! at most 128 symbols at a time, so that neither memory nor delay grows with the frame. [`Decoder`]
//! turns soft bits into packets. Frames share no state: each is received as if it were the first.

mod channel;
mod decoder;
mod demodulator;
mod equalizer;
mod grid;
mod header_reader;
mod noise;
mod pilots;
mod quality;
mod segment;
mod sync_cells;
mod tone;
mod tracker;

pub use decoder::{Decoder, Frame};
pub use demodulator::{Demodulator, SoftFrame};
pub use quality::Quality;

/// The most symbols that are estimated together.
const SEGMENT_SYMBOLS: usize = 128;
/// The least noise that is ever assumed, relative to the signal. It keeps clean input finite.
const NOISE_FLOOR: f32 = 1e-6;
