//! The preamble's correlation at every frequency offset.
//!
//! Each half-subcarrier bin is multiplied by the conjugate of itself one symbol earlier. That removes
//! the channel and the timing error, and turns a frequency offset into one common phase. Each
//! subcarrier's share is divided by its own energy, so the score does not depend on the input level
//! and a jammed subcarrier adds no more than noise would.

use num_complex::Complex32;

use crate::dsp::simd::{ComplexLanes, LANES, Lanes, kernel};
use crate::phy::sync_band::{PREAMBLE_SYMBOLS, known_signs};
use crate::spectrum::{Link, SYNC_WIDTH};

/// The size of the zero-padded FFT that gives bins half a subcarrier apart.
pub const PADDED_FFT: usize = 2 * super::narrow::NARROW_FFT;
/// Frequency offsets tried, half a subcarrier apart, from `-OFFSETS / 2` up.
const OFFSETS: usize = 3 * LANES;
/// Bins that those offsets reach, from `-BINS / 2` up.
const BINS: usize = OFFSETS + 2 * SYNC_WIDTH;
const STEPS: usize = PREAMBLE_SYMBOLS - 1;
/// Windows tried in each symbol period. The nearest is then at most a sixth of a period off.
pub const PHASES: usize = 3;
/// Windows remembered: a preamble's, and a batch of new ones.
const RING: usize = 32;
pub const BATCH: usize = RING - STEPS * PHASES;
/// A batch, and the symbol before it.
const SHORT_RING: usize = (BATCH + PHASES).next_power_of_two();

/// The preamble's changes of sign on each subcarrier, sorted so that correlating takes no multiplication.
pub type Pattern = [Steps; SYNC_WIDTH];

/// Every subcarrier has four steps of one sign and three of the other, which also makes it deaf to a tone.
/// Its correlation is then the sum of all seven, less twice the three.
#[derive(Clone, Copy, Debug)]
pub struct Steps {
    /// How many windows before the newest each of the three lies.
    ages: [usize; 3],
    /// The sign of the three.
    sign: f32,
}

pub fn pattern(link: Link) -> Pattern {
    std::array::from_fn(|subcarrier| {
        let change = |step: usize| (known_signs(link, step) * known_signs(link, step + 1)).0[subcarrier];
        let sign = -(0..STEPS).map(change).sum::<f32>();
        let ages: Vec<_> =
            (0..STEPS).filter(|&step| change(step) == sign).map(|step| (STEPS - 1 - step) * PHASES).collect();
        Steps { ages: ages.try_into().expect("a preamble is balanced on every subcarrier"), sign }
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

/// What is kept of each window of a preamble.
#[derive(Clone, Copy)]
struct Window {
    /// Each bin times the conjugate of itself a symbol earlier.
    products: Bins,
    powers: [f32; BINS],
}

/// For a preamble that ends with one window: half the sum of its products, and twice the inverse of its energy.
#[derive(Clone, Copy)]
struct Totals {
    half_products: Bins,
    scale: [f32; BINS],
}

/// The latest windows, in rings that are no longer than need be, so that they fit the first-level cache.
pub struct History {
    windows: [Window; RING],
    bins: [Bins; SHORT_RING],
    totals: [Totals; SHORT_RING],
}

impl History {
    const SILENCE: Window = Window { products: Bins::ZERO, powers: [0.0; BINS] };

    pub fn new() -> Box<Self> {
        let totals = [Totals { half_products: Bins::ZERO, scale: [0.0; BINS] }; SHORT_RING];
        Box::new(Self { windows: [Self::SILENCE; RING], bins: [Bins::ZERO; SHORT_RING], totals })
    }

    pub fn clear(&mut self) {
        self.windows.fill(Self::SILENCE);
        self.bins.fill(Bins::ZERO);
    }

    #[inline(always)]
    fn before(&self, window: usize, age: usize) -> &Window {
        &self.windows[window.wrapping_sub(age) % RING]
    }
}

kernel! {
    /// Takes the `spectra` of at most [`BATCH`] windows from number `first` on, each with zero
    /// frequency in its middle. Doing a batch ahead of [`correlate`] lets the stores settle before
    /// it reads across them.
    pub fn remember(history: &mut History, first: usize, spectra: &[[Complex32; PADDED_FFT]]) {
        for (window, spectrum) in (first..).zip(spectra) {
            let bins = &mut history.bins[window % SHORT_RING];
            for ((re, im), value) in bins.re.iter_mut().zip(&mut bins.im).zip(std::hint::black_box(&spectrum[(PADDED_FFT - BINS) / 2..])) {
                (*re, *im) = (value.re, value.im);
            }
        }
        for window in first..first + spectra.len() {
            for bin in (0..BINS / LANES).map(|group| group * LANES) {
                let bins = history.bins[window % SHORT_RING].load(bin);
                let (product, power) = (bins.mul_conj(history.bins[window.wrapping_sub(PHASES) % SHORT_RING].load(bin)), bins.norm_sqr());
                let (mut total, mut energy) = (product, power + Lanes::load(&history.before(window, STEPS * PHASES).powers, bin));
                for step in 1..STEPS {
                    let earlier = history.before(window, step * PHASES);
                    total = total + earlier.products.load(bin);
                    energy += Lanes::load(&earlier.powers, bin);
                }
                let (newest, totals) = (&mut history.windows[window % RING], &mut history.totals[window % SHORT_RING]);
                newest.products.store(bin, product);
                power.store(&mut newest.powers, bin);
                totals.half_products.store(bin, total.scale(Lanes::splat(0.5)));
                (Lanes::splat(2.0) / (energy + 1e-30)).store(&mut totals.scale, bin);
            }
        }
    }
}

kernel! {
    /// The peak for a preamble that ends with `window`, if its size is over `threshold`.
    pub fn correlate(history: &History, pattern: &Pattern, window: usize, threshold: f32) -> Option<Peak> {
        let newest = &history.totals[window % SHORT_RING];
        let mut totals = [ComplexLanes::ZERO; OFFSETS / LANES];
        for (subcarrier, Steps { ages, sign }) in (0..SYNC_WIDTH).zip(pattern) {
            let product = |rank: usize| &history.before(window, ages[rank]).products;
            let (a, b, c) = (product(0), product(1), product(2));
            for (group, total) in (0..OFFSETS / LANES).zip(&mut totals) {
                let bin = 2 * (subcarrier % SYNC_WIDTH) + LANES * group;
                let sum = (a.load(bin) + b.load(bin)) + (c.load(bin) - newest.half_products.load(bin));
                *total = *total + sum.scale(Lanes::load(&newest.scale, bin) * *sign);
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
