//! A node: one radio, with the links that it sends and the links that it hears.
//!
//! Every command that sends or receives frames starts one, whether its radio is a device, a file or the
//! emulated air. The two directions are separate flowgraphs, so that neither waits for the other.

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;

use super::Shared;
use super::agent::{RxAgent, TxAgent};
use super::rx::{Receiver, RxGraph, RxLink, RxStatus};
use super::tx::{SentLink, Transmitter, TxControl, TxGraph};
use crate::phy::kernels::Content;
use crate::traffic::Gate;

/// How long a file waits for a sign of the node at the other end: enough for that to open its radio.
const PEER_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Node {
    pub transmitter: Option<TxGraph>,
    pub receiver: Option<RxGraph>,
}

impl Node {
    /// Starts the receiver first, so that a peer that hears this node is heard by it too.
    pub fn start(transmitter: Option<Transmitter>, receiver: Option<Receiver>) -> Result<Self> {
        let stop = receiver.as_ref().map(|receiver| receiver.options.stop.clone());
        let receiver = receiver.map(RxGraph::start).transpose()?;
        let heard: Vec<_> =
            receiver.iter().flat_map(|graph| &graph.links).map(|link| link.status.clone()).collect();
        let start = |mut transmitter: Transmitter| {
            if !heard.is_empty() {
                transmitter.links =
                    transmitter.links.into_iter().map(|link| meet_peer(link, &heard)).collect();
            }
            TxGraph::start(transmitter)
        };
        let stop_receiver =
            |_: &anyhow::Error| stop.iter().for_each(|stop| stop.store(true, Ordering::Relaxed));
        Ok(Self { transmitter: transmitter.map(start).transpose().inspect_err(stop_receiver)?, receiver })
    }

    /// The links that it sends.
    pub fn sent(&self) -> &[TxControl] {
        self.transmitter.as_ref().map_or(&[], |graph| &graph.links)
    }

    /// The links that it hears.
    pub fn heard(&self) -> &[RxLink] {
        self.receiver.as_ref().map_or(&[], |graph| &graph.links)
    }

    /// An agent for each link that it sends, to report as the node `id`.
    pub fn tx_agents(&self, id: u32) -> impl Iterator<Item = TxAgent> {
        self.sent().iter().map(move |link| {
            let demand = link.demand;
            TxAgent::new(
                link.waveform.link(),
                id,
                link.clone(),
                demand.mcs,
                demand.packet_bytes,
                demand.wanted,
            )
        })
    }

    /// The same for each link that it hears.
    pub fn rx_agents(&self, id: u32) -> impl Iterator<Item = RxAgent> {
        self.heard().iter().map(move |link| RxAgent::new(link.waveform, id, link.status.clone()))
    }

    /// Whether the last sample and the last packet are out, waiting at most `timeout` for each.
    pub fn has_finished(&self, timeout: Duration) -> bool {
        self.transmitter.iter().all(|graph| graph.running.has_finished(timeout))
            && self.receiver.iter().all(|graph| graph.running.has_finished(timeout))
    }

    /// Whether either direction has failed.
    pub fn has_failed(&self) -> bool {
        self.transmitter.iter().any(|graph| graph.running.has_failed())
            || self.receiver.iter().any(|graph| graph.running.has_failed())
    }

    /// Waits for both directions, and gives the first failure.
    pub fn wait(&self) -> Result<()> {
        let sent = self.transmitter.as_ref().map_or(Ok(()), |graph| graph.running.wait());
        sent.and(self.receiver.as_ref().map_or(Ok(()), RxGraph::wait))
    }
}

/// Two nodes never start at one instant, and without ARQ nothing is sent twice. So a node that also listens shows
/// itself with filler frames, and holds a file back until it has `heard` a frame itself.
fn meet_peer(mut link: SentLink, heard: &[Shared<RxStatus>]) -> SentLink {
    link.options.sends_fillers = true;
    if link.options.content != Content::Transfer || link.reliable.is_some() {
        return link;
    }
    let heard = heard.to_vec();
    let has_heard = move || heard.iter().any(|status| status.lock().tally.frames > 0);
    let timeout = link.options.duration.map_or(PEER_TIMEOUT, |duration| PEER_TIMEOUT.min(duration / 2));
    let warning = format!(
        "no other node has been heard, so {} sends its file all the same",
        link.options.waveform.link()
    );
    SentLink { packets: Box::new(Gate::new(link.packets, has_heard, timeout, warning)), ..link }
}
