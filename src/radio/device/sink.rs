//! The writer's side of a device: padded bursts, and the shift from the carrier to the LO where the device
//! does not make it.
//!
//! A write returns when the driver has taken its samples, so the only queue is that of the driver and the
//! device, which [`TxQueue`] keeps short enough for the control loop.

use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;

use super::description::Description;
use super::plan::TxQueue;
use super::radio::Radio;
use super::transmit::{Order, TransmitLoop};
use super::worker::Worker;
use crate::dsp::mixer::Mixer;
use crate::radio::{SampleSink, StreamHealth};

/// Silence at both ends of a burst: the amplifier settles in the first, and the filters empty in the last.
const PADDING_SECONDS: f64 = 2e-4;
/// The same at low rates, since the filters' length is a number of samples.
const MIN_PADDING_SAMPLES: usize = 64;
/// The largest |I| or |Q| after a shift. Some drivers wrap a larger one round instead of clipping it.
const PEAK: f32 = 0.99;

pub(super) struct DeviceSink {
    rate_hz: f64,
    queue_samples: usize,
    packet_samples: usize,
    padding_samples: usize,
    mixer: Option<Mixer>,
    in_burst: bool,
    held: Vec<Complex32>,
    /// How many samples are held before any is sent. Once a burst is under way it is one packet.
    threshold: usize,
    orders: Sender<(Order, Vec<Complex32>)>,
    returns: Receiver<Vec<Complex32>>,
    worker: Worker,
}

impl DeviceSink {
    /// Makes the device's stream, which radiates nothing until the first write.
    pub fn start(radio: &Arc<Radio>, queue: TxQueue, description: &Description) -> Result<Self> {
        let rate_hz = description.conditions.rate_hz;
        let stream = radio.device().tx_stream(&queue.stream_arguments)?;
        let packet_samples = stream.packet_samples();
        // One more packet's worth can be held back here.
        let queue_samples = queue.samples + packet_samples;
        let (orders, orders_out) = bounded(1);
        let (returns_in, returns) = bounded(1);
        let worker = Worker::start(radio, move |radio, status| {
            let (queue_seconds, stream_arguments) = (queue_samples as f64 / rate_hz, queue.stream_arguments);
            TransmitLoop { radio, status, queue_seconds, stream_arguments, unconfirmed: 0 }
                .run(stream, orders_out, returns_in)
        })?;
        Ok(Self {
            rate_hz,
            queue_samples,
            packet_samples,
            padding_samples: ((PADDING_SECONDS * rate_hz) as usize).max(MIN_PADDING_SAMPLES),
            mixer: description.host_shift_hz.map(|shift_hz| Mixer::new(-shift_hz / rate_hz)),
            in_burst: false,
            held: Vec::new(),
            threshold: packet_samples,
            orders,
            returns,
            worker,
        })
    }

    fn pad(&mut self) {
        self.held.resize(self.held.len() + self.padding_samples, Complex32::ZERO);
    }

    fn order(&mut self, order: Order) -> Result<()> {
        // There is room unless the loop has failed, which the wait then reports.
        let _ = self.orders.try_send((order, std::mem::take(&mut self.held)));
        self.in_burst = false;
        self.held = loop {
            if let Some(unsent) = self.worker.receive(&self.returns)? {
                break unsent;
            }
        };
        self.in_burst = order == Order::Continue;
        Ok(())
    }
}

impl SampleSink for DeviceSink {
    fn sample_rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        if samples.is_empty() {
            return Ok(());
        }
        if !std::mem::replace(&mut self.in_burst, true) {
            self.pad();
            // The device starts at the first packet, so it gets a head start against a slow second write.
            self.threshold = self.queue_samples / 2;
        }
        let start = self.held.len();
        self.held.extend_from_slice(samples);
        if let Some(mixer) = &mut self.mixer {
            mixer.shift(&mut self.held[start..]);
            for value in bytemuck::cast_slice_mut::<_, f32>(&mut self.held[start..]) {
                *value = value.clamp(-PEAK, PEAK);
            }
        }
        if self.held.len() < self.threshold {
            return Ok(());
        }
        self.threshold = self.packet_samples;
        self.order(Order::Continue)
    }

    fn end_burst(&mut self) -> Result<()> {
        if !self.in_burst {
            return Ok(());
        }
        self.pad();
        if !self.worker.radio().spec.family.is_usrp() {
            // Its driver may keep a part of a packet back until the next burst fills it.
            self.held.resize(self.held.len().next_multiple_of(self.packet_samples), Complex32::ZERO);
        }
        self.order(Order::EndBurst)
    }

    fn finish(&mut self) -> Result<()> {
        self.end_burst()?;
        self.order(Order::Drain)
    }

    fn queue_seconds(&self) -> Option<f64> {
        Some(self.queue_samples as f64 / self.rate_hz)
    }

    fn health(&self) -> StreamHealth {
        self.worker.health()
    }
}

impl Drop for DeviceSink {
    fn drop(&mut self) {
        // Even after an error elsewhere, the transmitter is not left keyed.
        if self.in_burst {
            let _ = self.finish();
        }
    }
}
