//! A radio on the emulated air: what a node's flowgraphs hold in place of a device, and the air's end of it.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use num_complex::Complex32;

use crate::dsp::mixer::Mixer;
use crate::dsp::resample::Resampler;
use crate::emulator::air::{self, Air, RadioId};
use crate::phy::Waveform;
use crate::radio::{Coverage, Received, SampleSink, SampleSource};
use crate::spectrum::ChannelMask;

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
    /// The blocks that have come, and how much of the first one the air has had.
    queued: VecDeque<Vec<Complex32>>,
    given: usize,
    /// With room for the samples that it works on.
    filter: Option<(WindowFilter, Vec<Complex32>)>,
    /// The samples that the air has asked for, whether or not the flowgraph had that many.
    pub position: u64,
}

impl TxAntenna {
    pub fn new(air: &Air, radio: RadioId, waveform: &Waveform) -> (Self, Box<dyn SampleSink>) {
        // Only what the air has released is made, at most one frame more than it needs.
        let (sender, blocks) = unbounded();
        let sink = ToAir { blocks: sender, sample_rate_hz: air.band().sample_rate_hz };
        let filter = WindowFilter::of(waveform).map(|filter| (filter, Vec::new()));
        (Self { radio, blocks, queued: VecDeque::new(), given: 0, filter, position: 0 }, Box::new(sink))
    }

    /// The position that the air's next `count` samples will take it to, unless the flowgraph is already there.
    pub fn horizon(&mut self, air: &Air, count: usize) -> Option<u64> {
        self.queued.extend(self.blocks.try_iter());
        let wanted = air.wanted(self.radio, count);
        let in_hand = self.queued.iter().map(Vec::len).sum::<usize>() - self.given;
        (in_hand < wanted).then_some(self.position + wanted as u64)
    }

    /// Gives the air what its next `count` samples need, waiting for the flowgraph to make it.
    pub fn radiate(&mut self, air: &mut Air, count: usize) {
        let mut wanted = air.wanted(self.radio, count);
        self.position += wanted as u64;
        while wanted > 0 {
            let Some(block) = self.queued.pop_front().or_else(|| self.blocks.recv().ok()) else { break };
            let piece = &block[self.given..block.len().min(self.given + wanted)];
            match &mut self.filter {
                Some((_, gathered)) => gathered.extend_from_slice(piece),
                None => air.transmit(self.radio, piece),
            }
            wanted -= piece.len();
            self.given += piece.len();
            if self.given < block.len() {
                self.queued.push_front(block);
            } else {
                self.given = 0;
            }
        }
        // Its delay depends on where the stream is cut, and the flowgraph's blocks differ from run to run.
        if let Some((filter, gathered)) = &mut self.filter {
            filter.apply(gathered);
            air.transmit(self.radio, gathered);
            gathered.clear();
        }
    }
}

/// What reaches an antenna in one tick, and what the radio makes of it. It goes to the flowgraph and comes back.
#[derive(Default)]
struct Block {
    arriving: Vec<Complex32>,
    heard: Vec<Complex32>,
}

/// The air's end of a receiving radio. Dropping it ends the samples.
///
/// The radio's own noise and errors are added on its flowgraph's thread, since the air's is the busiest.
pub struct RxAntenna {
    radio: RadioId,
    blocks: Sender<Block>,
    returned: Receiver<Block>,
    is_away: bool,
    /// What [`RxAntenna::listen`] fills, and the last block that has come back.
    arriving: Vec<Complex32>,
    last: Block,
}

impl RxAntenna {
    pub fn new(air: &Air, radio: RadioId, waveform: &Waveform) -> (Self, Box<dyn SampleSource>) {
        let ((sender, blocks), (returns, returned)) = (bounded(1), bounded(1));
        let source = FromAir {
            blocks,
            returns,
            receiver: air.new_receiver(radio),
            filter: WindowFilter::of(waveform),
            block: None,
            taken: 0,
            sample_rate_hz: air.band().sample_rate_hz,
        };
        let (arriving, last) = Default::default();
        (Self { radio, blocks: sender, returned, is_away: false, arriving, last }, Box::new(source))
    }

    /// Takes the air's present block.
    pub fn listen(&mut self, air: &Air) {
        air.arrive(self.radio, &mut self.arriving);
    }

    /// Hands that block to the flowgraph. The one before must have been [taken back](RxAntenna::take_back).
    pub fn pass_on(&mut self) -> Result<()> {
        std::mem::swap(&mut self.last.arriving, &mut self.arriving);
        self.is_away = true;
        self.blocks.send(std::mem::take(&mut self.last)).ok().context("a receiver has stopped")
    }

    /// Waits until the flowgraph has read the block that it was handed, if any, and gives the radio's samples.
    pub fn take_back(&mut self) -> Result<&[Complex32]> {
        if !std::mem::take(&mut self.is_away) {
            return Ok(&[]);
        }
        self.last = self.returned.recv().context("a receiver has stopped")?;
        Ok(&self.last.heard)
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
    blocks: Receiver<Block>,
    returns: Sender<Block>,
    receiver: air::Receiver,
    filter: Option<WindowFilter>,
    /// The block that is being read, and how far.
    block: Option<Block>,
    taken: usize,
    sample_rate_hz: f64,
}

impl SampleSource for FromAir {
    fn sample_rate_hz(&self) -> f64 {
        self.sample_rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        // A flowgraph reads on only when it has done with all before, so the air's thread wakes just once.
        if let Some(block) = self.block.take_if(|block| block.heard.len() == self.taken) {
            self.taken = 0;
            // Nobody takes it once the run is over.
            let _ = self.returns.send(block);
        }
        let block = match &mut self.block {
            Some(block) => block,
            None => match self.blocks.recv_timeout(Duration::from_millis(100)) {
                Ok(mut block) => {
                    self.receiver.hear(&block.arriving, &mut block.heard);
                    self.filter.iter_mut().for_each(|filter| filter.apply(&mut block.heard));
                    self.block.insert(block)
                }
                Err(RecvTimeoutError::Timeout) => return Ok(Received::Nothing),
                Err(RecvTimeoutError::Disconnected) => return Ok(Received::End),
            },
        };
        let count = buffer.len().min(block.heard.len() - self.taken);
        buffer[..count].copy_from_slice(&block.heard[self.taken..][..count]);
        self.taken += count;
        Ok(Received::Samples(count))
    }
}
