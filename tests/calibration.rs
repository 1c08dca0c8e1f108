//! Calibration against the emulated air, whose faults are known.

use ncofdm::Complex32;
use ncofdm::emulator::air::{Air, Echo, Interferer, Radio, RadioId, SUBCARRIER_POWER, Scene, Signal};
use ncofdm::radio::calibration::{Calibration, Conditions, REFERENCE_SHIFT_HZ, measure, reference_period};
use ncofdm::spectrum::Decibels;

const REFERENCE: RadioId = RadioId(0);
const RADIO: RadioId = RadioId(1);

fn listen(scene: &Scene, sending: bool) -> (Vec<Complex32>, Air) {
    let mut air = Air::new(scene, 2e6, 1.5e9, 1e6, 1).unwrap();
    if sending {
        air.tune_transmitter(REFERENCE, REFERENCE_SHIFT_HZ, Decibels(0.0));
        air.transmit(REFERENCE, &reference_period().repeat(2000));
    }
    air.advance(500_000);
    (air.receive(RADIO).to_vec(), air)
}

fn scene(frequency_error_ppm: f64) -> Scene {
    let reference =
        Radio { iq_gain_db: Decibels(-1.0), dc_dbfs: Some(Decibels(-35.0)), ..Radio::ideal("ref") };
    let radio = Radio {
        frequency_error_ppm,
        dc_dbfs: Some(Decibels(-40.0)),
        iq_gain_db: Decibels(0.5),
        iq_phase_degrees: 3.0,
        phase_noise_hz: 0.5,
        ..Radio::ideal("radio")
    };
    let echoes = vec![Echo { delay_us: 1.0, gain_db: Decibels(-8.0), phase_degrees: None }];
    Scene { radios: vec![reference, radio], echoes, ..Scene::default() }
}

#[test]
fn injected_errors_are_recovered_and_undone() {
    assert!(reference_period().iter().all(|sample| sample.norm() < 0.6));
    for ppm in [15.0, 0.0, -20.83, 97.0] {
        let (mut heard, air) = listen(&scene(ppm), true);
        let measured = measure(&heard, air.band(), 0.0).unwrap();
        assert!((measured.frequency_error_ppm - ppm).abs() < 0.02, "{measured:?}");
        assert!((measured.iq_gain_db.0 - 0.5).abs() < 0.03, "{measured:?}");
        assert!((measured.iq_phase_degrees - 3.0).abs() < 0.2, "{measured:?}");
        assert!((measured.dc[0].hypot(measured.dc[1]) - 0.01).abs() < 1e-4, "{measured:?}");
        assert!((measured.noise_dbfs.0 + 80.0).abs() < 1.0, "{measured:?}");
        for (gain, snr) in measured.link_gain_db.iter().zip(air.true_snr(REFERENCE, RADIO)) {
            let truth = Decibels::from_power(snr * air.noise_power() / SUBCARRIER_POWER);
            assert!((gain.0 - truth.0).abs() < 1.5, "{gain} for {truth}");
        }

        let conditions =
            Conditions { frequency_hz: 1.5e9, rate_hz: 2e6, gain_db: Decibels(0.0), lo_offset_hz: 0.0 };
        let calibration = Calibration::new("1", String::new(), conditions, measured);
        assert!(calibration.mixer_correction(Conditions { gain_db: Decibels(9.0), ..conditions }).is_none());
        let aside = Conditions { lo_offset_hz: 1.5e6, ..conditions };
        assert!(Calibration { conditions: aside, ..calibration.clone() }.mixer_correction(aside).is_none());
        calibration.mixer_correction(conditions).unwrap().apply(&mut heard);
        let left = measure(&heard, air.band(), 0.0).unwrap();
        assert!(left.iq_gain_db.0.abs() + left.iq_phase_degrees.abs() + left.dc[0].abs() * 1e4 < 0.01);
    }
}

#[test]
fn nothing_else_passes_for_the_reference() {
    for signal in [None, Some(Signal::Noise), Some(Signal::Ofdm), Some(Signal::Tone)] {
        let interferers = signal.map(|signal| Interferer { signal, ..Interferer::default() });
        let (heard, air) =
            listen(&Scene { interferers: interferers.into_iter().collect(), ..scene(0.0) }, false);
        assert!(measure(&heard, air.band(), 0.0).unwrap_err().to_string().contains("not heard"));
        assert!(measure(&[], air.band(), 0.0).is_err());
    }
}
