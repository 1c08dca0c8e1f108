//! Mutual-information effective SINR: the SINR of a flat channel that a frame's code would find as good
//! as its uneven channels.
//!
//! ```text
//! effective = I^-1(mean over the channels of I(SINR))
//! I(SINR)   = 1 - mean over the bits b of a cell of E[log2(1 + p(y | not b) / p(y | b))]
//! ```
//!
//! `I` is the information per coded bit of Gray-labelled QAM in Gaussian noise (the capacity of
//! bit-interleaved coded modulation), integrated numerically. A jammed channel has `I = 0`: an erasure.

use std::sync::LazyLock;

use crate::phy::Mcs;
use crate::spectrum::Decibels;

/// The tables run from `LEAST_DB` in steps of 1 dB. Beyond both ends `I` is flat.
const LEAST_DB: f64 = -25.0;
const ENTRIES: usize = 61;

/// `I` for each of [`Mcs::EVERY`].
static TABLES: LazyLock<Vec<[f64; ENTRIES]>> = LazyLock::new(|| {
    let table = |mcs: &Mcs| {
        std::array::from_fn(|entry| integrate(mcs.modulation_bits(), Decibels(LEAST_DB + entry as f64)))
    };
    Mcs::EVERY.iter().map(table).collect()
});

/// `I` for cells of `bits` bits. The two axes are alike, so one is enough.
fn integrate(bits: usize, sinr: Decibels) -> f64 {
    let (axis_bits, axes) = (bits.div_ceil(2), bits.min(2) as f64);
    let levels = 1usize << axis_bits;
    // With the levels at the odd integers.
    let deviation = (axes * (levels * levels - 1) as f64 / 3.0 / sinr.power() / 2.0).sqrt();
    let label = |level: usize| level ^ (level >> 1);
    let (mut equivocation, mut total) = (0.0, 0.0);
    for (sent, step) in (0..levels / 2).flat_map(|sent| (-20..=20).map(move |step| (sent, step))) {
        let noise = f64::from(step) / 4.0;
        let distance = |level: usize| noise + 2.0 * (sent as f64 - level as f64) / deviation;
        let likelihoods: Vec<f64> = (0..levels).map(|level| (-0.5 * distance(level).powi(2)).exp()).collect();
        for bit in 0..axis_bits {
            let agreeing = (0..levels).filter(|&level| (label(level) ^ label(sent)) >> bit & 1 == 0);
            let share =
                agreeing.map(|level| likelihoods[level]).sum::<f64>() / likelihoods.iter().sum::<f64>();
            equivocation -= likelihoods[sent] * share.log2();
            total += likelihoods[sent];
        }
    }
    1.0 - equivocation / total
}

/// The effective SINR of channels with `sinr`, for `mcs`'s constellation.
pub fn effective_sinr(mcs: Mcs, sinr: &[Decibels]) -> Decibels {
    let table = &TABLES[mcs as usize];
    let information = |sinr: &Decibels| {
        let position = (sinr.0 - LEAST_DB).clamp(0.0, (ENTRIES - 1) as f64);
        let below = (position as usize).min(ENTRIES - 2);
        table[below] + (position - below as f64) * (table[below + 1] - table[below])
    };
    let mean = crate::dsp::statistics::mean(sinr.iter().map(information));
    let above = table.partition_point(|&entry| entry < mean).clamp(1, ENTRIES - 1);
    let share = (mean - table[above - 1]) / (table[above] - table[above - 1]).max(f64::MIN_POSITIVE);
    Decibels(LEAST_DB + (above - 1) as f64 + share.clamp(0.0, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn qpsk_carries_half_a_bit_per_coded_bit_at_the_shannon_limit_of_rate_one_half() {
        assert!((integrate(2, Decibels(0.187)) - 0.5).abs() < 1e-3);
        assert!((integrate(1, Decibels(0.187 - 3.01)) - 0.5).abs() < 1e-3);
    }

    #[test]
    fn a_flat_channel_is_its_own_effective_sinr_and_a_hole_lowers_it() {
        let mut sinr = [Decibels(12.0); 8];
        assert!((effective_sinr(Mcs::Qam16_34, &sinr).0 - 12.0).abs() < 1e-6);
        sinr[0] = Decibels(-20.0);
        assert!((9.0..11.0).contains(&effective_sinr(Mcs::Qam16_34, &sinr).0));
    }
}
