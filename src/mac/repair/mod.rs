//! Repair for a link with no way back: a systematic Reed-Solomon code over a file's packets.
//!
//! The file is cut into blocks. A block's packets go as they are, and its repair packets follow. Any `k` of them all
//! give back a block of `k` packets. The code is that of the crate `reed-solomon-simd`, over GF(2^16).

mod block;
mod decoder;
mod encoder;
mod file;

pub use block::{BLOCK_BYTES, BLOCK_PACKETS};
pub use encoder::RepairEncoder;
pub use file::RepairableFile;
