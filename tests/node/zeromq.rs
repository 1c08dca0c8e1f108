//! `zmq:` radios, against each other, GNU Radio and libzmq.

use std::time::Duration;

use crate::netns::{Namespace, Process};
use crate::random_bytes;
use crate::shell::Shell;

const PAIRS: [(&str, &str); 3] = [("push", "pull"), ("rep", "req"), ("pub", "sub")];
const UP: &str = "tcp://127.0.0.1:5555";
const DOWN: &str = "tcp://127.0.0.1:5556";

fn python(net: &Namespace, script: &str, arguments: &str) -> Process {
    net.start(&format!("/usr/bin/python3 {}/tests/node/{script} {arguments}", env!("CARGO_MANIFEST_DIR")))
}

#[test]
fn push_and_rep_lose_nothing_whichever_end_starts_first_and_however_slow_the_reader() {
    let (shell, sent) = (Shell::new(), random_bytes(300_000));
    shell.write("sent", &sent);
    for (sink, source) in &PAIRS[..2] {
        for (tx_delay, rx_delay) in [(0.0, 0.5), (0.5, 0.0)] {
            // The output's pipe fills, so the transmitter has 70 MB of samples and a reader that stands still.
            shell
                .run(&format!(
                    "(sleep {tx_delay}; ncofdm-tx --radio zmq:{sink}:ipc://socket --input sent) & sleep {rx_delay}
                    ncofdm-rx --radio zmq:{source}:ipc://socket --output - --strict | (sleep 1; cat > got) && wait $!"
                ))
                .succeeded();
            assert!(shell.read("got") == sent, "{sink}");
        }
    }
}

#[test]
#[ignore = "needs gnuradio and iproute2, and root or user namespaces"]
fn a_file_crosses_gnu_radio_with_each_pattern_in_both_directions() {
    let (net, sent) = (Namespace::new(), random_bytes(30_000));
    std::fs::write(net.path("sent"), &sent).unwrap();
    for ((sink, source), tags) in PAIRS.into_iter().flat_map(|pair| [(pair, ""), (pair, "tags")]) {
        let mut relay = python(&net, "relay.py", &format!("{source} {UP} {sink} {DOWN} {tags}"));
        relay.wait_for("relaying");
        let mut rx =
            net.start(&format!("ncofdm-rx --radio zmq:{source}:{DOWN} --output got --once --strict --json"));
        rx.wait_for("receiving on");
        net.run(&format!("ncofdm-tx --radio zmq:{sink}:{UP} --input sent")).succeeded();
        let summary = rx.finish().succeeded().json();
        assert!(std::fs::read(net.path("got")).unwrap() == sent, "{sink} {tags}: {summary}");
        // The channel model's offset shows that the samples went through it.
        assert!((summary["cfo_hz"].as_f64().unwrap() - 1000.0).abs() < 20.0, "{summary}");
    }
}

#[test]
#[ignore = "needs python3-zmq and iproute2, and root or user namespaces"]
fn a_peer_that_misbehaves_ends_in_one_line() {
    let (net, sent) = (Namespace::new(), random_bytes(4000));
    std::fs::write(net.path("sent"), &sent).unwrap();
    net.run("ncofdm-tx --radio file:air.cf32 --input sent").succeeded();
    let peer = python(&net, "peer.py", &format!("half-sample {UP} air.cf32"));
    net.run(&format!("ncofdm-rx --radio zmq:pull:{UP} --output got"))
        .failed(1, "12 bytes end in part of a sample");
    assert!(std::fs::read(net.path("got")).unwrap() == sent);
    drop(peer);

    for (sink, source) in &PAIRS[..2] {
        let peer = python(&net, "peer.py", &format!("leaves-{source} {UP}"));
        net.run(&format!("ncofdm-tx --radio zmq:{sink}:{UP} --json"))
            .failed(1, "has gone before the end")
            .json();
        peer.finish().succeeded();
    }
    for command in ["ncofdm-tx", "ncofdm interfere"] {
        let mut peer = python(&net, "peer.py", &format!("stalls {UP}"));
        let tx = net.start(&format!("{command} --radio zmq:push:{UP}"));
        peer.wait_for("done");
        // The kernel's buffers fill meanwhile.
        std::thread::sleep(Duration::from_secs(2));
        net.run(&format!("ncofdm-tx --radio zmq:pub:{UP}")).failed(1, "in use");
        tx.interrupt().failed(1, "does not take them");
    }
}

#[test]
fn an_absent_peer_is_waited_for_and_then_named_and_ctrl_c_ends_the_wait() {
    let shell = Shell::new();
    let commands = [
        "tx --radio zmq:push",
        "tx --radio zmq:rep",
        "rx --radio zmq:pull",
        "rx --radio zmq:req",
        "rx --radio zmq:sub",
    ];
    std::thread::scope(|scope| {
        for (index, command) in commands.into_iter().enumerate() {
            let shell = &shell;
            scope.spawn(move || {
                let line = format!("ncofdm-{command}:ipc://absent-{index} --json");
                shell.run(&line).failed(1, "no peer at zmq:").json();
                shell.run(&format!("timeout --preserve-status -s INT 3 {line}")).failed(1, "interrupted");
            });
        }
    });
    let alone = shell.run("ncofdm-tx --radio zmq:pub:ipc://alone --packets 2").succeeded();
    assert!(alone.stderr.contains("no peer has subscribed"), "{alone:?}");
    shell.run("ncofdm-tx --radio zmq:pull:ipc://x").failed(2, "to send, give zmq:push");
    shell.run("ncofdm-rx --radio zmq:pub:ipc://x").failed(2, "to receive, give zmq:pull");
    shell.run("ncofdm-rx --radio zmq:pull:ipc://x --format cs16").failed(2, "always cf32");
}
