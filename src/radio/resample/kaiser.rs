//! Low-pass filters by the window method, with Kaiser's formulas for the window's shape and length.

use std::f64::consts::PI;

/// The design's stopband. The formulas fall a few dB short for short filters, and stages add their errors.
const ATTENUATION_DB: f64 = 86.0;
const BETA: f64 = 0.1102 * (ATTENUATION_DB - 8.7);

/// How many samples a filter reaches to each side, for a `transition` band in cycles per sample.
pub fn reach(transition: f64) -> f64 {
    (ATTENUATION_DB - 7.95) / (2.285 * 2.0 * PI * transition) / 2.0
}

/// The response, `time` samples from its centre, of a filter with `cutoff` in cycles per sample.
pub fn response(time: f64, cutoff: f64, reach: f64) -> f64 {
    let ideal = if time == 0.0 { 2.0 * cutoff } else { (2.0 * PI * cutoff * time).sin() / (PI * time) };
    let height = (1.0 - (time / reach).powi(2)).max(0.0).sqrt();
    ideal * bessel_i0(BETA * height) / bessel_i0(BETA)
}

/// The power series, which has converged by its 24th term for any argument up to `BETA`.
fn bessel_i0(x: f64) -> f64 {
    (1..=24).rev().fold(1.0, |sum, k| 1.0 + sum * (x / (2.0 * f64::from(k))).powi(2))
}
