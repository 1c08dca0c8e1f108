//! The data path's blocks: samples and acquisitions to soft bits, and soft bits to frames.

use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex32;

use super::DEPTH;
use crate::flowgraph::stream_item::{ItemReader, ItemWriter, Outbox, unpack};
use crate::phy::kernels::{Acquisition, Decoder, Demodulator, SampleSpan, SoftFrame};
use crate::phy::{Frame, Waveform};

#[derive(Block)]
pub struct DemodulatorBlock {
    #[input]
    samples: DefaultCpuReader<Complex32>,
    #[input]
    acquisitions: ItemReader<Acquisition>,
    #[output]
    output: ItemWriter<SoftFrame>,
    outbox: Outbox<SoftFrame>,
    demodulator: Demodulator,
    /// The position of the first sample not yet consumed, and how many of the latest are left so.
    start: i64,
    memory: usize,
    frames: Vec<SoftFrame>,
}

impl DemodulatorBlock {
    pub(super) fn new(waveform: &Waveform) -> Self {
        let (samples, acquisitions, output, frames) = Default::default();
        let (outbox, demodulator) = (Outbox::new(DEPTH), Demodulator::new(waveform));
        let memory = Demodulator::memory(waveform);
        Self { samples, acquisitions, output, outbox, demodulator, start: 0, memory, frames }
    }
}

impl Kernel for DemodulatorBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        if !self.outbox.flush(&mut self.output) {
            return Ok(());
        }
        let stream = SampleSpan { start: self.start, samples: self.samples.slice() };
        let synced = unpack(&mut self.acquisitions, |acquisition| {
            self.demodulator.acquire(stream, acquisition, &mut self.frames)
        });
        if self.acquisitions.finished() {
            self.demodulator.finish(stream, &mut self.frames);
        } else if let Some(synced) = synced {
            // The data path goes no further than the sync path has, or it could drop a frame's start.
            let stream = stream.until(synced);
            self.demodulator.advance(stream, &mut self.frames);
            let spent = stream.samples.len().saturating_sub(self.memory);
            self.samples.consume(spent);
            self.start += spent as i64;
        }
        self.frames.drain(..).for_each(|frame| self.outbox.push(frame));
        synced.inspect(|&synced| self.outbox.reach(synced));
        io.finished = self.outbox.flush(&mut self.output) && self.acquisitions.finished();
        Ok(())
    }
}

#[derive(Block)]
pub struct DecoderBlock {
    #[input]
    input: ItemReader<SoftFrame>,
    #[output]
    output: ItemWriter<Frame>,
    outbox: Outbox<Frame>,
    decoder: Decoder,
}

impl DecoderBlock {
    pub(super) fn new(waveform: &Waveform, combines: bool) -> Self {
        let ((input, output), decoder) = (Default::default(), Decoder::new(waveform));
        let decoder = if combines { decoder.with_combining() } else { decoder };
        Self { input, output, outbox: Outbox::new(DEPTH), decoder }
    }
}

impl Kernel for DecoderBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        if !self.outbox.flush(&mut self.output) {
            return Ok(());
        }
        if let Some(position) = unpack(&mut self.input, |soft| self.outbox.push(self.decoder.decode(soft))) {
            self.outbox.reach(position);
        }
        io.finished = self.outbox.flush(&mut self.output) && self.input.finished();
        Ok(())
    }
}
