//! One pass over a recording, with a receiver for each link, air format and shaping.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Result, bail};
use num_complex::Complex32;

use super::entry::Entry;
use super::listing::Listing;
use crate::dsp::clipping::Clipping;
use crate::flowgraph::Shared;
use crate::mac::Tally;
use crate::phy::{Frame, MAX_PAYLOAD, Mcs, Receiver, Waveform};
use crate::radio::convert::{Downconversion, at_modem_rate, tap_source};
use crate::radio::diagnosis::{Diagnosis, Evidence, ExcerptRecorder, Reading, every_waveform};
use crate::radio::{Coverage, Received, SampleSource};
use crate::report::spectrogram::Spectrogram;
use crate::spectrum::{ChannelMask, Link};

/// Samples read at once.
const BLOCK: usize = 1 << 14;

/// What is taken from the recording's own samples, before they are shifted and resampled.
pub struct Measurements {
    pub spectrogram: Spectrogram,
    pub clipping: Clipping,
    excerpts: Option<ExcerptRecorder>,
    decodes_well: bool,
}

pub struct Scan {
    pub reading: Reading,
    pub measurements: Shared<Measurements>,
    /// For each link, air format and shaping.
    tallies: Vec<(Waveform, Tally)>,
    /// Frames that are not listed yet, by their start.
    waiting: Vec<Entry>,
}

impl Scan {
    pub fn new(reading: Reading) -> Result<Self> {
        let waveform = at_modem_rate(reading.waveform, reading.rate_hz)?;
        let offset_hz = reading.downconversion.offset_hz - Coverage::of(&waveform).centre_hz;
        let carrier = Downconversion { offset_hz, ..reading.downconversion };
        let measurements = Measurements {
            spectrogram: Spectrogram::new(reading.rate_hz, waveform.bandwidth_hz(), carrier),
            clipping: Clipping::default(),
            excerpts: Some(ExcerptRecorder::new(&reading)),
            decodes_well: false,
        };
        let tallies =
            every_waveform(waveform, Link::EVERY).into_iter().map(|each| (each, Tally::default())).collect();
        Ok(Self { reading, measurements: Shared::new(measurements), tallies, waiting: Vec::new() })
    }

    /// Lists the frames of `source` by their starting time.
    pub fn run(
        &mut self,
        source: Box<dyn SampleSource>,
        stop: &AtomicBool,
        listing: &mut Listing,
    ) -> Result<()> {
        let mut receivers: Vec<_> =
            self.tallies.iter().map(|&(waveform, _)| Receiver::new(waveform)).collect();
        let outcome = self.receive(source, &mut receivers, stop, listing);
        for (index, receiver) in receivers.into_iter().enumerate() {
            self.enqueue(index, &receiver.finish());
        }
        self.list_until(f64::INFINITY, listing).and(outcome)
    }

    /// What is wrong, judged by the link that does best.
    pub fn diagnose(&self) -> Option<Diagnosis> {
        let standing = |tally: &Tally| (tally.frames == 0, (100.0 * tally.loss()) as u8);
        let (waveform, tally) = self.tallies.iter().min_by_key(|(_, tally)| standing(tally))?;
        let mut measurements = self.measurements.lock();
        let evidence = Evidence {
            known_links: &[],
            given: Reading { waveform: *waveform, ..self.reading },
            is_rate_certain: false,
            excerpts: &measurements.excerpts.take()?.finish(),
            tally,
            clipped_share: measurements.clipping.share(),
            foreign_version: None,
        };
        evidence.diagnose().diagnosis
    }

    fn receive(
        &mut self,
        source: Box<dyn SampleSource>,
        receivers: &mut [Receiver],
        stop: &AtomicBool,
        listing: &mut Listing,
    ) -> Result<()> {
        let shared = self.measurements.clone();
        let measured = tap_source(source, move |source, samples| {
            let Measurements { spectrogram, clipping, excerpts, decodes_well } = &mut *shared.lock();
            spectrogram.push(samples);
            clipping.push(samples);
            if let Some(excerpts) = excerpts {
                excerpts.push(source, samples, *decodes_well);
            }
        });
        let rate_hz = self.tallies[0].0.sample_rate_hz();
        let mut source = self.reading.downconversion.apply(measured, &self.tallies[0].0);
        // A frame is found at its end, so others wait until none that began before them can be under way.
        let longest = self.tallies.iter().map(|(waveform, _)| longest_frame_seconds(waveform));
        let delay_seconds = 2.0 * longest.fold(0.0, f64::max);
        let (mut buffer, mut seconds) = (vec![Complex32::ZERO; BLOCK], 0.0);
        loop {
            let count = match source.read(&mut buffer) {
                _ if stop.load(Ordering::Relaxed) => bail!("interrupted"),
                Ok(Received::Samples(count)) => count,
                Ok(Received::Nothing) => continue,
                ended => return ended.map(drop),
            };
            seconds += count as f64 / rate_hz;
            for (index, receiver) in receivers.iter_mut().enumerate() {
                self.enqueue(index, &receiver.push(&buffer[..count]));
            }
            self.measurements.lock().decodes_well =
                self.tallies.iter().any(|(_, tally)| tally.decodes_well());
            self.list_until(seconds - delay_seconds, listing)?;
        }
    }

    fn enqueue(&mut self, receiver: usize, frames: &[Frame]) {
        let (waveform, tally) = &mut self.tallies[receiver];
        for frame in frames {
            tally.count(frame);
            let entry = Entry::of(frame, waveform);
            let place = self.waiting.partition_point(|other| other.start_seconds <= entry.start_seconds);
            self.waiting.insert(place, entry);
        }
    }

    fn list_until(&mut self, seconds: f64, listing: &mut Listing) -> Result<()> {
        let settled = self.waiting.partition_point(|entry| entry.start_seconds < seconds);
        self.waiting.drain(..settled).try_for_each(|entry| {
            self.measurements.lock().spectrogram.mark(entry.mark());
            listing.add(&entry)
        })
    }
}

fn longest_frame_seconds(waveform: &Waveform) -> f64 {
    8.0 * MAX_PAYLOAD as f64 / waveform.air_rate_bps(ChannelMask::from_bits(1), Mcs::ALL[0], MAX_PAYLOAD)
}
