//! The allocator, the transmitters and the receivers as separate processes, steered with curl.
//!
//! The radios are named pipes, which the test carries from each transmitter to its receiver in real time.
//! What a link radiates is learnt by decoding those samples, not from the allocator's word.

mod netns;

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use ncofdm::spectrum::ChannelMask;
use netns::{Namespace, Process};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

const TOKEN: &str = "a-token-for-tests";
const PORT: u16 = 7470;
const PATIENCE: Duration = Duration::from_secs(60);
/// Longer than the allocator takes to give up a link that is both out of touch and silent.
const VIGIL: Duration = Duration::from_millis(3500);
const STEP: Duration = Duration::from_millis(10);
/// One step of cf32 at 1 MS/s.
const STEP_BYTES: usize = 80_000;
/// Uniform noise up to this gives 25 dB of SNR on each subcarrier.
const NOISE: f32 = 0.014;

struct Testbed(Namespace);

/// A link's two processes, and a tap on the samples between them.
struct Link {
    name: &'static str,
    transmitter: Process,
    receiver: Process,
    tap: Receiver<Vec<u8>>,
}

impl Testbed {
    fn new() -> Self {
        let net = Namespace::new();
        std::fs::write(net.path("token"), TOKEN).unwrap();
        std::fs::write(net.path("node.toml"), "version = 1").unwrap();
        Self(net)
    }

    fn allocator(&self) -> Process {
        let mut allocator =
            self.0.start(&format!("ncofdm control --listen 0.0.0.0:{PORT} --token-file token"));
        allocator.wait_for("listens on");
        allocator
    }

    /// Each process reaches the allocator at an address of its own, so that it can be cut off alone.
    fn address(link: &str, end: &str) -> String {
        format!("127.0.{}.{}", &link[1..], if end == "tx" { 1 } else { 2 })
    }

    /// `action` is `add` or `del`.
    fn cut(&self, action: &str, link: &str, end: &str) {
        self.0
            .run(&format!("ip route {action} blackhole {} table local", Self::address(link, end)))
            .succeeded();
    }

    fn link(&self, name: &'static str) -> Link {
        self.link_with(name, &format!("--allocator {}:{PORT}", Self::address(name, "tx")))
    }

    fn link_with(&self, name: &'static str, transmitter_flags: &str) -> Link {
        self.0.run(&format!("mkfifo {name}-tx.cf32 {name}-rx.cf32")).succeeded();
        let start = |end: &str, flags: &str| {
            self.0.start(&format!(
                "ncofdm-{end} --link {name} --radio file:{name}-{end}.cf32 --node node.toml --token-file token \
                 --json {flags}"
            ))
        };
        let [from, to] = ["tx", "rx"].map(|end| self.0.path(&format!("{name}-{end}.cf32")));
        let (tapped, tap) = sync_channel(0);
        std::thread::spawn(move || carry(&from, &to, &tapped));
        let receiver = start("rx", &format!("--allocator {}:{PORT}", Self::address(name, "rx")));
        Link { name, transmitter: start("tx", transmitter_flags), receiver, tap }
    }

    /// Both links, once they share the band.
    fn pair(&self) -> [Link; 2] {
        let links = ["L1", "L2"].map(|name| self.link(name));
        self.wait_for_shares();
        links
    }

    /// The answer's status and body.
    fn curl(&self, method: &str, route: &str, body: &str) -> (u16, Value) {
        let data = if body.is_empty() { String::new() } else { format!("-d {body}") };
        let line = format!(
            "curl -sS --noproxy * --oauth2-bearer {TOKEN} -w %{{stderr}}%{{http_code}} -X {method} {data} \
             127.0.0.1:{PORT}/v1/{route}"
        );
        let outcome = self.0.run(&line).succeeded();
        (outcome.stderr.parse().unwrap(), outcome.json())
    }

    fn order(&self, method: &str, route: &str, body: &str) {
        let (status, answer) = self.curl(method, route, body);
        assert_eq!(status, 200, "{answer}");
    }

    /// The allocator's view of L1 and L2.
    fn state(&self) -> [Value; 2] {
        let (_, mut state) = self.curl("GET", "state", "");
        ["L1", "L2"].map(|name| state["links"][name].take())
    }

    /// Waits until `holds`. Meanwhile no channel may be reserved for both links.
    #[track_caller]
    fn wait_until(&self, holds: impl Fn(&[Value; 2]) -> bool) -> [Value; 2] {
        let started = Instant::now();
        loop {
            let state = self.state();
            let [one, two] = &state;
            assert!((mask(&one["reserved"]) & mask(&two["reserved"])).is_empty(), "{one}\n{two}");
            if holds(&state) {
                return state;
            }
            assert!(started.elapsed() < PATIENCE, "waited in vain:\n{one}\n{two}");
            std::thread::sleep(5 * STEP);
        }
    }

    /// Waits until both links have had the same masks for 20 packets each, and those masks satisfy `holds`.
    #[track_caller]
    fn wait_for_masks(&self, holds: impl Fn([ChannelMask; 2]) -> bool) -> [ChannelMask; 2] {
        let is_granted = |link: &Value| link["transmitter"] == "active" && link["reserved"] == link["target"];
        let started = Instant::now();
        loop {
            let first = self.wait_until(|state| state.iter().all(is_granted) && holds(masks(state)));
            let has_moved = |state: &[Value; 2]| masks(state) != masks(&first);
            let has_delivered = |state: &[Value; 2]| {
                state.iter().zip(&first).all(|(now, then)| packets(now) >= packets(then) + 20)
            };
            if !has_moved(&self.wait_until(|state| has_moved(state) || has_delivered(state))) {
                return masks(&first);
            }
            assert!(started.elapsed() < PATIENCE, "the masks never settle");
        }
    }

    /// Of the 28 channels one is a guard, and the rest are split evenly.
    #[track_caller]
    fn wait_for_shares(&self) -> [ChannelMask; 2] {
        self.wait_for_masks(|[one, two]| one.len().min(two.len()) >= 12 && (one.widened() & two).is_empty())
    }

    /// The channels of the last frame in the next 0.4 s of `link`, which is more than its pipe holds.
    fn overhear(&self, link: &Link) -> ChannelMask {
        let samples: Vec<u8> = (0..40).flat_map(|_| link.tap.recv_timeout(PATIENCE).unwrap()).collect();
        std::fs::write(self.0.path("tap.cf32"), samples).unwrap();
        let line = format!("ncofdm-rx --link {} --radio file:tap.cf32 --node node.toml --json", link.name);
        let summary = self.0.run(&line).succeeded().json();
        assert!(summary["packets_ok"].as_u64() > Some(0), "{summary}");
        mask(&summary["channels"])
    }
}

/// Moves samples from one pipe to the other and adds noise, until the receiver has gone.
fn carry(from: &Path, to: &Path, tap: &SyncSender<Vec<u8>>) -> std::io::Result<()> {
    // Opened for writing too, so that it does not end with the transmitter.
    let mut from = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(from)?;
    let mut to = File::options().write(true).open(to)?;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut sent_at = Instant::now();
    loop {
        std::thread::sleep(STEP);
        let mut block = vec![0; STEP_BYTES];
        match from.read(&mut block) {
            Ok(length) => {
                block.truncate(length);
                sent_at = Instant::now();
            }
            // A transmitter that the machine has held up must not get silence in the middle of a frame.
            Err(_) if sent_at.elapsed() < 20 * STEP => continue,
            Err(_) => {}
        }
        for bytes in block.as_chunks_mut().0 {
            *bytes = (f32::from_le_bytes(*bytes) + rng.random_range(-NOISE..NOISE)).to_le_bytes();
        }
        to.write_all(&block)?;
        // This succeeds only while someone waits at the tap.
        let _ = tap.try_send(block);
    }
}

fn mask(channels: &Value) -> ChannelMask {
    serde_json::from_value(channels.clone()).unwrap()
}

fn masks(state: &[Value; 2]) -> [ChannelMask; 2] {
    state.each_ref().map(|link| mask(&link["channels"]))
}

fn packets(link: &Value) -> u64 {
    link["counters"]["packets_ok"].as_u64().unwrap()
}

#[test]
fn links_keep_their_masks_while_the_allocator_is_dead_and_rejoin_the_next() {
    let bed = Testbed::new();
    let allocator = bed.allocator();
    let mut links = bed.pair();
    let shares = masks(&bed.state());
    allocator.signal(libc::SIGKILL);
    allocator.finish();
    for link in &mut links {
        link.transmitter.wait_for("no answer from the allocator");
    }
    std::thread::sleep(VIGIL / 2);
    assert_eq!(links.each_ref().map(|link| bed.overhear(link)), shares);

    let _allocator = bed.allocator();
    assert_eq!(bed.wait_for_shares(), shares);
    // They obey it, too.
    bed.order("PUT", "rules", r#"{"span":9}"#);
    let narrowed = bed.wait_for_masks(|masks| masks.map(ChannelMask::span) == [9, 9]);
    assert_eq!(links.each_ref().map(|link| bed.overhear(link)), narrowed);
    for link in links {
        link.transmitter.interrupt().succeeded();
        let summary = link.receiver.interrupt().succeeded().json();
        assert!(summary["packets_missing"] == 0 && summary["streams"] == 1, "{summary}");
    }
}

#[test]
fn a_slow_allocator_does_not_make_a_link_pass_for_interference() {
    let bed = Testbed::new();
    let allocator = bed.allocator();
    let _links = bed.pair();
    for _ in 0..5 {
        allocator.signal(libc::SIGSTOP);
        std::thread::sleep(20 * STEP);
        allocator.signal(libc::SIGCONT);
        std::thread::sleep(20 * STEP);
    }
    let (_, state) = bed.curl("GET", "state", "");
    let changes = &state["reallocations"];
    assert!(changes.as_array().unwrap().iter().all(|change| change["cause"] != "interference"), "{changes}");
}

#[test]
fn a_link_that_is_cut_off_keeps_its_channels_even_across_a_restart_of_the_allocator() {
    let bed = Testbed::new();
    let allocator = bed.allocator();
    let [one, two] = bed.pair();
    let [held, _] = masks(&bed.state());
    let keep_vigil = || {
        let started = Instant::now();
        let state = bed.wait_until(|state| {
            assert!((mask(&state[1]["reserved"]) & held.widened()).is_empty(), "{held}: {state:?}");
            started.elapsed() > VIGIL
                && state[0]["transmitter"] == "cut_off"
                && state[1]["transmitter"] == "active"
        });
        assert_eq!(mask(&state[0]["reserved"]), held);
        assert_eq!(bed.overhear(&one), held);
        assert!((bed.overhear(&two) & held.widened()).is_empty());
        let (status, answer) = bed.curl("PUT", "links/L2/pin", &format!(r#"{{"channels":"{held}"}}"#));
        assert_eq!(status, 409, "{answer}");
    };
    bed.cut("add", "L1", "tx");
    keep_vigil();

    // With its receiver gone too, the new allocator can learn of L1 only from L2's transmitter.
    bed.cut("add", "L1", "rx");
    drop(allocator);
    let _allocator = bed.allocator();
    keep_vigil();

    bed.cut("del", "L1", "tx");
    bed.cut("del", "L1", "rx");
    bed.wait_for_shares();
}

#[test]
fn a_link_that_joins_gets_a_share_and_gives_it_back_however_it_leaves() {
    for signal in [libc::SIGTERM, libc::SIGKILL] {
        let bed = Testbed::new();
        let _allocator = bed.allocator();
        let one = bed.link("L1");
        let wait_until_alone = || {
            let state = bed.wait_until(|state| {
                masks(state)[0] == ChannelMask::FULL && state[1]["transmitter"] == "absent"
            });
            bed.wait_until(|later| packets(&later[0]) > packets(&state[0]) + 10);
            assert_eq!(bed.overhear(&one), ChannelMask::FULL);
        };
        wait_until_alone();
        let two = bed.link("L2");
        let shares = bed.wait_for_shares();
        assert_eq!([bed.overhear(&one), bed.overhear(&two)], shares);
        two.transmitter.signal(signal);
        wait_until_alone();
    }
}

#[test]
fn a_transmitter_can_serve_as_the_allocator() {
    let bed = Testbed::new();
    let mut one = bed.link_with("L1", &format!("--serve 0.0.0.0:{PORT} --span 10"));
    one.transmitter.wait_for("listens on");
    let two = bed.link("L2");
    let shares = bed.wait_for_masks(|masks| masks.map(ChannelMask::span) == [10, 10]);
    assert_eq!([bed.overhear(&one), bed.overhear(&two)], shares);
    let sent = one.transmitter.interrupt().succeeded().json();
    assert_eq!(mask(&sent["channels"]), shares[0]);
    assert!(!bed.overhear(&two).is_empty());
}

#[test]
fn an_operator_pins_a_mask_and_changes_the_span_and_the_guard() {
    let bed = Testbed::new();
    let _allocator = bed.allocator();
    let links = bed.pair();
    let expect = |holds: &dyn Fn([ChannelMask; 2]) -> bool| {
        let granted = bed.wait_for_masks(holds);
        assert_eq!(links.each_ref().map(|link| bed.overhear(link)), granted);
    };
    let pinned: ChannelMask = "12-20".parse().unwrap();
    bed.order("PUT", "links/L1/pin", r#"{"channels":"12-20"}"#);
    expect(&|[one, two]| one == pinned && (two & pinned.widened()).is_empty() && two.len() >= 15);

    bed.order("PUT", "rules", r#"{"guard":"none"}"#);
    expect(&|[one, two]| one == pinned && (two & pinned.widened()).len() == 2);

    bed.order("DELETE", "links/L1/pin", "");
    bed.order("PUT", "rules", r#"{"span":8,"guard":"joint"}"#);
    expect(&|[one, two]| [one, two].map(ChannelMask::span) == [8, 8] && (one.widened() & two).is_empty());
}
