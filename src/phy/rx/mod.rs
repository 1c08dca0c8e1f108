//! The receiver's data path.
//!
//! [`Demodulator`] turns each frame that the sync path found into soft bits, a segment of at most 128
//! symbols at a time, so that neither memory nor delay grows with the frame. [`Decoder`] turns soft bits
//! into packets. A frame takes its timing from the one before it, and nothing else.

mod chained_gains;
mod channel;
mod combiner;
mod decisions;
mod decoder;
mod demodulator;
mod equalizer;
mod estimator;
mod moments;
mod noise;
mod pilots;
mod quality;
mod segment;
mod wiener;

pub use combiner::MOST_COPIES;
pub use decoder::{Decoder, Frame};
pub use demodulator::{Demodulator, SoftFrame};
pub use quality::Quality;
