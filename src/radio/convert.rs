//! Sources and sinks at another rate or frequency than their own.

use std::time::{Duration, Instant};

use anyhow::Result;
use num_complex::Complex32;

use super::{Annotation, GainControl, GainStep, Received, SampleSink, SampleSource, StreamHealth};
use crate::dsp::mixer::Mixer;
use crate::dsp::resample::{DEFAULT_BAND_HZ, Resampler};
use crate::spectrum::Decibels;

/// The most samples of the faster stream that are held at once.
const CHUNK: usize = 1 << 15;
/// How long a read goes on asking a source whose samples complete no output.
const READ_TIMEOUT: Duration = Duration::from_millis(10);
/// The largest |I| or |Q| that a converted sink is given.
const PEAK: f32 = 0.9999;

/// The modem works at twice its signal's width, or at the default width itself.
fn resampler(from_hz: f64, to_hz: f64, modem_hz: f64) -> Resampler {
    Resampler::with_band(from_hz, to_hz, (modem_hz / 2.0).max(DEFAULT_BAND_HZ))
}

/// The rate that the modem works at for a radio at `rate_hz`: the bandwidth if that is it, else twice that.
pub fn modem_rate_hz(bandwidth_hz: f64, rate_hz: f64) -> f64 {
    if (rate_hz / bandwidth_hz - 1.0).abs() < 1e-9 { bandwidth_hz } else { 2.0 * bandwidth_hz }
}

/// How many input samples to take at once.
fn chunk_length(from_hz: f64, to_hz: f64) -> usize {
    ((CHUNK as f64 * from_hz / to_hz) as usize).clamp(1, CHUNK)
}

/// Where a signal lies in a radio's samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Downconversion {
    /// Whether the spectrum is mirrored, as it is when I and Q are swapped. This is undone first.
    pub invert: bool,
    /// How far above the centre the signal then lies.
    pub offset_hz: f64,
}

impl Downconversion {
    /// `source` at `to_rate_hz`, with the signal upright and at zero.
    pub fn apply(self, source: Box<dyn SampleSource>, to_rate_hz: f64) -> Box<dyn SampleSource> {
        let upright = if self.invert { tap_source(source, |_, samples| swap_iq(samples)) } else { source };
        convert_source(upright, to_rate_hz, self.offset_hz)
    }

    /// The other way: a sink that takes samples at `from_rate_hz`, and gives `sink` what [`Self::apply`] undoes.
    pub fn upconvert(self, sink: Box<dyn SampleSink>, from_rate_hz: f64) -> Box<dyn SampleSink> {
        let to_hz = sink.sample_rate_hz();
        if to_hz == from_rate_hz && self == Self::default() {
            return sink;
        }
        Box::new(ConvertedSink {
            sink,
            rate_hz: from_rate_hz,
            place: self,
            resampler: resampler(from_rate_hz, to_hz, from_rate_hz),
            mixer: (self.offset_hz != 0.0).then(|| Mixer::new(self.offset_hz / to_hz)),
            output: Vec::new(),
        })
    }
}

/// Mirrors the spectrum.
pub fn swap_iq(samples: &mut [Complex32]) {
    samples.iter_mut().for_each(|sample| *sample = Complex32::new(sample.im, sample.re));
}

/// `source`, with the samples of each read shown to `tap`, which may change them.
pub fn tap_source(
    source: Box<dyn SampleSource>,
    tap: impl FnMut(&dyn SampleSource, &mut [Complex32]) + Send + 'static,
) -> Box<dyn SampleSource> {
    Box::new(TappedSource { source, tap })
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

/// A sink that takes samples at `from_rate_hz` and gives them to `sink` at its own rate.
pub fn convert_sink(sink: Box<dyn SampleSink>, from_rate_hz: f64) -> Box<dyn SampleSink> {
    Downconversion::default().upconvert(sink, from_rate_hz)
}

/// Clips I and Q just below full scale, which a sum or an interpolation can overshoot.
pub fn limit(samples: &mut [Complex32]) {
    bytemuck::cast_slice_mut::<_, f32>(samples)
        .iter_mut()
        .for_each(|value| *value = value.clamp(-PEAK, PEAK));
}

struct TappedSource<Tap> {
    source: Box<dyn SampleSource>,
    tap: Tap,
}

impl<Tap: FnMut(&dyn SampleSource, &mut [Complex32]) + Send> SampleSource for TappedSource<Tap> {
    fn sample_rate_hz(&self) -> f64 {
        self.source.sample_rate_hz()
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        let received = self.source.read(buffer)?;
        if let Received::Samples(count) = received {
            (self.tap)(&*self.source, &mut buffer[..count]);
        }
        Ok(received)
    }

    fn gain_control(&self) -> Option<GainControl> {
        self.source.gain_control()
    }

    fn step_gain(&mut self, gain: Decibels, at_sample: u64) -> Result<GainStep> {
        self.source.step_gain(gain, at_sample)
    }

    fn health(&self) -> StreamHealth {
        self.source.health()
    }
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
            if !self.output.is_empty() || start.elapsed() > READ_TIMEOUT {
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
    place: Downconversion,
    resampler: Resampler,
    mixer: Option<Mixer>,
    output: Vec<Complex32>,
}

impl ConvertedSink {
    fn pass_on(&mut self) -> Result<()> {
        // An empty write would start a burst.
        if self.output.is_empty() {
            return Ok(());
        }
        if let Some(mixer) = &mut self.mixer {
            mixer.shift(&mut self.output);
        }
        limit(&mut self.output);
        if self.place.invert {
            swap_iq(&mut self.output);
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
        let [low_hz, high_hz] = <[f64; 2]>::from(annotation.band_hz).map(|hz| hz + self.place.offset_hz);
        let band_hz = if self.place.invert { (-high_hz, -low_hz) } else { (low_hz, high_hz) };
        self.sink.annotate(Annotation { band_hz, ..annotation });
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

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use super::*;
    use crate::dsp::resample::tests::{SECONDS, error_db, tone};

    /// Gives its samples in pieces, with a pause after each.
    struct Trickle {
        rate_hz: f64,
        samples: Vec<Complex32>,
        pause: bool,
    }

    impl SampleSource for Trickle {
        fn sample_rate_hz(&self) -> f64 {
            self.rate_hz
        }

        fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
            self.pause = !self.pause;
            let count = buffer.len().min(self.samples.len()).min(777);
            Ok(match count {
                0 => Received::End,
                _ if self.pause => Received::Nothing,
                _ => {
                    buffer[..count].copy_from_slice(self.samples.drain(..count).as_slice());
                    Received::Samples(count)
                }
            })
        }

        fn health(&self) -> StreamHealth {
            StreamHealth { gaps: 3, ..StreamHealth::default() }
        }
    }

    #[test]
    fn a_source_is_shifted_and_then_resampled() {
        let cases = [(25e6, 2e6, 7.3e6, 0.5e6), (2e6, 2e6, -0.3e6, 0.5e6), (10.24e6, 20e6, 0.0, -5e6)];
        for (from_hz, to_hz, offset_hz, edge_hz) in cases {
            let source =
                Trickle { rate_hz: from_hz, samples: tone(offset_hz + edge_hz, from_hz), pause: false };
            let mut source = convert_source(Box::new(source), to_hz, offset_hz);
            assert_eq!((source.sample_rate_hz(), source.health().gaps), (to_hz, 3));
            let (mut output, mut buffer) = (Vec::new(), [Complex32::ZERO; 50]);
            loop {
                match source.read(&mut buffer).unwrap() {
                    Received::Samples(count) => output.extend_from_slice(&buffer[..count]),
                    Received::Nothing => {}
                    Received::End => break,
                }
            }
            assert_eq!(output.len(), (SECONDS * to_hz) as usize);
            assert!(error_db(&output, &tone(edge_hz, to_hz)) < -70.0, "{from_hz}");
        }
    }

    /// Notes each call, with the samples written before it.
    struct Diary(usize, Arc<Mutex<Vec<(&'static str, usize)>>>);

    impl Diary {
        fn note(&mut self, call: &'static str) -> Result<()> {
            self.1.lock().unwrap().push((call, self.0));
            Ok(())
        }
    }

    impl SampleSink for Diary {
        fn sample_rate_hz(&self) -> f64 {
            2.4e6
        }

        fn write(&mut self, samples: &[Complex32]) -> Result<()> {
            assert!(!samples.is_empty() && samples.iter().all(|sample| sample.re.abs() < 1.0));
            self.0 += samples.len();
            Ok(())
        }

        fn end_burst(&mut self) -> Result<()> {
            self.note("end")
        }

        fn annotate(&mut self, _annotation: Annotation) {
            self.note("annotate").unwrap();
        }

        fn finish(&mut self) -> Result<()> {
            self.note("finish")
        }

        fn queue_seconds(&self) -> Option<f64> {
            Some(0.05)
        }
    }

    #[test]
    fn a_sink_gets_each_burst_whole_and_below_full_scale() {
        let calls = Arc::default();
        let mut sink = convert_sink(Box::new(Diary(0, Arc::clone(&calls))), 2e6);
        assert_eq!((sink.sample_rate_hz(), sink.queue_seconds()), (2e6, Some(0.05)));
        let (label, comment) = Default::default();
        sink.annotate(Annotation { start_seconds: 0.0, seconds: 1.0, band_hz: (0.0, 1.0), label, comment });
        sink.write(&[Complex32::new(0.99, 0.0); 1000]).unwrap();
        sink.end_burst().unwrap();
        sink.write(&[Complex32::new(0.5, 0.0); 5]).unwrap();
        sink.finish().unwrap();
        assert_eq!(*calls.lock().unwrap(), [("annotate", 0), ("end", 1200), ("finish", 1206)]);
    }
}
