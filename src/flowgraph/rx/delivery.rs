//! The block that counts frames and gives their payloads to a traffic sink.

use futuresdr::runtime::dev::prelude::*;

use super::{RadioStatus, RxOptions, RxStatus, keep};
use crate::flowgraph::runtime::{Failure, Shared};
use crate::flowgraph::stream_item::{ItemReader, unpack};
use crate::mac::Ending;
use crate::phy::Frame;
use crate::traffic::PacketSink;

#[derive(Block)]
pub struct Delivery {
    #[input]
    input: ItemReader<Frame>,
    output: Option<Box<dyn PacketSink>>,
    options: RxOptions,
    frames: Vec<Frame>,
    radio: Shared<RadioStatus>,
    status: Shared<RxStatus>,
    failure: Failure,
}

impl Delivery {
    pub(super) fn new(
        output: Option<Box<dyn PacketSink>>,
        options: &RxOptions,
        radio: &Shared<RadioStatus>,
        status: &Shared<RxStatus>,
        failure: &Failure,
    ) -> Self {
        let (status, failure) = (status.clone(), failure.clone());
        Self {
            input: ItemReader::default(),
            output,
            options: options.clone(),
            frames: Vec::new(),
            radio: radio.clone(),
            status,
            failure,
        }
    }

    /// Delivers the waiting frames. After the one stream that was wanted it drops them, since a block
    /// that finished would end the radio's other links too.
    fn deliver(&mut self) -> anyhow::Result<()> {
        let RadioStatus { ending, read, .. } = *self.radio.lock();
        for frame in self.frames.drain(..) {
            let mut status = self.status.lock();
            // A frame that the stop cut short was not lost on the air.
            let is_cut = ending == Ending::Stopped && frame.samples().end > read as u64;
            if status.is_complete || (is_cut && frame.is_damaged()) {
                continue;
            }
            let payload = status.tally.count(&frame);
            status.is_complete = self.options.once && frame.ends_stream();
            drop(status);
            if let Some((output, payload)) = self.output.as_mut().zip(payload) {
                output.deliver(payload)?;
            }
            if self.options.senses {
                keep(&mut self.status.lock().frames, frame);
            }
        }
        Ok(())
    }
}

impl Kernel for Delivery {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let position = unpack(&mut self.input, |frame| self.frames.push(frame));
        let delivered = self.deliver();
        let has_failed = self.failure.check(delivered).is_none();
        io.finished = has_failed || self.input.finished();
        if let Some(output) = self.output.as_mut().filter(|_| io.finished) {
            self.failure.check(output.finish());
        }
        let ending = if has_failed { Ending::Stopped } else { self.radio.lock().ending };
        let mut status = self.status.lock();
        status.decoded = position.unwrap_or(status.decoded);
        status.dropped = self.output.as_ref().map_or(0, |output| output.dropped());
        if io.finished {
            status.tally.close(ending);
        }
        if self.options.senses {
            self.status.announce();
        }
        Ok(())
    }
}
