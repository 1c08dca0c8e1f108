//! What every radio looks like to a flowgraph.

use std::ops::{Range, RangeInclusive};

use anyhow::{Result, bail};
use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::encoding::Encoding;
use crate::phy::{Frame, Mcs, Waveform};
use crate::spectrum::{ChannelMask, Decibels, SUBCARRIERS};

/// The outcome of one [`SampleSource::read`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Received {
    /// This many samples, at least one, are at the start of the buffer.
    Samples(usize),
    /// Nothing arrived in time; ask again.
    Nothing,
    /// The stream is over.
    End,
}

/// Faults that a stream has met and recovered from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct StreamHealth {
    /// Times that the device's receive buffer overflowed.
    pub overflows: u64,
    /// Breaks in the received timestamps.
    pub gaps: u64,
    /// Samples that those breaks lost.
    pub samples_lost: u64,
    /// Times that the device ran out of samples to send.
    pub underruns: u64,
}

/// A span of a stream that is worth a label in a recording: one frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Annotation {
    /// Seconds from the start of the stream.
    pub start_seconds: f64,
    pub seconds: f64,
    /// The lowest and highest frequency that it occupies, relative to the carrier.
    pub band_hz: (f64, f64),
    pub label: String,
    pub comment: String,
}

impl Annotation {
    /// The label of a frame that was found in a stream of `length` samples.
    pub fn of_received(waveform: &Waveform, frame: &Frame, length: u64) -> Self {
        let content = frame.envelope().map_or("damaged".to_owned(), |(envelope, _)| envelope.describe());
        let samples = frame.samples().start.min(length)..frame.samples().end.min(length);
        Self::of_frame(waveform, samples, frame.channels(), frame.mcs(), &content)
    }

    /// The label of a frame that takes `samples` of a stream at the waveform's rate.
    pub fn of_frame(
        waveform: &Waveform,
        samples: Range<u64>,
        channels: ChannelMask,
        mcs: Mcs,
        content: &str,
    ) -> Self {
        let used = || channels.subcarriers().chain(waveform.sync_subcarriers());
        let (low, high) = used().min().zip(used().max()).unwrap_or_default();
        let spacing_hz = waveform.bandwidth_hz() / SUBCARRIERS as f64;
        Self {
            start_seconds: samples.start as f64 / waveform.sample_rate_hz(),
            seconds: (samples.end - samples.start) as f64 / waveform.sample_rate_hz(),
            band_hz: ((f64::from(low) - 0.5) * spacing_hz, (f64::from(high) + 0.5) * spacing_hz),
            label: waveform.link().to_string(),
            comment: format!("{content}, channels {channels}, {mcs}"),
        }
    }
}

/// The gain of a receiver that can change it while it streams. Samples are counted as
/// [`SampleSource::read`] gives them, from 0 and with the lost ones.
#[derive(Clone, Debug, PartialEq)]
pub struct GainControl {
    pub gain: Decibels,
    pub range_db: RangeInclusive<f64>,
    /// The resolution of its analogue-to-digital converter.
    pub converter_bits: u32,
    /// The first sample for which a step could still be ordered now.
    pub earliest_sample: u64,
}

/// A change of gain that has been ordered.
#[derive(Clone, Debug, PartialEq)]
pub struct GainStep {
    /// What the device made of the gain that was asked for.
    pub gain: Decibels,
    /// Samples before these have the old gain and samples after them the new. None has been read yet.
    pub samples: Range<u64>,
}

/// Where a receiver gets its samples. It is used from one thread at a time.
pub trait SampleSource: Send {
    /// The rate of the samples that [`SampleSource::read`] gives.
    fn sample_rate_hz(&self) -> f64;

    /// Gives what has arrived, without waiting to fill `buffer`, and returns within about 100 ms
    /// even if nothing has. Samples that a radio lost come as zeros, so that time stays true.
    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received>;

    /// The frequency that a recording says it was made at.
    fn centre_hz(&self) -> Option<f64> {
        None
    }

    /// The bytes from which the last read made `samples`, and what they were taken to be. `None` for a
    /// source whose format cannot have been mistaken.
    fn stored_bytes<'a>(&'a self, _samples: &'a [Complex32]) -> Option<(Encoding, &'a [u8])> {
        None
    }

    /// `None` for a source that has no gain to steer. It is cheap enough to ask at every read.
    fn gain_control(&self) -> Option<GainControl> {
        None
    }

    /// Changes the gain at the sample `at_sample` where the device can time a command, and else at once.
    /// It does not wait for that sample. The caller orders no step until it has read past the last one.
    fn step_gain(&mut self, _gain: Decibels, _at_sample: u64) -> Result<GainStep> {
        bail!("this radio has no gain to steer")
    }

    fn health(&self) -> StreamHealth {
        StreamHealth::default()
    }
}

/// Where a transmitter puts its samples. It is used from one thread at a time.
pub trait SampleSink: Send {
    /// The rate of the samples that [`SampleSink::write`] takes.
    fn sample_rate_hz(&self) -> f64;

    /// Takes all of `samples`, waiting for room if need be. The first write starts a burst.
    fn write(&mut self, samples: &[Complex32]) -> Result<()>;

    /// Nothing more follows for now: sends on whatever is held back. A later write starts a new burst.
    fn end_burst(&mut self) -> Result<()> {
        Ok(())
    }

    /// Labels a span of the stream, where the sink can store that. Calls come in time order.
    fn annotate(&mut self, _annotation: Annotation) {}

    /// Ends the stream, and reports any failure that was still pending.
    fn finish(&mut self) -> Result<()>;

    /// How long a written sample waits, at most, before it is on the air. `None` for a sink that
    /// takes samples as fast as they come.
    fn queue_seconds(&self) -> Option<f64> {
        None
    }

    fn health(&self) -> StreamHealth {
        StreamHealth::default()
    }
}
