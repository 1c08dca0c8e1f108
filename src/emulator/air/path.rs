//! The way from one radio to another: a tapped delay line whose rays fade.
//!
//! A ray is a steady part plus a scattered part, which is a sum of sinusoids that arrive from evenly
//! spread directions (Clarke's model). Its gain is a function of time alone, so it needs no state.
//! An echo lies on the nearest tap. A profile's ray lies between taps, and a windowed sinc shares it out.

use std::f64::consts::TAU;

use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::scene::{Echo, Fading};
use crate::dsp::mixer::phasor;
use crate::dsp::simd::{Lanes, vectorised, zip_pairs};
use crate::dsp::window::{kaiser, sinc};

const SCATTERERS: usize = 12;
/// The gain is exact this often in a period of the greatest Doppler shift, and linear in between.
const KNOTS_PER_PERIOD: f64 = 200.0;

/// The taps to each side of a ray between taps, and their window's shape. The error is under -55 dB within
/// 0.27 of the sample rate from the carrier.
const INTERPOLATOR_REACH: usize = 5;
const INTERPOLATOR_BETA: f64 = 6.5;

struct Ray {
    steady: Complex32,
    /// Each scatterer's gain at time zero, and its Doppler shift in turns per sample.
    scatterers: Vec<(Complex32, f64)>,
}

impl Ray {
    fn gain(&self, time: u64) -> Complex32 {
        let scattered = self.scatterers.iter().map(|&(gain, shift)| gain * phasor(shift * time as f64));
        self.steady + scattered.sum::<Complex32>()
    }
}

struct Tap {
    delay: usize,
    /// The rays that reach it, by position, and with how much of their amplitude.
    shares: Vec<(usize, f32)>,
}

/// A multipath channel.
pub struct Multipath {
    rays: Vec<Ray>,
    taps: Vec<Tap>,
    /// Samples from one knot to the next, if the gains move at all.
    knot_spacing: Option<u64>,
}

impl Multipath {
    /// Rays whose powers add up to `power_gain` on average. A profile in `fading` takes the place of `echoes`.
    pub fn new(power_gain: f64, echoes: &[Echo], fading: Option<Fading>, rate_hz: f64, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let profile = fading.and_then(|fading| fading.profile);
        let direct = Echo { delay_us: 0.0, gain_db: Default::default(), phase_degrees: Some(0.0) };
        let echoes: Vec<Echo> = match profile {
            _ if power_gain == 0.0 => Vec::new(),
            Some(profile) => profile
                .rays()
                .map(|(delay_us, gain_db)| Echo { delay_us, gain_db, phase_degrees: None })
                .collect(),
            None => std::iter::once(direct).chain(echoes.iter().copied()).collect(),
        };
        let total = echoes.iter().map(|echo| echo.gain_db.power()).sum::<f64>();
        let k_factor = |fading: Fading| fading.k_factor_db.map_or(0.0, |k_factor| k_factor.power());
        let scattered_share = fading.map_or(0.0, |fading| 1.0 / (1.0 + k_factor(fading)));
        let doppler = fading.map_or(0.0, |fading| fading.doppler_hz / rate_hz);
        let ray = |echo: &Echo| {
            let power = power_gain * echo.gain_db.power() / total;
            let turns = echo.phase_degrees.map_or_else(|| rng.random(), |degrees| degrees / 360.0);
            // Kept off the symmetric settings, at which scatterers would pair up on one Doppler shift.
            let bearing = rng.random_range(0.15..0.35);
            let scatterer = |index: usize| {
                let direction = TAU * (index as f64 + bearing) / SCATTERERS as f64;
                let amplitude = (power * scattered_share / SCATTERERS as f64).sqrt() as f32;
                (phasor(rng.random()) * amplitude, doppler * direction.cos())
            };
            Ray {
                steady: phasor(turns) * (power * (1.0 - scattered_share)).sqrt() as f32,
                scatterers: (0..if fading.is_some() { SCATTERERS } else { 0 }).map(scatterer).collect(),
            }
        };
        let delays: Vec<f64> = echoes.iter().map(|echo| echo.delay_us * 1e-6 * rate_hz).collect();
        let nearest =
            |(ray, delay): (usize, &f64)| Tap { delay: delay.round() as usize, shares: vec![(ray, 1.0)] };
        let spacing = |doppler: f64| (1.0 / (doppler * KNOTS_PER_PERIOD)).clamp(32.0, 65536.0) as u64;
        Self {
            rays: echoes.iter().map(ray).collect(),
            taps: if profile.is_some() {
                interpolate(&delays)
            } else {
                delays.iter().enumerate().map(nearest).collect()
            },
            knot_spacing: (doppler > 0.0).then(|| spacing(doppler)),
        }
    }

    /// The delay of the last tap, in samples.
    pub fn longest_delay(&self) -> usize {
        self.taps.iter().map(|tap| tap.delay).max().unwrap_or(0)
    }

    /// Each tap's delay in samples, and its gain at `time`.
    pub fn taps_at(&self, time: u64) -> Vec<(usize, Complex32)> {
        let gains: Vec<_> = self.rays.iter().map(|ray| ray.gain(time)).collect();
        let gain = |tap: &Tap| tap.shares.iter().map(|&(ray, share)| gains[ray] * share).sum();
        self.taps.iter().map(|tap| (tap.delay, gain(tap))).collect()
    }

    /// The power gain at `time`, as a function of the frequency in turns per sample.
    pub fn power_gain(&self, time: u64) -> impl Fn(f64) -> f64 + use<> {
        let taps = self.taps_at(time);
        move |frequency| {
            let arriving = taps.iter().map(|&(delay, gain)| gain * phasor(-frequency * delay as f64));
            arriving.sum::<Complex32>().norm_sqr().into()
        }
    }

    /// Replaces a whole stream, which starts at time zero, with what arrives of it.
    pub fn apply(&self, samples: &mut [Complex32]) {
        let sent = [&vec![Complex32::ZERO; self.longest_delay()], &*samples].concat();
        samples.fill(Complex32::ZERO);
        self.add_to(samples, &sent, 0);
    }

    /// Adds what arrives from `time` on to `sum`. `sent` ends with the samples of the same stretch of
    /// time, and starts at least the longest delay earlier.
    pub(super) fn add_to(&self, sum: &mut [Complex32], sent: &[Complex32], time: u64) {
        let history = sent.len() - sum.len();
        let Some(spacing) = self.knot_spacing else {
            for (delay, gain) in self.taps_at(0) {
                add_scaled(sum, &sent[history - delay..], gain, Complex32::ZERO, 0);
            }
            return;
        };
        let (mut done, mut knot) = (0, time - time % spacing);
        let mut taps = self.taps_at(knot);
        while done < sum.len() {
            let next_taps = self.taps_at(knot + spacing);
            let past_knot = (time + done as u64 - knot) as i32;
            let end = sum.len().min((knot + spacing - time) as usize);
            for (&(delay, gain), (_, next_gain)) in taps.iter().zip(&next_taps) {
                let slope = (next_gain - gain) / spacing as f32;
                add_scaled(&mut sum[done..end], &sent[history + done - delay..], gain, slope, past_knot);
            }
            done = end;
            knot += spacing;
            taps = next_taps;
        }
    }
}

/// The taps for rays at `delays` in samples. To stay causal, they add [`INTERPOLATOR_REACH`] less one to each.
fn interpolate(delays: &[f64]) -> Vec<Tap> {
    let reach = INTERPOLATOR_REACH as f64;
    let tap = |delay: usize| {
        let distances = delays.iter().map(|ray_delay| delay as f64 - (ray_delay + reach - 1.0)).enumerate();
        let share = |distance: f64| (sinc(distance) * kaiser(distance / reach, INTERPOLATOR_BETA)) as f32;
        let near = distances.filter(|(_, distance)| distance.abs() < reach);
        Tap { delay, shares: near.map(|(ray, distance)| (ray, share(distance))).collect() }
    };
    let end = delays.iter().fold(0.0, |end: f64, delay| end.max(delay + 2.0 * reach - 1.0));
    (0..end.ceil() as usize).map(tap).filter(|tap| !tap.shares.is_empty()).collect()
}

/// Adds `sent` to `sum` with a gain that is `gain + slope * step`, where the steps count from `first_step`.
pub(super) fn add_scaled(
    sum: &mut [Complex32],
    sent: &[Complex32],
    gain: Complex32,
    slope: Complex32,
    first_step: i32,
) {
    // The factors of a sample's own parts, and of those parts swapped.
    let factors =
        |z: Complex32| [Complex32::new(z.re, z.re), Complex32::new(-z.im, z.im)].map(Lanes::splat_pairs);
    vectorised(
        #[inline(always)]
        move || {
            let ([re, im], [re_slope, im_slope]) = (factors(gain), factors(slope));
            if slope == Complex32::ZERO {
                return zip_pairs(sum, sent, |sum, sent| sum + (sent * re + sent.swap_pairs() * im));
            }
            let mut steps = Lanes([0.0, 0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 3.0]) + first_step as f32;
            zip_pairs(
                sum,
                sent,
                #[inline(always)]
                |sum, sent| {
                    let (re, im) = (re + re_slope * steps, im + im_slope * steps);
                    steps = steps + 4.0;
                    sum + (sent * re + sent.swap_pairs() * im)
                },
            );
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ray_between_taps_has_its_exact_delay() {
        for delay in (0..40).map(|step| f64::from(step) * 0.13) {
            for frequency in (-27..=27).map(|step| f64::from(step) / 100.0) {
                let of_tap = |tap: &Tap| phasor(-frequency * tap.delay as f64) * tap.shares[0].1;
                let found: Complex32 = interpolate(&[delay]).iter().map(of_tap).sum();
                let exact = phasor(-frequency * (delay + (INTERPOLATOR_REACH - 1) as f64));
                assert!(20.0 * (found - exact).norm().log10() < -55.0, "{delay} samples at {frequency}");
            }
        }
    }
}
