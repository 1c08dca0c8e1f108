//! What GNU Radio's ZeroMQ blocks put in a message: whole samples, after a header of tags if "pass tags" is on.
//!
//! The header is little-endian: the magic number 0x5FF0, the version 1, the stream's offset and the count
//! of tags in 8 bytes each, and for each tag its offset and three PMTs.

use anyhow::{Context, Result, ensure};
use num_complex::Complex32;

use crate::radio::pmt;

pub const SAMPLE_BYTES: usize = size_of::<Complex32>();

/// The bytes of the samples in one part of a message.
pub fn samples_in(part: &[u8]) -> Result<&[u8]> {
    let samples = after_tags(part).context("its header of tags is damaged")?;
    ensure!(
        samples.len().is_multiple_of(SAMPLE_BYTES),
        "its {} bytes end in part of a sample; the items must be complex floats (cf32), {SAMPLE_BYTES} bytes each",
        samples.len()
    );
    Ok(samples)
}

fn after_tags(part: &[u8]) -> Result<&[u8]> {
    // Samples could start with the magic number, but would not also have the zeros of a small count.
    let [0xf0, 0x5f, 1, _, _, _, _, _, _, _, _, low, high, 0, 0, 0, 0, 0, 0, tags @ ..] = part else {
        return Ok(part);
    };
    (0..u16::from_le_bytes([*low, *high])).try_fold(tags, |rest, _| {
        pmt::skip_values(rest.get(size_of::<u64>()..).context("it is cut short")?, 3)
    })
}

/// A REQ source's request for up to `samples`.
pub fn request(samples: u32) -> Vec<u8> {
    samples.to_le_bytes().to_vec()
}

/// The most samples that `request` allows in its answer.
pub fn requested(request: &[u8]) -> usize {
    request.first_chunk().map_or(usize::MAX, |&count| u32::from_le_bytes(count) as usize)
}
