//! Samples to frames, from arrays or from a recording.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use bytemuck::cast_slice;
use crossbeam_channel::{Sender, TryRecvError, unbounded};
use ncofdm::Complex32;
use ncofdm::mac::packets_of;
use ncofdm::phy::{self, Frame, Waveform};
use ncofdm::radio::file::{self, FileInput};
use ncofdm::radio::{Received, SampleSource};
use ncofdm::spectrum::Channel;
use numpy::{PyReadonlyArray1, ToPyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyTuple};

use crate::error::{exception, parse};
use crate::link::LinkSettings;

/// The samples of one read, and the most reads between two looks for Ctrl-C.
const BLOCK: usize = 1 << 14;
const BLOCKS: usize = 64;

/// Samples as pairs of plain numbers, which are cloned in bulk. Complex numbers are cloned one by one.
type Block = Vec<[f32; 2]>;

/// A tuple for each frame.
type Fields<'py> = Vec<Bound<'py, PyTuple>>;

/// The samples that have been pushed. They end when their sender is dropped.
struct Pushed {
    blocks: crossbeam_channel::Receiver<Block>,
    block: Block,
    given: usize,
    rate_hz: f64,
}

impl SampleSource for Pushed {
    fn sample_rate_hz(&self) -> f64 {
        self.rate_hz
    }

    fn read(&mut self, buffer: &mut [Complex32]) -> Result<Received> {
        while self.given == self.block.len() {
            self.block = match self.blocks.try_recv() {
                Ok(block) => block,
                Err(TryRecvError::Empty) => return Ok(Received::Nothing),
                Err(TryRecvError::Disconnected) => return Ok(Received::End),
            };
            self.given = 0;
        }
        let count = buffer.len().min(self.block.len() - self.given);
        buffer[..count].copy_from_slice(cast_slice(&self.block[self.given..][..count]));
        self.given += count;
        Ok(Received::Samples(count))
    }
}

struct Chain {
    source: Box<dyn SampleSource>,
    /// Whether the source does more than pass its samples on.
    converts: bool,
    /// `None` after the end.
    receiver: Option<phy::Receiver>,
    buffer: Vec<Complex32>,
}

impl Chain {
    /// Decodes the samples that are there, up to a limit, and says whether it came to that limit.
    fn advance(&mut self, frames: &mut Vec<Frame>) -> Result<bool> {
        for _ in 0..BLOCKS {
            let receiver = self.receiver.as_mut().context("the receiver has finished")?;
            match self.source.read(&mut self.buffer)? {
                Received::Samples(count) => frames.extend(receiver.push(&self.buffer[..count])),
                Received::Nothing => return Ok(false),
                Received::End => {
                    frames.extend(self.receiver.take().into_iter().flat_map(phy::Receiver::finish));
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Decodes `samples`, by way of `input` if they must be converted.
    fn push(&mut self, samples: &[Complex32], input: &Sender<Block>) -> Result<Vec<Frame>> {
        if !self.converts {
            return Ok(self.receiver.as_mut().context("the receiver has finished")?.push(samples));
        }
        let mut frames = Vec::new();
        for block in samples.chunks(BLOCK) {
            input.send(cast_slice(block).to_vec())?;
            while self.advance(&mut frames)? {}
        }
        Ok(frames)
    }
}

#[pyclass(module = "ncofdm._native")]
pub struct Receiver {
    chain: Mutex<Chain>,
    waveform: Waveform,
    input: Option<Sender<Block>>,
    #[pyo3(get)]
    has_finished: bool,
}

// Python aligns its objects no further.
const _: () = assert!(align_of::<Receiver>() <= 16);

#[pymethods]
impl Receiver {
    /// For the recording at `path`, or else for samples that are pushed.
    #[new]
    fn new(py: Python, settings: &str, path: Option<PathBuf>, format: Option<&str>) -> PyResult<Self> {
        let link: LinkSettings = parse(settings)?;
        let format =
            format.map(str::parse).transpose().map_err(|error| PyValueError::new_err(format!("{error}")))?;
        let open = || {
            let ((sender, blocks), rate_hz) = (unbounded(), link.rate_hz()?);
            let (source, input): (Box<dyn SampleSource>, _) = match path {
                Some(path) => (
                    file::open(&FileInput { path, format, rate_hz: link.rate, default_rate_hz: rate_hz })?,
                    None,
                ),
                None => (Box::new(Pushed { blocks, block: Vec::new(), given: 0, rate_hz }), Some(sender)),
            };
            let (waveform, place) = link.at(source.sample_rate_hz())?;
            let converts = place.changes(source.sample_rate_hz(), &waveform);
            let (source, receiver) = (place.apply(source, &waveform), Some(phy::Receiver::new(waveform)));
            let chain =
                Mutex::new(Chain { source, converts, receiver, buffer: vec![Complex32::ZERO; BLOCK] });
            anyhow::Ok(Self { chain, waveform, input, has_finished: false })
        };
        py.detach(open).map_err(exception)
    }

    /// Gives the fields of each frame that `samples` complete. They are read in place, as numpy's own functions do.
    fn push<'py>(&mut self, py: Python<'py>, samples: PyReadonlyArray1<Complex32>) -> PyResult<Fields<'py>> {
        let input = self.input.as_ref().context("the receiver has finished").map_err(exception)?;
        let (chain, samples) =
            (self.chain.get_mut().unwrap_or_else(PoisonError::into_inner), samples.as_slice()?);
        let frames = py.detach(|| chain.push(samples, input)).map_err(exception)?;
        self.listed(py, &frames)
    }

    fn end_input(&mut self) {
        self.input = None;
    }

    /// The same for some of a recording's samples, or for what is left after the end of the input.
    fn advance<'py>(&mut self, py: Python<'py>) -> PyResult<Fields<'py>> {
        let (chain, mut frames) = (self.chain.get_mut().unwrap_or_else(PoisonError::into_inner), Vec::new());
        py.detach(|| chain.advance(&mut frames)).map_err(exception)?;
        self.has_finished = chain.receiver.is_none();
        self.listed(py, &frames)
    }
}

impl Receiver {
    /// Only a frame that carries packets, or may have, is of interest.
    fn listed<'py>(&self, py: Python<'py>, frames: &[Frame]) -> PyResult<Fields<'py>> {
        let has_data = |frame: &&Frame| {
            if frame.is_damaged() { frame.payload_bytes() > 0 } else { !packets_of(frame).is_empty() }
        };
        frames.iter().filter(has_data).map(|frame| self.fields(py, frame)).collect()
    }

    /// In the order of `ncofdm.Frame`.
    fn fields<'py>(&self, py: Python<'py>, frame: &Frame) -> PyResult<Bound<'py, PyTuple>> {
        let [start, end] =
            [frame.samples().start, frame.samples().end].map(|at| at as f64 / self.waveform.sample_rate_hz());
        let packets: Vec<_> = packets_of(frame).into_iter().map(|packet| PyBytes::new(py, packet)).collect();
        let channels: Vec<usize> = frame.channels().iter().map(Channel::number).collect();
        let (csi, noise) = (frame.csi().to_pyarray(py), frame.noise().to_pyarray(py));
        let (mcs, snr_db, cfo_hz) = (frame.mcs().to_string(), frame.snr().0, frame.frequency_offset_hz());
        (packets, frame.sequence(), start, end - start, channels, mcs, snr_db, cfo_hz, csi, noise)
            .into_pyobject(py)
    }
}
