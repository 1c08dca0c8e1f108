//! What only air format 2 is asked for, through the library.

use ncofdm::Complex32;
use ncofdm::dsp::spectrum::Band;
use ncofdm::emulator::air::impair::{Awgn, Oscillator};
use ncofdm::emulator::air::{Interferer, Signal as Kind, Waveform as Interference};
use ncofdm::experiment::ber::Sweep;
use ncofdm::phy::{FrameError, Mcs, Receiver, Shaping, SyncMode, Transmitter, Waveform, WaveformError};
use ncofdm::spectrum::{ChannelMask, Decibels, Link};
use rand::RngExt;

use super::signal::{FULL, SPLIT, Signal, foreign, power, random_bytes, receive, rng, waveform};

/// Each number of channels is as likely as any other.
fn random_mask(random: &mut impl RngExt) -> ChannelMask {
    let (count, mut bits) = (random.random_range(1..=28), 0u32);
    while bits.count_ones() < count {
        bits |= 1 << random.random_range(0..28);
    }
    ChannelMask::from_bits(bits)
}

#[test]
fn mask_and_mcs_change_on_each_of_1000_frames_and_none_is_lost() {
    for (link, gaps, frames) in [(Link::L6, false, 1000), (Link::L3, true, 300)] {
        let (waveform, mut random) = (waveform(link, Shaping::Standard, 1e6), rng(link.index() as u64));
        let (mut transmitter, mut samples, mut sent) =
            (Transmitter::with_stream_id(waveform, 1), Vec::new(), Vec::new());
        for number in 0..frames {
            // Evenly spaced channels are the worst for the header's code.
            let comb = (number % 7..28).step_by(1 + number % 9).fold(0, |bits, channel| bits | 1 << channel);
            let channels =
                if number % 4 == 0 { ChannelMask::from_bits(comb) } else { random_mask(&mut random) };
            let (mcs, payload) = (
                Mcs::EVERY[random.random_range(0..10)],
                random_bytes(random.random_range(0..200), number as u64),
            );
            transmitter.send(&payload, channels, mcs, &mut samples).unwrap();
            sent.push((channels, mcs, payload));
            if gaps {
                transmitter.end_burst(&mut samples);
                samples.resize(samples.len() + random.random_range(0..3000), Complex32::ZERO);
            }
        }
        Awgn::new(1e-6, 1).apply(&mut samples);
        let frames = receive(waveform, &samples);
        let got = frames
            .iter()
            .filter_map(|frame| Some((frame.channels(), frame.mcs(), frame.payload()?.to_vec())));
        assert_eq!(got.zip(&sent).position(|(got, sent)| got != *sent), None, "{link}");
        assert_eq!(frames.len(), sent.len());
    }
}

#[test]
fn eight_links_share_the_band_and_none_gets_anothers_packet() {
    let link = |(&link, channels): (&Link, ChannelMask)| {
        Signal::new(waveform(link, Shaping::Standard, 1e6), &channels.to_string(), Mcs::Qam16_12, 3)
    };
    let signals: Vec<Signal> = Link::EVERY.iter().zip(ChannelMask::FULL.split_evenly(8)).map(link).collect();
    // They start at one instant, as they do from one radio, and on one symbol clock.
    let mut sum = vec![Complex32::ZERO; signals.iter().map(|signal| signal.samples.len()).max().unwrap()];
    signals
        .iter()
        .for_each(|signal| sum.iter_mut().zip(&signal.samples).for_each(|(sum, sample)| *sum += sample));
    for signal in signals {
        Signal { samples: sum.clone(), ..signal }.noisy(10.0).assert_arrives(100, "together");
    }
    for &sender in Link::EVERY {
        let heard = Signal::new(waveform(sender, Shaping::Standard, 1e6), FULL, Mcs::Qam16_12, 4).noisy(30.0);
        let mut others: Vec<Waveform> = Link::ALL.iter().map(|&link| Waveform::new(link)).collect();
        others.extend(
            Link::EVERY.iter().filter(|&&link| link != sender).map(|&link| heard.waveform.with_link(link)),
        );
        assert!(others.into_iter().all(|other| receive(other, &heard.samples).is_empty()), "{sender}");
    }
}

#[test]
fn sensitivity_on_the_full_mask_and_beside_format_1_on_narrow_ones() {
    let point = |sync, channels: &str, packets, snr_db| {
        let waveform = Waveform::new(Link::L2).with_sync(sync).unwrap();
        let sweep = Sweep {
            waveform,
            channels: channels.parse().unwrap(),
            fading: None,
            packet_bytes: 1500,
            packets,
            seed: 5,
        };
        sweep.point(Mcs::Qpsk12, Decibels(snr_db)).unwrap()
    };
    assert!(point(SyncMode::InBand, FULL, 200, 1.3).packets_ok >= 180);
    for channels in ["13-15", "1,14,28", "3,8,13,18,23,28", SPLIT, "2-24"] {
        let width = 4.0 * channels.parse::<ChannelMask>().unwrap().len() as f64;
        let snr_db = |subcarriers: f64, each_db: f64| each_db + 10.0 * (subcarriers / 128.0).log10();
        // Format 1 is below its threshold there, so 1.5 dB more than this is less than is allowed.
        let edge = point(SyncMode::Edge, channels, 20, snr_db(width + 8.0, 0.8));
        let inband = point(SyncMode::InBand, channels, 40, snr_db(width, 2.3));
        assert!(edge.packets_ok < 18 && inband.packets_ok >= 36, "{channels}: {edge:?} {inband:?}");
    }
}

#[test]
fn any_six_adjacent_channels_may_be_jammed_from_the_start() {
    let signal = Signal::usual(FULL, 34).map(|samples| drop(samples.splice(..0, [Complex32::ZERO; 9000])));
    for first in 1..=23 {
        let (channels, kind) = (format!("{first}-{}", first + 5), [Kind::Noise, Kind::Ofdm][first % 2]);
        let jammer = Interferer { signal: kind, channels: channels.parse().ok(), ..Interferer::default() };
        // Above the whole signal, which is 6.7 dB more than above its part on those channels.
        let jammed = signal.clone().plus(&foreign(&jammer, signal.samples.len()), 0, Decibels(15.0));
        jammed.noisy(20.0).assert_arrives(97, &channels);
    }
}

#[test]
fn what_is_decoded_does_not_depend_on_how_the_samples_arrive() {
    let heard = Signal::new(waveform(Link::L4, Shaping::Standard, 1e6), SPLIT, Mcs::Qpsk12, 30)
        .shifted(900.0)
        .noisy(-3.4);
    let expected = heard.arrivals();
    assert!((2..28).contains(&expected.len()), "{}", expected.len());
    for cut in [61, 5000] {
        let mut receiver = Receiver::new(heard.waveform);
        let mut frames: Vec<_> = heard.samples.chunks(cut).flat_map(|part| receiver.push(part)).collect();
        frames.extend(receiver.finish());
        assert!(
            frames
                .iter()
                .filter_map(|frame| frame.sequence())
                .map(|number| number as usize)
                .eq(expected.clone())
        );
    }
}

#[test]
fn what_a_format_cannot_do_is_refused() {
    let (edge, window) = (Waveform::new(Link::L1), "9-15".parse().unwrap());
    assert_eq!(Waveform::new(Link::L3).with_sync(SyncMode::Edge), Err(WaveformError::NoSyncBand(Link::L3)));
    assert_eq!(edge.with_window(window), Err(WaveformError::WindowWithEdgeSync));
    assert_eq!(
        edge.with_link(Link::L8).with_window("1,3".parse().unwrap()),
        Err(WaveformError::BrokenWindow)
    );
    let send = |waveform, channels: &str, mcs| {
        Transmitter::new(waveform).send(b"x", channels.parse().unwrap(), mcs, &mut Vec::new())
    };
    assert_eq!(send(edge, FULL, Mcs::Qam256_34), Err(FrameError::UnknownMcs(Mcs::Qam256_34)));
    let windowed = Waveform::new(Link::L3).with_window(window).unwrap();
    assert_eq!(send(windowed, "8-10", Mcs::Qpsk12), Err(FrameError::OutsideWindow("8".parse().unwrap())));
    assert_eq!((Link::ALL.len(), Mcs::ALL.len()), (2, 8));
}

#[test]
fn a_lone_frame_is_found_under_a_spur_on_its_only_channel() {
    let random = &mut rng(3);
    for &link in Link::EVERY.iter().cycle().take(40) {
        let (waveform, channels) =
            (waveform(link, Shaping::Standard, 2e6), ChannelMask::from_bits(1 << random.random_range(0..28)));
        let (mut transmitter, mut samples) = (Transmitter::with_stream_id(waveform, 1), Vec::new());
        transmitter.send(b"alone", channels, Mcs::Qpsk12, &mut samples).unwrap();
        let signal = Signal { waveform, power: power(&samples), samples, payloads: vec![b"alone".to_vec()] };
        let subcarrier = f64::from(channels.subcarriers().next().unwrap()) + random.random_range(-1.0..4.0);
        let mut spur = vec![Complex32::ONE; signal.samples.len()];
        Oscillator::new(subcarrier * 1e6 / 128.0, 2e6).apply(&mut spur);
        let heard = signal.plus(&spur, 0, Decibels(0.0)).shifted(random.random_range(-5e3..5e3)).noisy(20.0);
        heard.assert_arrives(100, &format!("{link} on {channels}, spur at {subcarrier:.2}"));
    }
}

/// Ten minutes of each take `NCOFDM_SECONDS=600`.
#[test]
fn noise_and_foreign_signals_give_no_frame() {
    let seconds = std::env::var("NCOFDM_SECONDS").map_or(1, |text| text.parse().unwrap());
    let kinds = [None, Some(Kind::Noise), Some(Kind::Ofdm), Some(Kind::Tone), Some(Kind::Hopper)];
    for (kind, &link) in kinds.into_iter().zip(Link::EVERY) {
        let interferer = kind.map(|signal| Interferer { signal, ..Interferer::default() });
        let band = Band::new(1e6, 1.5e9, 1e6).unwrap();
        let mut source = interferer.map(|interferer| Interference::new(&interferer, band, 4).unwrap());
        let (mut receiver, mut noise) =
            (Receiver::new(waveform(link, Shaping::Standard, 1e6)), Awgn::new(1e-3, 8));
        for _ in 0..10 * seconds {
            let mut samples = source
                .as_mut()
                .map_or(vec![Complex32::ZERO; 100_000], |source| source.next(100_000).to_vec());
            noise.apply(&mut samples);
            assert!(receiver.push(&samples).is_empty(), "{kind:?}");
        }
    }
}
