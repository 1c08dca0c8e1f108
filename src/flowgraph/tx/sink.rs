//! The block that sums what a node sends, and gives it to the radio.
//!
//! Each input comes in bursts. The sum waits for every input that is in a burst, and the others count as
//! silence. The radio's own burst lasts as long as any of them.

use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex32;

use super::TxStatus;
use super::framer::Mark;
use crate::flowgraph::runtime::{Failure, Shared};
use crate::phy::Waveform;
use crate::radio::convert::limit;
use crate::radio::{Annotation, SampleSink};
use crate::spectrum::Decibels;

/// What the sink knows of one input.
pub struct Contribution {
    pub waveform: Waveform,
    pub status: Shared<TxStatus>,
    /// An input that starts so is waited for, which makes the sum the same on every run.
    pub is_in_burst: bool,
}

#[derive(Block)]
pub struct RadioSink {
    #[input]
    inputs: Vec<DefaultCpuReader<Complex32>>,
    contributions: Vec<Contribution>,
    amplitude: f32,
    sum: Vec<Complex32>,
    radio: Box<dyn SampleSink>,
    position: u64,
    failure: Failure,
}

fn marks(tags: &[ItemTag]) -> impl Iterator<Item = (usize, Mark)> {
    tags.iter().filter_map(|ItemTag { index, tag }| match tag {
        Tag::Data(Pmt::Any(mark)) => Some((*index, *mark.downcast_ref()?)),
        _ => None,
    })
}

impl RadioSink {
    pub(super) fn new(
        radio: Box<dyn SampleSink>,
        contributions: Vec<Contribution>,
        level: Decibels,
        failure: &Failure,
    ) -> Self {
        Self {
            inputs: contributions.iter().map(|_| DefaultCpuReader::default()).collect(),
            contributions,
            amplitude: level.amplitude() as f32,
            sum: Vec::new(),
            radio,
            position: 0,
            failure: failure.clone(),
        }
    }

    fn in_burst(&mut self) -> impl Iterator<Item = (&mut DefaultCpuReader<Complex32>, &mut Contribution)> {
        self.inputs
            .iter_mut()
            .zip(&mut self.contributions)
            .filter(|(_, contribution)| contribution.is_in_burst)
    }

    /// How many samples all the inputs in a burst have, up to the first end of one. They are whole symbols.
    fn available(&mut self) -> usize {
        for (input, contribution) in self.inputs.iter_mut().zip(&mut self.contributions) {
            let may_go_on = contribution.is_in_burst && !input.finished();
            contribution.is_in_burst = may_go_on || !input.slice().is_empty();
        }
        let lengths = self.in_burst().map(|(input, contribution)| {
            let (samples, tags) = input.slice_with_tags();
            let end = marks(tags).find(|(_, mark)| matches!(mark, Mark::BurstEnd));
            end.map_or(samples.len(), |(index, _)| index + contribution.waveform.symbol_samples())
        });
        lengths.min().unwrap_or(0)
    }

    /// Notes and labels the frames that start in the next `count` samples.
    fn note_frames(&mut self, count: usize) {
        let (position, mut annotations) = (self.position, Vec::new());
        for (input, Contribution { waveform, status, .. }) in self.in_burst() {
            for (index, mark) in marks(input.slice_with_tags().1).filter(|(index, _)| *index < count) {
                let Mark::Frame { tuning, envelope, symbols, is_last } = mark else { continue };
                let (start, period) = (position + index as u64, waveform.symbol_samples() as u64);
                if is_last {
                    let mut status = status.lock();
                    // One more symbol lets the last ramp down.
                    status.length = Some(status.samples + index as u64 + (symbols as u64 + 1) * period);
                }
                let samples = start..start + symbols as u64 * period;
                annotations.push(Annotation::of_frame(
                    waveform,
                    samples,
                    tuning.channels,
                    tuning.mcs,
                    &envelope.describe(),
                ));
            }
        }
        annotations.sort_by(|a, b| a.start_seconds.total_cmp(&b.start_seconds));
        annotations.into_iter().for_each(|annotation| self.radio.annotate(annotation));
    }

    fn write(&mut self, count: usize) -> anyhow::Result<()> {
        if let ([input], 1.0) = (&mut self.inputs[..], self.amplitude) {
            return self.radio.write(&input.slice()[..count]);
        }
        let (mut sum, amplitude) = (std::mem::take(&mut self.sum), self.amplitude);
        sum.clear();
        sum.resize(count, Complex32::ZERO);
        for (input, _) in self.in_burst() {
            sum.iter_mut().zip(input.slice()).for_each(|(sum, sample)| *sum += sample * amplitude);
        }
        limit(&mut sum);
        self.sum = sum;
        self.radio.write(&self.sum)
    }

    fn consume(&mut self, count: usize) {
        self.position += count as u64;
        for (input, contribution) in self.in_burst() {
            let ends = |(index, mark)| index < count && matches!(mark, Mark::BurstEnd);
            contribution.is_in_burst = !marks(input.slice_with_tags().1).any(ends);
            input.consume(count);
            contribution.status.lock().samples += count as u64;
        }
    }

    fn send(&mut self) -> anyhow::Result<()> {
        while let count @ 1.. = self.available() {
            self.note_frames(count);
            self.write(count)?;
            self.consume(count);
            if self.in_burst().next().is_none() {
                self.radio.end_burst()?;
            }
        }
        Ok(())
    }
}

impl Kernel for RadioSink {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let (has_ended, sent) = (self.inputs.iter().all(|input| input.finished()), self.send());
        io.finished = self.failure.check(sent).is_none() || has_ended;
        if io.finished {
            self.failure.check(self.radio.finish());
        }
        let health = self.radio.health();
        self.contributions.iter().for_each(|contribution| contribution.status.lock().health = health);
        Ok(())
    }
}
