//! Automatic gain control, on a model of a radio with a 12-bit converter.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use ncofdm::Complex32;
use ncofdm::emulator::air::impair::Awgn;
use ncofdm::flowgraph::Node;
use ncofdm::flowgraph::rx::{HeardLink, Receiver, RxOptions};
use ncofdm::phy::{Mcs, Transmitter, Waveform};
use ncofdm::radio::{GainControl, GainStep, Received, SampleSource};
use ncofdm::spectrum::{Decibels, Link};

use crate::random_bytes;

const RATE_HZ: f64 = 2e6;
const PACKETS: usize = 60;
/// How far the radio is ahead of its reader, and how much later than that an untimed step may fall.
const LEAD: u64 = 20_000;
const UNCERTAINTY: u64 = 40_000;

struct Radio {
    air: Vec<Complex32>,
    position: u64,
    is_timed: bool,
    /// Each gain with its first sample.
    gains: Arc<Mutex<Vec<(u64, Decibels)>>>,
}

impl SampleSource for Radio {
    fn sample_rate_hz(&self) -> f64 {
        RATE_HZ
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        let (start, gains) = (self.position, self.gains.lock().unwrap());
        let convert = |value: f32| (value * 2048.0).round().clamp(-2048.0, 2047.0) / 2048.0;
        for (slot, sample) in buffer.iter_mut().zip(self.air[start as usize..].iter().take(4000)) {
            let (_, gain) = gains.iter().rfind(|(from, _)| *from <= self.position).unwrap();
            let amplified = sample * gain.amplitude() as f32;
            *slot = Complex32::new(convert(amplified.re), convert(amplified.im));
            self.position += 1;
        }
        Ok(if self.position == start {
            Received::End
        } else {
            Received::Samples((self.position - start) as usize)
        })
    }

    fn gain_control(&self) -> Option<GainControl> {
        let gain = self.gains.lock().unwrap().last()?.1;
        Some(GainControl {
            gain,
            range_db: -60.0..=60.0,
            converter_bits: 12,
            earliest_sample: self.position + LEAD,
        })
    }

    fn step_gain(&mut self, gain: Decibels, at_sample: u64) -> Result<GainStep> {
        let (gain, earliest) = (Decibels((2.0 * gain.0).round() / 2.0), self.position + LEAD);
        assert!(at_sample >= earliest);
        let samples = if self.is_timed { at_sample..at_sample } else { earliest..earliest + UNCERTAINTY };
        self.gains.lock().unwrap().push((samples.start + (samples.end - samples.start) / 3, gain));
        Ok(GainStep { gain, samples })
    }
}

struct Outcome {
    /// The start of each intact frame, in seconds.
    intact: Vec<f64>,
    /// The sample of each step, counted from the nearest end of a frame.
    steps: Vec<i64>,
    /// The power in each of the sensor's measurements.
    levels_db: Vec<f64>,
    clipped_share: f64,
}

/// Receives frames at 25 dB of SNR, whose level at each time in seconds is `dbfs` at the first gain.
fn receive(is_timed: bool, dbfs: impl Fn(f64) -> f64) -> Outcome {
    let waveform = Waveform::new(Link::L1).with_rates(1e6, RATE_HZ).unwrap();
    let (mut transmitter, mut air) = (Transmitter::with_stream_id(waveform, 1), Vec::new());
    for _ in 0..PACKETS {
        transmitter.send(&random_bytes(1500), "1-28".parse().unwrap(), Mcs::Qpsk12, &mut air).unwrap();
    }
    Awgn::new(2.0 * 0.04 / Decibels(25.0).power(), 3).apply(&mut air);
    for (index, sample) in air.iter_mut().enumerate() {
        *sample *= Decibels(dbfs(index as f64 / RATE_HZ)).amplitude() as f32 / 0.2;
    }
    let (frame, gains) = ((air.len() / PACKETS) as i64, Arc::new(Mutex::new(vec![(0, Decibels(0.0))])));
    let receiver = Receiver {
        radio: Box::new(Radio { air, position: 0, is_timed, gains: gains.clone() }),
        links: vec![HeardLink { waveform, output: None, diagnoses: None, reliable: None }],
        options: RxOptions { has_agc: true, senses: true, ..RxOptions::default() },
    };
    let node = Node::start(None, Some(receiver)).unwrap();
    node.wait().unwrap();
    let (status, gains) = (node.heard()[0].status.lock(), gains.lock().unwrap());
    let intact = status.frames.iter().filter(|frame| !frame.is_damaged());
    let powers = status.measurements.iter().map(|(_, measurement)| measurement.spectrum.iter().sum::<f32>());
    Outcome {
        intact: intact.map(|frame| frame.samples().start as f64 / RATE_HZ).collect(),
        steps: gains[1..].iter().map(|(at, _)| (*at as i64 + frame / 2) % frame - frame / 2).collect(),
        levels_db: powers.map(|power| Decibels::from_power(power.into()).0).collect(),
        clipped_share: node.receiver.as_ref().unwrap().radio.lock().clipping.share(),
    }
}

#[test]
fn a_receiver_that_starts_clipping_or_far_too_low_soon_loses_nothing() {
    for (dbfs, is_timed) in
        [30.0, 10.0, -3.0, -45.0, -75.0, -85.0].into_iter().flat_map(|dbfs| [(dbfs, true), (dbfs, false)])
    {
        let Outcome { intact, steps, clipped_share, .. } = receive(is_timed, |_| dbfs);
        // Frames take 19.8 ms, so 34 start after half a second.
        let late = intact.iter().filter(|&&start| start > 0.5).count();
        assert!(
            late == 34 && (1..=4).contains(&steps.len()) && clipped_share == 0.0,
            "{dbfs} {is_timed}: {late} {steps:?}"
        );
    }
}

#[test]
fn steps_fall_between_frames_and_neither_the_frames_nor_the_sensor_see_them() {
    for is_timed in [true, false] {
        for dbfs in [-44.0, -9.0] {
            let Outcome { intact, steps, levels_db, .. } = receive(is_timed, |_| dbfs);
            assert!(intact.len() == PACKETS && steps.len() == 1, "{dbfs}: {} {steps:?}", intact.len());
            assert!(!is_timed || steps[0].abs() < 8, "{steps:?}");
            assert!(
                levels_db.iter().all(|level| (level - levels_db[0]).abs() < 0.5),
                "{dbfs}: {levels_db:?}"
            );
        }
    }
}

#[test]
fn a_good_level_short_pulses_and_brief_fades_change_nothing() {
    let pulsed = |seconds: f64| if seconds % 0.01 > 0.0085 { 5.0 } else { -20.0 };
    let fading = |seconds: f64| if seconds % 0.6 > 0.2 { -40.0 } else { -20.0 };
    for steps in [receive(true, |_| -25.0).steps, receive(true, pulsed).steps, receive(true, fading).steps] {
        assert!(steps.is_empty(), "{steps:?}");
    }
}
