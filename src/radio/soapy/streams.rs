//! A SoapySDR device's two streams, with the differences between its modules evened out.

use std::time::Duration;

use anyhow::{Result, anyhow};
use num_complex::Complex32;
use soapysdr::ErrorCode;

use crate::radio::device::Family;
use crate::radio::device::driver::{DeviceTime, Packet, RxStream, TxEvent, TxStream};

/// A module's words for a failure, on one line.
pub(super) fn explain(error: soapysdr::Error) -> anyhow::Error {
    match error.message.split_whitespace().collect::<Vec<_>>().join(" ").as_str() {
        "" => anyhow!("SoapySDR: {:?}", error.code),
        message => anyhow!("SoapySDR: {message}"),
    }
}

fn microseconds(timeout: Duration) -> i64 {
    timeout.as_micros() as i64
}

pub(super) struct Receiver {
    stream: soapysdr::RxStream<Complex32>,
    family: Family,
    packet_samples: usize,
}

impl Receiver {
    pub fn new(stream: soapysdr::RxStream<Complex32>, family: Family) -> Result<Self> {
        Ok(Self { packet_samples: stream.mtu().map_err(explain)?.max(1), stream, family })
    }

    fn read_once(&mut self, buffer: &mut [Complex32], timeout: Duration) -> Result<Packet> {
        let (length, before) = (buffer.len().min(self.packet_samples), self.stream.time_ns());
        match self.stream.read(&mut [&mut buffer[..length]], microseconds(timeout)) {
            Ok(0) => Ok(Packet::Timeout),
            Ok(count) => {
                // The crate hides the flag for a timestamp. A module that has none leaves the time as it was.
                let nanoseconds = self.stream.time_ns();
                let has_time = self.family.is_usrp() || nanoseconds != before;
                Ok(Packet::Samples(count.min(length), has_time.then_some(DeviceTime { nanoseconds })))
            }
            Err(error) => match error.code {
                ErrorCode::Timeout => Ok(Packet::Timeout),
                ErrorCode::Overflow => Ok(Packet::Overflow),
                ErrorCode::Corruption => Ok(Packet::Damaged),
                _ => Err(explain(error)),
            },
        }
    }
}

impl RxStream for Receiver {
    fn packet_samples(&self) -> usize {
        self.packet_samples
    }

    fn start(&mut self) -> Result<()> {
        if self.stream.active() {
            // On USB no command is lost, and a long silence may be only a large buffer filling.
            if !self.family.is_usrp() {
                return Ok(());
            }
            self.stop()?;
        }
        self.stream.activate(None).map_err(explain)
    }

    fn stop(&mut self) -> Result<()> {
        self.stream.deactivate(None).map_err(explain)
    }

    fn read(&mut self, buffer: &mut [Complex32], timeout: Duration) -> Result<Packet> {
        match self.read_once(buffer, timeout)? {
            // The UHD module calls a lost packet an overflow too. But then the packet that showed the loss is
            // waiting, whereas a device that has overflowed has stopped.
            Packet::Overflow if self.family.stops_at_overflow() => {
                match self.read_once(buffer, Duration::ZERO) {
                    Ok(samples @ Packet::Samples(..)) => Ok(samples),
                    _ => Ok(Packet::Overflow),
                }
            }
            packet => Ok(packet),
        }
    }
}

pub(super) struct Transmitter {
    stream: soapysdr::TxStream<Complex32>,
    family: Family,
    packet_samples: usize,
    in_burst: bool,
}

impl Transmitter {
    pub fn new(mut stream: soapysdr::TxStream<Complex32>, family: Family) -> Result<Self> {
        // A LimeSDR calibrates itself now, which takes a while. An active HackRF radiates its LO, so it waits.
        if family != Family::HackRf {
            stream.activate(None).map_err(explain)?;
        }
        Ok(Self { packet_samples: stream.mtu().map_err(explain)?.max(1), stream, family, in_burst: false })
    }
}

impl TxStream for Transmitter {
    fn packet_samples(&self) -> usize {
        self.packet_samples
    }

    fn write(&mut self, samples: &[Complex32], ends_burst: bool, timeout: Duration) -> Result<usize> {
        if !self.stream.active() {
            self.stream.activate(None).map_err(explain)?;
        }
        if !self.in_burst && !self.family.is_usrp() {
            // These report having run dry between bursts as an underflow.
            self.event(Duration::ZERO);
        }
        // Not every module holds the end of the burst back when it takes only a part.
        let part = &samples[..samples.len().min(self.packet_samples)];
        let is_last = ends_burst && part.len() == samples.len();
        match self.stream.write(&[part], None, is_last, microseconds(timeout)) {
            Ok(sent) => {
                self.in_burst = !is_last || sent < part.len();
                Ok(sent.min(part.len()))
            }
            Err(error) if error.code == ErrorCode::Timeout => Ok(0),
            Err(error) => Err(explain(error)),
        }
    }

    fn event(&mut self, timeout: Duration) -> Option<TxEvent> {
        let mut flags = 0;
        match self.stream.read_status(&mut 0, &mut flags, &mut 0, microseconds(timeout)) {
            // Only the UHD module waits with this until the burst is on the air.
            Ok(_) if flags & soapysdr_sys::SOAPY_SDR_END_BURST as i32 != 0 && self.family.is_usrp() => {
                Some(TxEvent::BurstDone)
            }
            Ok(_) => Some(TxEvent::Other),
            Err(error) => match error.code {
                ErrorCode::Underflow => Some(TxEvent::Underflow),
                ErrorCode::Corruption => Some(TxEvent::PacketLost),
                _ => None,
            },
        }
    }
}
