//! The block that gives frames to the link layer, and so their packets to a traffic sink.

use futuresdr::runtime::dev::prelude::*;

use super::in_order::InOrder;
use super::one_way::OneWay;
use super::{HeardLink, RadioStatus, Recipient, RxOptions, RxStatus, keep};
use crate::flowgraph::runtime::{Failure, Shared};
use crate::flowgraph::stream_item::{ItemReader, unpack};
use crate::mac::Ending;
use crate::phy::{Frame, Waveform};
use crate::traffic::Capture;

#[derive(Block)]
pub struct Delivery {
    #[input]
    input: ItemReader<Frame>,
    recipient: Box<dyn Recipient>,
    waveform: Waveform,
    capture: Option<Shared<Capture>>,
    senses: bool,
    frames: Vec<Frame>,
    radio: Shared<RadioStatus>,
    status: Shared<RxStatus>,
    failure: Failure,
}

impl Delivery {
    pub(super) fn new(
        link: HeardLink,
        options: &RxOptions,
        radio: &Shared<RadioStatus>,
        status: &Shared<RxStatus>,
        failure: &Failure,
    ) -> Self {
        let HeardLink { waveform, output, reliable, .. } = link;
        Self {
            input: ItemReader::default(),
            recipient: match reliable {
                Some(reliable) => Box::new(InOrder::start(reliable, &waveform, output, status)),
                None => Box::new(OneWay::new(&waveform, output, options.once, status)),
            },
            waveform,
            capture: options.capture.clone(),
            senses: options.senses,
            frames: Vec::new(),
            radio: radio.clone(),
            status: status.clone(),
            failure: failure.clone(),
        }
    }

    /// Delivers the waiting frames. After the one stream that was wanted it drops them, since a block
    /// that finished would end the radio's other links too.
    fn deliver(&mut self) -> anyhow::Result<()> {
        let RadioStatus { ending, read, .. } = *self.radio.lock();
        for frame in self.frames.drain(..) {
            // A frame that the stop cut short was not lost on the air.
            let is_cut = ending == Ending::Stopped && frame.samples().end > read as u64;
            if self.status.lock().is_complete || (is_cut && frame.is_damaged()) {
                continue;
            }
            self.capture.iter().try_for_each(|capture| capture.lock().add(&frame, &self.waveform))?;
            self.recipient.take(&frame)?;
            if self.senses {
                keep(&mut self.status.lock().frames, frame);
            }
        }
        self.recipient.check()
    }
}

impl Kernel for Delivery {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let position = unpack(&mut self.input, |frame| self.frames.push(frame));
        let delivered = self.deliver();
        let has_failed = self.failure.check(delivered).is_none();
        io.finished = has_failed || self.input.finished();
        if io.finished {
            self.failure.check(self.recipient.finish());
        }
        let ending = if has_failed { Ending::Stopped } else { self.radio.lock().ending };
        let mut status = self.status.lock();
        status.decoded = position.unwrap_or(status.decoded);
        if io.finished {
            status.tally.close(ending);
        }
        if self.senses {
            self.status.announce();
        }
        Ok(())
    }
}
