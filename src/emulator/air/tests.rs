use num_complex::Complex32;

use super::impair::{Oscillator, Taps};
use super::*;
use crate::dsp::iq::IqImbalance;
use crate::dsp::mixer::phasor;
use crate::dsp::spectrum::Periodogram;
use crate::io::document::parse_toml;
use crate::spectrum::ChannelMask;

const BAND: Band = Band { sample_rate_hz: 2e6, carrier_hz: 1.5e9, bandwidth_hz: 1e6 };
const TX: RadioId = RadioId(0);
const RX: RadioId = RadioId(1);

const ROUGH: &str = r#"
[air]
echoes = [{ delay_us = 1.5, gain_db = -6 }, { delay_us = 4, gain_db = -12 }]
fading = { k_factor_db = 6, doppler_hz = 30 }
[[air.radio]]
name = "tx"
frequency_error_ppm = 15
phase_noise_hz = 2
iq_gain_db = 0.5
dc_dbfs = -50
[[air.radio]]
name = "rx"
frequency_error_ppm = -40
phase_noise_hz = 2
iq_phase_degrees = 3
[[air.interferer]]
signal = "ofdm"
start_seconds = 0.004
end_seconds = 0.02
[[air.interferer]]
signal = "hopper"
dwell_seconds = 0.005
"#;

fn parse(text: &str) -> Result<Scene> {
    #[derive(serde::Deserialize)]
    struct File {
        air: Scene,
    }
    let File { air } = parse_toml(text)?;
    air.validate_in(text).map(|()| air)
}

fn start(scene: &Scene, seed: u64) -> Air {
    Air::new(scene, BAND.sample_rate_hz, BAND.carrier_hz, BAND.bandwidth_hz, seed).unwrap()
}

fn pair() -> Scene {
    Scene { radios: vec![Radio::ideal("tx"), Radio::ideal("rx")], ..Scene::default() }
}

/// What `RX` hears while `TX` sends `signal`, in blocks of the given lengths.
fn carry(
    air: &mut Air,
    signal: Option<Interferer>,
    blocks: impl IntoIterator<Item = usize>,
) -> Vec<Complex32> {
    let mut waveform = signal.map(|signal| Waveform::new(&signal, BAND, 9).unwrap());
    let mut heard = Vec::new();
    for count in blocks {
        if let Some(waveform) = &mut waveform {
            air.transmit(TX, waveform.next(air.wanted(TX, count)));
        }
        air.advance(count);
        heard.extend_from_slice(air.receive(RX));
    }
    heard
}

fn full_band() -> Option<Interferer> {
    Some(Interferer { channels: Some(ChannelMask::FULL), ..Interferer::default() })
}

/// Checks that each channel holds the noise and `expected` times as much again.
fn assert_levels(
    heard: &[Complex32],
    air: &Air,
    expected: PerChannel,
    channels: ChannelMask,
    within_db: f64,
) {
    let measured = Periodogram::of(heard, BAND).per_channel();
    for index in channels.iter().map(Channel::index) {
        let error = Decibels::from_power(measured[index] / air.noise_power() / (1.0 + expected[index]));
        assert!(error.0.abs() < within_db, "channel {} is off by {error}", index + 1);
    }
}

#[test]
fn the_seed_matters_and_the_cut_does_not() {
    let scene = parse(ROUGH).unwrap();
    let whole = carry(&mut start(&scene, 1), full_band(), [60_000]);
    let cuts = [1, 0, 7, 31, 4096, 2, 1863].repeat(10);
    assert!(whole == carry(&mut start(&scene, 1), full_band(), cuts));
    assert!(whole != carry(&mut start(&scene, 2), full_band(), [60_000]));
}

#[test]
fn measured_snr_follows_distance_and_echoes() {
    let mut scene = pair();
    scene.radios[0].position_m = Some([0.0, 0.0]);
    scene.radios[1].position_m = Some([3.0, 4.0]);
    assert!((Decibels::from_power(start(&scene, 1).true_snr(TX, RX)[5]).0 - 28.02).abs() < 0.01);

    scene.echoes = vec![Echo { delay_us: 2.0, gain_db: Decibels(-4.0), phase_degrees: Some(70.0) }];
    let mut air = start(&scene, 1);
    let heard = carry(&mut air, full_band(), [400_000]);
    let truth = air.true_snr(TX, RX);
    assert!(truth.iter().any(|snr| *snr < truth[16] / 8.0), "the echo digs no notch");
    assert_levels(&heard, &air, truth, ChannelMask::FULL, 0.5);
}

#[test]
fn interferers_have_their_level_and_stay_on_their_channels() {
    for signal in [Signal::Noise, Signal::Ofdm, Signal::Tone, Signal::Hopper] {
        let mut interferer = Interferer { signal, ..Interferer::default() };
        interferer.inr_db_at.insert("rx".into(), Decibels(45.0));
        let mut air = start(&Scene { interferers: vec![interferer], ..pair() }, 3);
        let heard = carry(&mut air, None, [400_000]);
        let on = air.interferers()[0].channels_at(0.1);
        assert_eq!(on.len(), [7, 7, 1, 4][signal as usize]);
        assert_levels(&heard, &air, air.true_inr(RX), on | !on.widened(), 0.6);
    }
}

#[test]
fn an_interferer_keeps_its_timeline_and_can_be_moved() {
    let timed = Interferer { start_seconds: 0.1, end_seconds: Some(0.3), ..Interferer::default() };
    let mut air = start(&Scene { interferers: vec![timed.clone()], ..pair() }, 4);
    let expect = |air: &mut Air, channels: ChannelMask| {
        let heard = carry(air, None, [200_000]);
        let mut levels = PerChannel::default();
        channels.iter().for_each(|channel| levels[channel.index()] = Decibels(33.0).power());
        assert_levels(&heard[5000..195_000], air, levels, channels | !channels.widened(), 0.8);
    };
    expect(&mut air, ChannelMask::EMPTY);
    expect(&mut air, "4-10".parse().unwrap());
    let moved = "20-22".parse().unwrap();
    air.set_interferer(0, &Interferer { channels: Some(moved), ..timed }).unwrap();
    expect(&mut air, moved);
    expect(&mut air, ChannelMask::EMPTY);
}

#[test]
fn a_recording_is_squeezed_onto_its_channels_and_looped() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("foreign.cf32");
    let mut recorded = vec![Complex32::ZERO; 30_000];
    impair::Awgn::new(3.0, 1).apply(&mut recorded);
    std::fs::write(&path, bytemuck::cast_slice(&recorded)).unwrap();
    let on: ChannelMask = "15-22".parse().unwrap();
    let replay = Interferer {
        signal: Signal::Replay,
        channels: Some(on),
        recording: Some(path),
        recording_rate_hz: Some(2.4e6),
        ..Interferer::default()
    };
    let mut air = start(&Scene { interferers: vec![replay], ..pair() }, 5);
    let heard = carry(&mut air, None, [480_000]);
    let truth = air.true_inr(RX);
    assert!((Decibels::from_power(truth.iter().sum::<f64>() / 8.0).0 - 33.0).abs() < 0.01);
    assert_levels(&heard, &air, truth, on | !on.widened(), 0.7);
}

#[test]
fn a_clock_error_is_interpolated_cleanly() {
    for frequency in [0.01, -0.13, 0.27] {
        let mut samples: Vec<Complex32> = (0..100_000).map(|n| phasor(frequency * f64::from(n))).collect();
        ClockOffset::new(200.0).apply(&mut samples);
        assert_eq!(samples.len(), 100_014);
        let error =
            |(n, sample): (usize, &Complex32)| (sample - phasor(frequency * n as f64 / 1.0002)).norm_sqr();
        let mean = samples.iter().enumerate().skip(16).map(error).sum::<f32>() / 1e5;
        assert!(mean < 1e-7, "{frequency}: {}", Decibels::from_power(mean.into()));
    }
}

#[test]
fn two_radios_errors_add_up_in_carrier_and_clock() {
    let mut scene = pair();
    scene.path_loss.snr_db = Decibels(70.0);
    scene.radios[0].frequency_error_ppm = 15.0;
    scene.radios[1].frequency_error_ppm = -5.0;
    let tone = Interferer { signal: Signal::Tone, offset_hz: Some(4e5), ..Interferer::default() };
    let heard = carry(&mut start(&scene, 1), Some(tone), [1_000_000]);
    assert_eq!(heard.len(), 1_000_000 - 5 - 6 + 1);
    let turn: num_complex::Complex64 = (heard[5000..].windows(2).map(|pair| pair[1] * pair[0].conj()))
        .map(|turn| num_complex::Complex64::new(turn.re.into(), turn.im.into()))
        .sum();
    let frequency_hz = turn.arg() / std::f64::consts::TAU * 2e6;
    assert!((frequency_hz - (4e5 + 20e-6 * (1.5e9 + 4e5))).abs() < 1.0, "{frequency_hz}");
}

#[test]
fn fading_keeps_the_mean_and_has_the_rician_spread() {
    let fading = Fading { profile: None, k_factor_db: Some(Decibels(6.0)), doppler_hz: 20.0 };
    let mut air = start(&Scene { fading: Some(fading), ..pair() }, 6);
    let gains: Vec<f64> = (0..4000)
        .map(|_| {
            air.skip(0.013);
            air.true_snr(TX, RX)[0] / Decibels(22.0).power()
        })
        .collect();
    let mean = gains.iter().sum::<f64>() / 4000.0;
    let variance = gains.iter().map(|gain| (gain - mean).powi(2)).sum::<f64>() / 4000.0;
    let k = Decibels(6.0).power();
    assert!((mean - 1.0).abs() < 0.05 && (variance - (1.0 + 2.0 * k) / (1.0 + k).powi(2)).abs() < 0.05);
}

#[test]
fn a_profile_keeps_the_mean_and_fades_as_its_delays_and_doppler_shift_say() {
    let scene: Scene = parse_toml("fading = { profile = 'ETU', doppler_hz = 70 }").unwrap();
    let mut air = start(&Scene { fading: scene.fading, ..pair() }, 6);
    let gains: Vec<_> = (0..20_000)
        .map(|_| {
            air.skip(0.002);
            air.true_snr(TX, RX).map(|snr| snr / Decibels(22.0).power())
        })
        .collect();
    let covariance = |steps: usize, channels: usize| {
        let products = gains.iter().zip(&gains[steps..]).map(|(early, late)| early[9] * late[9 + channels]);
        products.sum::<f64>() / gains.len() as f64 - 1.0
    };
    assert!((gains.iter().map(|gains| gains[9]).sum::<f64>() / 20_000.0 - 1.0).abs() < 0.05);
    // Rayleigh powers covary as the squared correlation: J0(2 pi 70 Hz 2 ms) is 0.816.
    assert!((covariance(1, 0) - 0.666).abs() < 0.08, "{}", covariance(1, 0));
    let rays = DelayProfile::Etu.rays();
    let turned = rays.clone().map(|(delay_us, power)| phasor(delay_us * 0.25) * power.power() as f32);
    let across =
        f64::from(turned.sum::<Complex32>().norm()) / rays.map(|(_, power)| power.power()).sum::<f64>();
    assert!((covariance(0, 8) - across * across).abs() < 0.08, "{} for {across}", covariance(0, 8));
}

#[test]
fn an_amplifier_compresses_by_rapps_model() {
    let radio: Radio = parse_toml("name = 'tx'\namplifier = { backoff_db = 6 }").unwrap();
    let saturation = 0.2 * Decibels(6.0).amplitude() as f32;
    for (drive, output) in [(0.0, 0.0), (0.1, 0.1), (1.0, 0.5f32.powf(0.25)), (2.0, 2.0 / 17f32.powf(0.25))] {
        let scene = Scene {
            path_loss: PathLoss { snr_db: Decibels(100.0), ..PathLoss::default() },
            radios: vec![radio.clone(), Radio::ideal("rx")],
            ..pair()
        };
        let mut air = start(&scene, 1);
        air.tune_receiver(
            RX,
            0.0,
            Decibels::from_power(SUBCARRIER_POWER / air.noise_power() / air.true_snr(TX, RX)[0]),
        );
        air.transmit(TX, &[Complex32::I * drive * saturation; 10]);
        air.advance(10);
        let mean = air.receive(RX).iter().sum::<Complex32>() / 10.0;
        assert!((mean / saturation - Complex32::I * output).norm() < 1e-3, "{drive}: {mean}");
    }
}

#[test]
fn single_stages_do_what_they_say() {
    let mut samples = vec![Complex32::ONE; 1 << 20];
    Oscillator::new(0.0, 2e6).with_phase_noise(10.0, 1).apply(&mut samples);
    let steps = samples.chunks(512).map(|run| (run[511] * run[0].conj()).arg().powi(2));
    let linewidth_hz = steps.sum::<f32>() / 2048.0 / std::f32::consts::TAU * 2e6 / 511.0;
    assert!((linewidth_hz - 10.0).abs() < 1.0, "{linewidth_hz}");

    let imbalance = IqImbalance::new(Decibels(0.5), 3.0);
    let mut samples = [Complex32::ONE, Complex32::I];
    imbalance.apply(&mut samples);
    assert!((samples[0].im - 0.0554).abs() < 1e-4 && (samples[1].im - 1.0578).abs() < 1e-4);
    imbalance.inverse().apply(&mut samples);
    assert!(samples[0].im.abs() + (samples[1].im - 1.0).abs() < 1e-6);

    let mut taps = Taps::new(&[Complex32::ONE, Complex32::ZERO, Complex32::I]);
    let (mut first, mut second) = ([Complex32::ONE], [Complex32::ZERO; 2]);
    taps.apply(&mut first);
    taps.apply(&mut second);
    assert_eq!((first, second), ([Complex32::ONE], [Complex32::ZERO, Complex32::I]));
}

#[test]
fn mistakes_are_named_by_line() {
    for (good, bad, expected) in [
        ("delay_us = 4", "delay_us = -4", "line 3: delay_us: -4 is outside 0 to 1000"),
        ("-40", "nan", "line 13: frequency_error_ppm: NaN is outside"),
        ("name = \"rx\"", "name = \"tx\"", "line 12: name: two radios"),
        ("dc_dbfs", "dc", "line 10: unknown field `dc`"),
        ("0.02", "0.001", "line 19: end_seconds:"),
        ("\"hopper\"", "\"replay\"", "line 21: signal: \"replay\" needs a recording"),
        ("dwell_seconds = 0.005", "inr_db_at = { ry = 3 }", "line 22: inr_db_at: no radio is called \"ry\""),
    ] {
        let error = parse(&ROUGH.replace(good, bad)).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}
