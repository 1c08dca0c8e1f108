//! Fading and pulses, at 2 MS/s. Never a wrong byte.

use ncofdm::Complex32;
use ncofdm::emulator::air::DelayProfile::{self, Epa, Etu, Eva};
use ncofdm::emulator::air::impair::{Awgn, Oscillator};
use ncofdm::emulator::air::{ClockOffset, Fading, Multipath};
use ncofdm::experiment::ber::Sweep;
use ncofdm::phy::kernels::QUIET_SYMBOLS;
use ncofdm::phy::{Frame, Mcs, Receiver, Shaping, SyncMode};
use ncofdm::spectrum::{Decibels, Link};
use rand::RngExt;

use super::signal::{FULL, SPLIT, Signal, receive, rng, waveform};
use crate::shell::{Shell, samples_of};

/// The schemes and SNRs at which 95% of packets must survive 70 Hz of Doppler shift.
const WORKING_POINTS: [(Mcs, f64); 2] = [(Mcs::Qpsk12, 20.0), (Mcs::Qam16_34, 30.0)];

fn fading(profile: DelayProfile, doppler_hz: f64) -> Option<Fading> {
    Some(Fading { profile: Some(profile), k_factor_db: None, doppler_hz })
}

fn sweep(channels: &str, profile: DelayProfile, doppler_hz: f64, packets: usize) -> Sweep {
    Sweep {
        waveform: waveform(Link::L1, Shaping::Standard, 2e6),
        channels: channels.parse().unwrap(),
        fading: fading(profile, doppler_hz),
        packet_bytes: 1500,
        packets,
        seed: 3,
    }
}

impl Signal {
    fn faded(self, profile: DelayProfile, doppler_hz: f64, seed: u64) -> Self {
        self.map(|samples| {
            samples.extend([Complex32::ZERO; 50]);
            Multipath::new(1.0, &[], fading(profile, doppler_hz), 2e6, seed).apply(samples);
        })
    }

    /// Adds white noise that is `stronger` than the signal within 1 MHz, wherever `is_on` says.
    fn pulsed(self, stronger: Decibels, is_on: impl Fn(usize) -> bool) -> Self {
        let mut noise = Awgn::new(2.0 * self.power * stronger.power(), 5);
        self.map(|samples| {
            let hit = samples.chunks_mut(1).enumerate().filter(|(index, _)| is_on(*index));
            hit.for_each(|(_, sample)| noise.apply(sample));
        })
    }
}

#[test]
fn eva_and_etu_at_70_hz() {
    for (channels, profile) in [(FULL, Eva), (FULL, Etu), (SPLIT, Eva), (SPLIT, Etu)] {
        for (mcs, snr_db) in WORKING_POINTS {
            let point = sweep(channels, profile, 70.0, 100).point(mcs, Decibels(snr_db)).unwrap();
            assert!(point.packets_ok >= 95 && point.false_decodes == 0, "{profile} on {channels}: {point:?}");
        }
    }
}

#[test]
fn etu_at_300_hz() {
    for channels in [FULL, SPLIT] {
        let point = sweep(channels, Etu, 300.0, 60).point(Mcs::Qpsk12, Decibels(20.0)).unwrap();
        assert!(point.packets_ok >= 54 && point.false_decodes == 0, "{channels}: {point:?}");
    }
}

#[test]
fn fading_costs_under_2_db_more_than_it_costs_the_ideal_receiver() {
    for (profile, mcs, snr_db) in [(Eva, Mcs::Qpsk12, 3.0), (Etu, Mcs::Qam16_34, 14.0)] {
        let sweep = sweep(FULL, profile, 70.0, 200);
        let [ideal, real] = [snr_db, snr_db + 2.0].map(|snr_db| sweep.point(mcs, Decibels(snr_db)).unwrap());
        assert!((40..180).contains(&ideal.ideal_ok), "this is not on the waterfall: {ideal:?}");
        assert!(real.packets_ok > ideal.ideal_ok, "{real:?} against {ideal:?}");
    }
}

/// The pilots of three channels alone cannot follow this, so it takes decisions.
#[test]
fn a_narrow_mask_in_fast_fading() {
    let point = sweep("20-22", Eva, 150.0, 20).point(Mcs::Qam16_12, Decibels(25.0)).unwrap();
    assert!(point.packets_ok >= 19, "{point:?}");
}

/// On one channel, most known cells are the sync band's, and a model can fit those and miss the channel.
#[test]
fn the_reported_snr_in_fading_is_near_the_true_one() {
    // Twelve subcarriers, sync band included. On fewer, what motion leaks between them would be as strong as the noise.
    let narrow =
        if super::SYNC == SyncMode::Edge { ("9", Mcs::Qam16_12, 4) } else { ("8-10", Mcs::Qam16_12, 12) };
    for (channels, mcs, packets) in [(FULL, Mcs::Qpsk12, 60), (SPLIT, Mcs::Qam16_34, 60), narrow] {
        let heard = Signal::new(waveform(Link::L1, Shaping::Standard, 2e6), channels, mcs, packets)
            .faded(Eva, 70.0, 4)
            .noisy(22.0);
        let frames = receive(heard.waveform, &heard.samples);
        let mean = Decibels::from_power(
            frames.iter().map(|frame| frame.snr().power()).sum::<f64>() / packets as f64,
        );
        assert!((20.0..23.0).contains(&mean.0), "{channels}: {mean}");
    }
}

/// The shortest frames have no more header to try when their sync band is in a fade.
#[test]
fn short_frames_are_found_in_deep_fades() {
    let signal = Signal::new(waveform(Link::L1, Shaping::Standard, 2e6), FULL, Mcs::Qam64_56, 600);
    let heard = signal.faded(Etu, 70.0, 6).noisy(30.0);
    let found = receive(heard.waveform, &heard.samples).len();
    assert!(found >= 591, "{found} of 600");
}

#[test]
fn random_masks_fading_and_radio_faults_together() {
    let (mut random, mut arrived, mut sent) = (rng(11), 0, 0);
    for seed in 0..24 {
        let mask: Vec<_> =
            (1..=28).filter(|_| random.random_bool(0.5)).map(|channel| channel.to_string()).collect();
        let (link, shaping) = (Link::ALL[seed % 2], [Shaping::Standard, Shaping::Deep][seed / 2 % 2]);
        let (offset_hz, ppm) = (random.random_range(-20e3..20e3), random.random_range(-20.0..20.0));
        let heard = Signal::new(waveform(link, shaping, 2e6), &mask.join(","), Mcs::Qpsk12, 6)
            .faded([Epa, Eva, Etu][seed % 3], random.random_range(20.0..100.0), seed as u64)
            .map(|samples| Oscillator::new(offset_hz, 2e6).with_phase_noise(5.0, 1).apply(samples))
            .map(|samples| ClockOffset::new(ppm).apply(samples));
        arrived += heard.noisy(20.0).arrivals().len();
        sent += 6;
    }
    assert!(100 * arrived >= 95 * sent, "{arrived} of {sent}");
}

#[test]
#[ignore = "needs GNU Radio"]
fn eva_at_70_hz_through_gnu_radios_fading_model() {
    let shell = Shell::new();
    for (channels, (mcs, snr_db), packets) in [(FULL, WORKING_POINTS[0], 60), (SPLIT, WORKING_POINTS[1], 60)]
    {
        let signal = Signal::new(waveform(Link::L1, Shaping::Standard, 2e6), channels, mcs, packets);
        let faded = signal.map(|samples| {
            samples.extend([Complex32::ZERO; 100]);
            shell.write("sent.cf32", bytemuck::cast_slice(samples));
            shell.run("$PROJECT/scripts/gnuradio_fading.py sent.cf32 faded.cf32 2e6").succeeded();
            *samples = samples_of(&shell.read("faded.cf32"));
        });
        faded.noisy(snr_db).assert_arrives(95, channels);
    }
}

#[test]
fn wideband_pulses() {
    for (channels, packets) in [(FULL, 200), (SPLIT, 100)] {
        let signal = Signal::usual(channels, packets);
        for (length_us, period_us, level_db) in [(10, 1000, 30.0), (120, 5000, 25.0), (1500, 10_000, 15.0)] {
            // The first of these starts the pulses on the stream's first preamble.
            for lead_us in [0, 3456] {
                let heard = signal
                    .clone()
                    .pulsed(Decibels(level_db), |index| (index / 2 + lead_us) % period_us < length_us);
                heard
                    .noisy(20.0)
                    .assert_arrives(97, &format!("{length_us} us on {channels}, {lead_us} us ahead"));
            }
        }
    }
}

#[test]
fn a_frame_with_no_preamble_is_found_when_it_follows_another() {
    let signal = Signal::usual(FULL, 20);
    let (frame, symbol) = (signal.frame_length(), signal.waveform.symbol_samples());
    for gap in [0, QUIET_SYMBOLS * symbol] {
        let spaced = signal.clone().map(|samples| {
            *samples = samples
                .chunks(frame)
                .flat_map(|frame| [frame, &vec![Complex32::ZERO; gap]].concat())
                .collect();
        });
        let is_preamble = |index: usize| index > frame && index % (frame + gap) < 9 * symbol;
        spaced.pulsed(Decibels(30.0), is_preamble).shifted(7e3).noisy(20.0).assert_arrives(100, "wiped out");
    }
}

#[test]
fn what_is_decoded_does_not_depend_on_how_the_samples_are_cut() {
    let signal =
        Signal::usual(SPLIT, 30).faded(Etu, 70.0, 2).pulsed(Decibels(20.0), |index| index % 9000 < 300);
    let heard = signal.noisy(4.0).map(|samples| {
        samples.drain(1_500_000..1_551_234);
        samples.drain(400_000..400_030);
    });
    let (mut receiver, mut frames, mut random) = (Receiver::new(heard.waveform), Vec::new(), rng(1));
    let mut rest = &heard.samples[..];
    while !rest.is_empty() {
        frames.extend(receiver.push(rest.split_off(..random.random_range(0..1500).min(rest.len())).unwrap()));
    }
    frames.extend(receiver.finish());
    let facts = |frames: &[Frame]| -> Vec<_> {
        frames.iter().map(|frame| (frame.samples(), frame.sequence(), frame.snr())).collect()
    };
    assert!(frames.iter().any(Frame::is_damaged) && !frames.iter().all(Frame::is_damaged));
    assert_eq!(facts(&frames), facts(&receive(heard.waveform, &heard.samples)));
}

#[test]
fn ber_takes_a_profile_by_name() {
    let shell = Shell::new();
    let outcome =
        shell.run("ncofdm ber --mcs qpsk-1/2 --profile eva --snr 2,20 --packets 20 --json").succeeded();
    let result: serde_json::Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert_eq!(result["fading"], serde_json::json!({"profile": "EVA", "doppler_hz": 70.0}));
    let points = &result["curves"][0]["points"];
    assert!(points[0]["ideal_ok"].as_u64() < Some(18) && points[1]["ideal_ok"] == 20, "{points}");
    let scaled =
        shell.run("ncofdm ber --mcs qpsk-1/2 --doppler 0.1k --snr 20 --packets 1 --json").succeeded();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&scaled.stdout).unwrap()["fading"]["doppler_hz"],
        100.0
    );
    let refused = shell.run("ncofdm ber --profile TU");
    assert!(refused.code == Some(2) && refused.stderr.contains("EPA, EVA or ETU"), "{refused:?}");
}
