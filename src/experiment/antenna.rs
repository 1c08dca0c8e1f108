//! A radio on the emulated air: what a node's flowgraphs hold in place of a device, and the air's end of it.

use std::time::Duration;

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use num_complex::Complex32;

use crate::emulator::air::{Air, RadioId};
use crate::radio::{Received, SampleSink, SampleSource};

/// Blocks of samples on their way from the air to a receiver.
const BLOCKS: usize = 4;

/// The air's end of a transmitting radio.
pub struct TxAntenna {
    radio: RadioId,
    blocks: Receiver<Vec<Complex32>>,
    queued: Vec<Complex32>,
    /// The samples that the air has asked for, whether or not the flowgraph had that many.
    pub position: u64,
}

impl TxAntenna {
    pub fn new(air: &Air, radio: RadioId) -> (Self, Box<dyn SampleSink>) {
        // Only what the air has released is made, at most one frame more than it needs.
        let (sender, blocks) = unbounded();
        let sink = ToAir { blocks: sender, sample_rate_hz: air.band().sample_rate_hz };
        (Self { radio, blocks, queued: Vec::new(), position: 0 }, Box::new(sink))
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
}

impl RxAntenna {
    pub fn new(air: &Air, radio: RadioId) -> (Self, Box<dyn SampleSource>) {
        let ((sender, blocks), sample_rate_hz) = (bounded(BLOCKS), air.band().sample_rate_hz);
        let source = FromAir { blocks, block: Vec::new().into_iter(), sample_rate_hz };
        (Self { radio, blocks: sender }, Box::new(source))
    }

    /// Passes the air's present block on. The flowgraph works on it while the air moves on.
    pub fn listen<'a>(&self, air: &'a mut Air) -> Result<&'a [Complex32]> {
        let samples = air.receive(self.radio);
        self.blocks.send(samples.to_vec()).ok().context("a receiver has stopped")?;
        Ok(samples)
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
    block: std::vec::IntoIter<Complex32>,
    sample_rate_hz: f64,
}

impl SampleSource for FromAir {
    fn sample_rate_hz(&self) -> f64 {
        self.sample_rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        while self.block.as_slice().is_empty() {
            match self.blocks.recv_timeout(Duration::from_millis(100)) {
                Ok(block) => self.block = block.into_iter(),
                Err(RecvTimeoutError::Timeout) => return Ok(Received::Nothing),
                Err(RecvTimeoutError::Disconnected) => return Ok(Received::End),
            }
        }
        Ok(Received::Samples(
            buffer.iter_mut().zip(&mut self.block).map(|(slot, sample)| *slot = sample).count(),
        ))
    }
}
