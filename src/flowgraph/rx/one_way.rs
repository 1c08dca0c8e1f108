//! Delivers the packets of a link with no way back: at once, or for a file with repair, once they are in order.

use anyhow::Result;

use super::{Recipient, RxStatus};
use crate::flowgraph::runtime::Shared;
use crate::mac::repair::RepairableFile;
use crate::phy::kernels::{Content, Envelope};
use crate::phy::{Frame, Waveform};
use crate::traffic::{PacketSink, Reorder};

/// With `once`, the silence that ends a file that is whole, in case its last frame was lost,
const WHOLE_SECONDS: f64 = 1.0;
/// and one that is not, whose transmitter may start again.
const LOOP_SECONDS: f64 = 10.0;

pub struct OneWay {
    output: Option<Box<dyn PacketSink>>,
    once: bool,
    sample_rate_hz: f64,
    file: Option<(RepairableFile, Reorder)>,
    status: Shared<RxStatus>,
}

impl OneWay {
    pub fn new(
        waveform: &Waveform,
        output: Option<Box<dyn PacketSink>>,
        once: bool,
        status: &Shared<RxStatus>,
    ) -> Self {
        Self { output, once, sample_rate_hz: waveform.sample_rate_hz(), file: None, status: status.clone() }
    }

    fn take_repairable(&mut self, envelope: &Envelope, payload: &[u8]) -> Result<()> {
        let mut status = self.status.lock();
        let (file, order) = self
            .file
            .get_or_insert_with(|| (RepairableFile::new(envelope, &mut status.tally), Reorder::default()));
        let packets = file.take(envelope, payload, &mut status.tally);
        status.is_complete = self.once && file.is_whole() && file.has_ended;
        drop(status);
        let Some(output) = self.output.as_deref_mut() else { return Ok(()) };
        packets.into_iter().try_for_each(|(number, packet)| order.put(number, &packet, output))
    }

    fn close_file(&mut self) -> Result<()> {
        let Some((file, order)) = self.file.take() else { return Ok(()) };
        file.close(&mut self.status.lock().tally);
        self.output.as_deref_mut().map_or(Ok(()), |output| order.flush(output))
    }
}

impl Recipient for OneWay {
    fn take(&mut self, frame: &Frame) -> Result<()> {
        if let Some(((file, _), (envelope, _))) = self.file.as_ref().zip(frame.packet.as_ref())
            && !file.owns(envelope)
        {
            if self.once && (file.is_whole() || file.has_ended) {
                self.status.lock().is_complete = true;
                return Ok(());
            }
            self.close_file()?;
        }
        let packets = self.status.lock().tally.count(frame);
        if let Some((envelope, payload)) = &frame.packet
            && envelope.content == Content::Repairable
        {
            return self.take_repairable(envelope, payload);
        }
        self.status.lock().is_complete = self.once && frame.ends_stream();
        let Some(output) = &mut self.output else { return Ok(()) };
        packets.into_iter().try_for_each(|packet| output.deliver(packet))
    }

    fn check(&mut self) -> Result<()> {
        let mut status = self.status.lock();
        status.dropped = self.output.as_ref().map_or(0, |output| output.dropped());
        if let Some(((file, _), latest)) =
            self.file.as_ref().zip(status.latest_frame.clone()).filter(|_| self.once)
        {
            let silence = (status.decoded - latest.end) as f64 / self.sample_rate_hz;
            status.is_complete |=
                (file.is_whole() && silence > WHOLE_SECONDS) || (file.has_ended && silence > LOOP_SECONDS);
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        self.close_file()?;
        self.output.as_mut().map_or(Ok(()), |output| output.finish())
    }
}
