//! Sources and sinks at another rate or frequency than their own.

use std::time::{Duration, Instant};

use anyhow::Result;
use num_complex::Complex32;

use super::{Annotation, Coverage, GainControl, GainStep, Received, SampleSink, SampleSource, StreamHealth};
use crate::dsp::mixer::Mixer;
use crate::dsp::resample::{DEFAULT_BAND_HZ, Resampler};
use crate::io::error::usage;
use crate::phy::Waveform;
use crate::spectrum::{ChannelMask, Decibels};

/// The most samples of the faster stream that are held at once.
const CHUNK: usize = 1 << 15;
/// How long a read goes on asking a source whose samples complete no output.
const READ_TIMEOUT: Duration = Duration::from_millis(10);
/// The largest |I| or |Q| that a converted sink is given.
const PEAK: f32 = 0.9999;

/// The rate that the modem works at for a radio at `rate_hz`: the bandwidth if that is no less, else twice that.
pub fn modem_rate_hz(bandwidth_hz: f64, rate_hz: f64) -> f64 {
    if rate_hz / bandwidth_hz < 1.0 + 1e-9 { bandwidth_hz } else { 2.0 * bandwidth_hz }
}

/// `waveform` at the rate that the modem works at for a radio at `rate_hz`.
pub fn at_modem_rate(waveform: Waveform, rate_hz: f64) -> Result<Waveform> {
    let bandwidth_hz = waveform.bandwidth_hz();
    let least_hz = Coverage::of(&waveform).least_rate_hz;
    if rate_hz < least_hz && waveform.window() != ChannelMask::FULL {
        return Err(usage(format!(
            "a rate of {rate_hz} Hz is too low for the window {}, which needs {least_hz} Hz or more",
            waveform.window()
        )));
    }
    if rate_hz < least_hz {
        return Err(usage(format!(
            "a rate of {rate_hz} Hz cannot hold the bandwidth of {bandwidth_hz} Hz (see --rate and --bandwidth)"
        )));
    }
    Ok(waveform.with_rates(bandwidth_hz, modem_rate_hz(bandwidth_hz, rate_hz))?)
}

/// The modem's side of a conversion.
#[derive(Clone, Copy)]
struct Modem {
    rate_hz: f64,
    /// The middle and the width of the part of its samples that the radio carries.
    centre_hz: f64,
    width_hz: f64,
}

impl Modem {
    /// It works at twice its signal's width, or at the default width itself.
    fn at(rate_hz: f64) -> Self {
        Self { rate_hz, centre_hz: 0.0, width_hz: (rate_hz / 2.0).max(DEFAULT_BAND_HZ) }
    }

    fn of(waveform: &Waveform) -> Self {
        let (whole, Coverage { centre_hz, width_hz, .. }) =
            (Self::at(waveform.sample_rate_hz()), Coverage::of(waveform));
        if width_hz < waveform.bandwidth_hz() { Self { centre_hz, width_hz, ..whole } } else { whole }
    }
}

/// What moves samples at `rate_hz` up by `hz`, unless that is nothing.
fn mixer(hz: f64, rate_hz: f64) -> Option<Mixer> {
    (hz != 0.0).then(|| Mixer::new(hz / rate_hz))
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
    /// Whether [`Self::apply`] does anything to samples at `rate_hz`.
    pub fn changes(self, rate_hz: f64, waveform: &Waveform) -> bool {
        let modem = Modem::of(waveform);
        self != Self::default() || rate_hz != modem.rate_hz || modem.centre_hz != 0.0
    }

    /// `source` as the modem of `waveform` takes it: at its rate, upright, and with the carrier at zero.
    pub fn apply(self, source: Box<dyn SampleSource>, waveform: &Waveform) -> Box<dyn SampleSource> {
        let upright = if self.invert { tap_source(source, |_, samples| swap_iq(samples)) } else { source };
        let modem = Modem::of(waveform);
        let centred = ConvertedSource::wrap(upright, modem, self.offset_hz);
        match mixer(modem.centre_hz, modem.rate_hz) {
            Some(mut mixer) => tap_source(centred, move |_, samples| mixer.shift(samples)),
            None => centred,
        }
    }

    /// The other way: a sink that takes the modem's samples, and gives `sink` what [`Self::apply`] undoes.
    pub fn upconvert(self, sink: Box<dyn SampleSink>, waveform: &Waveform) -> Box<dyn SampleSink> {
        ConvertedSink::wrap(sink, Modem::of(waveform), self)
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
    ConvertedSource::wrap(source, Modem::at(to_rate_hz), offset_hz)
}

/// A sink that takes samples at `from_rate_hz` and gives them to `sink` at its own rate.
pub fn convert_sink(sink: Box<dyn SampleSink>, from_rate_hz: f64) -> Box<dyn SampleSink> {
    ConvertedSink::wrap(sink, Modem::at(from_rate_hz), Downconversion::default())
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
    fn wrap(source: Box<dyn SampleSource>, modem: Modem, offset_hz: f64) -> Box<dyn SampleSource> {
        let from_hz = source.sample_rate_hz();
        if from_hz == modem.rate_hz && offset_hz == 0.0 {
            return source;
        }
        Box::new(Self {
            source,
            rate_hz: modem.rate_hz,
            mixer: mixer(-offset_hz, from_hz),
            resampler: Resampler::with_band(from_hz, modem.rate_hz, modem.width_hz),
            input: vec![Complex32::ZERO; chunk_length(from_hz, modem.rate_hz)],
            output: Vec::new(),
            given: 0,
            ended: false,
        })
    }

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
    modem: Modem,
    place: Downconversion,
    /// The one centres a window before the resampler, and the other applies the offset after it.
    centring: Option<Mixer>,
    mixer: Option<Mixer>,
    resampler: Resampler,
    input: Vec<Complex32>,
    output: Vec<Complex32>,
}

impl ConvertedSink {
    fn wrap(sink: Box<dyn SampleSink>, modem: Modem, place: Downconversion) -> Box<dyn SampleSink> {
        let to_hz = sink.sample_rate_hz();
        if to_hz == modem.rate_hz && modem.centre_hz == 0.0 && place == Downconversion::default() {
            return sink;
        }
        Box::new(Self {
            sink,
            modem,
            place,
            centring: mixer(-modem.centre_hz, modem.rate_hz),
            mixer: mixer(place.offset_hz, to_hz),
            resampler: Resampler::with_band(modem.rate_hz, to_hz, modem.width_hz),
            input: Vec::new(),
            output: Vec::new(),
        })
    }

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
        self.modem.rate_hz
    }

    fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        samples.chunks(chunk_length(self.modem.rate_hz, self.sink.sample_rate_hz())).try_for_each(|chunk| {
            let mut chunk = chunk;
            if let Some(centring) = &mut self.centring {
                chunk.clone_into(&mut self.input);
                centring.shift(&mut self.input);
                chunk = &self.input;
            }
            self.resampler.process(chunk, &mut self.output);
            self.pass_on()
        })
    }

    fn end_burst(&mut self) -> Result<()> {
        self.flush()?;
        self.sink.end_burst()
    }

    fn annotate(&mut self, annotation: Annotation) {
        let [low_hz, high_hz] =
            <[f64; 2]>::from(annotation.band_hz).map(|hz| hz + self.place.offset_hz - self.modem.centre_hz);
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
