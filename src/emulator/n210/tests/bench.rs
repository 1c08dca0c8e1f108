//! Two devices, and the packets that a host would send them.

use std::time::Duration;

use num_complex::Complex32;

use crate::emulator::air::{Radio, SUBCARRIER_POWER, Scene};
use crate::emulator::n210::medium::Medium;
use crate::emulator::n210::wire::{self, Packing, Port};
use crate::emulator::n210::{Device, Options};
use crate::spectrum::Decibels;

pub const CONTINUOUS: u32 = 0xe000_0001;
pub const ENDS_BURST: u32 = 1 << 24;

pub fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

pub fn stream_packet(sequence: u32, flags: u32, ticks: Option<u64>, payload: &[u32]) -> Vec<u8> {
    let time = ticks.map_or(vec![], |ticks| vec![(ticks >> 32) as u32, ticks as u32]);
    let header = flags | u32::from(ticks.is_some()) << 20 | (1 + time.len() + payload.len()) as u32;
    bytes(&[&[sequence, header], &time[..], payload].concat())
}

pub fn write_packet(register: u32, value: u32) -> Vec<u8> {
    stream_packet(7, 0x4000_0000, None, &[7 << 16 | 1 << 8 | register, value])
}

/// The register writes that tune both sides `shift_hz` above an LO at 1.5 GHz, at 100 MHz over `ratio`.
pub fn setup(shift_hz: f64, ratio: u32) -> Vec<(u32, u32)> {
    let halfbands = ratio.trailing_zeros().min(2);
    let cic_ratio = ratio >> halfbands;
    let rate = ((1 << halfbands) - 1) << 8 | cic_ratio;
    let synthesiser = [(22, 2 | 2 << 14 | 1 << 24), (22, 1 | 4095 << 3), (22, 60 << 15)];
    let shift = (shift_hz / 1e8 * 2f64.powi(32)) as i32;
    let scale = |power: i32| {
        let gain = f64::from(cic_ratio).powi(power);
        (2f64.powi(17) * gain.log2().ceil().exp2() / (1.65 * gain)) as u32
    };
    let receive = [(48, -shift as u32), (49, scale(4)), (50, rate), (39, 363), (185, 30 << 8)];
    let transmit = [(160, shift as u32), (161, scale(3)), (162, rate), (149, 1 << 31 | 1)];
    [&[(21, 16)], &synthesiser[..], &[(21, 128)], &synthesiser, &receive, &transmit].concat()
}

/// A transmitter and a receiver with a gain of one half between them, and next to no noise.
pub struct Bench {
    pub devices: Vec<Device>,
    medium: Medium,
    pub sequences: [u32; 2],
}

impl Bench {
    pub fn new(tunings: [(f64, u32); 2]) -> Self {
        Self::with(tunings, |_| {})
    }

    pub fn with(tunings: [(f64, u32); 2], change: impl FnOnce(&mut Scene)) -> Self {
        let mut scene = Scene { radios: vec![Radio::ideal("tx"), Radio::ideal("rx")], ..Scene::default() };
        scene.noise_dbfs = Decibels(-140.0);
        scene.path_loss.snr_db = Decibels::from_power(0.25 * SUBCARRIER_POWER * 1e14);
        change(&mut scene);
        let medium =
            Medium::new(&scene, Options { bandwidth_hz: 1e6, seed: 1, patience: Duration::ZERO }).unwrap();
        let devices = (0..2).map(|_| Device::new([127, 0, 0, 2].into(), "", "")).collect();
        let mut bench = Self { devices, medium, sequences: [0; 2] };
        for (index, (shift_hz, ratio)) in tunings.into_iter().enumerate() {
            bench.write(index, &setup(shift_hz, ratio));
        }
        bench
    }

    pub fn write(&mut self, device: usize, writes: &[(u32, u32)]) {
        for &(register, value) in writes {
            self.devices[device].handle(Port::Command, &write_packet(register, value));
        }
    }

    pub fn order(&mut self, word: u32, ticks: u32) {
        self.write(1, &[(32, word), (33, 0), (34, ticks)]);
    }

    pub fn send(&mut self, samples: &[Complex32], flags: u32, ticks: Option<u64>) {
        self.send_from(0, samples, flags, ticks);
    }

    pub fn send_from(&mut self, device: usize, samples: &[Complex32], flags: u32, ticks: Option<u64>) {
        let part = |part: f32| u32::from((part * 32767.0) as i16 as u16);
        let payload: Vec<u32> =
            samples.iter().map(|sample| part(sample.re) << 16 | part(sample.im)).collect();
        self.devices[device]
            .handle(Port::Transmit, &stream_packet(self.sequences[device], flags, ticks, &payload));
        self.sequences[device] += 1;
    }

    pub fn run(&mut self, steps: usize) {
        (0..steps).for_each(|_| self.medium.step(&mut self.devices, 0.001).unwrap());
    }

    /// The transmitter's event codes, without flow control, and the last sequence that it has consumed.
    pub fn events(&mut self) -> (Vec<u32>, u32) {
        let packets = split(&mut self.devices[0].transmitter.packets);
        let codes = packets.iter().map(|packet| packet[4]).filter(|code| *code != 0).collect();
        (codes, packets.last().map_or(0, |packet| packet[5]))
    }

    pub fn heard(&mut self) -> Vec<Complex32> {
        let mut samples = Vec::new();
        for packet in split(&mut self.devices[1].receiver.packets) {
            Packing::Wide.unpack(&bytes(&packet[4..packet.len() - 1]), 1.0 / 32767.0, &mut samples);
        }
        samples
    }
}

pub fn split(packets: &mut Vec<u8>) -> Vec<Vec<u32>> {
    let mut all = Vec::new();
    while let Some(length) = wire::packet_length(packets) {
        let packet: Vec<u8> = packets.drain(..length).collect();
        all.push(packet.as_chunks().0.iter().map(|word| u32::from_be_bytes(*word)).collect());
    }
    all
}
