//! The sync path's block: it finds the link's frames by their sync band, and reads their headers.

use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex32;

use super::{DEPTH, RxStatus};
use crate::flowgraph::runtime::Shared;
use crate::flowgraph::stream_item::{ItemWriter, Outbox};
use crate::phy::Waveform;
use crate::phy::kernels::{Acquisition, SampleSpan, Synchronizer};

#[derive(Block)]
pub struct SynchronizerBlock {
    #[input]
    input: DefaultCpuReader<Complex32>,
    #[output]
    output: ItemWriter<Acquisition>,
    outbox: Outbox<Acquisition>,
    waveform: Waveform,
    synchronizer: Synchronizer,
    /// The position of the first sample not yet consumed, and how many of the latest are left so.
    start: i64,
    memory: usize,
    found: Vec<Acquisition>,
    status: Shared<RxStatus>,
}

impl SynchronizerBlock {
    pub(super) fn new(waveform: &Waveform, status: &Shared<RxStatus>) -> Self {
        Self {
            input: DefaultCpuReader::default(),
            output: ItemWriter::default(),
            outbox: Outbox::new(DEPTH),
            waveform: *waveform,
            synchronizer: Synchronizer::new(waveform),
            start: 0,
            memory: Synchronizer::lag(waveform),
            found: Vec::new(),
            status: status.clone(),
        }
    }
}

impl Kernel for SynchronizerBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        if !self.outbox.flush(&mut self.output) {
            return Ok(());
        }
        let is_last = self.input.finished();
        let stream = SampleSpan { start: self.start, samples: self.input.slice() };
        if is_last {
            self.synchronizer.finish(stream, &mut self.found);
            self.status.lock().foreign_version = self.synchronizer.foreign_version();
        } else {
            self.synchronizer.advance(stream, &mut self.found);
        }
        if let Some(latest) = self.found.last() {
            self.status.lock().latest_frame = Some(latest.samples(&self.waveform));
        }
        self.found.drain(..).for_each(|acquisition| self.outbox.push(acquisition));
        self.outbox.reach(stream.end());
        let spent = stream.samples.len().saturating_sub(self.memory);
        if spent > 0 {
            self.input.consume(spent);
            self.start += spent as i64;
        }
        io.finished = self.outbox.flush(&mut self.output) && is_last;
        Ok(())
    }
}
