//! A [`Node`] on the emulated air, which makes a frame only when the air has come to it.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;

use super::antenna::{RxAntenna, TxAntenna};
use super::file::{Experiment, Input, LinkPlan};
use super::network::Connection;
use super::record::recording_path;
use crate::control::Hub;
use crate::emulator::air::Air;
use crate::flowgraph::Node;
use crate::flowgraph::agent::{Agent, RxAgent, TxAgent};
use crate::flowgraph::rx::{HeardLink, Receiver, RxLink, RxOptions};
use crate::flowgraph::tx::{Demand, SentLink, Transmitter, Tuning, TxControl, TxOptions};
use crate::phy::kernels::Content;
use crate::radio::file::{self, FileOutput};
use crate::radio::{Annotation, Coverage, SampleSink};
use crate::spectrum::{ChannelMask, Link};
use crate::traffic::{IdleSource, PacketSource, PatternSource};

/// The air on each carrier.
pub struct Airs<'a> {
    pub own: &'a mut Air,
    pub others: &'a mut [Air],
}

impl Airs<'_> {
    fn on(&mut self, carrier_hz: f64) -> &mut Air {
        self.others.iter_mut().find(|air| air.band().carrier_hz == carrier_hz).unwrap_or(self.own)
    }

    pub fn advance(&mut self, count: usize) {
        self.others.iter_mut().chain([&mut *self.own]).for_each(|air| air.advance(count));
    }
}

pub struct AirNode {
    node: Node,
    /// Each with its carrier.
    tx_antenna: Option<(f64, TxAntenna)>,
    rx_antenna: Option<(f64, RxAntenna)>,
    /// The links that have not yet left.
    sent: Vec<SendingEnd>,
    heard: Vec<HearingEnd>,
    samples_heard: u64,
    stop_receiver: Arc<AtomicBool>,
}

impl AirNode {
    /// Starts the node of the radio called `name`. What it hears is recorded in the folder `recordings`, if any.
    pub fn start(
        name: &str,
        experiment: &Experiment,
        airs: &mut Airs,
        recordings: Option<&Path>,
    ) -> Result<Self> {
        let radio = airs.own.radio(name)?;
        let [sent, heard] = [0, 1]
            .map(|end| experiment.links.iter().filter(|plan| plan.radios()[end] == name).collect::<Vec<_>>());
        let (mut tx_antenna, mut transmitter, mut rx_antenna, mut receiver) = (None, None, None, None);
        let mut options = RxOptions { senses: true, ..RxOptions::default() };
        let stop_receiver = options.stop.clone();
        if let Some(carrier_hz) = sent.first().map(|plan| experiment.carrier_hz_of(plan)) {
            let (antenna, sink) =
                TxAntenna::new(airs.on(carrier_hz), radio, &experiment.waveform(sent[0].name)?);
            let links = sent.iter().map(|plan| sent_link(plan, experiment)).collect::<Result<_>>()?;
            tx_antenna = Some((carrier_hz, antenna));
            transmitter = Some(Transmitter::new(sink, links));
        }
        if let Some(carrier_hz) = heard.first().map(|plan| experiment.carrier_hz_of(plan)) {
            let waveform = experiment.waveform(heard[0].name)?;
            let (antenna, source) = RxAntenna::new(airs.on(carrier_hz), radio, &waveform);
            // The air's samples are centred on the carrier, and not on a window.
            options.downconversion.offset_hz = Coverage::of(&waveform).centre_hz;
            let link = |plan: &&LinkPlan| {
                let reverse = experiment.acknowledging(plan).map(|reverse| reverse.name);
                let mut sent =
                    transmitter.iter_mut().flat_map(|transmitter: &mut Transmitter| &mut transmitter.links);
                let reverse = sent.find(|link| Some(link.options.waveform.link()) == reverse);
                let reliable = reverse.map(|link| link.make_reliable(false, f64::INFINITY));
                Ok(HeardLink {
                    waveform: experiment.waveform(plan.name)?,
                    output: None,
                    diagnoses: None,
                    reliable,
                })
            };
            rx_antenna = Some((carrier_hz, antenna));
            receiver = Some(Receiver {
                radio: source,
                links: heard.iter().map(link).collect::<Result<_>>()?,
                options,
            });
        }
        let node = Node::start(transmitter, receiver)?;

        let sending = sent.iter().zip(node.sent()).zip(node.tx_agents(experiment.seed as u32));
        let sent = sending.map(|((plan, control), agent)| SendingEnd {
            start_seconds: plan.start_seconds,
            control: control.clone(),
            connection: Connection::new(agent, "tx", experiment.network, experiment.seed),
        });
        let hearing = heard.iter().zip(node.heard()).zip(node.rx_agents(0));
        let heard = hearing.map(|((plan, link), agent)| {
            Ok(HearingEnd {
                link: link.clone(),
                connection: Connection::new(agent, "rx", experiment.network, experiment.seed),
                recording: recordings.map(|folder| recording(plan, experiment, folder)).transpose()?,
            })
        });
        let (sent, heard) = (sent.collect(), heard.collect::<Result<_>>()?);
        Ok(Self { node, tx_antenna, rx_antenna, sent, heard, samples_heard: 0, stop_receiver })
    }

    /// Asks the allocator, and lets the flowgraph make what the air's next `count` samples need.
    pub fn prepare(&mut self, hub: &Hub, airs: &mut Airs, count: usize) -> Result<()> {
        let Some((carrier_hz, antenna)) = &mut self.tx_antenna else { return Ok(()) };
        let air = airs.on(*carrier_hz);
        let horizon = antenna.horizon(air, count);
        for end in &mut self.sent {
            if air.seconds() >= end.start_seconds {
                end.connection.exchange(hub, air.seconds(), |agent| agent.report_at(antenna.position))?;
            }
            // This fails only after the last frame, which `transmit` finds out by itself.
            let _ = horizon.map(|horizon| end.control.release(horizon));
        }
        Ok(())
    }

    pub fn transmit(&mut self, hub: &Hub, airs: &mut Airs, count: usize) -> Result<()> {
        let Some((carrier_hz, antenna)) = &mut self.tx_antenna else { return Ok(()) };
        antenna.radiate(airs.on(*carrier_hz), count);
        let has_ended = |end: &mut SendingEnd| {
            end.control.status.lock().length.is_some_and(|length| length < antenna.position)
        };
        self.sent.extract_if(.., has_ended).try_for_each(|mut end| end.connection.agent.leave(hub))
    }

    /// Packets of `link` that the flowgraph has begun to send.
    pub fn packets_sent(&self, link: Link) -> u64 {
        let own = self.node.sent().iter().filter(|control| control.waveform.link() == link);
        own.map(|control| control.status.lock().sent.packets).sum()
    }

    /// Takes the air's present block.
    pub fn listen(&mut self, airs: &mut Airs) {
        self.rx_antenna.iter_mut().for_each(|(carrier_hz, antenna)| antenna.listen(airs.on(*carrier_hz)));
    }

    /// Sets the flowgraph to work on that block.
    pub fn pass_on(&mut self) -> Result<()> {
        self.rx_antenna.iter_mut().try_for_each(|(_, antenna)| antenna.pass_on())
    }

    /// Lets each receiver report what it has heard.
    pub fn report(&mut self, hub: &Hub, now: f64) -> Result<()> {
        self.catch_up()?;
        self.heard.iter_mut().try_for_each(|end| {
            end.connection.exchange(hub, now, |agent| {
                annotate(&mut end.recording, &end.link, self.samples_heard);
                agent.report()
            })
        })
    }

    /// Makes the next report one of exactly the samples heard so far, which is what makes a run repeatable.
    fn catch_up(&mut self) -> Result<()> {
        let (Some((_, antenna)), Some(graph)) = (&mut self.rx_antenna, &self.node.receiver) else {
            return Ok(());
        };
        let samples = antenna.take_back()?;
        self.samples_heard += samples.len() as u64;
        for recording in self.heard.iter_mut().filter_map(|end| end.recording.as_mut()) {
            recording.write(samples)?;
        }
        graph.catch_up(self.samples_heard)
    }

    /// Ends the samples and reports the last frames. Gives the share of each heard link's samples that clip.
    pub fn finish(mut self, hub: &Hub) -> Result<Vec<(Link, f64)>> {
        self.catch_up()?;
        // After a stop, the frame that is cut short does not count as failed.
        self.stop_receiver.store(true, Ordering::Relaxed);
        self.rx_antenna = None;
        let Some(graph) = &self.node.receiver else { return Ok(Vec::new()) };
        graph.wait()?;
        for end in &mut self.heard {
            annotate(&mut end.recording, &end.link, self.samples_heard);
            end.connection.agent.leave(hub)?;
            end.recording.as_mut().map_or(Ok(()), |recording| recording.finish())?;
        }
        let share = graph.radio.lock().clipping.share();
        Ok(graph.links.iter().map(|link| (link.waveform.link(), share)).collect())
    }
}

impl Drop for AirNode {
    /// Lets the transmitter run into its closed antenna, which ends it.
    fn drop(&mut self) {
        self.tx_antenna = None;
        self.sent.iter().for_each(|end| drop(end.control.release(u64::MAX)));
    }
}

fn sent_link(plan: &LinkPlan, experiment: &Experiment) -> Result<SentLink> {
    let tuning = Tuning { channels: ChannelMask::EMPTY, mcs: plan.mcs.initial() };
    let options = TxOptions {
        content: Content::Pattern,
        stream_id: experiment.seed as u32 ^ plan.name.index() as u32,
        duration: plan.end_seconds.map(Duration::from_secs_f64),
        cooperates: true,
        lockstep: true,
        ..TxOptions::new(experiment.waveform(plan.name)?, tuning)
    };
    let demand = Demand { mcs: plan.mcs, packet_bytes: plan.packet_bytes(), wanted: plan.channels };
    let packets: Box<dyn PacketSource> = match plan.input {
        Input::Pattern => Box::new(PatternSource::new(demand.packet_bytes)),
        Input::None => Box::new(IdleSource),
    };
    Ok(SentLink { options, demand, packets, reliable: None })
}

fn recording(plan: &LinkPlan, experiment: &Experiment, folder: &Path) -> Result<Box<dyn SampleSink>> {
    file::create(&FileOutput {
        path: recording_path(folder, plan.name),
        format: None,
        rate_hz: experiment.waveform(plan.name)?.sample_rate_hz(),
        carrier_hz: experiment.carrier_hz_of(plan),
        description: format!(
            "What the emulated receiver of {} heard in {}, seed {}",
            plan.name, experiment.name, experiment.seed
        ),
    })
}

/// A link's transmitter and its way to the allocator. It is silent until it has asked for channels.
struct SendingEnd {
    start_seconds: f64,
    control: TxControl,
    connection: Connection<TxAgent>,
}

/// A link's receiver, its way to the allocator, and the recording of what it hears.
struct HearingEnd {
    link: RxLink,
    connection: Connection<RxAgent>,
    recording: Option<Box<dyn SampleSink>>,
}

/// Labels the frames that `link`'s next report will take, in a `recording` of `length` samples.
fn annotate(recording: &mut Option<Box<dyn SampleSink>>, link: &RxLink, length: u64) {
    let Some(recording) = recording else { return };
    for frame in &link.status.lock().frames {
        recording.annotate(Annotation::of_received(&link.waveform, frame, length));
    }
}
