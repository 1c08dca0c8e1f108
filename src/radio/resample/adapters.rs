//! Sources and sinks at another rate than their own.

use std::time::{Duration, Instant};

use anyhow::Result;
use num_complex::Complex32;

use super::mixer::Mixer;
use super::{DEFAULT_BAND_HZ, Resampler};
use crate::radio::{Annotation, Received, SampleSink, SampleSource, StreamHealth};

/// The most samples of the faster stream that are held at once.
const CHUNK: usize = 1 << 15;
/// How long a read goes on asking a source whose samples complete no output.
const PATIENCE: Duration = Duration::from_millis(10);
/// The largest |I| or |Q| that a converted sink is given.
const PEAK: f32 = 0.9999;

/// The modem works at twice its signal's width, or at the default width itself.
fn resampler(from_hz: f64, to_hz: f64, modem_hz: f64) -> Resampler {
    Resampler::with_band(from_hz, to_hz, (modem_hz / 2.0).max(DEFAULT_BAND_HZ))
}

/// How many input samples to take at once.
fn chunk_length(from_hz: f64, to_hz: f64) -> usize {
    ((CHUNK as f64 * from_hz / to_hz) as usize).clamp(1, CHUNK)
}

/// `source` at `to_rate_hz`, with what lay `offset_hz` above its centre moved to zero.
pub fn convert_source(
    source: Box<dyn SampleSource>,
    to_rate_hz: f64,
    offset_hz: f64,
) -> Box<dyn SampleSource> {
    let from_hz = source.sample_rate_hz();
    if from_hz == to_rate_hz && offset_hz == 0.0 {
        return source;
    }
    Box::new(ConvertedSource {
        source,
        rate_hz: to_rate_hz,
        mixer: (offset_hz != 0.0).then(|| Mixer::new(-offset_hz / from_hz)),
        resampler: resampler(from_hz, to_rate_hz, to_rate_hz),
        input: vec![Complex32::ZERO; chunk_length(from_hz, to_rate_hz)],
        output: Vec::new(),
        given: 0,
        ended: false,
    })
}

/// A sink that takes samples at `from_rate_hz` and gives them to `sink` at its own rate. Interpolation can
/// overshoot a transmitter's peaks, so I and Q are clipped just below full scale.
pub fn convert_sink(sink: Box<dyn SampleSink>, from_rate_hz: f64) -> Box<dyn SampleSink> {
    let to_hz = sink.sample_rate_hz();
    if to_hz == from_rate_hz {
        return sink;
    }
    let resampler = resampler(from_rate_hz, to_hz, from_rate_hz);
    Box::new(ConvertedSink { sink, rate_hz: from_rate_hz, resampler, output: Vec::new() })
}

struct ConvertedSource {
    source: Box<dyn SampleSource>,
    rate_hz: f64,
    mixer: Option<Mixer>,
    resampler: Resampler,
    input: Vec<Complex32>,
    output: Vec<Complex32>,
    /// How much of `output` has been read.
    given: usize,
    ended: bool,
}

impl ConvertedSource {
    fn refill(&mut self) -> Result<()> {
        self.output.clear();
        self.given = 0;
        let start = Instant::now();
        while !self.ended {
            match self.source.read(&mut self.input)? {
                Received::Samples(count) => {
                    if let Some(mixer) = &mut self.mixer {
                        mixer.shift(&mut self.input[..count]);
                    }
                    self.resampler.process(&self.input[..count], &mut self.output);
                }
                Received::Nothing => break,
                Received::End => {
                    self.resampler.flush(&mut self.output);
                    self.ended = true;
                }
            }
            if !self.output.is_empty() || start.elapsed() > PATIENCE {
                break;
            }
        }
        Ok(())
    }
}

impl SampleSource for ConvertedSource {
    fn sample_rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        if self.given == self.output.len() {
            self.refill()?;
        }
        let count = buffer.len().min(self.output.len() - self.given);
        buffer[..count].copy_from_slice(&self.output[self.given..][..count]);
        self.given += count;
        Ok(match count {
            0 if self.ended && self.output.is_empty() => Received::End,
            0 => Received::Nothing,
            _ => Received::Samples(count),
        })
    }

    fn health(&self) -> StreamHealth {
        self.source.health()
    }
}

struct ConvertedSink {
    sink: Box<dyn SampleSink>,
    rate_hz: f64,
    resampler: Resampler,
    output: Vec<Complex32>,
}

impl ConvertedSink {
    fn pass_on(&mut self) -> Result<()> {
        // An empty write would start a burst.
        if self.output.is_empty() {
            return Ok(());
        }
        for value in bytemuck::cast_slice_mut::<_, f32>(&mut self.output) {
            *value = value.clamp(-PEAK, PEAK);
        }
        let outcome = self.sink.write(&self.output);
        self.output.clear();
        outcome
    }

    fn flush(&mut self) -> Result<()> {
        self.resampler.flush(&mut self.output);
        self.pass_on()
    }
}

impl SampleSink for ConvertedSink {
    fn sample_rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        samples.chunks(chunk_length(self.rate_hz, self.sink.sample_rate_hz())).try_for_each(|chunk| {
            self.resampler.process(chunk, &mut self.output);
            self.pass_on()
        })
    }

    fn end_burst(&mut self) -> Result<()> {
        self.flush()?;
        self.sink.end_burst()
    }

    fn annotate(&mut self, annotation: Annotation) {
        self.sink.annotate(annotation);
    }

    fn finish(&mut self) -> Result<()> {
        // The sink is finished even if the tail could not be written.
        self.flush().and(self.sink.finish())
    }

    fn queue_seconds(&self) -> Option<f64> {
        self.sink.queue_seconds()
    }

    fn health(&self) -> StreamHealth {
        self.sink.health()
    }
}
