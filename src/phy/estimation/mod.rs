//! The estimators that the sync path and the data path share.

mod cell_powers;
pub mod gain;
pub mod grid;
pub mod sync_cells;
mod tone;

/// The most symbols that are estimated together.
pub const SEGMENT_SYMBOLS: usize = 128;
/// The least noise that is ever assumed, relative to the signal. It keeps clean input finite.
pub const NOISE_FLOOR: f32 = 1e-6;
