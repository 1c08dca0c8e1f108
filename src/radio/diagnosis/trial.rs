//! Runs the real receiver over an excerpt, through the same conversion as a recording gets, within a budget.

use std::ops::Range;

use anyhow::Result;
use num_complex::Complex32;

use super::excerpt::Excerpt;
use super::reading::Reading;
use crate::phy::{Frame, Receiver, Waveform};
use crate::radio::convert::modem_rate_hz;
use crate::radio::{Received, SampleSource};

/// Samples read at once.
const BLOCK: usize = 1 << 14;
/// Work is counted and not timed, so that a busy machine reaches the same verdict. These are about the
/// nanoseconds that the dev profile takes for: setting up, a sample of the recording, a resampled one, and
/// a receiver's sample at a rate of one bandwidth.
const SETUP_WORK: f64 = 2e6;
const INPUT_WORK: f64 = 12.0;
const RESAMPLING_WORK: f64 = 40.0;
const RECEIVER_WORK: f64 = 40.0;
/// No header decodes with the rate further off than this share.
pub const HEADER_RATE_TOLERANCE: f64 = 3e-3;
/// A reading is clean if this share of its whole frames is intact.
const CLEAN_SHARE: f64 = 0.8;

/// What a reading gave, if at least one header decoded.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub reading: Reading,
    /// Frames that end within the trial, and those of them that passed their CRC.
    pub whole: usize,
    pub intact: usize,
    /// Means over the whole frames, or over the cut one if there is no other.
    pub snr_db: f64,
    pub cfo_hz: f64,
    /// Where the first frame starts and ends, in the excerpt's samples.
    pub first_frame: (f64, f64),
    pub longest_run: Option<FrameRun>,
}

impl Outcome {
    /// `frames` were found in `length` converted samples, from the excerpt's sample `start` on.
    fn of(
        reading: Reading,
        waveform: &Waveform,
        frames: &[Frame],
        start: usize,
        length: u64,
    ) -> Option<Self> {
        let first = frames.first()?.samples();
        let symbol = waveform.symbol_samples() as u64;
        let whole: Vec<_> = frames.iter().filter(|frame| frame.samples().end <= length + symbol).collect();
        let judged = if whole.is_empty() { frames.iter().collect() } else { whole.clone() };
        let mean =
            |of: fn(&Frame) -> f64| judged.iter().map(|frame| of(frame)).sum::<f64>() / judged.len() as f64;
        let in_excerpt =
            |position: u64| start as f64 + position as f64 * reading.rate_hz / waveform.sample_rate_hz();
        Some(Self {
            reading,
            whole: whole.len(),
            intact: whole.iter().filter(|frame| !frame.is_damaged()).count(),
            snr_db: mean(|frame| frame.snr().0),
            cfo_hz: mean(Frame::frequency_offset_hz),
            first_frame: (in_excerpt(first.start), in_excerpt(first.end)),
            longest_run: FrameRun::longest(frames, waveform, in_excerpt),
        })
    }

    pub fn is_clean(&self) -> bool {
        self.intact > 0 && self.intact as f64 >= CLEAN_SHARE * self.whole as f64
    }

    /// Whether it has more intact frames than `other`, or as many and an SNR that is `margin_db` higher.
    pub fn beats(&self, other: &Self, margin_db: f64) -> bool {
        (self.intact, self.snr_db) > (other.intact, other.snr_db + margin_db)
    }
}

/// Frames that follow each other without a pause.
#[derive(Clone, Copy, Debug)]
pub struct FrameRun {
    /// Where the first and the last start, in the excerpt's samples.
    pub first_start: f64,
    pub last_start: f64,
    /// The time from the one to the other, by their headers.
    pub seconds: f64,
}

impl FrameRun {
    /// The longest among `frames`, whose positions `in_excerpt` converts.
    fn longest(frames: &[Frame], waveform: &Waveform, in_excerpt: impl Fn(u64) -> f64) -> Option<Self> {
        let length = |frame: &Frame| (frame.samples().end - frame.samples().start) as f64;
        let follows = |earlier: &Frame, later: &Frame| {
            let gap = later.samples().start.abs_diff(earlier.samples().end) as f64;
            gap < (HEADER_RATE_TOLERANCE * length(earlier)).min(waveform.symbol_samples() as f64 / 2.0)
        };
        let runs = frames.chunk_by(follows).filter_map(|run| {
            let (last, earlier) = run.split_last()?;
            Some(Self {
                first_start: in_excerpt(earlier.first()?.samples().start),
                last_start: in_excerpt(last.samples().start),
                seconds: earlier.iter().map(length).sum::<f64>() / waveform.sample_rate_hz(),
            })
        });
        runs.max_by(|a, b| a.seconds.total_cmp(&b.seconds))
    }
}

/// Trials on one excerpt. When the work is spent, they find nothing more.
pub struct Trials {
    pub excerpt: Excerpt,
    pub work_left: f64,
}

impl Trials {
    /// What `reading` makes of the samples in `range`, as far as the excerpt has them.
    pub fn run(&mut self, reading: Reading, range: Range<usize>) -> Option<Outcome> {
        self.run_each(reading, &[reading.waveform], range).pop()
    }

    /// The same with each of `waveforms` in place of the reading's own, for one conversion.
    pub fn run_each(
        &mut self,
        reading: Reading,
        waveforms: &[Waveform],
        range: Range<usize>,
    ) -> Vec<Outcome> {
        if self.work_left <= 0.0 {
            return Vec::new();
        }
        let excerpt = self.excerpt.read_as(reading.format);
        let [start, end] = [range.start, range.end].map(|position| position.min(excerpt.len()));
        let bandwidth_hz = reading.waveform.bandwidth_hz();
        let modem_hz = modem_rate_hz(bandwidth_hz, reading.rate_hz);
        let resampling = if modem_hz == reading.rate_hz { 0.0 } else { RESAMPLING_WORK };
        let output_work =
            (resampling * modem_hz + RECEIVER_WORK * waveforms.len() as f64 * bandwidth_hz) / reading.rate_hz;
        self.work_left -= SETUP_WORK + (end - start) as f64 * (INPUT_WORK + output_work);

        let playback = Box::new(Playback { excerpt, rate_hz: reading.rate_hz, position: start, end });
        let Ok(modem) = reading.waveform.with_rates(bandwidth_hz, modem_hz) else { return Vec::new() };
        let mut source = reading.downconversion.apply(playback, &modem);
        let receiver = |&named: &Waveform| {
            let waveform = named.with_rates(bandwidth_hz, modem_hz).ok()?;
            Some((named, waveform, Receiver::new(waveform), Vec::new()))
        };
        let mut receivers: Vec<_> = waveforms.iter().filter_map(receiver).collect();
        let (mut buffer, mut converted) = (vec![Complex32::ZERO; BLOCK], 0);
        loop {
            let count = match source.read(&mut buffer) {
                Ok(Received::Samples(count)) => count,
                Ok(Received::Nothing) => continue,
                Ok(Received::End) | Err(_) => break,
            };
            converted += count as u64;
            for (_, _, receiver, frames) in &mut receivers {
                frames.extend(receiver.push(&buffer[..count]));
            }
        }
        let outcomes = receivers.into_iter().filter_map(|(named, waveform, receiver, mut frames)| {
            frames.extend(receiver.finish());
            Outcome::of(Reading { waveform: named, ..reading }, &waveform, &frames, start, converted)
        });
        outcomes.collect()
    }
}

/// Part of an excerpt as a radio.
struct Playback {
    excerpt: Excerpt,
    rate_hz: f64,
    position: usize,
    end: usize,
}

impl SampleSource for Playback {
    fn sample_rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        let count = buffer.len().min(self.end - self.position);
        self.excerpt.decode(self.position, &mut buffer[..count]);
        self.position += count;
        Ok(if count == 0 { Received::End } else { Received::Samples(count) })
    }
}
