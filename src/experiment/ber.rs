//! Packet error rates in white noise or in fading, with unknown timing and frequency, beside an ideal receiver's.
//!
//! SNR is all the power that the link sends, sync band included, over the noise in the bandwidth. In fading it is the mean.

use anyhow::Result;
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Serialize;

use crate::control::thresholds::Threshold;
use crate::emulator::air::impair::{Awgn, Oscillator};
use crate::emulator::air::{Fading, Multipath};
use crate::phy::kernels::{Header, IdealReceiver, Timing};
use crate::phy::{Frame, Mcs, Receiver, Transmitter, Waveform};
use crate::spectrum::{ChannelMask, Decibels, SUBCARRIERS};

/// Packets that share a delay, a frequency offset and a run of the fading.
const BATCH: usize = 20;
/// The frequency offset is drawn from this many subcarriers to each side.
const OFFSET_SUBCARRIERS: f64 = 1.0;
/// The distance between the points of a waterfall, in white noise and in fading.
const STEP_DB: f64 = 0.2;
const FADING_STEP_DB: f64 = 1.0;
/// No waterfall is longer than this many points.
const MOST_POINTS: usize = 60;
/// Deep fades lose a few packets at any SNR, so a waterfall in fading ends where this share arrives.
const ENOUGH_IN_FADING: f64 = 0.98;

/// What is sent at every point.
#[derive(Clone, Copy, Debug)]
pub struct Sweep {
    pub waveform: Waveform,
    pub channels: ChannelMask,
    pub fading: Option<Fading>,
    pub packet_bytes: usize,
    pub packets: usize,
    pub seed: u64,
}

/// One scheme at one SNR.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Point {
    pub mcs: Mcs,
    pub snr_db: Decibels,
    /// The same per subcarrier, after the receiver's FFT.
    pub sinr_db: Decibels,
    pub packets: usize,
    pub packets_ok: usize,
    /// Packets that the ideal receiver got from the same samples.
    pub ideal_ok: usize,
    /// Packets that passed the CRC and were not what was sent.
    pub false_decodes: usize,
}

impl Sweep {
    pub fn point(&self, mcs: Mcs, snr_db: Decibels) -> Result<Point> {
        let mut point = Point {
            mcs,
            snr_db,
            sinr_db: Decibels(0.0),
            packets: 0,
            packets_ok: 0,
            ideal_ok: 0,
            false_decodes: 0,
        };
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed ^ snr_db.0.to_bits() ^ mcs as u64);
        while point.packets < self.packets {
            self.add_batch(BATCH.min(self.packets - point.packets), &mut rng, &mut point)?;
        }
        Ok(point)
    }

    fn add_batch(&self, count: usize, rng: &mut Xoshiro256PlusPlus, point: &mut Point) -> Result<()> {
        let waveform = self.waveform;
        let mut samples = vec![Complex32::ZERO; rng.random_range(0..10 * waveform.symbol_samples())];
        let (delay, mut sent) = (samples.len(), Vec::new());
        let mut transmitter = Transmitter::with_stream_id(waveform, rng.random());
        for _ in 0..count {
            let payload: Vec<u8> = (0..self.packet_bytes).map(|_| rng.random()).collect();
            let start = samples.len() as i64;
            transmitter.send(&payload, self.channels, point.mcs, &mut samples)?;
            sent.push((start, payload));
        }
        let power = samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>()
            / (samples.len() - delay) as f64;
        transmitter.end_burst(&mut samples);
        let noise_power = power / point.snr_db.power() * waveform.sample_rate_hz() / waveform.bandwidth_hz();
        let offset_hz = rng.random_range(-OFFSET_SUBCARRIERS..OFFSET_SUBCARRIERS) * waveform.bandwidth_hz()
            / SUBCARRIERS as f64;
        let seed = if self.fading.is_some() { rng.random() } else { 0 };
        let path = Multipath::new(1.0, &[], self.fading, waveform.sample_rate_hz(), seed);
        path.apply(&mut samples);
        Oscillator::new(offset_hz, waveform.sample_rate_hz()).apply(&mut samples);
        Awgn::new(noise_power, rng.random()).apply(&mut samples);

        let is_right = |frame: &Frame| {
            frame.sequence().and_then(|sequence| sent.get(sequence as usize)).map(|(_, payload)| &payload[..])
                == frame.payload()
        };
        let mut receiver = Receiver::new(waveform);
        let mut frames = receiver.push(&samples);
        frames.extend(receiver.finish());
        for frame in frames.iter().filter(|frame| !frame.is_damaged()) {
            *if is_right(frame) { &mut point.packets_ok } else { &mut point.false_decodes } += 1;
        }
        let mut ideal = IdealReceiver::new(&waveform);
        // The ideal receiver puts the middle of the channel's taps in the middle of the cyclic prefix's slack.
        let middle = path.longest_delay() as i64 / 2;
        let taps = |position: i64| {
            path.taps_at(position as u64)
                .into_iter()
                .map(|(delay, gain)| (delay as i64 - middle, gain))
                .collect()
        };
        for (sequence, (start, _)) in (0..).zip(&sent) {
            let truth =
                Timing { start: start + middle, cycles_per_sample: offset_hz / waveform.sample_rate_hz() };
            let frame = ideal.decode(
                &samples,
                truth,
                Header::new(waveform.sync(), point.mcs, self.channels, self.packet_bytes, sequence),
                noise_power,
                taps,
            );
            point.ideal_ok += usize::from(!frame.is_damaged() && is_right(&frame));
        }
        point.packets += count;
        point.sinr_db = Decibels::from_power(ideal.sinr(noise_power));
        Ok(())
    }

    /// The points from where the ideal receiver loses most packets to where the real one loses none.
    pub fn waterfall(&self, mcs: Mcs) -> Result<Vec<Point>> {
        // Start at the Shannon limit, below which nothing arrives, and feel upward with a few packets.
        let used = (self.channels.subcarriers().count() + self.waveform.sync_subcarriers().len()) as f64
            / SUBCARRIERS as f64;
        let limit = Decibels::from_power((mcs.bits_per_subcarrier().exp2() - 1.0) * used);
        let step_db = if self.fading.is_some() { FADING_STEP_DB } else { STEP_DB };
        let at = |step: i32| Decibels((f64::from(step) * step_db * 10.0).round() / 10.0);
        let probe = Self { packets: self.packets.min(8), ..*self };
        let mut step = (limit.0 / step_db).floor() as i32;
        while at(step).0 < limit.0 + 20.0 && probe.point(mcs, at(step))?.ideal_ok == 0 {
            step += 1;
        }
        // Short packets are mostly parity, and arrive below that limit.
        while at(step).0 > limit.0 - 30.0 && probe.point(mcs, at(step))?.ideal_ok > 0 {
            step -= 1;
        }
        let enough = self.packets as f64 * if self.fading.is_some() { ENOUGH_IN_FADING } else { 1.0 };
        let mut points = Vec::new();
        while points.len() < MOST_POINTS
            && points.last().is_none_or(|last: &Point| (last.packets_ok as f64) < enough)
        {
            points.push(self.point(mcs, at(step + points.len() as i32))?);
        }
        Ok(points)
    }
}

/// The SNR at which the share `delivered` of packets arrives, between the two points around it.
/// `ok` picks the receiver.
pub fn crossing(points: &[Point], delivered: f64, ok: fn(&Point) -> usize) -> Option<Decibels> {
    // A waterfall is nearly straight in the log-odds.
    let log_odds = |share: f64| (share / (1.0 - share)).ln();
    let of = |point: &Point| log_odds((ok(point) as f64 + 0.5) / (point.packets as f64 + 1.0));
    let pair = points
        .windows(2)
        .rev()
        .find(|pair| of(&pair[0]) < log_odds(delivered) && of(&pair[1]) >= log_odds(delivered))?;
    let part = (log_odds(delivered) - of(&pair[0])) / (of(&pair[1]) - of(&pair[0]));
    Some(Decibels(pair[0].snr_db.0 + part * (pair[1].snr_db.0 - pair[0].snr_db.0)))
}

/// The threshold that one scheme's waterfall gives automatic MCS.
pub fn threshold(points: &[Point]) -> Option<Threshold> {
    let first = points.first()?;
    let sinr_at = |delivered| {
        let snr = crossing(points, delivered, |point| point.packets_ok)?;
        Some(Decibels((100.0 * (snr.0 + first.sinr_db.0 - first.snr_db.0)).round() / 100.0))
    };
    Some(Threshold { name: first.mcs, half_db: sinr_at(0.5)?, sinr_db: sinr_at(0.9)? })
}
