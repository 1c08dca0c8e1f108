//! A radio on the emulated air: what a node's flowgraphs hold in place of a device, and the air's end of it.

use std::time::Duration;

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use num_complex::Complex32;

use crate::dsp::mixer::Mixer;
use crate::dsp::resample::Resampler;
use crate::emulator::air::{Air, RadioId};
use crate::phy::Waveform;
use crate::radio::{Coverage, Received, SampleSink, SampleSource};
use crate::spectrum::ChannelMask;

/// Blocks of samples on their way from the air to a receiver.
const BLOCKS: usize = 4;

/// Samples that a window's filter keeps in hand, since its resamplers give a few more or fewer each time.
const SPARE_SAMPLES: usize = 256;

/// The rate at which the radios of a link sample.
pub fn radio_rate_hz(waveform: &Waveform) -> f64 {
    if waveform.window() == ChannelMask::FULL {
        waveform.sample_rate_hz()
    } else {
        Coverage::of(waveform).usual_rate_hz
    }
}

/// What a radio that samples only a window does to the air's samples: they go down to its rate and up again.
struct WindowFilter {
    mixers: [Mixer; 2],
    resamplers: [Resampler; 2],
    delayed: Vec<Complex32>,
}

impl WindowFilter {
    fn of(waveform: &Waveform) -> Option<Self> {
        let (air_hz, radio_hz, coverage) =
            (waveform.sample_rate_hz(), radio_rate_hz(waveform), Coverage::of(waveform));
        (radio_hz != air_hz).then(|| Self {
            mixers: [-1.0, 1.0].map(|sign| Mixer::new(sign * coverage.centre_hz / air_hz)),
            resamplers: [(air_hz, radio_hz), (radio_hz, air_hz)]
                .map(|(from, to)| Resampler::with_band(from, to, coverage.width_hz)),
            delayed: Vec::new(),
        })
    }

    /// The filters' delay comes out as zeros at the start.
    fn apply(&mut self, samples: &mut [Complex32]) {
        let mut sampled = Vec::new();
        self.mixers[0].shift(samples);
        self.resamplers[0].process(samples, &mut sampled);
        self.resamplers[1].process(&sampled, &mut self.delayed);
        if let Some(lacking @ 1..) = samples.len().checked_sub(self.delayed.len()) {
            self.delayed.splice(..0, std::iter::repeat_n(Complex32::ZERO, lacking + SPARE_SAMPLES));
        }
        samples.copy_from_slice(self.delayed.drain(..samples.len()).as_slice());
        self.mixers[1].shift(samples);
    }
}

/// The air's end of a transmitting radio.
pub struct TxAntenna {
    radio: RadioId,
    blocks: Receiver<Vec<Complex32>>,
    queued: Vec<Complex32>,
    filter: Option<WindowFilter>,
    /// The samples that the air has asked for, whether or not the flowgraph had that many.
    pub position: u64,
}

impl TxAntenna {
    pub fn new(air: &Air, radio: RadioId, waveform: &Waveform) -> (Self, Box<dyn SampleSink>) {
        // Only what the air has released is made, at most one frame more than it needs.
        let (sender, blocks) = unbounded();
        let sink = ToAir { blocks: sender, sample_rate_hz: air.band().sample_rate_hz };
        (
            Self { radio, blocks, queued: Vec::new(), filter: WindowFilter::of(waveform), position: 0 },
            Box::new(sink),
        )
    }

    /// The position that the air's next `count` samples will take it to.
    pub fn horizon(&self, air: &Air, count: usize) -> u64 {
        self.position + air.wanted(self.radio, count) as u64
    }

    /// Gives the air what its next `count` samples need, waiting for the flowgraph to make it.
    pub fn radiate(&mut self, air: &mut Air, count: usize) {
        let wanted = air.wanted(self.radio, count);
        while self.queued.len() < wanted {
            let Ok(block) = self.blocks.recv() else { break };
            self.queued.extend(block);
        }
        let given = wanted.min(self.queued.len());
        if given > 0 {
            self.filter.iter_mut().for_each(|filter| filter.apply(&mut self.queued[..given]));
            air.transmit(self.radio, &self.queued[..given]);
            self.queued.drain(..given);
        }
        self.position += wanted as u64;
    }
}

/// The air's end of a receiving radio. Dropping it ends the samples.
pub struct RxAntenna {
    radio: RadioId,
    blocks: Sender<Vec<Complex32>>,
    filter: Option<WindowFilter>,
    /// The latest block, until it is passed on.
    heard: Vec<Complex32>,
}

impl RxAntenna {
    pub fn new(air: &Air, radio: RadioId, waveform: &Waveform) -> (Self, Box<dyn SampleSource>) {
        let ((sender, blocks), sample_rate_hz) = (bounded(BLOCKS), air.band().sample_rate_hz);
        let source = FromAir { blocks, block: Vec::new(), taken: 0, sample_rate_hz };
        (
            Self { radio, blocks: sender, filter: WindowFilter::of(waveform), heard: Vec::new() },
            Box::new(source),
        )
    }

    /// Hears the air's present block.
    pub fn listen(&mut self, air: &mut Air) -> &[Complex32] {
        self.heard = std::mem::take(air.receive(self.radio));
        self.filter.iter_mut().for_each(|filter| filter.apply(&mut self.heard));
        &self.heard
    }

    /// Hands that block to the flowgraph, and gives its length.
    pub fn pass_on(&mut self) -> Result<u64> {
        let count = self.heard.len() as u64;
        self.blocks.send(std::mem::take(&mut self.heard)).ok().context("a receiver has stopped")?;
        Ok(count)
    }
}

struct ToAir {
    blocks: Sender<Vec<Complex32>>,
    sample_rate_hz: f64,
}

impl SampleSink for ToAir {
    fn sample_rate_hz(&self) -> f64 {
        self.sample_rate_hz
    }

    fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        self.blocks.send(samples.to_vec()).context("the run is over")
    }

    fn finish(&mut self) -> Result<()> {
        // Hangs up now; the flowgraph would keep the sender until it is dropped.
        self.blocks = bounded(0).0;
        Ok(())
    }
}

struct FromAir {
    blocks: Receiver<Vec<Complex32>>,
    block: Vec<Complex32>,
    taken: usize,
    sample_rate_hz: f64,
}

impl SampleSource for FromAir {
    fn sample_rate_hz(&self) -> f64 {
        self.sample_rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        while self.taken == self.block.len() {
            match self.blocks.recv_timeout(Duration::from_millis(100)) {
                Ok(block) => (self.block, self.taken) = (block, 0),
                Err(RecvTimeoutError::Timeout) => return Ok(Received::Nothing),
                Err(RecvTimeoutError::Disconnected) => return Ok(Received::End),
            }
        }
        let count = buffer.len().min(self.block.len() - self.taken);
        buffer[..count].copy_from_slice(&self.block[self.taken..][..count]);
        self.taken += count;
        Ok(Received::Samples(count))
    }
}
