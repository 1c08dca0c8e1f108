//! The reader's side of a device: zeros for what was lost, the mixer's correction, and the shift from the
//! LO to the carrier where the device does not make it.

use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;

use super::description::Description;
use super::driver::{Direction, Quantity, RxStream};
use super::gain::Gain;
use super::radio::Radio;
use super::receive::{Block, ReceiveLoop};
use super::worker::Worker;
use crate::dsp::mixer::Mixer;
use crate::radio::calibration::{Calibration, Conditions, MixerCorrection};
use crate::radio::{GainControl, GainStep, Received, SampleSource, StreamHealth};
use crate::spectrum::Decibels;

/// How far the reader may fall behind before the driver's own buffers have to take over.
const BACKLOG_BLOCKS: usize = 250;

pub(super) struct DeviceSource {
    conditions: Conditions,
    calibration: Option<Calibration>,
    correction: Option<MixerCorrection>,
    /// The sample from which the gain that was last ordered holds, until it has been reached.
    step_due: Option<u64>,
    mixer: Option<Mixer>,
    gain: Gain,
    /// The samples that have been read, with the lost ones.
    position: u64,
    block: Block,
    /// How many of the block's samples have been read.
    given: usize,
    blocks: Receiver<Block>,
    spares: Sender<Vec<Complex32>>,
    worker: Worker,
}

impl DeviceSource {
    /// Starts `stream`.
    pub fn start(
        radio: &Arc<Radio>,
        mut stream: Box<dyn RxStream>,
        description: &Description,
    ) -> Result<Self> {
        let conditions @ Conditions { rate_hz, gain_db, .. } = description.conditions;
        let range_db = radio.device().ranges(Direction::Receive, Quantity::Gain)?.span();
        let gain = Gain { gain: gain_db, range_db, rate_hz, packet_samples: stream.packet_samples() };
        let calibration = description.calibration.as_ref().map(|(_, calibration)| calibration.clone());
        let (blocks_in, blocks) = bounded(BACKLOG_BLOCKS);
        let (spares, spares_out) = bounded(BACKLOG_BLOCKS);
        stream.start()?;
        let worker = Worker::start(radio, move |radio, status| {
            ReceiveLoop::new(radio, status, rate_hz, blocks_in, spares_out).run(&mut *stream);
            Ok(())
        })?;
        Ok(Self {
            conditions,
            correction: calibration.as_ref().and_then(|calibration| calibration.mixer_correction(conditions)),
            calibration,
            step_due: None,
            mixer: description.host_shift_hz.map(|shift_hz| Mixer::new(shift_hz / rate_hz)),
            gain,
            position: 0,
            block: Block::default(),
            given: 0,
            blocks,
            spares,
            worker,
        })
    }

    /// How many samples may be read before the conditions change, and with them the correction.
    fn follow_gain(&mut self) -> usize {
        if self.step_due.take_if(|due| *due <= self.position).is_some() {
            self.conditions.gain_db = self.gain.gain;
            self.correction =
                self.calibration.as_ref().and_then(|found| found.mixer_correction(self.conditions));
        }
        self.step_due.and_then(|due| usize::try_from(due - self.position).ok()).unwrap_or(usize::MAX)
    }
}

impl SampleSource for DeviceSource {
    fn sample_rate_hz(&self) -> f64 {
        self.conditions.rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        if self.block.lost == 0 && self.given == self.block.samples.len() {
            let Some(block) = self.worker.receive(&self.blocks)? else { return Ok(Received::Nothing) };
            // A spare that finds no room is simply freed.
            let _ = self.spares.try_send(std::mem::replace(&mut self.block, block).samples);
            self.given = 0;
        }
        let available = self.block.lost + self.block.samples.len() - self.given;
        let count = available.min(buffer.len()).min(self.follow_gain());
        let (zeros, samples) = buffer[..count].split_at_mut(self.block.lost.min(count));
        zeros.fill(Complex32::ZERO);
        samples.copy_from_slice(&self.block.samples[self.given..][..samples.len()]);
        self.block.lost -= zeros.len();
        self.given += samples.len();
        self.position += count as u64;
        if let Some(correction) = &self.correction {
            correction.apply(samples);
        }
        if let Some(mixer) = &mut self.mixer {
            mixer.shift(&mut buffer[..count]);
        }
        Ok(if count == 0 { Received::Nothing } else { Received::Samples(count) })
    }

    fn gain_control(&self) -> Option<GainControl> {
        Some(self.gain.control(self.worker.radio()))
    }

    fn step_gain(&mut self, gain: Decibels, at_sample: u64) -> Result<GainStep> {
        self.follow_gain();
        let step = self.gain.step(self.worker.radio(), gain, at_sample)?;
        self.step_due = Some(step.samples.start);
        Ok(step)
    }

    fn health(&self) -> StreamHealth {
        self.worker.health()
    }
}
