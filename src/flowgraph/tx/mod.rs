//! The transmit flowgraph.
//!
//! ```text
//! input --> link layer --> FramerBlock --symbols--> ModulatorBlock --samples--+--> RadioSink
//!                              ^ "tune": mask and MCS                         |
//! the same for each further link -------------------------------------------- +
//! InterfererBlock, when asked for ------------------------------------------- +
//! ```

mod feed;
mod framer;
mod intake;
mod interferer;
mod modulator;
mod sink;
mod status;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futuresdr::prelude::{BlockId, FlowgraphHandle, Pmt, Runtime, connect};

use self::framer::FramerBlock;
pub use self::interferer::Interference;
use self::interferer::InterfererBlock;
use self::modulator::ModulatorBlock;
use self::sink::{Contribution, RadioSink};
pub use self::status::TxStatus;
use super::reliable::Reliable;
use super::runtime::{Running, Shared};
use crate::control::messages::McsChoice;
use crate::mac::arq::Settings;
use crate::phy::kernels::{Content, fresh_stream_id};
use crate::phy::{Mcs, Waveform};
use crate::radio::SampleSink;
use crate::spectrum::{ChannelMask, Decibels};
use crate::traffic::PacketSource;

/// What frames are sent with. An empty mask holds them back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tuning {
    pub channels: ChannelMask,
    pub mcs: Mcs,
}

/// How one link is sent.
#[derive(Clone, Debug)]
pub struct TxOptions {
    pub waveform: Waveform,
    pub tuning: Tuning,
    pub content: Content,
    pub stream_id: u32,
    /// Stop after this many packets.
    pub packets: Option<u64>,
    /// Stop after this much air time, or this much waiting where packets or the radio set the pace.
    pub duration: Option<Duration>,
    /// Leave quiet periods for sensing, and send filler frames when idle, as an allocator needs.
    pub cooperates: bool,
    /// Send filler frames when idle even with no allocator.
    pub sends_fillers: bool,
    /// Let small datagrams share a frame.
    pub aggregates: bool,
    /// Follow a file's packets with this share of repair packets.
    pub repair: Option<f64>,
    /// Start no frame beyond what [`TxControl::release`] allows, and fill pauses with zeros. This
    /// makes an emulated run repeatable.
    pub lockstep: bool,
    /// Raise it to send what has been read, end the stream and finish.
    pub stop: Arc<AtomicBool>,
}

impl TxOptions {
    /// An endless stream of datagrams.
    pub fn new(waveform: Waveform, tuning: Tuning) -> Self {
        Self {
            waveform,
            tuning,
            content: Content::Datagrams,
            stream_id: fresh_stream_id(),
            packets: None,
            duration: None,
            cooperates: false,
            sends_fillers: false,
            aggregates: false,
            repair: None,
            lockstep: false,
            stop: Arc::default(),
        }
    }
}

/// What a link asks of an allocator.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand {
    pub mcs: McsChoice,
    pub packet_bytes: usize,
    /// The channels that its user asked for, if any.
    pub wanted: Option<ChannelMask>,
}

pub struct SentLink {
    pub options: TxOptions,
    pub demand: Demand,
    pub packets: Box<dyn PacketSource>,
    /// The ARQ that it shares with a link that the node hears.
    pub reliable: Option<Reliable>,
}

impl SentLink {
    /// How many packets there will be, if that is known.
    fn total_packets(&self) -> Option<u64> {
        // A pipe may run dry before the limit on packets is reached.
        let limit = self.options.packets;
        let known =
            self.packets.total_packets().or(limit.filter(|_| self.options.content == Content::Pattern))?;
        Some(known.min(limit.unwrap_or(known)))
    }

    /// Gives it an ARQ, for the link that brings its acknowledgements to share. See [`Settings`] for the arguments.
    pub fn make_reliable(&mut self, expects_stream: bool, timeout_seconds: f64) -> Reliable {
        let TxOptions { content, stream_id: stream, lockstep, .. } = self.options;
        let (total, adapts) = (self.total_packets(), self.demand.mcs == McsChoice::Auto);
        let settings = Settings { content, stream, total, adapts, expects_stream, timeout_seconds };
        self.reliable.insert(Reliable::new(settings, lockstep)).clone()
    }
}

/// All that one radio sends. The links' waveforms differ in nothing but the link and its air format.
pub struct Transmitter {
    pub radio: Box<dyn SampleSink>,
    pub links: Vec<SentLink>,
    pub interference: Option<Interference>,
    /// The gain of the sum.
    pub level: Decibels,
}

impl Transmitter {
    /// `links` alone, at their own level.
    pub fn new(radio: Box<dyn SampleSink>, links: Vec<SentLink>) -> Self {
        Self { radio, links, interference: None, level: Decibels(0.0) }
    }
}

/// How much the streams between the blocks hold.
#[derive(Clone, Copy)]
struct Depths {
    symbols: usize,
    /// A link that has no channels, and no more packets to go than this, does not wait for ever.
    last_packets: u64,
}

/// Long enough to make large writes, and short enough to stay in the cache.
const FOR_SPEED: Depths = Depths { symbols: 64, last_packets: 16 };
/// A few milliseconds, since whatever is queued delays a change of mask.
const FOR_LATENCY: Depths = Depths { symbols: 16, last_packets: 2 };

impl Depths {
    fn of(waveform: &Waveform, is_live: bool) -> Self {
        let Self { symbols, last_packets } = if is_live { FOR_LATENCY } else { FOR_SPEED };
        // The same time, not the same count, keeps a wide radio fed.
        let symbols = symbols * (waveform.bandwidth_hz() / 1e6).ceil() as usize;
        Self { symbols: symbols.min(FOR_SPEED.symbols), last_packets }
    }
}

const STOPPED: &str = "the transmitter has stopped";

/// A running transmitter.
pub struct TxGraph {
    pub(super) running: Running,
    pub links: Vec<TxControl>,
    /// The interference's rate, and its count of samples.
    interference: Option<(f64, Shared<TxStatus>)>,
}

/// Steers one link of a running transmitter from any thread.
#[derive(Clone)]
pub struct TxControl {
    graph: FlowgraphHandle,
    framer: BlockId,
    pub waveform: Waveform,
    pub demand: Demand,
    pub status: Shared<TxStatus>,
    pub reliable: Option<Reliable>,
    /// How long a sample that the radio has taken may still wait.
    pub queue: Duration,
}

impl TxGraph {
    pub(super) fn start(transmitter: Transmitter) -> Result<Self> {
        let Transmitter { radio, links, interference, level } = transmitter;
        let queue = radio.queue_seconds().map(Duration::from_secs_f64);
        let interference_status = Shared::<TxStatus>::default();
        let shown =
            interference.as_ref().map(|added| (added.waveform.sample_rate_hz(), interference_status.clone()));
        let (running, framers) = Running::start(|mut graph, failure| {
            let (mut framers, mut outputs, mut contributions) = (Vec::new(), Vec::new(), Vec::new());
            for link in links {
                let SentLink { options, demand, packets, reliable } = &link;
                let (waveform, status) = (options.waveform, Shared::new(TxStatus::new(options.tuning)));
                let is_at_hand = options.content == Content::Pattern || packets.total_packets().is_some();
                let starts_at_once = queue.is_none() && is_at_hand && !options.tuning.channels.is_empty();
                let is_in_burst = starts_at_once || options.lockstep;
                contributions.push(Contribution { waveform, status: status.clone(), is_in_burst });
                let (demand, reliable) = (*demand, reliable.clone());
                let framer = FramerBlock::new(link, queue.is_some(), &status, failure);
                let modulator =
                    ModulatorBlock::new(&waveform, Depths::of(&waveform, queue.is_some()).symbols);
                connect!(graph, framer > modulator);
                outputs.push(modulator.id());
                framers.push((framer.id(), waveform, demand, status, reliable));
            }
            if let Some(interference) = interference {
                let waveform = interference.waveform;
                let depth = Depths::of(&waveform, queue.is_some()).symbols;
                let interferer = InterfererBlock::new(interference, depth, queue.is_some());
                let is_in_burst = interferer.is_in_burst();
                contributions.push(Contribution { waveform, status: interference_status, is_in_burst });
                outputs.push(graph.add(interferer).id());
            }
            let sink = graph.add(RadioSink::new(radio, contributions, level, failure));
            for (index, output) in outputs.into_iter().enumerate() {
                graph.stream_dyn(output, "output", sink.id(), format!("inputs[{index}]"))?;
            }
            Ok(framers)
        })?;
        let control = |(framer, waveform, demand, status, reliable)| {
            let (graph, queue) = (running.handle.clone(), queue.unwrap_or_default());
            TxControl { graph, framer, waveform, demand, status, reliable, queue }
        };
        Ok(Self { links: framers.into_iter().map(control).collect(), interference: shown, running })
    }

    /// For how long the interference has been on, if there is any.
    pub fn interference_seconds(&self) -> Option<f64> {
        self.interference.as_ref().map(|(rate_hz, status)| status.lock().samples as f64 / rate_hz)
    }
}

impl TxControl {
    /// Changes mask and MCS from the next frame on, and returns once that is certain. It fails after
    /// the last frame has been made.
    pub fn tune(&self, tuning: Tuning) -> Result<()> {
        self.post("tune", Pmt::Any(Box::new(tuning)))?;
        while !self
            .status
            .wait_until(Duration::from_secs(1), |status| status.tuning == tuning || status.has_ended)
        {
        }
        ensure!(self.status.lock().tuning == tuning, STOPPED);
        Ok(())
    }

    /// In lockstep, lets frames start anywhere in the stream's first `samples`.
    pub fn release(&self, samples: u64) -> Result<()> {
        self.post("release", Pmt::U64(samples))
    }

    /// FutureSDR's `call`, which waits for a reply, would hang the graph if the block had just finished.
    fn post(&self, port: &str, message: Pmt) -> Result<()> {
        ensure!(!self.status.lock().has_ended, STOPPED);
        Runtime::block_on(self.graph.post(self.framer, port, message)).context(STOPPED)
    }
}
