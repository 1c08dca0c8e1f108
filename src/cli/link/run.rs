//! Runs a node from its first check to its exit code.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Serialize;

use super::hearing::Hearing;
use super::membership::Membership;
use super::reliability::{self, Pair, Reliability};
use super::sending::Sending;
use super::setup::{STDIN, STDOUT, Setup};
use super::{rx_summary, tx_summary};
use crate::cli::status::StatusLine;
use crate::cli::{console, process};
use crate::flowgraph::Node;
use crate::flowgraph::rx::RxLink;
use crate::flowgraph::tx::TxControl;
use crate::io::document::refuse_overwriting;
use crate::io::error::{UsageError, usage};
use crate::io::interrupt;
use crate::radio::RadioSettings;
use crate::radio::diagnosis::Reading;
use crate::spectrum::Link;

/// The time between looks at a running node.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// Longer than a radio takes to close, or to be given up for gone.
const STALL: Duration = Duration::from_secs(5);

/// All that a command asks of its node. It sends, or receives, or both.
pub struct Request<'a> {
    pub setup: &'a Setup,
    pub sending: Option<Sending<'a>>,
    pub hearing: Option<Hearing<'a>>,
    pub reliability: Option<&'a Reliability>,
    pub dashboard: Option<SocketAddr>,
    /// Whether it is a command for one link, whose messages and JSON need not say which.
    pub is_one_link: bool,
}

#[derive(Default, Serialize)]
struct Summaries {
    sent: BTreeMap<Link, tx_summary::Summary>,
    received: BTreeMap<Link, rx_summary::Summary>,
    /// How long the interferer was on, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    interferer_seconds: Option<f64>,
}

impl Summaries {
    fn lines(&self) -> Vec<String> {
        let sent = self.sent.values().map(tx_summary::Summary::line);
        let interferer = self.interferer_seconds.map(|seconds| format!("interferer: sent {seconds:.2} s"));
        sent.chain(interferer).chain(self.received.values().map(rx_summary::Summary::line)).collect()
    }
}

/// A node whose radio is open.
struct Started {
    node: Node,
    tx_rate_hz: f64,
    reading: Option<Reading>,
}

impl Started {
    fn summaries(&self) -> Summaries {
        let mut summaries = Summaries::default();
        for link in self.node.sent() {
            let summary = tx_summary::Summary::of(&link.status.lock(), &link.waveform, self.tx_rate_hz);
            summaries.sent.insert(link.waveform.link(), summary);
        }
        if let Some(graph) = &self.node.receiver {
            for link in &graph.links {
                let summary =
                    rx_summary::Summary::of(&graph.radio.lock(), &link.status.lock(), &link.waveform);
                summaries.received.insert(link.waveform.link(), summary);
            }
        }
        summaries.interferer_seconds =
            self.node.transmitter.as_ref().and_then(|graph| graph.interference_seconds());
        summaries
    }
}

impl Request<'_> {
    pub fn run(&self) -> Result<()> {
        for link in self.links() {
            self.setup.waveform_of(link, self.setup.waveform)?;
        }
        let stdout_is_taken = self.check_files()?;
        let stop = process::interrupt_flag()?;
        let start = || {
            let mut membership =
                Membership::new(self.setup, self.sending.as_ref(), &self.links(), self.dashboard)?;
            Ok((self.start(&mut membership, &stop)?, membership))
        };
        let (started, mut membership) = start().inspect_err(|error: &anyhow::Error| {
            // A script that asked for JSON gets it on every failure, with nothing counted.
            if self.setup.json && !error.is::<UsageError>() {
                let _ = self.print_json(&self.empty_summaries());
            }
        })?;
        let outcome = self.watch(&started, &mut membership, &stop).and_then(|()| {
            membership.leave();
            // Ctrl-C on a pipeline ends the reader first.
            let is_expected = |error: &anyhow::Error| {
                let cause = error.downcast_ref::<io::Error>().map(io::Error::kind);
                cause == Some(io::ErrorKind::BrokenPipe)
                    && self.hearing.is_none()
                    && interrupt::is_requested()
            };
            started.node.wait().or_else(|error| if is_expected(&error) { Ok(()) } else { Err(error) })
        });

        let mut summaries = started.summaries();
        if outcome.is_ok() {
            self.diagnose(&started, &mut summaries);
        }
        let verdict = outcome.and_then(|()| self.judge_sent(&started.node));
        if self.setup.json {
            self.print_json(&summaries)?;
        } else if verdict.is_ok()
            && (self.sending.is_some() || summaries.received.values().any(|link| link.has_frames()))
        {
            summaries.lines().iter().try_for_each(|line| console::print_beside(line, stdout_is_taken))?;
        }
        verdict.and_then(|()| self.judge_received(&summaries))
    }

    /// Every link that it sends or receives.
    fn links(&self) -> Vec<Link> {
        let sent = self.sending.iter().flat_map(|sending| &sending.links).map(|choice| choice.link);
        sent.chain(self.hearing.iter().flat_map(|hearing| &hearing.links).map(|choice| choice.link)).collect()
    }

    /// Refuses outputs that would do harm. Returns whether one is standard output, so that the summary
    /// must go elsewhere.
    fn check_files(&self) -> Result<bool> {
        let (mut inputs, mut outputs, mut flag) = (Vec::new(), Vec::new(), "--radio file:-");
        if let Some(sending) = &self.sending {
            inputs.extend(sending.input_files());
            outputs.extend(self.setup.radio_files(STDOUT).into_iter().filter(|_| self.hearing.is_none()));
        }
        if let Some(hearing) = &self.hearing {
            inputs.extend(self.setup.radio_files(STDIN));
            outputs.extend(hearing.output_files()?);
            flag = "--output - (or --pcap -)";
        }
        let is_taken = outputs.iter().any(|path| path.as_os_str() == STDOUT);
        ensure!(
            !(is_taken && self.setup.json),
            usage(format!("--json and {flag} both need standard output"))
        );
        refuse_overwriting(&inputs, &outputs).map(|()| is_taken)
    }

    fn start(&self, membership: &mut Membership, stop: &Arc<AtomicBool>) -> Result<Started> {
        let (setup, has_allocator) = (self.setup, membership.has_allocator());
        let links =
            self.sending.as_ref().map(|sending| sending.prepare(setup, has_allocator, stop)).transpose()?;
        let (source, sink) = match (&self.hearing, &self.sending) {
            (Some(hearing), Some(sending)) => RadioSettings::open_both(&hearing.radio, &sending.radio)
                .map(|(source, sink)| (Some(source), Some(sink)))?,
            (hearing, sending) => (
                hearing.as_ref().map(|hearing| hearing.radio.open_source()).transpose()?,
                sending.as_ref().map(|sending| sending.radio.open_sink()).transpose()?,
            ),
        };
        let tx_rate_hz = sink.as_ref().map_or(0.0, |sink| sink.sample_rate_hz());
        let transmitter = self.sending.as_ref().zip(links).zip(sink);
        let mut transmitter = transmitter
            .map(|((sending, links), sink)| sending.transmitter(setup, links, sink, stop))
            .transpose()?;
        let receiver = self.hearing.as_ref().zip(source);
        let receiver =
            receiver.map(|(hearing, source)| hearing.receiver(setup, source, membership.senses(), stop));
        let (mut receiver, reading) = receiver.transpose()?.unzip();
        if let (Some(reliability), Some(transmitter), Some(receiver)) =
            (self.reliability, &mut transmitter, &mut receiver)
        {
            reliability.pair(transmitter, receiver, self.is_once());
        }
        let node = Node::start(transmitter, receiver)?;
        membership.join(&node)?;
        Ok(Started { node, tx_rate_hz, reading })
    }

    fn is_once(&self) -> bool {
        self.hearing.as_ref().is_some_and(|hearing| hearing.flags.once)
    }

    /// Each link that it sends reliably, with the one that it hears in return.
    fn pairs(&self, node: &Node) -> Vec<Pair> {
        let finite = self
            .sending
            .iter()
            .flat_map(|sending| sending.links.iter().map(|choice| sending.is_finite(choice)));
        let pair = |((sent, heard), is_finite): ((&TxControl, &RxLink), bool)| {
            let progress = sent.reliable.as_ref()?.progress();
            Some(Pair { progress, is_finite, received_bytes: heard.status.lock().tally.bytes })
        };
        node.sent().iter().zip(node.heard()).zip(finite).filter_map(pair).collect()
    }

    /// Whether the files have gone and the streams that `--once` waits for have come. A node that has a
    /// duration stays for it unless `--once` says otherwise.
    fn is_done(&self, node: &Node) -> bool {
        let once = self.is_once();
        if self.reliability.is_some() {
            return reliability::is_done(&self.pairs(node), once, self.setup.duration.is_some());
        }
        let finite = self.sending.iter().flat_map(|sending| {
            sending.links.iter().zip(node.sent()).filter(|(choice, _)| sending.is_finite(choice))
        });
        let ended: Vec<bool> = finite.map(|(_, link)| link.status.lock().has_ended).collect();
        let has_received = match once {
            true => node.heard().iter().all(|link| link.status.lock().is_complete),
            false => self.setup.duration.is_none() && !ended.is_empty(),
        };
        has_received && !ended.contains(&false)
    }

    /// Shows the status until the node has finished. If that stands still after Ctrl-C, an output has a
    /// reader that does not read, and would never let the flowgraph drain.
    fn watch(&self, started: &Started, membership: &mut Membership, stop: &AtomicBool) -> Result<()> {
        let (mut line, mut shown, mut moved_at) = (StatusLine::new(), String::new(), Instant::now());
        while !started.node.has_finished(POLL_INTERVAL) {
            if started.node.has_failed() || self.is_done(&started.node) {
                stop.store(true, Ordering::Relaxed);
            }
            membership.follow(&started.node);
            let before = std::mem::replace(&mut shown, started.summaries().lines().join("; "));
            line.show(&shown);
            if shown != before || !interrupt::is_requested() {
                moved_at = Instant::now();
            }
            ensure!(
                moved_at.elapsed() < STALL,
                "stopped with data still queued, because nothing reads the output"
            );
        }
        Ok(())
    }

    fn diagnose(&self, started: &Started, summaries: &mut Summaries) {
        let (Some(hearing), Some(graph), Some(given)) =
            (&self.hearing, &started.node.receiver, started.reading)
        else {
            return;
        };
        for link in &graph.links {
            let findings = hearing.diagnose(link, &graph.radio.lock(), given, &self.links());
            summaries.received.entry(link.waveform.link()).and_modify(|summary| summary.findings = findings);
        }
    }

    fn prefix(&self, link: Link) -> String {
        if self.is_one_link { String::new() } else { format!("{link}: ") }
    }

    fn judge_sent(&self, node: &Node) -> Result<()> {
        let choices = self.sending.iter().flat_map(|sending| &sending.links);
        let pairs = self.pairs(node);
        let verdicts = choices.zip(node.sent()).enumerate().map(|(index, (choice, link))| {
            let prefix = self.prefix(choice.link);
            tx_summary::judge(&link.status.lock(), choice.is_transfer() && pairs.is_empty(), &prefix)?;
            self.reliability.map_or(Ok(()), |reliability| reliability.judge(&pairs[index], &prefix))
        });
        first_failure(verdicts)
    }

    fn judge_received(&self, summaries: &Summaries) -> Result<()> {
        let Some(hearing) = &self.hearing else { return Ok(()) };
        first_failure(hearing.links.iter().map(|choice| {
            hearing.judge(
                choice,
                &summaries.received[&choice.link],
                self.sending.is_some(),
                self.reliability.is_some(),
                &self.prefix(choice.link),
            )
        }))
    }

    fn empty_summaries(&self) -> Summaries {
        let (mut summaries, waveform) = (Summaries::default(), |link| self.setup.waveform.with_link(link));
        for link in self.sending.iter().flat_map(|sending| &sending.links).map(|choice| choice.link) {
            summaries.sent.insert(link, tx_summary::Summary::of(&Default::default(), &waveform(link), 0.0));
        }
        for link in self.hearing.iter().flat_map(|hearing| &hearing.links).map(|choice| choice.link) {
            let summary = rx_summary::Summary::of(&Default::default(), &Default::default(), &waveform(link));
            summaries.received.insert(link, summary);
        }
        summaries
    }

    fn print_json(&self, summaries: &Summaries) -> Result<()> {
        match (summaries.sent.values().next(), summaries.received.values().next()) {
            (Some(sent), _) if self.is_one_link => console::print_json(sent),
            (_, Some(received)) if self.is_one_link => console::print_json(received),
            _ => console::print_json(summaries),
        }
    }
}

/// Takes every verdict. The first failure is the result, and any others are warned of.
fn first_failure(verdicts: impl Iterator<Item = Result<()>>) -> Result<()> {
    let mut failures = verdicts.filter_map(Result::err);
    let first = failures.next();
    failures.for_each(|failure| log::warn!("{failure:#}"));
    first.map_or(Ok(()), Err)
}
