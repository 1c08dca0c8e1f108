//! The reference signal, and the estimators of a radio's errors from it.
//!
//! The reference is a multitone, with one tone in each channel, unevenly spaced so that only one shift of
//! the comb fits. From the samples `I + jQ`, less their mean, and their periodogram `P`:
//!
//! ```text
//! DC offset        the mean of the samples
//! IQ gain          E[Q^2] / E[I^2]                        (blind: a circular signal has 1)
//! IQ phase         asin(E[IQ] / sqrt(E[I^2] E[Q^2]))      (and 0)
//! noise            the median of P over the channels
//! coarse shift     argmax over s of the sum over tones of ln(P[tone + s] + noise)
//! fine shift       the median over tones of the centroid of P - noise in the tone's main lobe
//! link gain        the sum of P - noise in a tone's main lobe, over the power that was sent
//! frequency error  carrier / (carrier + LO offset + shift - REFERENCE_SHIFT_HZ) - 1
//! ```

use std::ops::RangeInclusive;

use anyhow::{Result, bail};
use num_complex::{Complex32, Complex64};

use super::Measured;
use crate::dsp::mixer::phasor;
use crate::dsp::spectrum::{Band, Periodogram};
use crate::dsp::statistics::exact_median;
use crate::phy::kernels::SUBCARRIER_POWER;
use crate::spectrum::{CHANNEL_WIDTH, CHANNELS, Channel, Decibels, SUBCARRIERS};

/// The reference is tuned this far above the carrier. Its own DC and image then turn, as the listening
/// radio's do not, even when the two share one clock.
pub const REFERENCE_SHIFT_HZ: f64 = 1234.0;

/// Which of its channel's four subcarriers each tone is on.
const TONE_OFFSETS: [i32; CHANNELS] =
    [0, 3, 1, 1, 2, 0, 0, 2, 3, 1, 0, 1, 3, 2, 2, 1, 3, 3, 0, 2, 1, 2, 0, 3, 2, 3, 0, 1];
/// A tone has the power of a whole channel of data.
const TONE_POWER: f64 = CHANNEL_WIDTH as f64 * SUBCARRIER_POWER as f64;
/// The bins around a tone's own that the window spreads it over.
const MAIN_LOBE_BINS: RangeInclusive<i64> = -5..=5;
/// The pattern is sought up to this share of the bandwidth to either side: 133 ppm at the defaults.
const SEARCH_SHARE: f64 = 0.2;
/// A tone counts as heard if its main lobe holds this many times the noise of one bin.
const DETECTION_THRESHOLD: f64 = 10.0;
/// Rounding the tone's place and the coarse shift each move its centroid up to half a bin. One that is
/// further off than this belongs to another signal.
const MAX_CENTROID_ERROR_BINS: f64 = 1.5;
/// Tones agree on their shift to within this. Peaks of anything else do not.
const AGREEMENT_BINS: f64 = 0.25;
/// The tones that must agree. A quarter may be faded or jammed.
const MIN_TONES: usize = CHANNELS * 3 / 4;
/// I or Q at this share of full scale has clipped; the device's filters round off the exact limit.
const CLIPPING_LEVEL: f32 = 0.98;
/// More than one clipped sample in this many would bias the moments of I and Q.
const SAMPLES_PER_CLIP: usize = 10_000;

fn tone_subcarriers() -> impl Iterator<Item = i32> {
    Channel::all().map(|channel| channel.subcarriers().start + TONE_OFFSETS[channel.index()])
}

/// One period of the reference, sampled at twice the bandwidth.
pub fn reference_period() -> Vec<Complex32> {
    let length = 2 * SUBCARRIERS;
    let sample = |time: usize| {
        // Newman's phases, pi k^2 / N for tone k of N, keep the crest factor low.
        let tone = |(index, subcarrier): (usize, i32)| {
            phasor(
                f64::from(subcarrier) * time as f64 / length as f64
                    + (index * index) as f64 / (2 * CHANNELS) as f64,
            )
        };
        tone_subcarriers().enumerate().map(tone).sum::<Complex32>() * TONE_POWER.sqrt() as f32
    };
    (0..length).map(sample).collect()
}

/// Measures a radio from `samples` that it took of the reference: a quarter of a second or more. They are
/// centred on its LO, which is a few kilohertz at the most, `lo_offset_hz`, above the carrier.
pub fn measure(samples: &[Complex32], band: Band, lo_offset_hz: f64) -> Result<Measured> {
    if samples.iter().filter(|sample| is_clipped(sample)).count() > samples.len() / SAMPLES_PER_CLIP {
        bail!("the receiver clips; lower its --gain or the reference's");
    }
    let wide = |sample: &Complex32| Complex64::new(sample.re.into(), sample.im.into());
    let dc = samples.iter().map(wide).sum::<Complex64>() / samples.len() as f64;
    let centred: Vec<Complex32> =
        samples.iter().map(|x| x - Complex32::new(dc.re as f32, dc.im as f32)).collect();
    let moment = |product: fn(Complex64) -> f64| centred.iter().map(wide).map(product).sum::<f64>();
    let (ii, qq, iq) = (moment(|x| x.re * x.re), moment(|x| x.im * x.im), moment(|x| x.re * x.im));
    let tones = Tones::find(&Periodogram::of(&centred, band).bins, band)?;
    // Seen from the radio, a true frequency f lies at f / (1 + error).
    let error =
        band.carrier_hz / (band.carrier_hz + lo_offset_hz + tones.shift_hz - REFERENCE_SHIFT_HZ) - 1.0;
    let decibels = |power: f64| Decibels(rounded(Decibels::from_power(power).0, 2));
    Ok(Measured {
        frequency_error_ppm: rounded(error * 1e6, 4),
        noise_dbfs: decibels(tones.noise_per_subcarrier),
        dc: [rounded(dc.re, 7), rounded(dc.im, 7)],
        iq_gain_db: Decibels(rounded(Decibels::from_power(qq / ii).0, 3)),
        iq_phase_degrees: rounded((iq / (ii * qq).sqrt()).asin().to_degrees(), 3),
        link_gain_db: tones.powers.iter().map(|power| decibels(power / TONE_POWER)).collect(),
    })
}

/// Whether a received sample stands at the converter's limit.
pub fn is_clipped(sample: &Complex32) -> bool {
    sample.re.abs().max(sample.im.abs()) >= CLIPPING_LEVEL
}

fn rounded(value: f64, places: i32) -> f64 {
    (value * 10f64.powi(places)).round() / 10f64.powi(places)
}

struct Tones {
    /// How far above their places they lie.
    shift_hz: f64,
    powers: Vec<f64>,
    noise_per_subcarrier: f64,
}

impl Tones {
    fn find(bins: &[f64], band: Band) -> Result<Self> {
        let bin_hz = band.sample_rate_hz / bins.len() as f64;
        let power = |bin: i64| bins[bin.rem_euclid(bins.len() as i64) as usize];
        let tone_bins: Vec<f64> =
            tone_subcarriers().map(|at| f64::from(at) * band.spacing_hz() / bin_hz).collect();
        let nearest = |tone_bin: f64, shift: i64| tone_bin.round() as i64 + shift;

        // The tones fill too few bins to move the median.
        let half_width = (band.channel_hz() * CHANNELS as f64 / 2.0 / bin_hz) as i64;
        let noise = exact_median((-half_width..half_width).map(power));

        // By logarithms, so that one strong foreign tone cannot outweigh the pattern.
        let comb_metric = |shift: i64| {
            tone_bins.iter().map(|&tone_bin| (power(nearest(tone_bin, shift)) + noise).ln()).sum::<f64>()
        };
        let reach = (SEARCH_SHARE * band.bandwidth_hz / bin_hz) as i64;
        let shift = (-reach..=reach).max_by(|&a, &b| comb_metric(a).total_cmp(&comb_metric(b))).unwrap_or(0);

        let (mut powers, mut shifts) = (Vec::new(), Vec::new());
        for &tone_bin in &tone_bins {
            let lobe = || MAIN_LOBE_BINS.map(|step| nearest(tone_bin, shift) + step);
            let tone: f64 = lobe().map(|bin| power(bin) - noise).sum();
            let centroid =
                lobe().map(|bin| (bin as f64 - tone_bin) * (power(bin) - noise)).sum::<f64>() / tone;
            if tone > DETECTION_THRESHOLD * noise && (centroid - shift as f64).abs() < MAX_CENTROID_ERROR_BINS
            {
                shifts.push(centroid);
            }
            powers.push(tone.max(noise));
        }
        let agreed = exact_median(shifts.iter().copied());
        if shifts.iter().filter(|shift| (*shift - agreed).abs() < AGREEMENT_BINS).count() < MIN_TONES {
            bail!(
                "the reference signal was not heard; name a second radio with --reference, or run \
                 `ncofdm calibrate --send` on one nearby, and check --frequency and --gain on both"
            );
        }
        Ok(Self {
            shift_hz: agreed * bin_hz,
            powers,
            noise_per_subcarrier: noise * band.spacing_hz() / bin_hz,
        })
    }
}
