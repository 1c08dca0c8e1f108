//! The FPGA's filters between a stream's rate and the converters' 100 MS/s, as a frequency response.
//!
//! Each direction has a four-stage CIC filter of ratio R at the fast end, then a 7-tap and a 31-tap half-band
//! filter, each of which changes the rate by two and can be bypassed (`ddc_chain.v` and `duc_chain.v` in UHD's
//! `fpga/usrp2/sdr_lib`). With frequencies v in cycles per sample of each filter's faster side,
//!
//! ```text
//! CIC         (sin(π R v) / (R sin(π v)))^4
//! half-band   1/2 + 2 Σ c[k] cos(2π (2k + 1) v)
//! ```
//!
//! Nothing is computed at 100 MS/s. A short filter at the stream's own rate takes on the response over one
//! band as wide as that rate, which may lie anywhere.

use std::f64::consts::{PI, TAU};

use num_complex::{Complex32, Complex64};

use super::TICKS_PER_SECOND;
use crate::dsp::window::kaiser;
use crate::emulator::air::impair::Taps;

const CIC_STAGES: i32 = 4;
/// The half-band filters' `c[k]`, from the centre outwards, in units of 2^-18.
const SHORT_HALFBAND: [i32; 2] = [75809, -10690];
const LONG_HALFBAND: [i32; 8] = [82359, -24706, 11953, -6107, 2959, -1271, 445, -107];

/// The filters that the host has chosen for one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RateFilters {
    pub cic_ratio: u32,
    pub short_halfband: bool,
    pub long_halfband: bool,
}

impl RateFilters {
    pub fn ticks_per_sample(self) -> u64 {
        u64::from(self.cic_ratio) << (u32::from(self.short_halfband) + u32::from(self.long_halfband))
    }

    /// The amplitude response `offset_hz` from the stream's centre, without the filters' delay.
    pub fn response(self, offset_hz: f64) -> f64 {
        let (ratio, cycles) = (f64::from(self.cic_ratio), offset_hz / TICKS_PER_SECOND);
        let comb = (PI * ratio * cycles).sin() / (ratio * (PI * cycles).sin());
        let mut response = if comb.is_finite() { comb.powi(CIC_STAGES) } else { 1.0 };
        let mut cycles = cycles * ratio;
        for (is_on, taps) in
            [(self.short_halfband, &SHORT_HALFBAND[..]), (self.long_halfband, &LONG_HALFBAND)]
        {
            if is_on {
                response *= halfband(taps, cycles);
                cycles *= 2.0;
            }
        }
        response
    }
}

fn halfband(taps: &[i32], cycles: f64) -> f64 {
    let term = |(tap, k): (&i32, u32)| f64::from(*tap) * (TAU * f64::from(2 * k + 1) * cycles).cos();
    0.5 + taps.iter().zip(0..).map(term).sum::<f64>() / 2f64.powi(17)
}

/// The window that cuts a response's Fourier series down to a filter.
#[derive(Clone, Copy)]
pub(super) enum Window {
    /// 25 taps under a Tukey window, whose flat top keeps a passband's shape to a few hundredths of a decibel.
    Passband,
    /// 97 taps under a Kaiser window, for a response that falls by 90 dB within the band.
    Stopband,
}

impl Window {
    /// The taps to each side of the centre.
    fn reach(self) -> i32 {
        match self {
            Self::Passband => 12,
            Self::Stopband => 48,
        }
    }

    fn weight(self, tap: i32) -> f64 {
        const FLAT_SHARE: f64 = 0.3;
        const KAISER_BETA: f64 = 9.0;
        let position = f64::from(tap.abs()) / f64::from(self.reach() + 1);
        match self {
            Self::Passband => 0.5 + 0.5 * (PI * (position - FLAT_SHARE).max(0.0) / (1.0 - FLAT_SHARE)).cos(),
            Self::Stopband => kaiser(position, KAISER_BETA),
        }
    }
}

/// A filter with no delay: output n is centred on input n, so the last few inputs are held back.
pub(super) struct ZeroPhaseFilter {
    taps: Taps,
    /// Outputs still to drop, which come before the first input.
    lead: usize,
}

impl ZeroPhaseFilter {
    /// By the window method, with `gain` times `response`, which is given cycles per sample from -0.5 to 0.5.
    pub fn new(window: Window, gain: Complex32, response: impl Fn(f64) -> f64) -> Self {
        /// A sum below this is rounding error. Without it an even response has real taps, at half the cost.
        const ROUNDING: f64 = 1e-12;
        let (reach, points) = (window.reach(), 8 * window.reach());
        let mut sums = vec![Complex64::ZERO; reach as usize + 1];
        for point in 0..points {
            let cycles = (f64::from(point) + 0.5) / f64::from(points) - 0.5;
            let (mut term, turn) =
                (Complex64::from(response(cycles) / f64::from(points)), Complex64::cis(TAU * cycles));
            for sum in &mut sums {
                *sum += term;
                term *= turn;
            }
        }
        let tap = |index: i32| {
            let sum = sums[index.unsigned_abs() as usize] * window.weight(index);
            let odd = if sum.im.abs() < ROUNDING { 0.0 } else { sum.im * f64::from(index.signum()) };
            gain * Complex32::new(sum.re as f32, odd as f32)
        };
        Self { taps: Taps::new(&(-reach..=reach).map(tap).collect::<Vec<_>>()), lead: reach as usize }
    }

    pub fn apply(&mut self, samples: &mut Vec<Complex32>) {
        self.taps.apply(samples);
        let dropped = self.lead.min(samples.len());
        samples.drain(..dropped);
        self.lead -= dropped;
    }
}
