//! The device layer through the real libuhd, the virtual N210s and the emulated air. With the feature
//! `soapy`, most tests run a second time through SoapySDR's UHD module.

#![cfg(feature = "usrp")]

mod netns;

use std::time::{Duration, Instant};

use ncofdm::Complex32;
use ncofdm::radio::{RadioSettings, Received, SampleSink, SampleSource};
use ncofdm::spectrum::Decibels;
use netns::{Namespace, Process};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

/// How a test reaches the virtual radios.
#[derive(Clone, Copy)]
struct Driver {
    /// The module that holds its tests.
    module: &'static str,
    prefix: &'static str,
}

const UHD: Driver = Driver { module: "uhd", prefix: "usrp:" };
const SOAPY: Driver = Driver { module: "soapy", prefix: "soapy:driver=uhd," };

impl Driver {
    fn radio(self, host: u8) -> String {
        format!("{}type=usrp2,addr=127.0.0.{host}", self.prefix)
    }

    fn settings(self, host: u8) -> RadioSettings {
        RadioSettings { tx_queue_seconds: 0.1, ..RadioSettings::new(self.radio(host).parse().unwrap()) }
    }

    fn inside(self, test: &str, air: &str, body: impl FnOnce()) {
        netns::inside(&format!("{}::{test}", self.module), air, body);
    }
}

macro_rules! over_both_drivers {
    ($($test:ident,)*) => {
        mod uhd {
            $(#[test] fn $test() { super::$test(super::UHD) })*
        }
        #[cfg(feature = "soapy")]
        mod soapy {
            $(#[test] fn $test() { super::$test(super::SOAPY) })*
        }
    };
}

over_both_drivers! {
    a_file_crosses_byte_for_byte_with_only_node_files_to_go_by,
    a_receivers_faults_are_counted_and_the_link_resumes,
    the_link_resumes_after_a_transmitters_outage,
    a_radio_that_is_gone_is_an_error_within_five_seconds,
    ctrl_c_and_sigterm_end_the_burst,
    a_radio_in_use_is_refused_and_its_holder_is_not_disturbed,
    one_radio_streams_both_ways_and_either_half_may_go_first,
    both_halves_of_a_radio_that_is_gone_fail,
    a_gain_step_falls_on_its_sample,
    bad_settings_are_one_line_and_ctrl_c_ends_an_opening,
    doctor_and_calibrate_find_what_is_there,
}

/// Writes `length` random bytes to `sent.bin`.
fn payload(net: &Namespace, length: usize) -> Vec<u8> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(length as u64);
    let bytes: Vec<u8> = (0..length).map(|_| rng.random()).collect();
    std::fs::write(net.path("sent.bin"), &bytes).unwrap();
    bytes
}

fn receiver(net: &Namespace, driver: Driver, host: u8, flags: &str) -> Process {
    let mut rx = net.start(&format!("ncofdm-rx --json --radio {} {flags}", driver.radio(host)));
    rx.wait_for("receiving on");
    rx
}

fn transmitter(net: &Namespace, driver: Driver, host: u8, flags: &str) -> Process {
    let mut tx = net.start(&format!("ncofdm-tx --json --radio {} {flags}", driver.radio(host)));
    tx.wait_for("transmitting on");
    tx
}

fn count(summary: &Value, pointer: &str) -> u64 {
    summary.pointer(pointer).and_then(Value::as_u64).unwrap_or_else(|| panic!("no {pointer} in {summary}"))
}

fn a_file_crosses_byte_for_byte_with_only_node_files_to_go_by(driver: Driver) {
    let net = Namespace::new();
    let air = net.air("");
    let sent = payload(&net, 40_001);
    for (name, host) in [("tx.toml", 4), ("rx.toml", 5)] {
        std::fs::write(net.path(name), format!("version = 1\nlink = 'L2'\nradio = '{}'", driver.radio(host)))
            .unwrap();
    }
    let mut rx = net.start("ncofdm-rx --node rx.toml --output got.bin --once --strict --json");
    rx.wait_for("receiving on");
    net.run("ncofdm-tx --node tx.toml --input sent.bin").succeeded();
    let outcome = rx.finish().succeeded();
    // A decimation of 48, and the LO at three quarters of that rate.
    assert!(
        ["2.083333 MS/s", "LO offset 1.5625 MHz"].iter().all(|text| outcome.stderr.contains(text)),
        "{outcome:?}"
    );
    let summary = outcome.json();
    assert!(std::fs::read(net.path("got.bin")).unwrap() == sent, "{summary}");
    // The scene's 22 dB on each subcarrier in use, as a mean over all 128, and its -0.3 and +0.5 ppm.
    let in_use = 8 + 4 * summary["channels"].as_array().unwrap().len();
    let snr_db = 22.0 + 10.0 * (in_use as f64 / 128.0).log10();
    assert!((summary["snr_db"].as_f64().unwrap() - snr_db).abs() < 1.0, "{summary}");
    assert!((summary["cfo_hz"].as_f64().unwrap() + 1200.0).abs() < 50.0, "{summary}");
    let device = &air.interrupt().json()["radios"][2];
    assert!(device["bursts"] != 0 && device["underflows"] == 0, "{device}");
}

#[test]
fn gnu_radio_records_a_transmission_that_we_decode() {
    let driver = UHD;
    let net = Namespace::new();
    let _air = net.air("");
    let sent = payload(&net, 15_000);
    std::fs::write(net.path("record.py"), include_str!("data/record_uhd.py")).unwrap();
    let mut recorder = net.start("/usr/bin/python3 record.py type=usrp2,addr=127.0.0.3 heard.cf32");
    recorder.wait_for("recording");
    transmitter(&net, driver, 2, "--link L1 --channels 1-10,15-26 --input sent.bin").finish().succeeded();
    recorder.interrupt().succeeded();
    net.run("ncofdm-rx --radio file:heard.cf32 --rate 2e6 --output got.bin --strict").succeeded();
    assert!(std::fs::read(net.path("got.bin")).unwrap() == sent);
}

fn a_receivers_faults_are_counted_and_the_link_resumes(driver: Driver) {
    let net = Namespace::new();
    let _air = net.air("--fault L1-rx:overflow@0.3 --fault L1-rx:loss@0.6+0.4 --fault L1-rx:outage@1.2+2");
    let tx = transmitter(&net, driver, 2, "--link L1 --channels 1-27");
    let summary = receiver(&net, driver, 3, "--duration 6").finish().succeeded().json();
    tx.interrupt().succeeded();
    assert_eq!(count(&summary, "/radio/overflows"), 1, "{summary}");
    assert!(
        count(&summary, "/radio/gaps") >= 3 && count(&summary, "/radio/samples_lost") > 200_000,
        "{summary}"
    );
    // A packet takes about 20 ms. Before the outage there is time for 60 at the most.
    assert!(count(&summary, "/packets_ok") > 100 && count(&summary, "/packets_missing") > 5, "{summary}");
}

fn the_link_resumes_after_a_transmitters_outage(driver: Driver) {
    let net = Namespace::new();
    let _air = net.air("--fault L1-tx:outage@0.3+2");
    let rx = receiver(&net, driver, 3, "--once");
    let sent =
        transmitter(&net, driver, 2, "--link L1 --channels 1-27 --packets 100").finish().succeeded().json();
    let received = rx.finish().succeeded().json();
    assert!(count(&sent, "/radio/underruns") >= 1, "{sent}");
    // Only frames in the queue can be lost, and the code saves one that the outage cuts near its end.
    let (ok, missing) = (count(&received, "/packets_ok"), count(&received, "/packets_missing"));
    assert!(ok >= 95 && ok + missing == 100, "{received}");
    // The frames alone take 2.05 s, so the receiver did sit through the silence.
    assert!(received["air_seconds"].as_f64().unwrap() > 3.0, "{received}");
}

fn a_radio_that_is_gone_is_an_error_within_five_seconds(driver: Driver) {
    let net = Namespace::new();
    let _air = net.air("--fault L1-tx:gone@0 --fault L1-rx:gone@0");
    for (start, host) in [(transmitter as fn(&Namespace, Driver, u8, &str) -> Process, 2), (receiver, 3)] {
        let process = start(&net, driver, host, "--link L1");
        let started = Instant::now();
        process.finish().failed(1, &format!("the USRP at 127.0.0.{host} has stopped answering"));
        assert!(started.elapsed() < Duration::from_secs(5));
    }
}

fn ctrl_c_and_sigterm_end_the_burst(driver: Driver) {
    let net = Namespace::new();
    let air = net.air("");
    let links = [(2, "--link L1", libc::SIGINT), (4, "--link L2", libc::SIGTERM)];
    let transmitters = links.map(|(host, link, _)| transmitter(&net, driver, host, link));
    for (tx, (host, link, signal)) in transmitters.into_iter().zip(links) {
        // Once packets arrive, the burst is certainly on.
        let arrives =
            || receiver(&net, driver, host + 1, &format!("{link} --duration 0.5")).finish().code == Some(0);
        assert!((0..10).any(|_| arrives()));
        tx.signal(signal);
        assert!(count(&tx.finish().succeeded().json(), "/packets") > 0);
    }
    let radios = air.interrupt().json()["radios"].clone();
    for device in [&radios[0], &radios[2]] {
        assert!(device["bursts"] != 0 && device["underflows"] == 0, "{device}");
    }
}

#[test]
fn calibration_lets_links_that_are_15_ppm_off_share_the_band() {
    let driver = UHD;
    let net = Namespace::new();
    let _air = net.air("drift");
    let mut reference = net.start(&format!("ncofdm calibrate --send --radio {}", driver.radio(6)));
    reference.wait_for("transmitting on");
    for (host, truth) in [(2, 15.0), (3, -15.0), (4, -15.0)] {
        let found = net
            .run(&format!("ncofdm calibrate --json --duration 0.25 --radio {}", driver.radio(host)))
            .succeeded()
            .json();
        assert!((found["frequency_error_ppm"].as_f64().unwrap() - truth).abs() < 0.1, "{found}");
    }
    reference.interrupt().succeeded();
    net.run(&format!(
        "ncofdm calibrate --duration 0.25 --radio {} --reference {}",
        driver.radio(5),
        driver.radio(6)
    ))
    .succeeded();

    // One guard channel apart, which their errors would more than close.
    let sent = payload(&net, 60_000);
    let links = [("L1", 2, "2-14"), ("L2", 4, "16-27")];
    let receivers = links.map(|(link, host, _)| {
        receiver(&net, driver, host + 1, &format!("--link {link} --output {link}.bin --once --strict"))
    });
    let transmitters = links.map(|(link, host, channels)| {
        transmitter(
            &net,
            driver,
            host,
            &format!("--link {link} --channels {channels} --mcs 16qam-3/4 --input sent.bin"),
        )
    });
    for ((tx, rx), (link, ..)) in transmitters.into_iter().zip(receivers).zip(links) {
        tx.finish().succeeded();
        let summary = rx.finish().succeeded().json();
        assert!(std::fs::read(net.path(&format!("{link}.bin"))).unwrap() == sent, "{summary}");
        assert!(summary["cfo_hz"].as_f64().unwrap().abs() < 300.0, "{summary}");
    }
}

fn a_radio_in_use_is_refused_and_its_holder_is_not_disturbed(driver: Driver) {
    let net = Namespace::new();
    let _air = net.air("");
    let rx = receiver(&net, driver, 3, "");
    let tx = transmitter(&net, driver, 2, "--link L1");
    let in_use = format!("is in use by process {};", tx.id());
    let other = if cfg!(feature = "soapy") && driver.module == "uhd" { SOAPY } else { UHD }.radio(2);
    for command in ["ncofdm-tx --link L2", "ncofdm-rx", "ncofdm calibrate", "ncofdm interfere"] {
        let refused = net.run(&format!(
            "env HOME=/ TMPDIR=/var/tmp {}/{command} --radio {other}",
            netns::binaries().display()
        ));
        assert_eq!(refused.failed(1, &in_use).stderr.lines().count(), 1);
    }
    let doctor = net.run(&format!("ncofdm doctor --radio {other}")).failed(1, "radio");
    assert!(doctor.stdout.contains(&in_use), "{doctor:?}");
    // By a host name, which only this one command's view of /etc/hosts has.
    std::fs::write(net.path("hosts"), "127.0.0.2 n210\n").unwrap();
    std::fs::write(net.path("named.sh"), "mount --bind hosts /etc/hosts && exec \"$@\"").unwrap();
    let named = format!("unshare -m sh named.sh {}/ncofdm-rx", netns::binaries().display());
    net.run(&format!("{named} --radio {}addr=n210", driver.prefix)).failed(1, &in_use);
    // In another network namespace the same address is another radio, and there is none.
    net.another().run(&format!("ncofdm-rx --radio {}", driver.radio(2))).failed(1, "no answer");

    let heard = rx.interrupt().succeeded().json();
    assert!(count(&heard, "/packets_ok") > 0 && count(&heard, "/packets_missing") == 0, "{heard}");
    tx.signal(libc::SIGKILL);
    assert_eq!(tx.finish().code, None);
    transmitter(&net, driver, 2, "--link L1 --packets 1").finish().succeeded();
}

fn read_exactly(source: &mut dyn SampleSource, count: usize) -> anyhow::Result<Vec<Complex32>> {
    let (mut samples, mut filled) = (vec![Complex32::ZERO; count], 0);
    while filled < count {
        if let Received::Samples(more) = source.read(&mut samples[filled..])? {
            filled += more;
        }
    }
    Ok(samples)
}

fn power_db(samples: &[Complex32]) -> f64 {
    let power = samples.iter().map(|sample| f64::from(sample.norm_sqr())).sum::<f64>() / samples.len() as f64;
    Decibels::from_power(power).0
}

/// Runs `work` while `sink` sends a carrier.
fn with_carrier<T: Send>(sink: &mut dyn SampleSink, work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| {
        let work = scope.spawn(work);
        while !work.is_finished() {
            sink.write(&[Complex32::new(0.3, 0.0); 10_000]).unwrap();
        }
        sink.finish().unwrap();
        work.join().unwrap()
    })
}

/// Reads until a carrier stands out of the noise, and returns how many samples that took.
fn wait_for_carrier(source: &mut dyn SampleSource) -> u64 {
    const BLOCK: usize = 20_000;
    let is_heard = |samples: Vec<Complex32>| {
        let turning: Complex32 =
            samples.iter().zip(&samples[16..]).map(|(early, late)| late * early.conj()).sum();
        turning.norm() > 0.9 * samples.iter().map(Complex32::norm_sqr).sum::<f32>()
    };
    let blocks = (1..2000).find(|_| is_heard(read_exactly(source, BLOCK).unwrap())).expect("no carrier");
    blocks * BLOCK as u64
}

fn one_radio_streams_both_ways_and_either_half_may_go_first(driver: Driver) {
    driver.inside("one_radio_streams_both_ways_and_either_half_may_go_first", "", || {
        // Each sends 20 MHz from where it listens, so it can hear only the other.
        let open = |host, receive_hz, transmit_hz| {
            let at = |frequency_hz, gain| RadioSettings {
                frequency_hz,
                gain: Some(Decibels(gain)),
                ..driver.settings(host)
            };
            RadioSettings::open_both(&at(receive_hz, 15.0), &at(transmit_hz, 10.0)).unwrap()
        };
        let (mut near_source, mut near_sink) = open(2, 1.52e9, 1.5e9);
        let (mut far_source, mut far_sink) = open(3, 1.5e9, 1.52e9);
        with_carrier(&mut *near_sink, || {
            with_carrier(&mut *far_sink, || {
                [&mut near_source, &mut far_source].map(|source| wait_for_carrier(&mut **source))
            })
        });
        drop((near_source, far_sink));
        while power_db(&read_exactly(&mut *far_source, 20_000).unwrap()) > -50.0 {}
        with_carrier(&mut *near_sink, || wait_for_carrier(&mut *far_source));
        assert!(driver.settings(2).open_source().err().unwrap().to_string().contains("in use"));
        drop((near_sink, far_source));
        driver.settings(2).open_source().unwrap();
    });
}

fn both_halves_of_a_radio_that_is_gone_fail(driver: Driver) {
    driver.inside("both_halves_of_a_radio_that_is_gone_fail", "--fault L1-tx:gone@0.5", || {
        let (mut source, mut sink) =
            RadioSettings::open_both(&driver.settings(2), &driver.settings(2)).unwrap();
        read_exactly(&mut *source, 10_000).unwrap();
        // After a timed command, UHD waits 10 s for an answer that is lost.
        source.step_gain(Decibels(20.0), source.gain_control().unwrap().earliest_sample).unwrap();
        let reading = std::thread::spawn(move || {
            std::iter::repeat_with(|| read_exactly(&mut *source, 10_000)).find_map(Result::err)
        });
        let writing = std::iter::repeat_with(|| sink.write(&[Complex32::ZERO; 10_000])).find_map(Result::err);
        for error in [writing, reading.join().unwrap()] {
            assert!(error.unwrap().to_string().contains("the USRP at 127.0.0.2 has stopped answering"));
        }
    });
}

fn a_gain_step_falls_on_its_sample(driver: Driver) {
    driver.inside("a_gain_step_falls_on_its_sample", "", || {
        let mut sink =
            RadioSettings { gain: Some(Decibels(15.0)), ..driver.settings(2) }.open_sink().unwrap();
        let mut source = driver.settings(3).open_source().unwrap();
        with_carrier(&mut *sink, || {
            let mut position = wait_for_carrier(&mut *source);
            let mut exact_steps = 0;
            // The last is ordered for a sample that has gone by.
            for (gain_db, lead) in [(25.0, 200_000), (5.5, 200_000), (20.0, 200_000), (10.0, -200_000)] {
                let control = source.gain_control().unwrap();
                assert_eq!((control.range_db, control.converter_bits), (0.0..=38.0, 14));
                let at_sample = control.earliest_sample.saturating_add_signed(lead);
                // No step is made while the air is stalled.
                let mut steps = (0..20).map(|_| source.step_gain(Decibels(gain_db), at_sample).unwrap());
                let step = steps.find(|step| !step.samples.is_empty()).unwrap();
                assert!(step.samples.start >= at_sample.max(position), "{step:?}");
                assert_eq!((step.gain.0, source.gain_control().unwrap().gain.0), (gain_db, gain_db));
                let [start, end] = [step.samples.start, step.samples.end].map(|at| (at - position) as usize);
                let samples = read_exactly(&mut *source, end + 1000).unwrap();
                position += samples.len() as u64;
                let change_db = power_db(&samples[end..][..16]) - power_db(&samples[start - 16..start]);
                assert!((change_db - (gain_db - control.gain.0)).abs() < 0.5, "{change_db} dB at {step:?}");
                exact_steps += usize::from(step.samples.start == at_sample && end - start <= 32);
            }
            // A stalled machine may make a step late, which it then reports.
            assert!(exact_steps > 0);
        });
    });
}

fn bad_settings_are_one_line_and_ctrl_c_ends_an_opening(driver: Driver) {
    let net = Namespace::new();
    let _air = net.air("");
    let cases = [
        (2, "--frequency 5.8e9", 2, "5800 MHz is outside this radio's range"),
        (3, "--rate 1e8", 2, "range, 0.1953125 to 50 MS/s"),
        (4, "--rate 2.048e6", 2, "the nearest is 2040816"),
        (5, "--antenna RX2", 2, "TX/RX, CAL"),
        (9, "", 1, "no answer from a USRP at 127.0.0.9"),
    ];
    let start = |host, flag| net.start(&format!("ncofdm interfere --radio {} {flag}", driver.radio(host)));
    for (process, (_, _, code, cause)) in
        cases.map(|(host, flag, ..)| start(host, flag)).into_iter().zip(cases)
    {
        assert_eq!(process.finish().failed(code, cause).stderr.lines().count(), 1);
    }
    net.run("ip addr add 127.9.0.1/25 brd + dev lo").succeeded();
    net.run(&format!("ncofdm-rx --radio {}addr=127.9.0.127", driver.prefix)).failed(2, "broadcast address");

    // UHD reads this file as it opens a radio, and so waits for ever. By then the lock has been taken.
    net.run("mkfifo uhd.conf").succeeded();
    let command = format!("env UHD_CONFIG_FILE=uhd.conf {}/ncofdm interfere", netns::binaries().display());
    let opening = net.start(&format!("{command} --radio {}", driver.radio(6)));
    let sockets = format!("/proc/{}/net/unix", opening.id());
    while !std::fs::read_to_string(&sockets).unwrap().contains("ncofdm/radio/ip/127.0.0.6") {
        std::thread::sleep(Duration::from_millis(5));
    }
    opening.interrupt().failed(1, "interrupted while opening the USRP at 127.0.0.6");
}

fn doctor_and_calibrate_find_what_is_there(driver: Driver) {
    let net = Namespace::new();
    let _air = net.air("drift");
    let (radio, reference) = (driver.radio(3), driver.radio(6));
    // At this frequency the synthesiser cannot put the LO on the carrier itself.
    let flags = format!("--json --frequency 1500.0071M --radio {radio}");
    let found = net
        .run(&format!("ncofdm calibrate --duration 0.25 {flags} --reference {reference}"))
        .succeeded()
        .json();
    for (key, truth, tolerance) in
        [("frequency_error_ppm", -15.0, 0.1), ("iq_gain_db", 0.5, 0.05), ("iq_phase_degrees", 3.0, 0.3)]
    {
        assert!((found[key].as_f64().unwrap() - truth).abs() < tolerance, "{key}: {found}");
    }
    let dc = found["dc"][0].as_f64().unwrap().hypot(found["dc"][1].as_f64().unwrap());
    // The mixer's -55 dBFS is not in the samples: the FPGA has removed it.
    assert!(20.0 * dc.log10() < -80.0, "{found}");

    let findings = net.run(&format!("ncofdm doctor --rate 4M {flags}")).succeeded().json();
    for (name, status, detail) in [
        ("radio", "ok", "ppm corrected"),
        ("rate", "warning", "droop by 0.9 dB"),
        ("transmitter", "ok", "TX/RX"),
        ("LO lock", "ok", "locked"),
    ] {
        let check =
            findings["checks"].as_array().unwrap().iter().find(|check| check["name"] == name).unwrap();
        assert!(check["status"] == status && check["detail"].as_str().unwrap().contains(detail), "{check}");
    }
}

#[cfg(feature = "soapy")]
#[test]
fn a_missing_soapy_module_or_driver_is_named() {
    let net = Namespace::new();
    let unnamed = net.run("ncofdm-rx --radio soapy:type=usrp2,addr=127.0.0.3");
    assert_eq!(unnamed.failed(2, "needs driver=").stderr.lines().count(), 1);
    let command = format!("env SOAPY_SDR_ROOT=/nonexistent {}/ncofdm-rx", netns::binaries().display());
    let refused = net.run(&format!("{command} --radio {}", SOAPY.radio(3)));
    assert_eq!(refused.failed(1, "install soapysdr-module-uhd").stderr.lines().count(), 1);
}
