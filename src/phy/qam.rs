//! Gray-coded constellations, a whole symbol at a time.
//!
//! On each axis the levels are the odd integers. With `s = +1` for a bit of 0, an axis of three bits is
//! at `s0 (4 - s1 (2 - s2))` and one of two at `s0 (2 - s1)`. Folding a received value the same way
//! gives each bit's soft value, and after the last fold the distance to the nearest level.

use std::ops::Range;

use num_complex::Complex32;

use super::ldpc::Llr;
use super::symbol::{DATA_COLUMNS, DATA_WIDTH, OfdmSymbol, Plane, Profile, lane_groups};
use crate::dsp::simd::{ComplexLanes, Isa, LANES, Lanes, ROUNDER, kernel};
use crate::spectrum::SUBCARRIERS;

/// A constellation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Modulation {
    Bpsk,
    Qpsk,
    Qam16,
    Qam64,
    Qam256,
}

impl Modulation {
    pub const ALL: [Self; 5] = [Self::Bpsk, Self::Qpsk, Self::Qam16, Self::Qam64, Self::Qam256];

    /// Bits in a cell. Those of I come first.
    pub fn bits(self) -> usize {
        (2 * self as usize).max(1)
    }

    /// The mean power of its points when their levels are the odd integers.
    pub fn power(self) -> f32 {
        [1.0, 2.0, 10.0, 42.0, 170.0][self as usize]
    }
}

/// Calls a kernel with a modulation's bits per cell as its constant.
macro_rules! for_modulation {
    ($modulation:expr, $kernel:ident $arguments:tt) => {
        match $modulation {
            $crate::phy::qam::Modulation::Bpsk => $kernel::<1> $arguments,
            $crate::phy::qam::Modulation::Qpsk => $kernel::<2> $arguments,
            $crate::phy::qam::Modulation::Qam16 => $kernel::<4> $arguments,
            $crate::phy::qam::Modulation::Qam64 => $kernel::<6> $arguments,
            $crate::phy::qam::Modulation::Qam256 => $kernel::<8> $arguments,
        }
    };
}
pub(crate) use for_modulation;

/// The scrambler's bits for one symbol, plane after plane. Planes beyond the modulation's are not read.
pub type Flips = [i8; 8 * DATA_WIDTH];

/// Scrambles and maps one symbol's `planes` onto the data columns of `cells`, each times its `scale`.
pub fn map(
    isa: Isa,
    modulation: Modulation,
    planes: &[Plane<i8>],
    flips: &Flips,
    scale: &Profile,
    cells: &mut OfdmSymbol,
) {
    for_modulation!(modulation, map_bits(isa, planes, flips, scale, cells));
}

kernel! {
    fn map_bits<const BITS: usize>(planes: &[Plane<i8>], flips: &Flips, scale: &Profile, cells: &mut OfdmSymbol) {
        let (planes, axis_bits) = (&planes[..BITS], BITS.div_ceil(2));
        let scale = &scale[DATA_COLUMNS];
        for (axis, out) in [&mut cells.re, &mut cells.im].into_iter().enumerate() {
            let out = &mut out[DATA_COLUMNS];
            if axis * axis_bits == BITS {
                out.fill(0.0);
                break;
            }
            let mut levels = [0i8; DATA_WIDTH];
            for fold in 0..axis_bits {
                let plane = (axis + 1) * axis_bits - 1 - fold;
                for ((level, bit), flip) in levels.iter_mut().zip(&planes[plane]).zip(&flips[plane * DATA_WIDTH..]) {
                    let negate = bit.wrapping_neg() ^ flip;
                    *level = ((1i8 << fold).wrapping_sub(*level) ^ negate).wrapping_sub(negate);
                }
            }
            for ((out, level), scale) in out.iter_mut().zip(levels).zip(scale) {
                *out = f32::from(level) * scale;
            }
        }
    }
}

/// The squared distance from each of `cells` to the nearest point.
#[inline(always)]
fn residual<const BITS: usize>(cells: ComplexLanes) -> Lanes {
    let (mut re, mut im) = (cells.re, cells.im);
    for fold in (0..BITS.div_ceil(2)).rev() {
        re = Lanes::splat((1 << fold) as f32) - re.abs();
        im = Lanes::splat((1 << fold) as f32) - im.abs();
    }
    ComplexLanes { re, im: if BITS == 1 { cells.im } else { im } }.norm_sqr()
}

/// The mean and the mean power of the points that may have been sent, given equalised `cells` and the inverse
/// of their noise variance. On each axis, the two levels beside the nearest threshold `b` count, and their
/// mean is `b + tanh(2 precision (cell - b))`.
#[inline(always)]
pub fn expectation<const BITS: usize>(cells: ComplexLanes, precision: Lanes) -> (ComplexLanes, Lanes) {
    let outermost = ((1 << BITS.div_ceil(2)) - 2) as f32;
    let (mut means, mut power) = ([Lanes::ZERO; 2], Lanes::ZERO);
    for (mean, value) in means.iter_mut().zip([cells.re, cells.im]).take(BITS) {
        let threshold = (value.limit(outermost) * 0.5).round() * 2.0;
        // A Pade approximant of tanh, which reaches 1 at 3.
        let x = ((value - threshold) * precision * 2.0).limit(3.0);
        let side = x * (x * x + 27.0) / (x * x * 9.0 + 27.0);
        *mean = threshold + side;
        power += threshold * (threshold + side * 2.0) + 1.0;
    }
    (ComplexLanes { re: means[0], im: means[1] }, power)
}

/// A cell further than this many variances from every point was hit by something other than the
/// usual noise, and is trusted as if that distance were typical.
const OUTLIER: f32 = 5.0;

/// Turns one symbol after another into soft bits, by the max-log rule. It is for use inside a kernel.
///
/// It makes several short passes, which a processor overlaps better than it does one long one.
#[repr(C)]
pub struct Demapper<const BITS: usize> {
    /// The last symbol's cells, with the levels at the odd integers.
    equalized: OfdmSymbol,
    /// The power of their response.
    pub strengths: Profile,
    /// Their squared distances to the nearest point, as they were received.
    pub errors: Profile,
    /// What takes their distances from a threshold to soft bits.
    scales: Profile,
    /// What takes a cell over its response to the levels.
    to_levels: f32,
    /// The power of a level of 1.
    level_power: f32,
}

impl<const BITS: usize> Demapper<BITS> {
    /// Responses and noise will be relative to cells that were multiplied by `unit`.
    #[inline(always)]
    pub fn new(modulation: Modulation, unit: f32) -> Self {
        Self {
            to_levels: unit * modulation.power().sqrt(),
            level_power: modulation.power().recip(),
            equalized: OfdmSymbol::ZERO,
            strengths: [0.0; SUBCARRIERS],
            errors: [0.0; SUBCARRIERS],
            scales: [0.0; SUBCARRIERS],
        }
    }

    /// Takes the next symbol's `cells` in `columns`.
    #[inline(always)]
    pub fn equalize(&mut self, columns: Range<usize>, cells: &OfdmSymbol, response: &OfdmSymbol) {
        for column in lane_groups(columns) {
            let response = response.load(column);
            let strength = response.norm_sqr() + 1e-9;
            strength.store(&mut self.strengths, column);
            self.equalized.store(
                column,
                cells.load(column).mul_conj(response).scale(Lanes::splat(self.to_levels) / strength),
            );
        }
    }

    /// The same for a response that is `gain` times a fixed shape, given as its `inverse` and its `power`.
    #[inline(always)]
    pub fn equalize_still(
        &mut self,
        columns: Range<usize>,
        cells: &OfdmSymbol,
        (inverse, power): &(OfdmSymbol, Profile),
        gain: Complex32,
    ) {
        let strength = gain.norm_sqr() + 1e-9;
        let factor = ComplexLanes::splat(gain.conj() * (self.to_levels / strength));
        for column in lane_groups(columns) {
            (Lanes::load(power, column) * strength).store(&mut self.strengths, column);
            self.equalized.store(column, cells.load(column) * inverse.load(column) * factor);
        }
    }

    /// Writes that symbol's soft bits, descrambled. A cell's noise variance is the inverse of its column's
    /// precision times the symbol's `weight`.
    #[inline(always)]
    pub fn demap(
        &mut self,
        columns: Range<usize>,
        precisions: &Profile,
        weight: f32,
        flips: &Flips,
        planes: &mut [Plane<Llr>],
    ) {
        const STEPS: f32 = 4.0 * Llr::STEPS_PER_NAT;
        for column in lane_groups(columns) {
            let strength = Lanes::load(&self.strengths, column) * self.level_power;
            let distance = residual::<BITS>(self.equalized.load(column));
            (distance * strength).store(&mut self.errors, column);
            let usual = strength * Lanes::load(precisions, column) * (weight * STEPS);
            (Lanes::splat(OUTLIER * STEPS) / distance).min(usual).store(&mut self.scales, column);
        }
        // Two vectors of floats make the narrowest one of bytes.
        let (planes, axis_bits) = (&mut planes[..BITS], BITS.div_ceil(2));
        for run in 0..DATA_WIDTH / (2 * LANES) {
            let first = run * 2 * LANES;
            let columns = [first, first + LANES].map(|place| DATA_COLUMNS.start + place);
            let cells = [self.equalized.load(columns[0]), self.equalized.load(columns[1])];
            let mut folded = [cells[0].re, cells[1].re];
            for (index, plane) in planes.iter_mut().enumerate() {
                if index == axis_bits {
                    folded = [cells[0].im, cells[1].im];
                }
                let mut soft = [Lanes::ZERO; 2];
                for ((soft, folded), column) in soft.iter_mut().zip(&mut folded).zip(columns) {
                    *soft = (*folded * Lanes::load(&self.scales, column)).limit(Llr::CHANNEL_LIMIT.into())
                        + ROUNDER;
                    *folded = Lanes::splat((1 << (axis_bits - 1 - index % axis_bits)) as f32) - folded.abs();
                }
                let (soft, mut llrs): ([i32; 2 * LANES], _) = (bytemuck::cast(soft), [Llr(0); 2 * LANES]);
                for ((llr, soft), flip) in llrs.iter_mut().zip(soft).zip(&flips[index * DATA_WIDTH + first..])
                {
                    *llr = Llr((soft as i8 ^ flip).wrapping_sub(*flip));
                }
                plane[first..][..2 * LANES].copy_from_slice(&llrs);
            }
        }
    }
}

/// Demaps a whole symbol of `cells` whose response and noise variance are known.
pub fn demap(
    isa: Isa,
    modulation: Modulation,
    cells: &OfdmSymbol,
    response: &OfdmSymbol,
    noise: f32,
    flips: &Flips,
    planes: &mut [Plane<Llr>],
) {
    for_modulation!(modulation, demap_bits(isa, modulation, cells, response, noise, flips, planes));
}

kernel! {
    fn demap_bits<const BITS: usize>(modulation: Modulation, cells: &OfdmSymbol, response: &OfdmSymbol, noise: f32, flips: &Flips, planes: &mut [Plane<Llr>]) {
        let mut demapper = Demapper::<BITS>::new(modulation, 1.0);
        demapper.equalize(DATA_COLUMNS, cells, response);
        demapper.demap(DATA_COLUMNS, &[noise.recip(); SUBCARRIERS], 1.0, flips, planes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phy::pn;

    #[test]
    fn both_kernels_map_gray_points_and_get_the_bits_back() {
        let flips: &Flips = pn::flips(500);
        for (modulation, isa) in
            Modulation::ALL.into_iter().flat_map(|m| [(m, Isa::best()), (m, Isa::PORTABLE)])
        {
            let bits = modulation.bits();
            let planes_from = |first: usize| -> Vec<Plane<i8>> {
                (0..bits)
                    .map(|plane| std::array::from_fn(|cell| ((first + cell) >> plane & 1) as i8))
                    .collect()
            };
            let (planes, mut cells) = (planes_from(77), OfdmSymbol::ZERO);
            let mut point_of = |label: usize| {
                map(isa, modulation, &planes_from(label), &[0; _], &[1.0; 128], &mut cells);
                cells.get(DATA_COLUMNS.start)
            };
            let points: Vec<Complex32> = (0..1 << bits).map(&mut point_of).collect();
            let point = |label: usize| points[label];
            let labels = 0..1usize << bits;
            assert_eq!(
                labels.clone().map(|label| point(label).norm_sqr()).sum::<f32>(),
                modulation.power() * labels.len() as f32
            );
            for (a, b) in labels.clone().flat_map(|a| labels.clone().map(move |b| (a, b))) {
                assert!((point(a) - point(b)).norm_sqr() != 4.0 || (a ^ b).count_ones() == 1);
            }

            map(isa, modulation, &planes, flips, &[1.0; 128], &mut cells);
            let mut soft = vec![[Llr(0); DATA_WIDTH]; bits];
            let response = OfdmSymbol { re: [modulation.power().sqrt(); 128], im: [0.0; 128] };
            demap(isa, modulation, &cells, &response, 2.0, flips, &mut soft);
            for (llr, &bit) in soft.as_flattened().iter().zip(planes.as_flattened()) {
                assert!(llr.is_one() == (bit == 1) && llr.0.abs() >= Llr::from_nats(2.0).0);
            }
        }
    }
}
