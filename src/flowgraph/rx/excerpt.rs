//! A short stretch of the input that is likely to hold whatever signal there was.

use num_complex::Complex32;

/// Several frames' worth.
const LENGTH: usize = 1 << 17;
/// The level is judged on one sample in this many.
const STRIDE: usize = 64;
/// Samples judged together.
const BLOCK: usize = 4096;

/// The samples from the start, or from the last time that the level rose well above all before it.
#[derive(Debug, Default)]
pub struct Excerpt {
    samples: Vec<Complex32>,
    power: f32,
}

impl Excerpt {
    pub fn samples(&self) -> &[Complex32] {
        &self.samples
    }

    pub(super) fn offer(&mut self, samples: &[Complex32]) {
        for (index, block) in samples.chunks(BLOCK).enumerate() {
            let some = block.iter().step_by(STRIDE);
            let power = some.map(Complex32::norm_sqr).sum::<f32>() / (BLOCK / STRIDE) as f32;
            if power.is_finite() && power > 3.0 * self.power {
                // The rise may have begun in the block before.
                self.samples.clear();
                self.samples.extend_from_slice(&samples[index.saturating_sub(1) * BLOCK..index * BLOCK]);
                self.power = power;
            }
            self.samples.extend_from_slice(&block[..block.len().min(LENGTH - self.samples.len())]);
        }
    }
}
