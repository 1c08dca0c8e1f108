//! Plain loops over a radio, for the commands that need no flowgraph.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, bail};
use num_complex::Complex32;

use crate::radio::{Received, SampleSink, SampleSource};

const BLOCK_SECONDS: f64 = 0.005;

/// Sends what `fill` appends to a block, for `seconds` or until `stop`, and ends the stream.
/// Returns the number of samples.
pub(super) fn send(
    sink: &mut dyn SampleSink,
    seconds: Option<f64>,
    stop: &AtomicBool,
    mut fill: impl FnMut(usize, &mut Vec<Complex32>),
) -> Result<u64> {
    let rate_hz = sink.sample_rate_hz();
    let total = seconds.map_or(u64::MAX, |seconds| (seconds * rate_hz).round() as u64);
    let (mut sent, mut block) = (0, Vec::new());
    while sent < total && !stop.load(Ordering::Relaxed) {
        block.clear();
        fill((total - sent).min((BLOCK_SECONDS * rate_hz) as u64) as usize, &mut block);
        sink.write(&block)?;
        sent += block.len() as u64;
    }
    sink.finish().map(|()| sent)
}

/// The next `seconds` of `source`, or as much as it has left.
pub(super) fn capture(
    source: &mut dyn SampleSource,
    seconds: f64,
    stop: &AtomicBool,
) -> Result<Vec<Complex32>> {
    let mut samples = vec![Complex32::ZERO; (seconds * source.sample_rate_hz()) as usize];
    let mut filled = 0;
    while filled < samples.len() {
        match source.read(&mut samples[filled..])? {
            _ if stop.load(Ordering::Relaxed) => bail!("interrupted"),
            Received::Samples(count) => filled += count,
            Received::Nothing => {}
            Received::End => samples.truncate(filled),
        }
    }
    Ok(samples)
}
