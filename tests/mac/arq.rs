//! Two endpoints, and air that loses, damages, delays and duplicates their frames.

use std::collections::VecDeque;

use ncofdm::mac::arq::{DATAGRAM_SECONDS, Endpoint, Fault, Progress, Settings, WINDOW};
use ncofdm::mac::{Outgoing, Sender, Supply};
use ncofdm::phy::kernels::{Content, Role};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{rng, turn};

const TICK_SECONDS: f64 = 0.005;
const TIMEOUT_SECONDS: f64 = 6.0;

/// One process.
struct Node {
    endpoint: Endpoint,
    started_at: f64,
    sent: Vec<Vec<u8>>,
    taken: usize,
    output: Vec<Vec<u8>>,
    is_writing: bool,
}

impl Node {
    /// Its sequence numbers wrap after `before_wrap` segments.
    fn new(content: Content, packets: u32, before_wrap: u32, now: f64) -> Self {
        let stream = before_wrap.wrapping_neg();
        let settings = Settings {
            content,
            stream,
            total: None,
            adapts: false,
            expects_stream: true,
            timeout_seconds: TIMEOUT_SECONDS,
        };
        let sent = (0..packets).map(|number| [stream, number].map(u32::to_be_bytes).concat()).collect();
        Self {
            endpoint: Endpoint::new(settings),
            started_at: now,
            sent,
            taken: 0,
            output: Vec::new(),
            is_writing: false,
        }
    }

    fn progress(&mut self, now: f64) -> Progress {
        self.endpoint.progress(now - self.started_at)
    }

    /// As a node does, it stops at a fault, or once it needs nothing and is not needed.
    fn send(&mut self, now: f64) -> Option<Outgoing> {
        let Progress { fault, sent, has_received, lingers, .. } = self.progress(now);
        if fault.is_some() || (sent.is_whole && has_received && !lingers) {
            self.endpoint.stop();
        }
        self.endpoint.next_frame(turn(now - self.started_at), &mut || {
            self.taken += 1;
            self.sent.get(self.taken - 1).map_or(Supply::End, |packet| Supply::Packets(vec![packet.clone()]))
        })
    }

    /// The output takes a while over each segment.
    fn write(&mut self, mut has_time: impl FnMut() -> bool) {
        while has_time() {
            if std::mem::take(&mut self.is_writing) {
                self.endpoint.confirm();
            }
            let Some(segment) = self.endpoint.read() else { return };
            self.output.extend(segment.packets);
            self.is_writing = true;
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Weather {
    loss: f64,
    /// The mean number of frames for which the air stays good or bad.
    burst: f64,
    duplication: f64,
    delay_ticks: u32,
    /// From when nothing passes, and for how long.
    outage: (f64, f64),
}

const CALM: Weather = Weather { loss: 0.0, burst: 1.0, duplication: 0.0, delay_ticks: 2, outage: (0.0, 0.0) };

fn weather(most_loss: f64, longest_outage: f64) -> impl Strategy<Value = Weather> {
    (0.0..most_loss, 1.0..8.0, 0.0..0.3, 1..30_u32, (0.0..5.0, 0.0..longest_outage)).prop_map(
        |(loss, burst, duplication, delay_ticks, outage)| Weather {
            loss,
            burst,
            duplication,
            delay_ticks,
            outage,
        },
    )
}

struct Pair {
    nodes: [Node; 2],
    weather: [Weather; 2],
    /// The frames on their way from each node, by when they arrive, and whether they are intact.
    air: [VecDeque<(f64, Outgoing, bool)>; 2],
    is_bad: [bool; 2],
    segments_lost: [u64; 2],
    /// The chance that an output does more in a tick.
    output_speed: f64,
    rng: Xoshiro256PlusPlus,
    now: f64,
}

impl Pair {
    fn new(nodes: [Node; 2], weather: [Weather; 2], seed: u64) -> Self {
        Self {
            nodes,
            weather,
            air: Default::default(),
            is_bad: [false; 2],
            segments_lost: [0; 2],
            output_speed: 0.8,
            rng: rng(seed),
            now: 0.0,
        }
    }

    fn tick(&mut self) {
        self.now += TICK_SECONDS;
        for from in 0..2 {
            let (Weather { loss, burst, duplication, delay_ticks, outage }, air) =
                (self.weather[from], &mut self.air[from]);
            if let Some(frame) = self.nodes[from].send(self.now) {
                if self.rng.random_bool(1.0 / burst) {
                    self.is_bad[from] = self.rng.random_bool(loss);
                }
                self.segments_lost[from] +=
                    u64::from(self.is_bad[from] && frame.envelope.role == Role::Segment);
                let is_heard = !(outage.0..outage.0 + outage.1).contains(&self.now)
                    && (!self.is_bad[from] || self.rng.random());
                // A duplicate may come long after, and so out of order.
                let late = self.rng.random_bool(duplication).then(|| self.rng.random_range(0..200));
                for ticks in [0].into_iter().chain(late).filter(|_| is_heard) {
                    let at = self.now + f64::from(delay_ticks + ticks) * TICK_SECONDS;
                    air.insert(
                        air.partition_point(|entry| entry.0 <= at),
                        (at, frame.clone(), !self.is_bad[from]),
                    );
                }
            }
            let peer = &mut self.nodes[1 - from];
            while let Some((_, frame, is_intact)) = air.pop_front_if(|entry| entry.0 <= self.now) {
                match is_intact {
                    _ if peer.endpoint.has_ended() => {}
                    true => {
                        peer.endpoint.receive(&frame.envelope, &frame.payload, self.now - peer.started_at)
                    }
                    false => peer.endpoint.receive_damaged(frame.envelope.sequence as u16),
                }
            }
            peer.write(|| self.rng.random_bool(self.output_speed));
        }
    }

    fn run_until(&mut self, seconds: f64) {
        while self.now < seconds && !self.nodes.iter().all(|node| node.endpoint.has_ended()) {
            self.tick();
        }
    }

    /// Neither may hang.
    fn finish(&mut self) -> [Progress; 2] {
        self.run_until(600.0);
        assert!(self.nodes.iter().all(|node| node.endpoint.has_ended()));
        self.nodes.each_mut().map(|node| {
            node.write(|| true);
            node.progress(self.now)
        })
    }
}

/// Two nodes with a file each, whose numbers wrap.
fn files(packets: [u32; 2]) -> [Node; 2] {
    [0, 1].map(|index| Node::new(Content::Transfer, packets[index], 300 + 400 * index as u32, 0.0))
}

fn bytes(packets: &[Vec<u8>]) -> u64 {
    packets.concat().len() as u64
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100,
        rng_seed: RngSeed::Fixed(15),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_file_arrives_whole_each_way_while_the_air_passes_anything(
        packets in [0..1500_u32, 0..1500_u32],
        weather in [weather(0.5, 1.0), weather(0.5, 1.0)],
        seed: u64,
    ) {
        let mut pair = Pair::new(files(packets), weather, seed);
        for (from, progress) in pair.finish().into_iter().enumerate() {
            prop_assert!(pair.nodes[1 - from].output == pair.nodes[from].sent);
            prop_assert!(progress.sent.is_whole && progress.fault.is_none(), "{progress:?}");
            prop_assert_eq!(progress.sent.acknowledged_bytes, Some(bytes(&pair.nodes[from].sent)));
        }
    }

    #[test]
    fn in_any_air_every_byte_arrives_once_and_in_order_or_both_ends_say_what_did_not(
        packets in [0..1500_u32, 0..1500_u32],
        weather in [weather(1.0, 12.0), weather(1.0, 12.0)],
        seed: u64,
    ) {
        let mut pair = Pair::new(files(packets), weather, seed);
        let progress = pair.finish();
        for (from, to) in [(0, 1), (1, 0)] {
            let (sent, output) = (&pair.nodes[from].sent, &pair.nodes[to].output);
            prop_assert!(sent.starts_with(output));
            prop_assert!(progress[from].sent.acknowledged_bytes <= Some(bytes(output)));
            prop_assert!(progress[from].sent.is_whole || progress[from].fault.is_some());
            prop_assert!(sent == output || (!progress[from].sent.is_whole && progress[to].fault.is_some()), "{progress:?}");
        }
    }

    #[test]
    fn a_restart_of_either_end_never_splices_two_files(
        packets in [1..900_u32, 1..900_u32],
        weather in [weather(0.6, 1.0), weather(0.6, 1.0)],
        at in prop_oneof![0.0..0.3, 0.0..6.0],
        seed: u64,
    ) {
        let mut pair = Pair::new(files(packets), weather, seed);
        pair.run_until(at);
        let old = std::mem::replace(&mut pair.nodes[0], Node::new(Content::Transfer, packets[0], 1000, pair.now));
        let (progress, [new, stayer]) = (pair.finish(), &pair.nodes);
        prop_assert!(old.sent.starts_with(&stayer.output) || new.sent.starts_with(&stayer.output));
        prop_assert!(stayer.sent.starts_with(&new.output));
        prop_assert!(progress[0].sent.is_whole || progress[0].fault.is_some());
        prop_assert!(!progress[0].sent.is_whole || stayer.output == new.sent);
        prop_assert!(progress[1].fault.is_some() || [&old.output, &new.output].contains(&&stayer.sent));
        prop_assert!(progress[1].fault.is_some() || [&old.sent, &new.sent].contains(&&stayer.output));
    }

    #[test]
    fn datagrams_come_once_and_in_order_and_the_others_are_counted(
        weather in [weather(0.5, 1.0), weather(0.5, 1.0)],
        outage_seconds in 0.0..2.0 * DATAGRAM_SECONDS,
        seed: u64,
    ) {
        let weather = [Weather { outage: (1.0, outage_seconds), ..weather[0] }, weather[1]];
        let nodes = [(1500, 300), (0, 9)].map(|(packets, wrap)| Node::new(Content::Datagrams, packets, wrap, 0.0));
        let mut pair = Pair::new(nodes, weather, seed);
        let ([sender, receiver], output) = (pair.finish(), &pair.nodes[1].output);
        let missing = 1500 - output.len() as u64;
        prop_assert!(sender.sent.is_whole && output.is_sorted_by(|a, b| a < b));
        prop_assert!(missing <= sender.sent.given_up && missing == receiver.skipped, "{missing} {sender:?} {receiver:?}");
        prop_assert!(missing > 0 || outage_seconds < 1.5 * DATAGRAM_SECONDS);
    }
}

#[test]
fn only_what_is_lost_is_repeated_even_when_half_of_the_acknowledgements_are() {
    for loss in [0.0, 0.2, 0.5] {
        let mut pair = Pair::new(files([2000; 2]), [Weather { loss, ..CALM }; 2], 1);
        for (progress, lost) in pair.finish().into_iter().zip(pair.segments_lost) {
            assert!(
                progress.sent.is_whole && progress.sent.repeats.abs_diff(lost) <= lost / 50,
                "{lost}: {progress:?}"
            );
        }
    }
}

#[test]
fn the_timer_follows_the_round_trip() {
    let mut pair = Pair::new(files([300, 0]), [Weather { delay_ticks: 80, ..CALM }; 2], 1);
    let sent = pair.finish()[0].sent;
    assert!(
        sent.is_whole && (0.75..0.85).contains(&sent.round_trip_seconds.unwrap()) && sent.repeats == 0,
        "{sent:?}"
    );
}

#[test]
fn a_slow_output_holds_the_sender_back_for_as_long_as_it_likes() {
    let mut pair = Pair { output_speed: 0.0, ..Pair::new(files([2000, 0]), [CALM; 2], 1) };
    pair.run_until(5.0 * TIMEOUT_SECONDS);
    let held = pair.nodes[0].progress(pair.now);
    assert!(held.fault.is_none() && held.sent.packets == WINDOW as u64 && held.sent.repeats == 0, "{held:?}");
    pair.output_speed = 0.8;
    assert!(pair.finish()[0].sent.is_whole && pair.nodes[1].output == pair.nodes[0].sent);
}

#[test]
fn each_way_of_failing_is_named() {
    let cut = |from: f64| Weather { outage: (from, 1e3), ..CALM };
    for (weather, faults) in [
        ([cut(0.0); 2], [Fault::Absent; 2]),
        ([cut(1.0); 2], [Fault::Vanished; 2]),
        ([cut(0.0), CALM], [Fault::Unheard, Fault::Absent]),
        ([cut(1.0), CALM], [Fault::Left, Fault::Vanished]),
    ] {
        let mut pair = Pair::new(files([2000, 0]), weather, 1);
        assert_eq!(pair.finish().map(|progress| progress.fault), faults.map(Some));
        assert!(pair.now < 1.2 + TIMEOUT_SECONDS, "{}", pair.now);
    }
}
