//! Automatic gain control that the rest of the receiver does not see.
//!
//! Each step of the radio's gain is divided out of the samples again, from the sample on which it falls.
//! Levels therefore stay those at the antenna, and sensing takes no step for a change of the air. Steps
//! are also ordered for the end of a frame, since an amplifier's phase may jump with its gain.
//!
//! Where the radio cannot say on which sample a step fell, it is found by Page's cumulative sum. With `p`
//! each sample's power over the power before, and `r` the ratio of the gains, it falls after the least of
//!
//! ```text
//! S(k) = sum over the first k samples of  p (1 - 1/r) - ln r
//! ```

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::Result;
use num_complex::Complex32;

use super::{GainControl, GainStep, Received, SampleSource, StreamHealth};
use crate::dsp::statistics::{greatest, least};
use crate::spectrum::Decibels;

/// Power is measured in blocks of this length.
const BLOCK_SECONDS: f64 = 0.001;
/// A level counts only if it lasts this many blocks. Shorter pulses may clip, since they are erased anyway.
const SUSTAINED_BLOCKS: usize = 4;
/// The gain rises only as far as the loudest level of this many blocks allows, so that it does not
/// chase bursts, and not before it has heard the second number.
const HOLD_BLOCKS: usize = 2000;
const FIRST_BLOCKS: usize = 100;
/// Unless the converter is saturated, the gain falls only after this many, in which a frame's header is read.
const HEADER_BLOCKS: usize = 20;
/// Mean powers, in dB relative to full scale. Above the highest, an OFDM signal's peaks clip. Below the
/// lowest, frames are raised to the target.
const HIGHEST_DBFS: f64 = -10.0;
const TARGET_DBFS: f64 = -20.0;
const LOWEST_DBFS: f64 = -32.0;
/// Above this the converter is saturated, and hides how much stronger the signal is. This much is assumed.
const SATURATED_DBFS: f64 = -3.0;
const HIDDEN_DB: f64 = 10.0;
/// With no frame in it, the air is raised only until it drowns the converter's noise, which leaves room
/// for the first frame: to this many dB over one step of the converter, or to the least level if that is more.
const OVER_QUANTISATION_DB: f64 = 24.0;
const LEAST_NOISE_DBFS: f64 = -45.0;
/// Smaller changes are not made.
const LEAST_RISE_DB: f64 = 5.0;
const LEAST_FALL_DB: f64 = 0.5;
/// How long after a frame's end the link still counts as being there.
const PRESENCE_SECONDS: f64 = 0.5;
/// The longest that a step waits for a frame to end.
const LONGEST_WAIT_SECONDS: f64 = 0.1;

/// What automatic gain control needs of the receiver behind it.
pub trait AgcHost: Send {
    /// When the latest frame whose header was read starts and ends, in seconds of the stream.
    fn latest_frame(&self) -> Option<Range<f64>>;

    /// The samples from here on were taken at `gain`.
    fn note_gain(&mut self, gain: Decibels);
}

/// `source` with its gain steered, if it has one to steer.
pub fn with_agc(source: Box<dyn SampleSource>, mut host: impl AgcHost + 'static) -> Box<dyn SampleSource> {
    let Some(GainControl { gain, .. }) = source.gain_control() else { return source };
    host.note_gain(gain);
    let meter = Meter::new((BLOCK_SECONDS * source.sample_rate_hz()).ceil() as usize);
    let (held, ready) = Default::default();
    Box::new(Agc { source, host, first_gain: gain, gain, meter, position: 0, step: None, held, ready })
}

/// The recent levels at the antenna, as powers at the first gain.
struct Meter {
    block_samples: usize,
    energy: f32,
    count: usize,
    /// Samples that the radio lost and that have been passed over.
    skipped: u64,
    /// Newest first.
    blocks: VecDeque<f64>,
    sustained: VecDeque<f64>,
}

impl Meter {
    fn new(block_samples: usize) -> Self {
        let (blocks, sustained) = Default::default();
        Self { block_samples, energy: 0.0, count: 0, skipped: 0, blocks, sustained }
    }

    /// Takes samples, of which `lost` so far were zeros that say nothing of the air.
    fn push(&mut self, mut samples: &[Complex32], lost: u64) {
        while !samples.is_empty() {
            let part;
            (part, samples) = samples.split_at(samples.len().min(self.block_samples - self.count));
            self.energy += part.iter().map(Complex32::norm_sqr).sum::<f32>();
            self.count += part.len();
            if self.count == self.block_samples {
                self.end_block(lost);
            }
        }
    }

    fn end_block(&mut self, lost: u64) {
        let power = f64::from(std::mem::take(&mut self.energy)) / std::mem::take(&mut self.count) as f64;
        if power == 0.0 && self.skipped < lost {
            self.skipped += self.block_samples as u64;
            return;
        }
        self.blocks.push_front(power);
        self.blocks.truncate(SUSTAINED_BLOCKS);
        if self.blocks.len() == SUSTAINED_BLOCKS {
            self.sustained.push_front(least(self.blocks.iter().copied()));
            self.sustained.truncate(HOLD_BLOCKS);
        }
    }

    /// The loudest level that began at least `blocks` ago.
    fn loudest(&self, blocks: usize) -> f64 {
        greatest(self.sustained.iter().skip(blocks).copied()).max(0.0)
    }
}

struct Agc<Host> {
    source: Box<dyn SampleSource>,
    host: Host,
    first_gain: Decibels,
    gain: Decibels,
    meter: Meter,
    /// Samples read from the source.
    position: u64,
    step: Option<GainStep>,
    /// The samples since the start of those in which `step` may fall.
    held: Vec<Complex32>,
    ready: VecDeque<Complex32>,
}

impl<Host: AgcHost> Agc<Host> {
    /// Divides the present gain out of `samples`, and measures them.
    fn compensate(&mut self, samples: &mut [Complex32]) {
        let amplitude = Decibels(self.first_gain.0 - self.gain.0).amplitude() as f32;
        samples.iter_mut().for_each(|sample| *sample *= amplitude);
        self.meter.push(samples, self.source.health().samples_lost);
    }

    /// `power` at the antenna as the converter now sees it.
    fn dbfs(&self, power: f64) -> Decibels {
        Decibels(Decibels::from_power(power.max(f64::MIN_POSITIVE)).0 + self.gain.0 - self.first_gain.0)
    }

    /// By how much the gain should change.
    fn wanted_change_db(&self, control: &GainControl, has_frames: bool) -> f64 {
        let [level, earlier] = [0, HEADER_BLOCKS].map(|blocks| self.dbfs(self.meter.loudest(blocks)).0);
        let noise = (OVER_QUANTISATION_DB - 6.02 * f64::from(control.converter_bits)).max(LEAST_NOISE_DBFS);
        match level {
            SATURATED_DBFS.. => TARGET_DBFS - level - HIDDEN_DB,
            HIGHEST_DBFS.. if earlier >= HIGHEST_DBFS => TARGET_DBFS - level,
            _ if self.meter.sustained.len() < FIRST_BLOCKS => 0.0,
            ..LOWEST_DBFS if has_frames => TARGET_DBFS - level,
            _ => (noise - level).max(0.0),
        }
    }

    fn steer(&mut self) -> Result<()> {
        let Some(control) = self.source.gain_control() else { return Ok(()) };
        let rate_hz = self.source.sample_rate_hz();
        let earliest = control.earliest_sample as f64 / rate_hz;
        let frame = self.host.latest_frame().filter(|frame| earliest - frame.end < PRESENCE_SECONDS);
        let wanted_db = self.gain.0 + self.wanted_change_db(&control, frame.is_some());
        let gain = Decibels(wanted_db.clamp(*control.range_db.start(), *control.range_db.end()));
        if (-LEAST_FALL_DB..LEAST_RISE_DB).contains(&(gain.0 - self.gain.0)) {
            return Ok(());
        }
        let at = frame.map_or(earliest, |frame| next_boundary(&frame, earliest));
        // A long frame is waited out here, since a timed command would hold up the radio's other commands.
        if at - earliest <= LONGEST_WAIT_SECONDS {
            let at_sample = ((at * rate_hz).round() as u64).max(control.earliest_sample);
            self.step = Some(self.source.step_gain(gain, at_sample)?);
        }
        Ok(())
    }

    /// Makes the held samples ready, each with its own gain divided out.
    fn complete(&mut self, step: GainStep) {
        let mut held = std::mem::take(&mut self.held);
        let before = self.dbfs(self.meter.blocks.front().copied().unwrap_or_default()).power();
        let ratio = Decibels(step.gain.0 - self.gain.0).power();
        let span = (step.samples.end - step.samples.start).min(held.len() as u64) as usize;
        let change = change_point(&held[..span], before, ratio);
        let (old, new) = held.split_at_mut(change);
        self.compensate(old);
        self.gain = step.gain;
        self.compensate(new);
        self.host.note_gain(step.gain);
        self.ready.extend(held);
    }
}

/// The first end of a frame from `earliest` on, if frames like `latest` follow each other.
fn next_boundary(latest: &Range<f64>, earliest: f64) -> f64 {
    let length = latest.end - latest.start;
    latest.end + length * ((earliest - latest.end) / length).ceil().max(0.0)
}

/// How many of `samples` come before their power changes from `before` by the factor `ratio`.
fn change_point(samples: &[Complex32], before: f64, ratio: f64) -> usize {
    let (weight, drift) = ((1.0 - 1.0 / ratio) / before, ratio.ln());
    let (mut sum, mut best) = (0.0, (0.0, 0));
    for (index, sample) in samples.iter().enumerate() {
        sum += f64::from(sample.norm_sqr()) * weight - drift;
        if sum < best.0 {
            best = (sum, index + 1);
        }
    }
    best.1
}

impl<Host: AgcHost> SampleSource for Agc<Host> {
    fn sample_rate_hz(&self) -> f64 {
        self.source.sample_rate_hz()
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        if !self.ready.is_empty() {
            let count = buffer.len().min(self.ready.len());
            buffer.iter_mut().zip(self.ready.drain(..count)).for_each(|(slot, sample)| *slot = sample);
            return Ok(Received::Samples(count));
        }
        if self.step.is_none() {
            self.steer()?;
        }
        let count = match self.source.read(buffer)? {
            Received::Samples(count) => count,
            other => return Ok(other),
        };
        let before_step =
            |step: &GainStep| step.samples.start.saturating_sub(self.position).min(count as u64);
        let certain = self.step.as_ref().map_or(count, |step| before_step(step) as usize);
        self.position += count as u64;
        self.held.extend_from_slice(&buffer[certain..count]);
        self.compensate(&mut buffer[..certain]);
        if let Some(step) = self.step.take_if(|step| step.samples.end <= self.position) {
            self.complete(step);
        }
        Ok(if certain == 0 { Received::Nothing } else { Received::Samples(certain) })
    }

    fn health(&self) -> StreamHealth {
        self.source.health()
    }
}
