//! The coordinator against transmitters that exist only as their reports.

use std::collections::VecDeque;

use ncofdm::control::messages::{
    Counters, Grant, McsChoice, ReceiverReport, Sender, Sensing, TransmitterReport,
};
use ncofdm::control::policy::Rules;
use ncofdm::control::state::{Presence, RuleChange};
use ncofdm::control::thresholds::Thresholds;
use ncofdm::control::{Coordinator, Observer, Refusal};
use ncofdm::phy::Waveform;
use ncofdm::phy::kernels::Measurement;
use ncofdm::spectrum::{ChannelMask, Decibels, Link};
use proptest::prelude::*;
use serde_json::json;

use crate::shell::seeded;

pub fn coordinator() -> Coordinator {
    Coordinator::new(Rules::default(), Thresholds::default())
}

pub fn transmitter_report(node: u32) -> TransmitterReport {
    let (sender, holding, peers) = (Sender::new(node), ChannelMask::EMPTY, Default::default());
    TransmitterReport {
        sync: None,
        window: None,
        sent: Default::default(),
        own_mcs: None,
        sender,
        holding,
        mcs: McsChoice::default(),
        packet_bytes: 1500,
        wanted: None,
        peers,
        leaving: false,
        obeyed: None,
    }
}

/// A transmitter whose radio takes three rounds to send what it was given. Unless its reports have `obeyed`, it
/// is of the first release, and gives up on an answer before it reports again.
struct Node {
    link: Link,
    report: TransmitterReport,
    queued: VecDeque<ChannelMask>,
    /// The answers on their way, each with the report after which it arrives and the one that it answers.
    answers: Vec<(u64, u64, Grant)>,
}

/// What becomes of one exchange.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Answered,
    /// The answer arrives after so many more reports.
    AnswerLate(u64),
    AnswerLost,
    ReportLost,
}

impl Node {
    fn pair() -> [Self; 2] {
        [Link::L1, Link::L2].map(|link| Self {
            link,
            report: transmitter_report(7),
            queued: [ChannelMask::EMPTY; 3].into(),
            answers: Vec::new(),
        })
    }

    fn on_air(&self) -> ChannelMask {
        self.queued.iter().fold(ChannelMask::EMPTY, |all, &mask| all | mask)
    }

    fn round(&mut self, coordinator: &mut Coordinator, fate: Fate, now: f64) {
        self.report.sender.advance();
        self.report.holding = self.on_air();
        let mut next = self.queued[2];
        let answer = (fate != Fate::ReportLost)
            .then(|| coordinator.transmitter(self.link, &self.report, now).unwrap());
        let sequence = self.report.sender.sequence;
        match (answer, fate, self.report.obeyed) {
            (Some(grant), Fate::Answered, None) => (next, self.report.peers) = (grant.channels, grant.peers),
            (Some(grant), Fate::Answered, Some(_)) => self.answers.push((sequence, sequence, grant)),
            (Some(grant), Fate::AnswerLate(by), Some(_)) => {
                self.answers.push((sequence + by, sequence, grant))
            }
            _ => {}
        }
        for (_, answered, grant) in self.answers.extract_if(.., |(due, ..)| *due <= sequence) {
            if self.report.takes(answered, &grant) {
                next = grant.channels;
            }
        }
        self.queued.pop_front();
        self.queued.push_back(next);
    }
}

/// Runs both nodes from one time to another, and checks that they never share a channel.
fn run(
    nodes: &mut [Node; 2],
    coordinator: &mut Coordinator,
    fates: [Fate; 2],
    seconds: std::ops::Range<f64>,
) {
    for round in (seconds.start * 50.0).round() as u32..(seconds.end * 50.0).round() as u32 {
        nodes
            .iter_mut()
            .zip(fates)
            .for_each(|(node, fate)| node.round(coordinator, fate, f64::from(round) / 50.0));
        assert_eq!(nodes[0].on_air() & nodes[1].on_air(), ChannelMask::EMPTY);
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn links_never_share_a_channel_whatever_is_late_lost_or_changed(
        overlaps in prop::array::uniform2(prop::bool::weighted(0.7)),
        turns in prop::collection::vec((prop::array::uniform2(0..6usize), prop_oneof![1..8u32, 1..70u32], prop::option::of(1..1u32 << 28), 1..=28usize), 1..12),
    ) {
        let (mut nodes, mut coordinator, mut now) = (Node::pair(), coordinator(), 0.0);
        nodes.iter_mut().zip(overlaps).for_each(|(node, overlaps)| node.report.obeyed = overlaps.then_some(0));
        for (fates, rounds, pin, span) in turns {
            // A pin may be refused; that is part of the test.
            let _ = coordinator.pin(Link::ALL[span % 2], pin.map(ChannelMask::from_bits));
            coordinator.change_rules(RuleChange { span: Some(Some(span)), ..RuleChange::default() }).unwrap();
            let (fates, end) = (fates.map(|fate| [Fate::Answered, Fate::Answered, Fate::AnswerLate(2), Fate::AnswerLate(15), Fate::AnswerLost, Fate::ReportLost][fate]), now + f64::from(rounds) / 50.0);
            run(&mut nodes, &mut coordinator, fates, now..end);
            now = end;
        }
        Link::ALL.iter().for_each(|&link| coordinator.pin(link, None).unwrap());
        coordinator.change_rules(RuleChange { span: Some(None), ..RuleChange::default() }).unwrap();
        run(&mut nodes, &mut coordinator, [Fate::Answered; 2], now..now + 1.0);
        prop_assert!(nodes.iter().all(|node| node.on_air().len() >= 13));
    }
}

#[test]
fn a_grant_that_crosses_later_reports_keeps_its_channels_until_a_later_one_is_obeyed() {
    let (mut nodes, mut coordinator) = (Node::pair(), coordinator());
    nodes[0].report.obeyed = Some(0);
    let pin = |coordinator: &mut Coordinator, masks: [&str; 2]| {
        [Link::L1, Link::L2]
            .into_iter()
            .zip(masks)
            .for_each(|(link, mask)| coordinator.pin(link, mask.parse().ok()).unwrap())
    };
    pin(&mut coordinator, ["1-5", "20-28"]);
    run(&mut nodes, &mut coordinator, [Fate::Answered; 2], 0.0..1.0);
    pin(&mut coordinator, ["1-15", "20-28"]);
    run(&mut nodes, &mut coordinator, [Fate::AnswerLate(10), Fate::Answered], 1.0..1.02);
    pin(&mut coordinator, ["1-5", "10-28"]);
    run(&mut nodes, &mut coordinator, [Fate::AnswerLost, Fate::Answered], 1.02..1.3);
    assert_eq!(nodes[0].on_air().to_string(), "1-15");
    run(&mut nodes, &mut coordinator, [Fate::Answered; 2], 1.3..1.6);
    assert_eq!(nodes.each_ref().map(|node| node.on_air().to_string()), ["1-5", "10-28"]);
}

/// That allocator forgets a grant at the next report.
#[test]
fn a_transmitter_obeys_the_first_releases_allocator_only_in_its_answer_to_the_latest_report() {
    let grant = serde_json::from_value(json!({ "channels": "1-5", "mcs": "qpsk-1/2", "peers": {} })).unwrap();
    let mut report = TransmitterReport { obeyed: Some(0), ..transmitter_report(1) };
    let [earlier, latest] = [(); 2].map(|()| report.sender.advance().sequence);
    assert!(!report.takes(earlier, &grant) && report.takes(latest, &grant));
}

#[test]
fn a_cut_off_link_keeps_its_channels_even_across_a_restart_until_an_operator_frees_them() {
    let (mut nodes, mut first) = (Node::pair(), coordinator());
    run(&mut nodes, &mut first, [Fate::Answered; 2], 0.0..1.0);
    let (before, cut_off) = (nodes.each_ref().map(Node::on_air), [Fate::Answered, Fate::ReportLost]);
    assert!(matches!(first.release(Link::L2, 1.0), Err(Refusal::Conflict(_))));
    run(&mut nodes, &mut first, cut_off, 1.0..30.0);
    assert_eq!(first.state(30.0).links[&Link::L2].transmitter, Presence::CutOff);
    assert!(matches!(first.pin(Link::L1, Some(ChannelMask::FULL)), Err(Refusal::Conflict(_))));

    let mut second = coordinator().with_grace();
    run(&mut nodes, &mut second, cut_off, 0.0..30.0);
    assert_eq!(nodes.each_ref().map(Node::on_air), before);
    second.release(Link::L2, 30.0).unwrap();
    nodes[1].queued = [ChannelMask::EMPTY; 3].into();
    run(&mut nodes, &mut second, cut_off, 30.0..31.0);
    assert_eq!(nodes[0].on_air(), ChannelMask::FULL);
}

#[test]
fn a_cut_off_link_is_safe_from_a_late_rejoin_a_second_process_and_an_earlier_pin() {
    let (mut nodes, mut coordinator, cut_off) =
        (Node::pair(), coordinator(), [Fate::Answered, Fate::ReportLost]);
    run(&mut nodes, &mut coordinator, [Fate::Answered; 2], 0.0..1.0);
    let mut coordinator = self::coordinator().with_grace();
    run(&mut nodes, &mut coordinator, cut_off, 3.0..5.0);

    let mut second = Node { report: transmitter_report(8), ..Node::pair().into_iter().nth(1).unwrap() };
    second.round(&mut coordinator, Fate::Answered, 5.0);
    run(&mut nodes, &mut coordinator, cut_off, 5.0..5.5);
    second.report.leaving = true;
    second.round(&mut coordinator, Fate::Answered, 5.5);
    run(&mut nodes, &mut coordinator, cut_off, 5.5..9.0);

    run(&mut nodes, &mut coordinator, [Fate::Answered; 2], 9.0..10.0);
    coordinator.pin(Link::L1, "8-20".parse().ok()).unwrap();
    run(&mut nodes, &mut coordinator, cut_off, 10.0..12.0);
    assert_eq!(nodes[0].on_air().to_string(), "8-13");
}

#[test]
fn a_killed_link_is_freed_once_its_own_receiver_finds_silence_and_not_if_it_is_jammed() {
    for (silent, channels) in [(vec![Link::L2], 28), (vec![], 13)] {
        let (mut nodes, mut coordinator) = (Node::pair(), coordinator());
        run(&mut nodes, &mut coordinator, [Fate::Answered; 2], 0.0..1.0);
        let sensing = Sensing {
            noise_dbfs: Decibels(-80.0),
            gain_db: [None; 28],
            interference_db: [Decibels(0.0); 28],
            heard: Default::default(),
            silent,
            detail: None,
        };
        let mut report = ReceiverReport { sensing: Some(sensing), ..receiver_report(1, 0) };
        for now in (50..250).map(|round| f64::from(round) / 50.0) {
            report.sender.advance();
            coordinator.receiver(Link::L2, &report, now).unwrap();
            nodes[0].round(&mut coordinator, Fate::Answered, now);
        }
        assert_eq!(nodes[0].on_air().len(), channels);
    }
}

fn receiver_report(node: u32, packets_ok: u64) -> ReceiverReport {
    let counters = Counters { packets_ok, ..Counters::default() };
    ReceiverReport {
        sender: Sender::new(node),
        counters,
        sensing: None,
        frames: Vec::new(),
        view: Default::default(),
    }
}

#[test]
fn a_restarted_receiver_adds_to_the_links_counts_and_a_second_one_is_refused() {
    let mut coordinator = coordinator();
    coordinator.receiver(Link::L1, &receiver_report(1, 40), 0.0).unwrap();
    assert!(matches!(coordinator.receiver(Link::L1, &receiver_report(2, 9), 0.5), Err(Refusal::Conflict(_))));
    coordinator.receiver(Link::L1, &receiver_report(2, 2), 2.0).unwrap();
    assert_eq!(coordinator.state(2.0).links[&Link::L1].counters.packets_ok, 42);
    // One that has long been running brings only what it decodes from now on.
    for (sequence, packets_ok) in [(900, 50_000), (901, 50_003)] {
        let report = ReceiverReport {
            sender: Sender { sequence, ..Sender::new(3) },
            ..receiver_report(3, packets_ok)
        };
        coordinator.receiver(Link::L1, &report, 4.0).unwrap();
    }
    assert_eq!(coordinator.state(4.0).links[&Link::L1].counters.packets_ok, 45);
}

#[test]
fn receivers_of_the_first_release_still_get_the_links_off_an_interferer() {
    let (mut nodes, mut coordinator, jammed) = (Node::pair(), coordinator(), "4-10".parse().unwrap());
    for round in 0..100 {
        let now = f64::from(round) / 50.0;
        let level = |channel| if now >= 1.0 && (4..=10).contains(&channel) { 33 } else { 0 };
        for node in &nodes {
            let report = json!({
                "sender": { "version": 1, "node": 5, "sequence": round + 1 },
                "counters": { "packets_ok": 0, "packets_failed": 0, "bytes": 0 },
                "sensing": {
                    "noise_dbfs": -80, "gain_db": vec![22; 28], "heard": {}, "silent": [],
                    "interference_db": (1..=28).map(level).collect::<Vec<_>>(),
                },
            });
            coordinator.receiver(node.link, &serde_json::from_value(report).unwrap(), now).unwrap();
        }
        run(&mut nodes, &mut coordinator, [Fate::Answered; 2], now..now + 0.02);
    }
    assert!(nodes.iter().all(|node| node.on_air().len() == 10 && (node.on_air() & jammed).is_empty()));
}

/// That allocator takes a report as it comes, so a link that has just begun must not pass for interference.
#[test]
fn a_receiver_tells_the_first_releases_allocator_only_what_its_next_answer_bears_out() {
    for (in_use, expected_db) in [("1-5", 30.0), ("1-5,20", 0.0)] {
        let plan = |channels: &str| serde_json::from_value(json!({ "in_use": channels })).unwrap();
        let mut observer = Observer::new(&Waveform::new(Link::L1), 1);
        observer.report(Counters::default(), 0.0);
        observer.follow(1, plan("1-5"), 0.0);
        observer.report(Counters::default(), 0.0);
        for step in 1..=10 {
            // At the last step, power appears on channel 20.
            let power = |column: usize| if step == 10 && column / 4 == 21 { 1e-5 } else { 1e-8 };
            let measurement =
                Measurement { spectrum: Box::new(std::array::from_fn(power)), least: [5e-9; 32] };
            observer.measure(&measurement, 0.01 * f64::from(step));
        }
        let sensed = |observer: &mut Observer| observer.report(Counters::default(), 0.1).sensing.unwrap();
        assert_eq!(sensed(&mut observer).interference_db[19].0, 0.0);
        // The answer to a report that was made before then bears nothing out.
        observer.follow(2, plan("1-5"), 0.1);
        assert_eq!(sensed(&mut observer).interference_db[19].0, 0.0);
        observer.follow(3, plan(in_use), 0.1);
        let sensing = sensed(&mut observer);
        assert_eq!((sensing.interference_db[19].0, sensing.detail), (expected_db, None));
    }
}
