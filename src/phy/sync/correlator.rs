//! The preamble's correlation at every frequency offset, for one stream of symbol-spaced windows.
//!
//! Each half-subcarrier bin is multiplied by the conjugate of itself one symbol earlier. That removes
//! the channel and the timing error, and turns a frequency offset into one common phase. Each
//! subcarrier's share is divided by its own energy, so the score does not depend on the input level
//! and a jammed subcarrier adds no more than noise would.

use num_complex::Complex32;

use crate::phy::simd::{ComplexLanes, LANES, Lanes, kernel};
use crate::phy::sync_band::{PREAMBLE_SYMBOLS, known_signs};
use crate::spectrum::{Link, SYNC_WIDTH};

/// The size of the zero-padded FFT that gives bins half a subcarrier apart.
pub const PADDED_FFT: usize = 2 * super::NARROW_FFT;
/// Frequency offsets tried, half a subcarrier apart, from `-OFFSETS / 2` up.
const OFFSETS: usize = 3 * LANES;
/// Bins that those offsets reach, from `-BINS / 2` up.
const BINS: usize = OFFSETS + 2 * SYNC_WIDTH;
const STEPS: usize = PREAMBLE_SYMBOLS - 1;

/// The preamble's changes of sign on each subcarrier, sorted so that correlating takes no multiplication.
pub type Pattern = [Steps; SYNC_WIDTH];

/// Every subcarrier has four steps of one sign and three of the other, which also makes it deaf to a tone.
#[derive(Clone, Copy, Debug)]
pub struct Steps {
    /// The four, then the three.
    order: [usize; STEPS],
    /// The sign of the four.
    sign: f32,
}

pub fn pattern(link: Link) -> Pattern {
    std::array::from_fn(|subcarrier| {
        let change = |step: usize| (known_signs(link, step) * known_signs(link, step + 1)).0[subcarrier];
        let sign: f32 = (0..STEPS).map(change).sum();
        assert!(sign.abs() == 1.0, "a preamble must be balanced on every subcarrier");
        let mut order = std::array::from_fn(|step| step);
        order.sort_by_key(|&step| change(step) != sign);
        Steps { order, sign }
    })
}

/// The best frequency offset for a preamble that ends with the newest window.
#[derive(Clone, Copy, Debug)]
pub struct Peak {
    /// In subcarriers, to the nearest half.
    pub offset: f64,
    /// Up to 7 in size; its phase is how far the signal turns in one symbol.
    pub correlation: Complex32,
}

#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Bins {
    re: [f32; BINS],
    im: [f32; BINS],
}

impl Bins {
    const ZERO: Self = Self { re: [0.0; BINS], im: [0.0; BINS] };

    #[inline(always)]
    fn load(&self, bin: usize) -> ComplexLanes {
        ComplexLanes { re: Lanes::load(&self.re, bin), im: Lanes::load(&self.im, bin) }
    }

    #[inline(always)]
    fn store(&mut self, bin: usize, values: ComplexLanes) {
        values.re.store(&mut self.re, bin);
        values.im.store(&mut self.im, bin);
    }
}

/// The last preamble's length of windows, in rings.
#[derive(Clone)]
pub struct History {
    latest: Bins,
    products: [Bins; PREAMBLE_SYMBOLS],
    powers: [[f32; BINS]; PREAMBLE_SYMBOLS],
    newest: usize,
}

impl History {
    pub const EMPTY: Self = Self {
        latest: Bins::ZERO,
        products: [Bins::ZERO; PREAMBLE_SYMBOLS],
        powers: [[0.0; BINS]; PREAMBLE_SYMBOLS],
        newest: 0,
    };

    #[inline(always)]
    fn push(&mut self, spectrum: &[Complex32; PADDED_FFT]) {
        let slot = (self.newest + 1) % PREAMBLE_SYMBOLS;
        let (groups, _) = spectrum[(PADDED_FFT - BINS) / 2..][..BINS].as_chunks::<LANES>();
        for (group, values) in groups.iter().enumerate() {
            let (bin, bins) = (group * LANES, ComplexLanes::from_fn(|lane| values[lane]));
            self.products[slot].store(bin, bins.mul_conj(self.latest.load(bin)));
            self.latest.store(bin, bins);
            bins.norm_sqr().store(&mut self.powers[slot], bin);
        }
        self.newest = slot;
    }
}

kernel! {
    /// Adds one window's `spectrum`, which has zero frequency in its middle, to `history`. Gives the
    /// peak if its size is over `threshold`.
    pub fn correlate(history: &mut History, pattern: &Pattern, spectrum: &[Complex32; PADDED_FFT], threshold: f32) -> Option<Peak> {
        history.push(spectrum);
        let mut inverse_energy = [0.0; BINS];
        for bin in (0..BINS / LANES).map(|group| group * LANES) {
            let mut energy = Lanes::splat(1e-30);
            for powers in &history.powers {
                energy += Lanes::load(powers, bin);
            }
            (Lanes::splat(1.0) / energy).store(&mut inverse_energy, bin);
        }
        let mut totals = [ComplexLanes::ZERO; OFFSETS / LANES];
        for (subcarrier, Steps { order, sign }) in (0..SYNC_WIDTH).zip(pattern) {
            let product = |rank: usize| &history.products[history.newest.wrapping_add(2).wrapping_add(order[rank]) % PREAMBLE_SYMBOLS];
            let (a, b, c, d, e, f, g) = (product(0), product(1), product(2), product(3), product(4), product(5), product(6));
            for (group, total) in (0..OFFSETS / LANES).zip(&mut totals) {
                let bin = 2 * (subcarrier % SYNC_WIDTH) + LANES * group;
                let sum = (a.load(bin) + b.load(bin)) + (c.load(bin) + d.load(bin)) - (e.load(bin) + f.load(bin) + g.load(bin));
                *total = *total + sum.scale(Lanes::load(&inverse_energy, bin) * *sign);
            }
        }
        let mut excess = Lanes::ZERO;
        for total in totals {
            excess += (total.norm_sqr() - threshold * threshold).max(Lanes::ZERO);
        }
        if excess.sum() > 0.0 { strongest(&totals, threshold) } else { None }
    }
}

#[cold]
fn strongest(totals: &[ComplexLanes; OFFSETS / LANES], threshold: f32) -> Option<Peak> {
    // The outermost offsets lie beyond the filter's passband.
    let peaks = (2..OFFSETS - 1).map(|index| Peak {
        offset: (index as f64 - (OFFSETS / 2) as f64) / 2.0,
        correlation: totals[index / LANES].lane(index % LANES),
    });
    peaks
        .filter(|peak| peak.correlation.norm_sqr() > threshold * threshold)
        .max_by(|a, b| a.correlation.norm_sqr().total_cmp(&b.correlation.norm_sqr()))
}
