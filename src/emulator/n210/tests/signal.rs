//! What the filters, mixers and converters do to a tone.

use num_complex::Complex32;

use super::bench::{Bench, CONTINUOUS};
use crate::dsp::mixer::phasor;
use crate::dsp::spectrum::{Band, Periodogram};
use crate::emulator::air::{Path, Scene};
use crate::spectrum::Decibels;

/// The level at which the bench's tone of amplitude 0.2 arrives, if nothing but the path weakens it.
const TONE_DB: f64 = -20.0;

/// What the second radio has heard, once all has settled.
struct Heard {
    samples: Vec<Complex32>,
    band: Band,
}

impl Heard {
    /// While each of `senders` sends a tone, at that many hertz from its centre.
    fn of(mut bench: Bench, senders: &[(usize, f64)], steps: usize) -> Self {
        let rate_hz = bench.devices[1].registers.receiving().unwrap().rate_hz();
        bench.order(CONTINUOUS, 0);
        let mut sent = [0; 2];
        for step in 0..steps {
            for &(device, tone_hz) in senders {
                let rate_hz = bench.devices[device].registers.transmitting().unwrap().rate_hz();
                while f64::from(sent[device]) < (step + 2) as f64 * 1e-3 * rate_hz {
                    let tone = |n: u32| phasor(tone_hz / rate_hz * f64::from(sent[device] + n)) * 0.2;
                    bench.send_from(device, &(0..363).map(tone).collect::<Vec<_>>(), 0, None);
                    sent[device] += 363;
                }
            }
            bench.run(1);
        }
        let mut samples = bench.heard();
        samples.drain(..samples.len() - (8e-3 * rate_hz) as usize);
        Self { samples, band: Band { sample_rate_hz: rate_hz, carrier_hz: 0.0, bandwidth_hz: 1e6 } }
    }

    fn tone(bench: Bench, tone_hz: f64) -> Self {
        Self::of(bench, &[(0, tone_hz)], 10)
    }

    /// The power within 5 kHz of `frequency_hz`.
    fn level_db(&self, frequency_hz: f64) -> f64 {
        let bins = Periodogram::of(&self.samples, self.band).bins;
        let near =
            (0..bins.len()).filter(|&bin| (self.band.bin_hz(bin, bins.len()) - frequency_hz).abs() < 5e3);
        Decibels::from_power(near.map(|bin| bins[bin]).sum::<f64>() + 1e-20).0
    }

    #[track_caller]
    fn has(&self, frequency_hz: f64, level_db: f64, tolerance_db: f64) -> &Self {
        let found = self.level_db(frequency_hz);
        assert!(
            (found - level_db).abs() < tolerance_db,
            "{found:.2} dB at {frequency_hz} Hz, not {level_db:.2}"
        );
        self
    }

    #[track_caller]
    fn lacks(&self, frequency_hz: f64) -> &Self {
        assert!(
            self.level_db(frequency_hz) < -95.0,
            "{:.1} dB at {frequency_hz} Hz",
            self.level_db(frequency_hz)
        );
        self
    }
}

/// A four-stage CIC filter's gain in decibels, from its definition: four running means of `ratio` ticks.
fn cic_db(ratio: u32, offset_hz: f64) -> f64 {
    let sum: Complex32 = (0..ratio).map(|tick| phasor(offset_hz / 1e8 * f64::from(tick))).sum();
    80.0 * f64::from(sum.norm() / ratio as f32).log10()
}

#[test]
fn tuning_rate_and_gain_are_honoured() {
    let tone = |tunings, tone_hz| Heard::tone(Bench::new(tunings), tone_hz);
    let mut bench = Bench::new([(0.0, 48); 2]);
    bench.write(0, &[(186, 13 << 24)]);
    bench.write(1, &[(185, 24 << 8)]);
    Heard::tone(bench, 1e5).has(1e5, TONE_DB + 3.5, 0.1);
    tone([(0.0, 48); 2], 1e5).has(1e5, TONE_DB, 0.1);
    tone([(2e4, 48), (-1e4, 48)], 1e5).has(1.3e5, TONE_DB, 0.1);
    tone([(0.0, 48), (3e5, 48)], 1e5).has(-2e5, TONE_DB, 0.15);
    tone([(0.0, 48), (6e5, 48)], 4e5).has(-2e5, TONE_DB, 0.3);
    tone([(0.0, 100), (0.0, 20)], -1e5).has(-1e5, TONE_DB, 0.1);
    tone([(0.0, 12), (1e6, 48)], 1.1e6).has(1e5, TONE_DB, 0.15);
}

#[test]
fn the_band_droops_by_the_filters_that_the_ratio_chooses() {
    // At a quarter of the rate, over both radios. At 50 the CIC filters take 1.79 dB and the transmitter's
    // short half-band filter 0.29 dB; at 48 they take 0.45 dB, and the two short ones give 0.04 dB back.
    for (ratio, droop_db) in [(25, 7.28), (5, 7.01), (50, 2.08), (48, 0.41)] {
        let quarter_hz = 25e6 / f64::from(ratio);
        Heard::tone(Bench::new([(0.0, ratio); 2]), -quarter_hz).has(-quarter_hz, TONE_DB - droop_db, 0.05);
    }
    // Each direction by itself, beside one that is all but flat.
    Heard::tone(Bench::new([(0.0, 25), (0.0, 4)]), 1e6).has(1e6, TONE_DB + cic_db(25, 1e6), 0.1);
    Heard::tone(Bench::new([(0.0, 4), (0.0, 25)]), 1e6).has(1e6, TONE_DB + cic_db(25, 1e6), 0.1);
}

#[test]
fn a_signal_outside_the_band_aliases_in_as_the_filters_let_it() {
    // 4 MS/s with only the CIC filter. The tone is 3 MHz or 5.2 MHz up: beside the band, or inside a wider one.
    let tone = |tunings, tone_hz| Heard::tone(Bench::new(tunings), tone_hz);
    tone([(3e6, 48), (0.0, 25)], 0.0).has(-1e6, TONE_DB + cic_db(25, 3e6), 0.2);
    tone([(5.2e6, 25), (0.0, 25)], 0.0).has(1.2e6, TONE_DB + cic_db(25, 5.2e6), 0.2);
    tone([(0.0, 8), (0.0, 25)], 3e6).has(-1e6, TONE_DB + cic_db(25, 3e6), 1.0);
    // The long half-band filter stops it. Near twice the rate the short one must, at 0.45 of its own rate by 53.4 dB.
    tone([(1.5e6, 48), (0.0, 50)], 0.0).lacks(-5e5);
    let louder = Bench::with([(3.75e6, 40), (0.0, 48)], |scene| scene.path_loss.snr_db.0 += 20.0);
    Heard::tone(louder, 0.0).has(3.75e6 - 2e8 / 48.0, TONE_DB + 20.0 + cic_db(12, 3.75e6) - 53.4, 0.3);
    // Interpolation leaves a copy one rate away, which a receiver there hears.
    let copy_db = TONE_DB + cic_db(25, 3e6);
    tone([(0.0, 25), (3e6, 48)], -1e6).has(0.0, copy_db, 0.2);
}

#[test]
fn a_transmitters_leakage_and_image_lie_about_its_lo() {
    let faulty = |scene: &mut Scene| {
        scene.radios[0].dc_dbfs = Some(Decibels(-20.0));
        scene.radios[0].iq_phase_degrees = 10.0;
        scene.radios[0].frequency_error_ppm = 1.0;
    };
    // The path takes 6 dB, and the image is tan(5°) of the signal.
    let (leakage_db, image_db) = (-26.02, TONE_DB - 21.2);
    let heard = Heard::tone(Bench::with([(1e5, 48); 2], faulty), 5e4);
    heard.has(-1e5, leakage_db, 0.2).has(-2.5e5, image_db, 0.2).lacks(0.0).lacks(-5e4);
    // With the LO three quarters of the rate away, its leakage aliases to a quarter, 42 dB down.
    let heard = Heard::tone(Bench::with([(3e6, 25); 2], faulty), 2e5);
    heard.has(1e6, leakage_db + cic_db(25, 3e6), 0.2).lacks(0.0).lacks(-2e5);
    heard.has(1.8e6, image_db + cic_db(25, 2e5) + cic_db(25, 6.2e6), 0.3);
    // A receiver that is tuned to the image hears all of it.
    Heard::tone(Bench::with([(3e6, 48), (-3e6, 48)], faulty), 1e5).has(-1e5, image_db, 0.2);
}

#[test]
fn a_receivers_image_lies_about_its_lo() {
    let faulty = |scene: &mut Scene| scene.radios[1].iq_phase_degrees = 10.0;
    let image_db = TONE_DB - 21.2;
    Heard::tone(Bench::with([(0.0, 48); 2], faulty), 1e5).has(-1e5, image_db, 0.2);
    Heard::tone(Bench::with([(1e5, 48); 2], faulty), 5e4).has(-2.5e5, image_db, 0.2).lacks(-5e4);
    Heard::tone(Bench::with([(2e6, 48); 2], faulty), 1e5).lacks(-1e5);
    Heard::tone(Bench::with([(-3e6, 48), (3e6, 48)], faulty), 1e5).has(-1e5, image_db, 0.2);
}

#[test]
fn the_fpga_removes_dc_at_the_lo_unless_it_is_told_not_to() {
    let hear = |shift_hz: f64, ratio: u32, words: [u32; 2], senders: &[(usize, f64)]| {
        let mut bench =
            Bench::with([(shift_hz, ratio); 2], |scene| scene.radios[1].dc_dbfs = Some(Decibels(-30.0)));
        bench.write(1, &[(27, words[0]), (28, words[1])]);
        Heard::of(bench, senders, 120)
    };
    let (automatic, fixed) = (0, 3 << 30);
    hear(2e5, 48, [automatic; 2], &[]).lacks(-2e5).lacks(0.0);
    hear(2e5, 48, [fixed; 2], &[]).has(-2e5, -30.0, 0.1).lacks(0.0);
    hear(3e6, 25, [fixed; 2], &[]).has(1e6, -30.0 + cic_db(25, 3e6), 0.2);
    // The scene's DC is at 45°, so the right value for I alone leaves half of its power.
    let half = fixed | (Decibels(-33.01).amplitude() * 2f64.powi(29)) as u32;
    hear(2e5, 48, [half, fixed], &[]).has(-2e5, -33.01, 0.1);
    // A signal at the LO goes too, and one a kilohertz from it stays.
    assert!(hear(2e5, 48, [automatic; 2], &[(0, -2e5)]).level_db(-2e5) < TONE_DB - 60.0);
    hear(2e5, 48, [automatic; 2], &[(0, -1.99e5)]).has(-1.99e5, TONE_DB, 0.2);
}

#[test]
fn a_radio_hears_itself_on_one_carrier_and_not_on_two() {
    let own_path = |scene: &mut Scene| {
        let snr_db = Some(Decibels(scene.path_loss.snr_db.0 + 10.0));
        scene.paths.push(Path { from: "rx".into(), to: "rx".into(), snr_db, ..Path::default() });
    };
    let both = [(0, 1e5), (1, -5e4)];
    Heard::of(Bench::new([(0.0, 48); 2]), &both, 10).has(1e5, TONE_DB, 0.1).has(-5e4, TONE_DB, 0.1);
    let mut bench = Bench::with([(0.0, 48); 2], own_path);
    bench.write(1, &[(186, 6 << 24)]);
    Heard::of(bench, &both, 10).has(1e5, TONE_DB, 0.1).has(-5e4, TONE_DB + 13.0, 0.1);
    // Its transmitter's synthesiser alone moves up by 25 MHz, which is twelve times the rate.
    let mut bench = Bench::with([(0.0, 48); 2], own_path);
    bench.write(1, &[(21, 128), (22, 61 << 15)]);
    Heard::of(bench, &both, 10).has(1e5, TONE_DB, 0.1).lacks(-5e4);
}

#[test]
fn too_much_gain_clips_and_too_little_leaves_quantisation_noise() {
    let hear = |half_decibels: u32, path_db: f64| {
        let mut bench = Bench::with([(0.0, 48); 2], |scene| scene.path_loss.snr_db.0 += path_db);
        bench.write(1, &[(185, half_decibels << 8)]);
        Heard::tone(bench, 1.234e5)
    };
    let is_clipped = |sample: &&Complex32| sample.re.abs().max(sample.im.abs()) > 0.999;
    let loud = hear(63, 10.0);
    assert_eq!(loud.samples.iter().filter(is_clipped).count(), loud.samples.len());
    assert!(loud.level_db(-3.0 * 1.234e5) > -20.0);
    // What would clip at the scene's gain does not at a lower one.
    hear(0, 20.7).has(1.234e5, TONE_DB + 20.7 - 15.0, 0.15).lacks(-3.0 * 1.234e5);

    // Rounding both parts to 16 bits leaves a sixth of a step squared, -98.1 dB. The scene's noise is far less.
    let quiet = hear(0, -30.0);
    let tone = |index: usize| phasor(1.234e5 * 48e-8 * index as f64);
    let (samples, count) = (quiet.samples.iter().enumerate(), quiet.samples.len() as f32);
    let amplitude = samples.clone().map(|(index, x)| x * tone(index).conj()).sum::<Complex32>() / count;
    let error = samples.map(|(index, x)| (x - amplitude * tone(index)).norm_sqr()).sum::<f32>() / count;
    assert!((Decibels::from_power(error.into()).0 + 98.1).abs() < 0.5, "{error}");
}
