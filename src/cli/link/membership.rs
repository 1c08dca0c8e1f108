//! A node's ties to the outside: the allocator that it joins or serves, and its dashboard.

use std::net::SocketAddr;

use anyhow::{Result, ensure};
use axum::Router;

use super::sending::Sending;
use super::setup::Setup;
use crate::cli::serving::{serve_allocator, serve_dashboard};
use crate::control::http::Server;
use crate::control::{Hub, Port};
use crate::flowgraph::Node;
use crate::flowgraph::reporting::Reporting;
use crate::flowgraph::tx::TxControl;
use crate::io::error::usage;
use crate::phy::kernels::fresh_stream_id;
use crate::report::dashboard::Monitor;
use crate::spectrum::Link;

pub struct Membership<'a> {
    setup: &'a Setup,
    /// The allocator, if it runs in this process.
    hub: Option<Hub>,
    /// What the dashboard shows, unless that is the allocator's state.
    monitor: Option<Monitor>,
    senders: Vec<(TxControl, Reporting)>,
    receivers: Vec<Reporting>,
    _servers: Vec<Server>,
}

impl<'a> Membership<'a> {
    /// Starts the servers, so that an address that is taken is refused before the radio is opened.
    pub fn new(
        setup: &'a Setup,
        sending: Option<&Sending>,
        links: &[Link],
        dashboard: Option<SocketAddr>,
    ) -> Result<Self> {
        let (mut hub, mut monitor, mut servers) = (None, None, Vec::new());
        let (token, has_client) = (setup.token.clone(), setup.client()?.is_some());
        match sending.map(|sending| (sending, sending.flags.serve)) {
            Some((sending, Some(address))) => {
                let hub = hub.insert(sending.flags.rules.hub()?);
                servers = serve_allocator(hub, "node", address, dashboard, token.clone(), Router::new())?;
            }
            Some((sending, None)) if sending.flags.rules.is_given() => ensure!(
                !has_client && sending.links.iter().any(|choice| choice.channels.is_none()),
                usage(
                    "--span, --guard, --rates and --thresholds are for the allocator in this process, which --allocator and --channels replace",
                )
            ),
            _ => {}
        }
        if let Some(address) = dashboard.filter(|_| hub.is_none()) {
            ensure!(!links.is_empty(), usage("--dashboard shows links, and this node has none"));
            let (shown, routes) = Monitor::new(links, sending.is_none(), setup.waveform.bandwidth_hz());
            servers.push(serve_dashboard(address, token, routes)?);
            monitor = Some(shown);
        }
        Ok(Self { setup, hub, monitor, senders: Vec::new(), receivers: Vec::new(), _servers: servers })
    }

    /// A new way to the allocator, if there is one.
    fn port(&self) -> Result<Option<Box<dyn Port>>> {
        Ok(match &self.hub {
            Some(hub) => Some(Box::new(hub.clone())),
            None => self.setup.client()?.map(|client| Box::new(client) as _),
        })
    }

    pub fn has_allocator(&self) -> bool {
        self.port().is_ok_and(|port| port.is_some())
    }

    /// Whether anybody wants the receivers' reports.
    pub fn senses(&self) -> bool {
        self.has_allocator() || self.monitor.is_some()
    }

    /// Starts the reports of each of the node's links.
    pub fn join(&mut self, node: &Node) -> Result<()> {
        let id = fresh_stream_id();
        for (link, agent) in node.sent().iter().zip(node.tx_agents(id)) {
            if let Some(port) = self.port()? {
                let meanwhile = "keeping any channels already granted (--allocator none sends without one)";
                self.senders.push((link.clone(), Reporting::start(agent, port, meanwhile)));
            }
        }
        for (link, agent) in node.heard().iter().zip(node.rx_agents(id)) {
            let port = match &self.monitor {
                Some(monitor) => Some(Box::new(monitor.port(link.clone(), self.port()?)) as _),
                None => self.port()?,
            };
            self.receivers.extend(port.map(|port| Reporting::start(agent, port, "receiving all the same")));
        }
        Ok(())
    }

    /// Shows what is being sent, and frees the channels of each link that has ended.
    pub fn follow(&mut self, node: &Node) {
        self.monitor.iter().for_each(|monitor| monitor.show_sent(node));
        let has_ended = |(link, _): &mut (TxControl, Reporting)| {
            let status = link.status.lock();
            status.length == Some(status.samples)
        };
        for (link, reporting) in self.senders.extract_if(.., has_ended) {
            std::thread::sleep(link.queue);
            reporting.finish();
        }
    }

    /// Sends the last reports, once the node has finished.
    pub fn leave(&mut self) {
        let senders = self.senders.drain(..).map(|(_, reporting)| reporting);
        senders.chain(self.receivers.drain(..)).for_each(Reporting::finish);
    }
}
