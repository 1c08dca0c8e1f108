//! The block that takes samples from a radio.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex32;

use super::{RadioStatus, RxLink, RxOptions, RxStatus};
use crate::dsp::clipping::Clipping;
use crate::flowgraph::runtime::{Failure, Shared};
use crate::flowgraph::stream_item::buffered;
use crate::mac::Ending;
use crate::phy::Waveform;
use crate::phy::kernels::Demodulator;
use crate::radio::agc::{AgcHost, with_agc};
use crate::radio::convert::tap_source;
use crate::radio::{Received, SampleSource};
use crate::spectrum::Decibels;

/// The most samples read at once.
const READ: usize = 16_384;

#[derive(Block)]
pub struct RadioSource {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    radio: Box<dyn SampleSource>,
    samples_left: u64,
    senses: bool,
    stop: Arc<AtomicBool>,
    watch: Watch,
    failure: Failure,
}

/// The radio's status and its links'.
#[derive(Clone)]
struct Watch {
    radio: Shared<RadioStatus>,
    links: Vec<RxLink>,
}

impl Watch {
    /// Takes the radio's own samples.
    fn see(&self, radio: &dyn SampleSource, samples: &[Complex32]) {
        self.radio.lock().clipping.push(samples);
        for link in &self.links {
            if let RxStatus { excerpts: Some(excerpts), tally, .. } = &mut *link.status.lock() {
                excerpts.push(radio, samples, tally.decodes_well());
            }
        }
    }

    fn all_links(&self, holds: impl Fn(&RxStatus) -> bool) -> bool {
        self.links.iter().all(|link| holds(&link.status.lock()))
    }
}

impl AgcHost for Watch {
    fn latest_frame(&self) -> Option<Range<f64>> {
        let frames = self.links.iter().filter_map(|link| {
            let seconds = |position: i64| position as f64 / link.waveform.sample_rate_hz();
            link.status.lock().latest_frame.clone().map(|frame| seconds(frame.start)..seconds(frame.end))
        });
        frames.max_by(|a, b| a.end.total_cmp(&b.end))
    }

    fn note_gain(&mut self, gain: Decibels) {
        let mut status = self.radio.lock();
        let Some(before) = status.gain.replace(gain) else { return };
        status.gain_steps += 1;
        if gain.0 < before.0 {
            status.clipping = Clipping::default();
        }
    }
}

impl RadioSource {
    pub(super) fn new(
        radio: Box<dyn SampleSource>,
        waveform: &Waveform,
        options: &RxOptions,
        status: &Shared<RadioStatus>,
        links: &[RxLink],
        failure: &Failure,
    ) -> Self {
        let seconds = options.duration.map_or(f64::INFINITY, |duration| duration.as_secs_f64());
        let watch = Watch { radio: status.clone(), links: links.to_vec() };
        let tap = watch.clone();
        let radio = tap_source(radio, move |radio, samples| tap.see(radio, samples));
        let radio = if options.has_agc { with_agc(radio, watch.clone()) } else { radio };
        Self {
            // The data path works in this buffer, so it holds a whole segment and one read more.
            output: buffered(Demodulator::memory(waveform) + READ),
            radio: options.downconversion.apply(radio, waveform),
            samples_left: (seconds * waveform.sample_rate_hz()).round() as u64,
            senses: options.senses,
            stop: options.stop.clone(),
            watch,
            failure: failure.clone(),
        }
    }

    fn is_over(&self) -> bool {
        self.samples_left == 0
            || self.stop.load(Ordering::Relaxed)
            || self.watch.all_links(|link| link.is_complete)
    }
}

impl Kernel for RadioSource {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        if self.is_over() {
            self.watch.radio.lock().ending = Ending::Stopped;
            io.finished = true;
            return Ok(());
        }
        // A read may wait, and with it the whole graph, so the other blocks finish their work first.
        io.call_again = true;
        futures_lite::future::yield_now().await;
        let RadioStatus { has_started, read, .. } = *self.watch.radio.lock();
        if !has_started {
            // The thread that starts the graph may be waiting for this core.
            std::thread::yield_now();
            return Ok(());
        }
        if !self.watch.all_links(|link| link.has_reached(read, self.senses)) || self.is_over() {
            return Ok(());
        }
        let Some(buffer) = self.output.slice().get_mut(..self.samples_left.min(READ as u64) as usize) else {
            return Ok(());
        };
        let received = self.failure.check(self.radio.read(buffer)).unwrap_or(Received::End);
        let mut status = self.watch.radio.lock();
        status.health = self.radio.health();
        if let Received::Samples(count) = received {
            status.read += count as i64;
            drop(status);
            self.samples_left -= count as u64;
            self.output.produce(count);
        }
        // If a stop came first, the next call says so.
        io.finished = received == Received::End && !self.stop.load(Ordering::Relaxed);
        Ok(())
    }
}
