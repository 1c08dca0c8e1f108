//! The block that adds a foreign signal to what a node sends, for a testbed with no radio to spare for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use futuresdr::runtime::dev::prelude::*;
use num_complex::Complex32;

use super::framer::Mark;
use crate::emulator::air;
use crate::flowgraph::stream_item::buffered;
use crate::phy::Waveform;
use crate::spectrum::Decibels;

/// The time between looks at the switch while it is off.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub struct Interference {
    /// It is made at this waveform's rate, and in whole symbols of it.
    pub waveform: Waveform,
    pub signal: air::Waveform,
    /// Its power per subcarrier, relative to a link's.
    pub level: Decibels,
    pub is_on: Arc<AtomicBool>,
    /// Stop after sending for this long, or on finding it off when this long has passed.
    pub duration: Option<Duration>,
    pub stop: Arc<AtomicBool>,
}

#[derive(Block)]
pub struct InterfererBlock {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    interference: Interference,
    /// Whether the radio sets the pace, so that the wall clock counts even while it is on.
    is_live: bool,
    started: Instant,
    position: u64,
    is_in_burst: bool,
}

impl InterfererBlock {
    pub(super) fn new(interference: Interference, depth: usize, is_live: bool) -> Self {
        Self {
            output: buffered(depth * interference.waveform.symbol_samples()),
            is_in_burst: interference.is_on.load(Ordering::Relaxed),
            interference,
            is_live,
            started: Instant::now(),
            position: 0,
        }
    }

    pub(super) fn is_in_burst(&self) -> bool {
        self.is_in_burst
    }

    fn samples_left(&self) -> u64 {
        let Interference { waveform, duration, stop, .. } = &self.interference;
        match *duration {
            _ if stop.load(Ordering::Relaxed) => 0,
            None => u64::MAX,
            Some(duration) if (self.is_live || !self.is_in_burst) && self.started.elapsed() > duration => 0,
            Some(duration) => {
                ((duration.as_secs_f64() * waveform.sample_rate_hz()) as u64).saturating_sub(self.position)
            }
        }
    }
}

impl Kernel for InterfererBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let (period, left) = (self.interference.waveform.symbol_samples(), self.samples_left());
        let is_on = left > 0 && self.interference.is_on.load(Ordering::Relaxed);
        let (samples, mut tags) = self.output.slice_with_tags();
        let symbols = (samples.len() / period).min(left.div_ceil(period as u64) as usize);
        if is_on && symbols > 0 {
            let (count, amplitude) = (symbols * period, self.interference.level.amplitude() as f32);
            let signal = self.interference.signal.next(count);
            samples.iter_mut().zip(signal).for_each(|(slot, sample)| *slot = sample * amplitude);
            self.output.produce(count);
            self.position += count as u64;
            self.is_in_burst = true;
        } else if !is_on && self.is_in_burst && samples.len() >= period {
            samples[..period].fill(Complex32::ZERO);
            tags.add_tag(0, Tag::Data(Pmt::Any(Box::new(Mark::BurstEnd))));
            self.output.produce(period);
            self.is_in_burst = false;
        }
        if !self.is_in_burst {
            io.finished = left == 0;
            io.block_on(Timer::after(POLL_INTERVAL));
        }
        Ok(())
    }
}
