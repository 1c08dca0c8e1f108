//! A node's own dashboard, which reads its receivers' reports on their way to the allocator, if it has one.
//!
//! An allocator would keep every channel that it has ever heard a link on. This shows the last frame's.

use anyhow::{Result, bail};
use axum::routing::get;
use axum::{Json, Router};

use super::{Role, Setting, page};
use crate::control::Port;
use crate::control::messages::{Grant, PROTOCOL_VERSION, Plan, ReceiverReport, TransmitterReport};
use crate::control::policy::Rules;
use crate::control::state::{LinkState, State};
use crate::flowgraph::rx::RxLink;
use crate::flowgraph::{Node, Shared};
use crate::phy::SyncMode;
use crate::spectrum::{ChannelMask, Decibels, Link};

/// The state as one node sees it.
pub struct Monitor(Shared<State>);

impl Monitor {
    /// A monitor that has had no report yet, and its routes, none of which changes anything.
    pub fn new(links: &[Link], only_receives: bool, bandwidth_hz: f64) -> (Self, Router) {
        let state = Shared::new(State {
            version: PROTOCOL_VERSION,
            seconds: 0.0,
            rules: Rules::default(),
            links: links
                .iter()
                .map(|&link| (link, LinkState { sync: SyncMode::default_for(link), ..LinkState::default() }))
                .collect(),
            guards: ChannelMask::EMPTY,
            reallocations: Vec::new(),
        });
        let names: Vec<String> = state.lock().links.keys().map(Link::to_string).collect();
        let name = format!("{} {}", names.join(", "), if only_receives { "receiver" } else { "node" });
        let setting = Setting::new(Role::Receiver, &name, Some(bandwidth_hz));
        let shown = state.clone();
        let routes =
            page(Shared::new(setting)).route("/v1/state", get(async move || Json(shown.lock().clone())));
        (Self(state), routes)
    }

    /// The port for the receiver of `link`, which passes every report on to `allocator`.
    pub fn port(&self, link: RxLink, allocator: Option<Box<dyn Port>>) -> impl Port + use<> {
        Tap { state: self.0.clone(), link, allocator }
    }

    /// Shows what each link that `node` sends, and does not also receive, was last sent with.
    pub fn show_sent(&self, node: &Node) {
        for link in node.sent() {
            let (status, mut state) = (link.status.lock(), self.0.lock());
            if node.heard().is_empty() {
                state.seconds = state.seconds.max(status.samples as f64 / link.waveform.sample_rate_hz());
            }
            let shown = state.links.entry(link.waveform.link()).or_default();
            shown.sync = link.waveform.sync();
            shown.sent = status.counters();
            if let Some(tuning) = status.last_sent.filter(|_| !shown.receiver) {
                shown.channels = tuning.channels;
                shown.mcs = Some(tuning.mcs);
            }
        }
    }
}

struct Tap {
    state: Shared<State>,
    link: RxLink,
    allocator: Option<Box<dyn Port>>,
}

impl Tap {
    fn note(&self, link: Link, report: &ReceiverReport) {
        // Air time, so that the goodput of a file is right however fast it is read.
        let seconds = self.link.status.lock().decoded as f64 / self.link.waveform.sample_rate_hz();
        let mut state = self.state.lock();
        state.seconds = state.seconds.max(seconds);
        let shown = state.links.entry(link).or_default();
        shown.sync = self.link.waveform.sync();
        if let Some(frame) = report.frames.last() {
            (shown.channels, shown.mcs) = (frame.channels, Some(frame.mcs));
        }
        let measured = report.sensing.as_ref().filter(|sensing| sensing.gain_db.iter().any(Option::is_some));
        shown.sinr_db = measured.map_or(Vec::new(), |sensing| sensing.sinr(Decibels(0.0)).to_vec());
        (shown.receiver, shown.counters) = (true, report.counters);
        (shown.sensing, shown.view) = (report.sensing.clone(), report.view.clone());
    }
}

impl Port for Tap {
    fn transmitter(&self, _: Link, _: &TransmitterReport) -> Result<Grant> {
        bail!("a receiver grants no channels")
    }

    fn receiver(&self, link: Link, report: &ReceiverReport) -> Result<Plan> {
        self.note(link, report);
        match &self.allocator {
            Some(allocator) => allocator.receiver(link, report),
            None => Ok(Plan::UNKNOWN),
        }
    }
}
