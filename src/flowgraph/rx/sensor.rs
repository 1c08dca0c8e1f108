//! The block that measures the whole band, for the allocator and the dashboard.

use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex32;

use super::{RxLink, keep};
use crate::phy::Waveform;
use crate::phy::kernels::{SampleSpan, Sensor};

#[derive(Block)]
pub struct SensorBlock {
    #[input]
    input: DefaultCpuReader<Complex32>,
    sensor: Sensor,
    /// The position of the first sample not yet consumed.
    start: i64,
    links: Vec<RxLink>,
}

impl SensorBlock {
    pub(super) fn new(waveform: &Waveform, links: &[RxLink]) -> Self {
        Self {
            input: DefaultCpuReader::default(),
            sensor: Sensor::new(waveform),
            start: 0,
            links: links.to_vec(),
        }
    }
}

impl Kernel for SensorBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let stream = SampleSpan { start: self.start, samples: self.input.slice() };
        let needed = self.sensor.advance(stream, |position, measurement| {
            for link in &self.links {
                keep(&mut link.status.lock().measurements, (position, measurement.clone()));
            }
        });
        for link in &self.links {
            link.status.lock().sensed = stream.end();
            link.status.announce();
        }
        if needed > self.start {
            self.input.consume((needed - self.start) as usize);
            self.start = needed;
        }
        io.finished = self.input.finished();
        Ok(())
    }
}
