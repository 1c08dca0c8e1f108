//! Run-time choice between AVX2 and portable kernels.
//!
//! Most kernels are written once over [`Lanes`] and compiled twice by `kernel!`, for AVX2 and for
//! the baseline. The LDPC decoder and the sync filter spell their AVX2 twins out in intrinsics.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use bytemuck::{Pod, Zeroable};
use num_complex::Complex32;

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa {
    avx2: bool,
}

impl Isa {
    /// Kernels that run anywhere.
    pub const PORTABLE: Self = Self { avx2: false };

    /// The fastest kernels that this processor can run.
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            return Self { avx2: true };
        }
        Self::PORTABLE
    }

    /// Whether this is AVX2 with FMA. Only [`Isa::best`] can make it so.
    pub fn is_avx2(self) -> bool {
        self.avx2
    }

    /// `avx2` or `portable`.
    pub fn name(self) -> &'static str {
        if self.avx2 { "avx2" } else { "portable" }
    }
}

/// Defines a function that takes an [`Isa`] before its own arguments and runs its body compiled for it.
macro_rules! kernel {
    ($(#[$attribute:meta])* $visibility:vis fn $name:ident $(<const $generic:ident: usize>)?
        ($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$attribute])*
        $visibility fn $name $(<const $generic: usize>)?
            (isa: $crate::dsp::simd::Isa, $($argument: $type),*) $(-> $result)? {
            #[inline(always)]
            fn portable $(<const $generic: usize>)? ($($argument: $type),*) $(-> $result)? $body

            #[cfg_attr(target_arch = "x86_64", target_feature(enable = "avx2,fma"))]
            unsafe fn avx2 $(<const $generic: usize>)? ($($argument: $type),*) $(-> $result)? {
                portable $(::<$generic>)? ($($argument),*)
            }

            if isa.is_avx2() {
                // SAFETY: an `Isa` says AVX2 only after AVX2 and FMA were detected.
                unsafe { avx2 $(::<$generic>)? ($($argument),*) }
            } else {
                portable $(::<$generic>)? ($($argument),*)
            }
        }
    };
}
pub(crate) use kernel;

/// Runs `work` compiled for AVX2 where the processor has it: the same arithmetic in the same order, so
/// the same result. Mark the closure `#[inline(always)]`, or it stays as it was compiled.
#[inline(always)]
pub fn vectorised(work: impl FnOnce()) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2(work: impl FnOnce()) {
            work();
        }
        // SAFETY: SIMD; the processor has just been seen to have AVX2.
        return unsafe { with_avx2(work) };
    }
    work();
}

/// Tells the compiler that the loop around this call is vectorised already. It would otherwise take
/// eight turns of the loop as its lanes, and spend most of the time transposing.
#[inline(always)]
pub fn keep_in_lanes() {
    // SAFETY: SIMD. The assembly is empty; the loop vectoriser only has to find it opaque.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

/// Floats in one [`Lanes`].
pub const LANES: usize = 8;
/// Interleaved complex numbers in one [`Lanes`].
pub const PAIRS: usize = LANES / 2;

/// Eight floats that the compiler keeps in one or two vector registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(32))]
pub struct Lanes(pub [f32; LANES]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);
    /// Each lane's number.
    pub const COUNTING: Self = Self([0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);

    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    /// The eight floats from `values[at]` on.
    #[inline(always)]
    pub fn load(values: &[f32], at: usize) -> Self {
        keep_in_lanes();
        let mut lanes = Self::ZERO;
        lanes.0.copy_from_slice(&values[at..at + LANES]);
        lanes
    }

    #[inline(always)]
    pub fn store(self, values: &mut [f32], at: usize) {
        values[at..at + LANES].copy_from_slice(&self.0);
    }

    #[inline(always)]
    pub fn map(mut self, f: impl Fn(f32) -> f32) -> Self {
        for lane in &mut self.0 {
            *lane = f(*lane);
        }
        self
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, f: impl Fn(f32, f32) -> f32) -> Self {
        for (lane, other) in self.0.iter_mut().zip(other.0) {
            *lane = f(*lane, other);
        }
        self
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.map(f32::abs)
    }

    /// Gives `other` where either is NaN, as the one-instruction minimum does.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    /// Gives `other` where either is NaN, as the one-instruction maximum does.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    /// Each lane takes its value from the lane that `from` names.
    #[inline(always)]
    pub fn permute(self, from: [usize; LANES]) -> Self {
        let mut lanes = Self::ZERO;
        for (lane, from) in lanes.0.iter_mut().zip(from) {
            *lane = self.0[from];
        }
        lanes
    }

    /// Exchanges the real and imaginary parts of four interleaved complex numbers.
    #[inline(always)]
    pub fn swap_pairs(self) -> Self {
        self.permute([1, 0, 3, 2, 5, 4, 7, 6])
    }

    /// Four copies of `value`, interleaved.
    #[inline(always)]
    pub fn splat_pairs(value: Complex32) -> Self {
        bytemuck::cast([value; PAIRS])
    }

    /// The products of four interleaved complex numbers with `other`'s.
    #[inline(always)]
    pub fn mul_pairs(self, other: Self) -> Self {
        let times_j = self.swap_pairs() * Self::splat_pairs(Complex32::new(-1.0, 1.0));
        self * other.permute([0, 0, 2, 2, 4, 4, 6, 6]) + times_j * other.permute([1, 1, 3, 3, 5, 5, 7, 7])
    }

    /// To the nearest integer, for values under 2^22.
    #[inline(always)]
    pub fn round(self) -> Self {
        (self + ROUNDER) - ROUNDER
    }

    /// Within `limit` of zero. NaN gives `-limit`.
    #[inline(always)]
    pub fn limit(self, limit: f32) -> Self {
        self.max(Self::splat(-limit)).min(Self::splat(limit))
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        // Seeing this pattern, the compiler would do all the arithmetic that leads here two lanes wide.
        let v = std::hint::black_box(self).0;
        ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
    }

    /// The first lane that holds the least value.
    pub fn position_of_min(self) -> usize {
        (1..LANES).fold(0, |best, lane| if self.0[lane] < self.0[best] { lane } else { best })
    }
}

macro_rules! lanewise {
    ($($trait:ident $method:ident $operator:tt),*) => {$(
        impl $trait for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, |a, b| a $operator b)
            }
        }

        impl $trait<f32> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self $operator Self::splat(other)
            }
        }
    )*};
}
lanewise!(Add add +, Sub sub -, Mul mul *, Div div /);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// Replaces `samples` four at a time by what `work` makes of them and of the four `others` in the same places.
#[inline(always)]
pub fn zip_pairs(
    samples: &mut [Complex32],
    others: &[Complex32],
    mut work: impl FnMut(Lanes, Lanes) -> Lanes,
) {
    let (other_fours, other_rest) = others[..samples.len()].as_chunks::<PAIRS>();
    let (fours, rest) = samples.as_chunks_mut::<PAIRS>();
    for (four, other) in fours.iter_mut().zip(other_fours) {
        keep_in_lanes();
        *four = bytemuck::cast(work(bytemuck::cast(*four), bytemuck::cast(*other)));
    }
    if !rest.is_empty() {
        let padded = |rest: &[Complex32]| {
            let mut four = [Complex32::ZERO; PAIRS];
            four[..rest.len()].copy_from_slice(rest);
            bytemuck::cast(four)
        };
        let made = work(padded(rest), padded(other_rest));
        rest.copy_from_slice(&bytemuck::cast_slice(&made.0)[..rest.len()]);
    }
}

/// Eight complex numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ComplexLanes {
    pub re: Lanes,
    pub im: Lanes,
}

impl ComplexLanes {
    pub const ZERO: Self = Self { re: Lanes::ZERO, im: Lanes::ZERO };

    #[inline(always)]
    pub fn splat(value: Complex32) -> Self {
        keep_in_lanes();
        Self { re: Lanes::splat(value.re), im: Lanes::splat(value.im) }
    }

    #[inline(always)]
    pub fn from_fn(f: impl Fn(usize) -> Complex32) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..LANES {
            lanes.set_lane(lane, f(lane));
        }
        lanes
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Complex32 {
        Complex32::new(self.re.0[lane], self.im.0[lane])
    }

    #[inline(always)]
    pub fn set_lane(&mut self, lane: usize, value: Complex32) {
        (self.re.0[lane], self.im.0[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    pub fn permute(self, from: [usize; LANES]) -> Self {
        keep_in_lanes();
        Self { re: self.re.permute(from), im: self.im.permute(from) }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> Lanes {
        self.re * self.re + self.im * self.im
    }

    /// `self` times the conjugate of `other`.
    #[inline(always)]
    pub fn mul_conj(self, other: Self) -> Self {
        Self { re: self.re * other.re + self.im * other.im, im: self.im * other.re - self.re * other.im }
    }

    #[inline(always)]
    pub fn scale(self, factor: Lanes) -> Self {
        keep_in_lanes();
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        Complex32::new(self.re.sum(), self.im.sum())
    }

    /// `exp(j 2 pi turns)` to about 1e-5, with no call into the maths library.
    #[inline(always)]
    pub fn phasor(turns: Lanes) -> Self {
        let half_angle = (turns - turns.round()) * std::f32::consts::PI;
        let x2 = half_angle * half_angle;
        let horner = |terms: [f32; 6]| terms.iter().fold(Lanes::ZERO, |sum, &term| sum * x2 + term);
        let sin =
            horner([-2.505e-8, 1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0]) * half_angle;
        let cos = horner([-2.756e-7, 1.0 / 40_320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0]);
        Self { re: cos * cos - sin * sin, im: sin * cos * 2.0 }
    }
}

impl Add for ComplexLanes {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for ComplexLanes {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl Mul for ComplexLanes {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}

/// Adding this, 1.5 x 2^23, rounds a small float to an integer and leaves it in the low mantissa bits.
pub const ROUNDER: f32 = 12_582_912.0;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn phasor_matches_the_maths_library() {
        for step in -400..400 {
            let turns = step as f32 * 0.0137;
            let exact = Complex32::cis(std::f32::consts::TAU * turns);
            assert!((ComplexLanes::phasor(Lanes::splat(turns)).lane(3) - exact).norm() < 2e-5, "{turns}");
        }
    }
}
