//! The receive flowgraph.
//!
//! ```text
//!               +--> SynchronizerBlock ------------------+ timing, header       sync path
//!               |                                        v
//! RadioSource --+-------------------------------> DemodulatorBlock --> DecoderBlock --> Delivery
//!               |                                                               data path
//!               +--> the same two paths for each further link
//!               +--> SensorBlock                                                when asked for
//! ```

mod data_path;
mod delivery;
mod in_order;
mod one_way;
mod sensor;
mod source;
mod sync_path;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futuresdr::prelude::connect;

use self::data_path::{DecoderBlock, DemodulatorBlock};
use self::delivery::Delivery;
use self::sensor::SensorBlock;
use self::source::RadioSource;
use self::sync_path::SynchronizerBlock;
use super::reliable::Reliable;
use super::runtime::{Running, Shared};
use crate::dsp::clipping::Clipping;
use crate::mac::{Ending, Tally};
use crate::phy::kernels::{Demodulator, Measurement};
use crate::phy::{Frame, Waveform};
use crate::radio::convert::Downconversion;
use crate::radio::diagnosis::{ExcerptRecorder, Reading};
use crate::radio::{SampleSource, StreamHealth};
use crate::spectrum::Decibels;
use crate::traffic::{Capture, PacketSink};

/// The most items between two blocks.
const DEPTH: usize = 16;
/// Frames or measurements kept for a reader that has fallen behind; older ones are dropped.
const BACKLOG: usize = 1024;

/// How a radio is listened to.
#[derive(Clone, Default)]
pub struct RxOptions {
    pub downconversion: Downconversion,
    /// Steer the radio's gain.
    pub has_agc: bool,
    /// Stop after this much air time.
    pub duration: Option<Duration>,
    /// Take one stream of each link, and stop when they have all ended.
    pub once: bool,
    /// Run the sensor, and keep its measurements and the frames in [`RxStatus`].
    pub senses: bool,
    /// Where every link's frames are written.
    pub capture: Option<Shared<Capture>>,
    /// Raise it to decode what has arrived and finish.
    pub stop: Arc<AtomicBool>,
}

pub struct HeardLink {
    pub waveform: Waveform,
    pub output: Option<Box<dyn PacketSink>>,
    /// Keep excerpts of the input in [`RxStatus`], for a diagnosis of this reading.
    pub diagnoses: Option<Reading>,
    /// The ARQ that it shares with a link that the node sends.
    pub reliable: Option<Reliable>,
}

/// All that one radio hears. The links' waveforms differ in nothing but the link and its air format, and the radio's samples
/// are resampled to their rate.
pub struct Receiver {
    pub radio: Box<dyn SampleSource>,
    pub links: Vec<HeardLink>,
    pub options: RxOptions,
}

/// What has been read of a radio so far. Positions count samples at the waveforms' rate.
#[derive(Debug, Default)]
pub struct RadioStatus {
    pub health: StreamHealth,
    /// Of the radio's own samples, before any resampling, and since the gain was last lowered.
    pub clipping: Clipping,
    /// Under automatic gain control, the gain now and the steps that led to it.
    pub gain: Option<Decibels>,
    pub gain_steps: u64,
    /// How far the radio has been read.
    pub read: i64,
    ending: Ending,
    /// Whether every block has been set up.
    has_started: bool,
}

/// What has been found of one link so far.
#[derive(Debug, Default)]
pub struct RxStatus {
    pub tally: Tally,
    /// Packets that the output would not take.
    pub dropped: u64,
    /// The version of any frame that came in a later air format.
    pub foreign_version: Option<u8>,
    /// Parts of the radio's own samples, if they were asked for.
    pub excerpts: Option<ExcerptRecorder>,
    /// Frames that nobody has taken yet.
    pub frames: VecDeque<Frame>,
    /// The sensor's measurements that nobody has taken yet, each with its position.
    pub measurements: VecDeque<(i64, Measurement)>,
    /// How far the data path has got.
    pub decoded: i64,
    /// How far the sensor has got.
    pub sensed: i64,
    /// Whether the one stream that was wanted has ended.
    pub is_complete: bool,
    /// The samples of the latest frame whose header was read, which may still be arriving.
    latest_frame: Option<Range<i64>>,
}

impl RxStatus {
    /// Whether every block has done all that the first `samples` allow.
    fn has_reached(&self, samples: i64, senses: bool) -> bool {
        self.decoded == samples && (!senses || self.sensed == samples)
    }
}

/// The receiving end of a link layer, with its output.
trait Recipient: Send {
    fn take(&mut self, frame: &Frame) -> Result<()>;

    /// Looks at what may have changed with no frame.
    fn check(&mut self) -> Result<()>;

    /// Delivers what is left.
    fn finish(&mut self) -> Result<()>;
}

fn keep<T>(backlog: &mut VecDeque<T>, item: T) {
    if backlog.len() == BACKLOG {
        backlog.pop_front();
    }
    backlog.push_back(item);
}

/// One link of a running receiver.
#[derive(Clone)]
pub struct RxLink {
    pub waveform: Waveform,
    pub status: Shared<RxStatus>,
}

/// A running receiver.
pub struct RxGraph {
    pub(super) running: Running,
    pub radio: Shared<RadioStatus>,
    pub links: Vec<RxLink>,
}

impl RxGraph {
    pub(super) fn start(receiver: Receiver) -> Result<Self> {
        let (Receiver { radio, links: heard, options }, status) =
            (receiver, Shared::<RadioStatus>::default());
        let link_of = |link: &HeardLink| {
            let excerpts = link.diagnoses.as_ref().map(ExcerptRecorder::new);
            RxLink {
                waveform: link.waveform,
                status: Shared::new(RxStatus { excerpts, ..RxStatus::default() }),
            }
        };
        let links: Vec<RxLink> = heard.iter().map(link_of).collect();
        let common = links
            .iter()
            .map(|link| link.waveform)
            .max_by_key(Demodulator::memory)
            .context("a receiver needs a link")?;
        let (running, ()) = Running::start(|mut graph, failure| {
            let source = graph.add(RadioSource::new(radio, &common, &options, &status, &links, failure));
            for (heard, link) in heard.into_iter().zip(&links) {
                let synchronizer = SynchronizerBlock::new(&link.waveform, &link.status);
                let demodulator = DemodulatorBlock::new(&link.waveform);
                let decoder = DecoderBlock::new(&link.waveform, heard.reliable.is_some());
                let delivery = Delivery::new(heard, &options, &status, &link.status, failure);
                connect!(graph,
                    source > synchronizer > acquisitions.demodulator;
                    source > samples.demodulator > decoder > delivery);
            }
            if options.senses {
                let sensor = SensorBlock::new(&common, &links);
                connect!(graph, source > sensor);
            }
            Ok(())
        })?;
        status.lock().has_started = true;
        Ok(Self { running, radio: status, links })
    }

    /// Waits until a sensing receiver has done all that the first `samples` allow.
    pub fn catch_up(&self, samples: u64) -> Result<()> {
        let is_done = |status: &RxStatus| status.has_reached(samples as i64, true);
        for link in &self.links {
            while !link.status.wait_until(Duration::from_millis(100), is_done) {
                ensure!(!self.running.has_finished(Duration::ZERO), "the receiver has stopped");
            }
        }
        Ok(())
    }

    /// Waits for the last packet, and takes the first failure.
    pub fn wait(&self) -> Result<()> {
        self.running.wait()
    }
}
