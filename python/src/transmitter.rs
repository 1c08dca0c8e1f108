//! Packets to samples.

use anyhow::{Result, ensure};
use crossbeam_channel::{Sender, unbounded};
use ncofdm::Complex32;
use ncofdm::phy::kernels::Framer;
use ncofdm::phy::{Mcs, Transmitter};
use ncofdm::radio::{Coverage, SampleSink};
use ncofdm::spectrum::ChannelMask;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use serde::Deserialize;

use crate::error::{exception, parse};
use crate::link::LinkSettings;

/// Frames that are made between two looks for Ctrl-C.
const BATCH: usize = 16;

#[derive(Deserialize)]
struct Settings {
    #[serde(flatten)]
    link: LinkSettings,
    channels: Option<ChannelMask>,
    mcs: Mcs,
    seed: u32,
}

/// Passes the samples on.
struct Outlet(Sender<Vec<Complex32>>, f64);

impl SampleSink for Outlet {
    fn sample_rate_hz(&self) -> f64 {
        self.1
    }

    fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        Ok(self.0.send(samples.to_vec())?)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

#[pyfunction]
pub fn transmit<'py>(
    py: Python<'py>,
    packets: Vec<Vec<u8>>,
    settings: &str,
) -> PyResult<Bound<'py, PyArray1<Complex32>>> {
    let (Settings { link, channels, mcs, seed }, (sender, blocks)) = (parse(settings)?, unbounded());
    let open = || {
        let rate_hz = link.rate_hz()?;
        let (waveform, place) = link.at(rate_hz)?;
        let needed_hz = Coverage::of(&waveform).least_rate_hz + 2.0 * place.offset_hz.abs();
        ensure!(needed_hz <= rate_hz, "this offset needs a rate of {needed_hz} Hz or more");
        let channels = channels.unwrap_or(waveform.window());
        Framer::check(&waveform, channels, mcs)?;
        let sink = place.upconvert(Box::new(Outlet(sender, rate_hz)), &waveform);
        Ok((Transmitter::with_stream_id(waveform, seed), channels, sink))
    };
    let ((mut transmitter, channels, mut sink), mut made, mut samples) =
        (open().map_err(exception)?, Vec::new(), Vec::new());
    for batch in packets.chunks(BATCH) {
        let send = || {
            batch.iter().try_for_each(|packet| transmitter.send(packet, channels, mcs, &mut made))?;
            sink.write(made.drain(..).as_slice())
                .map(|()| blocks.try_iter().for_each(|block| samples.extend(block)))
        };
        py.detach(send).map_err(exception)?;
        py.check_signals()?;
    }
    transmitter.finish(&mut made);
    sink.write(&made).and_then(|()| sink.finish()).map_err(exception)?;
    samples.extend(blocks.try_iter().flatten());
    Ok(samples.into_pyarray(py))
}
