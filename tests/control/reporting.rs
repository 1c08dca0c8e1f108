//! An agent on the wall clock, against an allocator that answers only when it is told to.

use std::time::Duration;

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, Sender, unbounded};
use ncofdm::control::messages::{Grant, Plan, ReceiverReport, TransmitterReport};
use ncofdm::control::{Hub, Port};
use ncofdm::flowgraph::agent::{Agent, INTERVAL};
use ncofdm::flowgraph::reporting::Reporting;
use ncofdm::spectrum::Link;

use crate::protocol::{coordinator, transmitter_report};

/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(30);
const EXCHANGES: usize = 3;

/// Tells which reports were answered.
struct Listener(TransmitterReport, Sender<u64>);

impl Agent for Listener {
    type Report = TransmitterReport;

    fn link(&self) -> Link {
        Link::L1
    }

    fn report(&mut self) -> TransmitterReport {
        self.0.sender.advance();
        self.0.clone()
    }

    fn follow(&mut self, sequence: u64, _: Grant) {
        self.1.send(sequence).unwrap();
    }

    fn most_exchanges(&self) -> usize {
        EXCHANGES
    }
}

/// Hands over each report's number, with a way to let it through. One that is not let through is lost.
struct Gate(Hub, Sender<(u64, Sender<()>)>);

impl Port for Gate {
    fn transmitter(&self, link: Link, report: &TransmitterReport) -> Result<Grant> {
        let (open, opened) = unbounded();
        self.1.send((report.sender.sequence, open))?;
        opened.recv()?;
        self.0.transmitter(link, report)
    }

    fn receiver(&self, _: Link, _: &ReceiverReport) -> Result<Plan> {
        bail!("no receiver reports here")
    }
}

fn next<T>(receiver: &Receiver<T>) -> T {
    receiver.recv_timeout(PATIENCE).unwrap()
}

#[test]
fn a_report_that_is_not_answered_holds_up_no_other_but_only_so_many_are_under_way() {
    let ((arrive, arrivals), (follow, followed)) = (unbounded(), unbounded());
    let gate = Gate(Hub::on_air_time(coordinator()), arrive);
    let reporting = Reporting::start(Listener(transmitter_report(1), follow), Box::new(gate), "");

    let mut waiting: Vec<_> = (0..EXCHANGES).map(|_| next(&arrivals)).collect();
    waiting.sort_by_key(|(sequence, _)| *sequence);
    assert!(arrivals.recv_timeout(10 * INTERVAL).is_err());
    waiting[2].1.send(()).unwrap();
    assert_eq!((next(&followed), next(&arrivals).0), (3, 4));

    // The first has been overtaken, so the allocator refuses it.
    waiting[0].1.send(()).unwrap();
    drop(waiting);
    let loser = std::thread::spawn(move || arrivals.iter().for_each(drop));
    reporting.finish();
    loser.join().unwrap();
    assert_eq!(followed.try_recv().ok(), None);
}
