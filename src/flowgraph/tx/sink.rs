//! The block that gives samples to a radio.

use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex32;

use super::TxStatus;
use super::framer::Mark;
use crate::flowgraph::runtime::{Failure, Shared};
use crate::phy::Waveform;
use crate::phy::kernels::Role;
use crate::radio::{Annotation, SampleSink};

#[derive(Block)]
pub struct RadioSink {
    #[input]
    input: DefaultCpuReader<Complex32>,
    radio: Box<dyn SampleSink>,
    waveform: Waveform,
    position: u64,
    status: Shared<TxStatus>,
    failure: Failure,
}

impl RadioSink {
    pub(super) fn new(
        radio: Box<dyn SampleSink>,
        waveform: &Waveform,
        status: &Shared<TxStatus>,
        failure: &Failure,
    ) -> Self {
        let (status, failure) = (status.clone(), failure.clone());
        Self { input: DefaultCpuReader::default(), radio, waveform: *waveform, position: 0, status, failure }
    }

    /// Writes all that has arrived, which is whole symbols.
    fn write(&mut self) -> anyhow::Result<()> {
        let (samples, tags) = self.input.slice_with_tags();
        let (count, period) = (samples.len(), self.waveform.symbol_samples());
        let mut written = 0;
        for ItemTag { index, tag } in tags {
            let Tag::Data(Pmt::Any(mark)) = tag else { continue };
            match mark.downcast_ref::<Mark>() {
                Some(Mark::Frame { tuning, envelope, symbols }) => {
                    let start = self.position + *index as u64;
                    let content = match envelope.role {
                        Role::Packet => format!("packet {}", envelope.sequence),
                        Role::End => "end of stream".to_owned(),
                        Role::Filler => "filler".to_owned(),
                    };
                    let samples = start..start + (symbols * period) as u64;
                    self.radio.annotate(Annotation::of_frame(
                        &self.waveform,
                        samples,
                        tuning.channels,
                        tuning.mcs,
                        &content,
                    ));
                }
                Some(Mark::BurstEnd) => {
                    self.radio.write(&samples[written..index + period])?;
                    self.radio.end_burst()?;
                    written = index + period;
                }
                None => {}
            }
        }
        if written < count {
            self.radio.write(&samples[written..])?;
        }
        if count > 0 {
            self.input.consume(count);
            self.position += count as u64;
        }
        Ok(())
    }
}

impl Kernel for RadioSink {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let (has_ended, written) = (self.input.finished(), self.write());
        io.finished = self.failure.check(written).is_none() || has_ended;
        if io.finished {
            self.failure.check(self.radio.finish());
        }
        let mut status = self.status.lock();
        (status.samples, status.health) = (self.position, self.radio.health());
        Ok(())
    }
}
