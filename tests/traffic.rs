//! Packet sources and sinks on real files, pipes, loopback sockets and TUN devices.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use ncofdm::io::error::UsageError;
use ncofdm::mac::{QUEUE_BYTES, QUEUE_PACKETS, pattern};
use ncofdm::traffic::{Endpoint, Offer, PacketSink, PacketSource};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tempfile::tempdir;

/// Only a failing test waits this long.
const LONG: Duration = Duration::from_secs(20);
const SHORT: Duration = Duration::from_millis(10);

fn endpoint(text: &str) -> Endpoint {
    text.parse().unwrap()
}

fn take(source: &mut dyn PacketSource, patience: Duration) -> Result<Vec<u8>, Offer> {
    let mut payload = vec![0xee; 3];
    match source.next(&mut payload, patience).unwrap() {
        Offer::Packet => Ok(payload),
        other => Err(other),
    }
}

fn bytes(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    pattern::fill(1, &mut bytes);
    bytes
}

fn message<T>(outcome: anyhow::Result<T>) -> String {
    format!("{:#}", outcome.err().expect("a refusal"))
}

fn run(command: &str) {
    let words: Vec<_> = command.split(' ').collect();
    let output = Command::new(words[0]).args(&words[1..]).output().expect(command);
    assert!(output.status.success(), "{command}: {output:?}");
}

fn fifo(folder: &Path) -> std::path::PathBuf {
    let path = folder.join("pipe");
    assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
    path
}

/// A port of our own, on a loopback address that no other test uses.
fn free_udp(host: &str) -> Endpoint {
    endpoint(&format!("udp:{}", UdpSocket::bind((host, 0)).unwrap().local_addr().unwrap()))
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_file_is_cut_into_equal_packets_and_joined_again(
        size in 1..=4000_usize,
        packets in 0..4_usize,
        rest in prop_oneof![Just(0), 0..4000_usize],
    ) {
        let (folder, content) = (tempdir().unwrap(), bytes(packets * size + rest % size));
        let [from, to] = ["from", "to"].map(|name| folder.path().join(name));
        fs::write(&from, &content).unwrap();
        let mut source = Endpoint::File(from).open_source(size).unwrap();
        let mut sink = Endpoint::File(to.clone()).open_sink().unwrap();
        prop_assert_eq!(source.total_packets(), Some(content.chunks(size).len() as u64));
        for expected in content.chunks(size) {
            prop_assert_eq!(take(&mut *source, Duration::ZERO), Ok(expected.to_vec()));
            sink.deliver(expected).unwrap();
        }
        prop_assert_eq!(take(&mut *source, Duration::ZERO), Err(Offer::End));
        sink.finish().unwrap();
        prop_assert_eq!(fs::read(to).unwrap(), content);
    }

    #[test]
    fn an_endpoint_that_parses_prints_as_itself(text in r"(udp:|tun:|UDP://)?[-a-c0-9.:\[\]é]{0,9}(:[0-9]{1,5})?") {
        if let Ok(parsed) = text.parse::<Endpoint>() {
            prop_assert_eq!(endpoint(&parsed.to_string()), parsed);
        }
    }
}

#[test]
fn endpoints_are_spelled_as_documented() {
    assert_eq!(endpoint("-"), Endpoint::Standard);
    assert_eq!(endpoint("./udp:1"), Endpoint::File("./udp:1".into()));
    assert_eq!(endpoint("udp:[::1]:5001"), Endpoint::Udp("::1".into(), 5001));
    assert_eq!(endpoint("tun:nc0"), Endpoint::Tun("nc0".into()));
    for bad in
        ["", "udp:5001", "udp::5001", "udp:a:0", "udp:a:65536", "tun:", "tun:a/b", "tun:sixteen-letters-"]
    {
        assert!(bad.parse::<Endpoint>().is_err(), "{bad}");
    }
    for size in [0, 4001] {
        assert!(Endpoint::Standard.open_source(size).is_err_and(|error| error.is::<UsageError>()));
    }
}

#[test]
fn a_pipe_gives_whole_packets_however_its_bytes_arrive() {
    let (folder, content) = (tempdir().unwrap(), bytes(25));
    let path = fifo(folder.path());
    let mut source = Endpoint::File(path.clone()).open_source(10).unwrap();
    assert_eq!((source.total_packets(), take(&mut *source, SHORT)), (None, Err(Offer::Nothing)));
    let mut sink = Endpoint::File(path).open_sink().unwrap();
    sink.deliver(&content[..7]).unwrap();
    assert_eq!(take(&mut *source, Duration::ZERO), Err(Offer::Nothing));
    sink.deliver(&content[7..]).unwrap();
    assert_eq!(take(&mut *source, Duration::ZERO).unwrap(), content[..10]);
    assert_eq!(take(&mut *source, Duration::ZERO).unwrap(), content[10..20]);
    assert_eq!(take(&mut *source, SHORT), Err(Offer::Nothing));
    drop(sink);
    assert_eq!(take(&mut *source, LONG).unwrap(), content[20..]);
    assert_eq!(take(&mut *source, LONG), Err(Offer::End));
}

#[test]
fn file_errors_name_the_file_and_the_cause() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("payload");
    let file = Endpoint::File(path.clone());
    assert!(message(file.open_source(1500)).contains("payload: No such file"));
    assert!(message(Endpoint::File(folder.path().into()).open_source(1500)).contains("directory"));
    assert!(message(Endpoint::File(folder.path().into()).open_sink()).contains("directory"));
    assert!(message(endpoint("/dev/full").open_sink().unwrap().deliver(b"x")).contains("disk is full"));

    fs::write(&path, bytes(100)).unwrap();
    let mut source = file.open_source(1500).unwrap();
    File::create(&path).unwrap();
    assert!(message(source.next(&mut Vec::new(), LONG)).contains("lost its last 100 bytes"));

    let pipe = Endpoint::File(fifo(folder.path()));
    let reader = pipe.open_source(1500).unwrap();
    let mut sink = pipe.open_sink().unwrap();
    drop(reader);
    // A process that another test is starting may hold the reader for a moment; the pipe then fills.
    assert!(message(sink.deliver(&bytes(2 << 20))).contains("closed the pipe"));
}

#[test]
fn one_datagram_is_one_packet_and_an_oversized_one_is_counted() {
    let address = free_udp("127.0.77.1");
    let mut sink = address.open_sink().unwrap();
    (0..3).for_each(|_| sink.deliver(b"nobody listens yet").unwrap());
    let mut source = address.open_source(1500).unwrap();
    assert!(message(address.open_source(1500)).contains("in use"));
    for length in [1, 1501, 0, 1500] {
        sink.deliver(&bytes(length)).unwrap();
    }
    for length in [1, 0, 1500] {
        assert_eq!(take(&mut *source, LONG), Ok(bytes(length)));
    }
    assert_eq!(take(&mut *source, Duration::ZERO), Err(Offer::Nothing));
    assert_eq!((source.queue_counts().dropped, sink.dropped()), (1, 0));
}

#[test]
fn a_flood_fills_a_short_queue_and_every_other_datagram_is_counted() {
    for (length, kept) in [(1500, QUEUE_BYTES / 1500), (30, QUEUE_PACKETS)] {
        let address = free_udp("127.0.77.2");
        let (mut source, mut sink) = (address.open_source(1500).unwrap(), address.open_sink().unwrap());
        // On so slow a link nothing is dropped for its age.
        source.pace(LONG.as_secs_f64());
        let (start, mut sent) = (Instant::now(), 0);
        loop {
            let waiting = sent - (source.queue_counts().dropped + sink.dropped()) as usize;
            if waiting == kept {
                break;
            }
            // While the source's thread is not running the kernel drops, so one flood may not fill the queue.
            if waiting < kept {
                (0..2000).for_each(|_| sink.deliver(&bytes(length)).unwrap());
                sent += 2000;
            }
            assert!(start.elapsed() < LONG, "{waiting} of {sent} are not counted as dropped");
            thread::sleep(SHORT);
        }
        (0..kept).for_each(|_| assert_eq!(take(&mut *source, LONG), Ok(bytes(length))));
        assert_eq!(take(&mut *source, SHORT), Err(Offer::Nothing));
    }
}

/// Whether this is the copy of `test` that runs in a new network namespace. If not, runs that copy.
fn in_own_namespace(test: &str) -> bool {
    const MARK: &str = "NCOFDM_TEST_IN_NAMESPACE";
    if std::env::var_os(MARK).is_some() {
        return true;
    }
    let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
    let mut command = Command::new("unshare");
    command.arg(if is_root { "-n" } else { "-rn" }).arg(std::env::current_exe().unwrap());
    let output =
        command.args(["--ignored", "--exact", test]).env(MARK, "1").output().expect("unshare starts");
    let text =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).concat();
    assert!(output.status.success() && text.contains("1 passed"), "{text}");
    false
}

/// Runs `work` on a thread that has a network namespace of its own, as have the processes that it starts.
fn on_another_host<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let isolated = || {
        // SAFETY: FFI with no pointer; it affects the calling thread only.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNET) }, 0);
        work()
    };
    thread::scope(|scope| scope.spawn(isolated).join().unwrap())
}

fn carry(source: &mut dyn PacketSource, sink: &mut dyn PacketSink, stop: &AtomicBool) {
    let start = Instant::now();
    while !stop.load(Ordering::Relaxed) && start.elapsed() < LONG {
        if let Ok(packet) = take(source, SHORT) {
            sink.deliver(&packet).unwrap();
        }
    }
}

/// Joins this namespace, at 10.77.0.1 on device `out`, to a new one, and tries ping and TCP across.
fn ping_and_tcp(out: &str, near_sink: &mut dyn PacketSink) {
    let mut near_source = Endpoint::Tun(out.into()).open_source(1500).unwrap();
    run(&format!("ip address replace 10.77.0.1/24 dev {out}"));
    let (mut far_source, mut far_sink, listener) = on_another_host(|| {
        let ends = (endpoint("tun:far").open_source(1500).unwrap(), endpoint("tun:far").open_sink().unwrap());
        run("ip address add 10.77.0.2/24 dev far");
        (ends.0, ends.1, TcpListener::bind("10.77.0.2:0").unwrap())
    });
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| carry(&mut *near_source, &mut *far_sink, &stop));
        scope.spawn(|| carry(&mut *far_source, near_sink, &stop));
        run("ping -c 1 -w 10 -s 1472 10.77.0.2");
        // Each connection is hashed to a queue anew, so a receiver that swallowed flows would stop one.
        for _ in 0..16 {
            let mut near = TcpStream::connect_timeout(&listener.local_addr().unwrap(), LONG).unwrap();
            let mut far = listener.accept().unwrap().0;
            far.set_read_timeout(Some(LONG)).unwrap();
            scope.spawn(move || near.write_all(&bytes(30_000)).unwrap());
            let mut received = Vec::new();
            far.read_to_end(&mut received).unwrap();
            assert!(received == bytes(30_000));
        }
        stop.store(true, Ordering::Relaxed);
    });
}

#[test]
#[ignore = "needs a network namespace, /dev/net/tun, ip and ping"]
fn one_tun_device_serves_both_directions() {
    if in_own_namespace("one_tun_device_serves_both_directions") {
        let mut sink = endpoint("tun:near").open_sink().unwrap();
        ping_and_tcp("near", &mut *sink);
        // The transmitter restarts while the receiver stays.
        ping_and_tcp("near", &mut *sink);
        assert_eq!(sink.dropped(), 0);
    }
}

#[test]
#[ignore = "needs a network namespace, /dev/net/tun, ip and ping"]
fn two_tun_devices_serve_a_direction_each() {
    if in_own_namespace("two_tun_devices_serve_a_direction_each") {
        run("ip tuntap add dev out mode tun");
        run("ip tuntap add dev back mode tun");
        fs::write("/proc/sys/net/ipv4/conf/all/rp_filter", "0").unwrap();
        fs::write("/proc/sys/net/ipv4/conf/back/rp_filter", "0").unwrap();
        ping_and_tcp("out", &mut *endpoint("tun:back").open_sink().unwrap());
    }
}

#[test]
#[ignore = "needs a network namespace, /dev/net/tun and ip"]
fn tun_faults_are_explained() {
    if in_own_namespace("tun_faults_are_explained") {
        assert!(message(endpoint("tun:lo").open_sink()).contains("not a TUN device"));
        run("ip tuntap add dev single mode tun");
        let _holder = endpoint("tun:single").open_sink().unwrap();
        assert!(message(endpoint("tun:single").open_source(1500)).contains("multi_queue"));

        let mut sink = endpoint("tun:gone").open_sink().unwrap();
        let mut source = endpoint("tun:gone").open_source(1500).unwrap();
        sink.deliver(b"\0not an IP packet").unwrap();
        assert_eq!(sink.dropped(), 1);
        run("ip link delete gone");
        assert!(message(sink.deliver(&[0x45; 20])).contains("tun:gone"));
        let failure = (0..9).map(|_| source.next(&mut Vec::new(), LONG)).find(Result::is_err);
        assert!(message(failure.unwrap()).contains("tun:gone"));
    }
}
