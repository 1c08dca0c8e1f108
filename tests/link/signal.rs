//! Makes signals, spoils them, and counts what a receiver gets out of them.

use ncofdm::Complex32;
use ncofdm::dsp::spectrum::Band;
use ncofdm::emulator::air::impair::{Awgn, Oscillator};
use ncofdm::emulator::air::{Interferer, Waveform as Interference};
use ncofdm::phy::{Frame, Mcs, Receiver, Shaping, Transmitter, Waveform};
use ncofdm::spectrum::{ChannelMask, Decibels, Link};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const FULL: &str = "1-28";
pub const SPLIT: &str = "5-10,15-20";

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn random_bytes(length: usize, seed: u64) -> Vec<u8> {
    rng(seed).random_iter().take(length).collect()
}

pub fn waveform(link: Link, shaping: Shaping, rate_hz: f64) -> Waveform {
    Waveform::new(link)
        .with_sync(super::SYNC)
        .unwrap()
        .with_shaping(shaping)
        .with_rates(1e6, rate_hz)
        .unwrap()
}

pub fn power(samples: &[Complex32]) -> f64 {
    samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64
}

pub fn receive(waveform: Waveform, samples: &[Complex32]) -> Vec<Frame> {
    let mut receiver = Receiver::new(waveform);
    let mut frames = receiver.push(samples);
    frames.extend(receiver.finish());
    frames
}

/// `length` samples at 2 MS/s of a foreign signal with a power of 1.
pub fn foreign(interferer: &Interferer, length: usize) -> Vec<Complex32> {
    let mut samples =
        Interference::new(interferer, Band::new(2e6, 1.5e9, 1e6).unwrap(), 9).unwrap().next(length).to_vec();
    let scale = power(&samples).sqrt().recip() as f32;
    samples.iter_mut().for_each(|sample| *sample *= scale);
    samples
}

/// A link's frames, back to back from sample 0, on their way to a receiver.
#[derive(Clone)]
pub struct Signal {
    pub waveform: Waveform,
    pub samples: Vec<Complex32>,
    pub payloads: Vec<Vec<u8>>,
    /// The mean power as it was sent.
    pub power: f64,
}

impl Signal {
    pub fn new(waveform: Waveform, channels: &str, mcs: Mcs, packets: usize) -> Self {
        let (channels, seed): (ChannelMask, _) =
            (channels.parse().unwrap(), 1000 * waveform.link().index() as u64);
        let payloads: Vec<_> = (seed..).take(packets).map(|seed| random_bytes(1500, seed)).collect();
        let (mut transmitter, mut samples) = (Transmitter::with_stream_id(waveform, 1), Vec::new());
        payloads.iter().for_each(|payload| transmitter.send(payload, channels, mcs, &mut samples).unwrap());
        Self { waveform, power: power(&samples), samples, payloads }
    }

    /// L1 at `qpsk-1/2` and 2 MS/s.
    pub fn usual(channels: &str, packets: usize) -> Self {
        Self::new(waveform(Link::L1, Shaping::Standard, 2e6), channels, Mcs::Qpsk12, packets)
    }

    pub fn frame_length(&self) -> usize {
        self.samples.len() / self.payloads.len()
    }

    pub fn map(mut self, change: impl FnOnce(&mut Vec<Complex32>)) -> Self {
        change(&mut self.samples);
        self
    }

    pub fn shifted(self, offset_hz: f64) -> Self {
        let rate_hz = self.waveform.sample_rate_hz();
        self.map(|samples| Oscillator::new(offset_hz, rate_hz).apply(samples))
    }

    /// Adds `other`, looped from its sample `skip` on, `stronger` than this signal.
    pub fn plus(self, other: &[Complex32], skip: usize, stronger: Decibels) -> Self {
        let gain = (self.power * stronger.power() / power(other)).sqrt() as f32;
        self.map(|samples| {
            samples
                .iter_mut()
                .zip(other.iter().cycle().skip(skip))
                .for_each(|(sum, other)| *sum += other * gain)
        })
    }

    /// Adds white noise for an SNR of `snr_db` in 1 MHz.
    pub fn noisy(self, snr_db: f64) -> Self {
        let noise_power = self.power / Decibels(snr_db).power() * self.waveform.sample_rate_hz() / 1e6;
        self.map(|samples| Awgn::new(noise_power, 77).apply(samples))
    }

    /// The packets that arrive, by number. None may be wrong, repeated or out of order.
    pub fn arrivals(&self) -> Vec<usize> {
        let frames = receive(self.waveform, &self.samples);
        let number = |frame: &Frame| {
            let number = frame.sequence()? as usize;
            assert_eq!(frame.payload(), Some(&self.payloads[number][..]));
            Some(number)
        };
        let numbers: Vec<_> = frames.iter().filter_map(number).collect();
        assert!(numbers.is_sorted_by(|a, b| a < b));
        numbers
    }

    #[track_caller]
    pub fn assert_arrives(&self, percent: usize, case: &str) {
        let (arrived, sent) = (self.arrivals().len(), self.payloads.len());
        println!("{case}: {arrived} of {sent}");
        assert!(100 * arrived >= percent * sent, "{case}: {arrived} of {sent}");
    }
}
