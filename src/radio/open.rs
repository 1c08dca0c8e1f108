//! Opens the file or the device that a [`RadioSettings`] names.

use anyhow::{Result, ensure};

use super::file::{self, FileInput, FileOutput};
use super::{RadioSettings, RadioSpec, SampleSink, SampleSource, device};
use crate::io::error::usage;

impl RadioSettings {
    /// Starts receiving, at the file's or the device's real rate and with the calibration applied.
    pub fn open_source(&self) -> Result<Box<dyn SampleSource>> {
        match &self.radio {
            RadioSpec::File(path) => file::open(&FileInput {
                path: path.clone(),
                format: self.format,
                rate_hz: self.rate_hz,
                default_rate_hz: self.bandwidth_hz,
            }),
            RadioSpec::Device(spec) => {
                let (source, device) = device::open_source(spec, self)?;
                device.log("receiving");
                Ok(source)
            }
            RadioSpec::Zmq(socket) => socket.open_source(self.nominal_rate_hz()),
        }
    }

    /// Gets ready to transmit. Nothing is radiated before the first write.
    pub fn open_sink(&self) -> Result<Box<dyn SampleSink>> {
        ensure!(!self.has_agc, usage("--gain auto is for receivers; give a transmitter's gain in dB"));
        match &self.radio {
            RadioSpec::File(path) => file::create(&FileOutput {
                path: path.clone(),
                format: self.format,
                rate_hz: self.nominal_rate_hz(),
                carrier_hz: self.frequency_hz,
                description: format!("Made by ncofdm for a bandwidth of {} Hz", self.bandwidth_hz),
            }),
            RadioSpec::Device(spec) => {
                let (sink, device) = device::open_sink(spec, self)?;
                device.log("transmitting");
                Ok(sink)
            }
            RadioSpec::Zmq(socket) => socket.open_sink(self.nominal_rate_hz()),
        }
    }

    /// Opens one radio in both directions at once. The two settings name the same radio, and its references
    /// are those of `receive`. Either half may be dropped first.
    pub fn open_both(
        receive: &Self,
        transmit: &Self,
    ) -> Result<(Box<dyn SampleSource>, Box<dyn SampleSink>)> {
        ensure!(receive.radio == transmit.radio, "{} and {} are two radios", receive.radio, transmit.radio);
        let RadioSpec::Device(spec) = &receive.radio else {
            return Err(usage(format!("{} cannot send and receive at once", receive.radio)));
        };
        let ((source, receiving), (sink, transmitting)) = device::open_both(spec, receive, transmit)?;
        receiving.log("receiving");
        transmitting.log("transmitting");
        Ok((source, sink))
    }
}
