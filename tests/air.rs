//! The radio layer without libuhd: stored formats, the choice of radio, `ncofdm interfere` on files, and
//! a virtual N210's sockets.

use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ncofdm::Complex32;
use ncofdm::dsp::spectrum::{Band, Periodogram};
use ncofdm::emulator::air::{Air, SUBCARRIER_POWER};
use ncofdm::emulator::n210::wire::Port;
use ncofdm::emulator::n210::{AirFile, FaultKind, Options, Server};
use ncofdm::radio::NodeFile;
use ncofdm::radio::calibration::Calibration;
use ncofdm::spectrum::{Decibels, Link};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A folder whose user's node file is empty, so that the machine's own is never read.
fn home() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(folder.path().join(".config/ncofdm")).unwrap();
    std::fs::write(folder.path().join(".config/ncofdm/node.toml"), "version = 1").unwrap();
    folder
}

fn ncofdm(home: &Path, variables: &[(&str, &str)], line: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ncofdm"));
    for name in ["NCOFDM_RADIO", "NCOFDM_NODE", "XDG_CONFIG_HOME"] {
        command.env_remove(name);
    }
    command
        .args(line.split(' '))
        .current_dir(home)
        .env("HOME", home)
        .envs(variables.iter().copied())
        .output()
        .unwrap()
}

#[test]
fn version_1_files_still_open() {
    let node = NodeFile::read(&in_repository("tests/data/formats/node-v1.toml")).unwrap();
    assert_eq!((node.link, node.gain_db), (Some(Link::L2), Some(Decibels(15.0))));
    assert_eq!(node.token_file, Some(in_repository("tests/data/formats/token")));

    let calibration = Calibration::read(&node.calibration.unwrap()).unwrap();
    assert!((calibration.tuning_for(1.5e9) - 1_500_022_500.0).abs() < 150.0);

    let file = AirFile::read(&in_repository("tests/data/formats/air-v1.toml")).unwrap();
    let [near, far] = &file.air.radios[..] else { panic!("not two radios") };
    assert_eq!(
        (file.air.mean_snr(near, far), file.air.mean_snr(far, near)),
        (Decibels(-7.0), Decibels(12.0))
    );
    assert_eq!(file.addresses(), [[127, 0, 0, 3], [127, 0, 0, 2]].map(std::net::Ipv4Addr::from));
    assert_eq!(file.faults[0].kind, FaultKind::Loss);
    // A run record stores its scene as JSON.
    assert_eq!(file.air, serde_json::from_str(&serde_json::to_string(&file.air).unwrap()).unwrap());
}

#[test]
fn the_default_scene_has_the_papers_levels() {
    let air =
        Air::new(&AirFile::read(&in_repository("flowgraphs/air.toml")).unwrap().air, 2e6, 1.5e9, 1e6, 1)
            .unwrap();
    for (from, to, level) in
        [("L1-tx", "L1-rx", 22.0), ("L2-tx", "L2-rx", 22.0), ("A", "L1-rx", 33.0), ("A", "L2-rx", 33.0)]
    {
        let snr = Decibels::from_power(air.true_snr(air.radio(from).unwrap(), air.radio(to).unwrap())[7]);
        assert!((snr.0 - level).abs() < 0.05, "{from} to {to}: {snr}");
    }
}

#[test]
fn an_experiment_serves_as_an_air_file() {
    for (name, text) in ncofdm::experiment::BUILT_IN {
        let scene = ncofdm::experiment::Experiment::find(Path::new(name)).unwrap().air;
        assert_eq!(AirFile::parse(text).unwrap().air, scene);
    }
}

#[test]
fn the_flag_beats_the_variable_which_beats_the_node_file() {
    let home = home();
    let home = home.path();
    std::fs::write(
        home.join(".config/ncofdm/node.toml"),
        "\u{feff}version = 1\r\nradio = 'file:user.cf32'\r\n",
    )
    .unwrap();
    std::fs::write(home.join("named.toml"), "version = 1\nradio = 'file:named.cf32'\nrate_hz = 2e6").unwrap();
    let (node, radio) = (("NCOFDM_NODE", "named.toml"), ("NCOFDM_RADIO", "file:variable.cf32"));
    for (variables, flag, written, samples) in [
        (&[][..], "", ".config/ncofdm/user.cf32", 1000),
        (&[node], "", "named.cf32", 2000),
        (&[node, radio], "", "variable.cf32", 1000),
        (&[node, radio], " --radio file:flag.cf32", "flag.cf32", 1000),
    ] {
        assert!(!home.join(written).exists());
        assert!(ncofdm(home, variables, &format!("interfere --duration 0.001{flag}")).status.success());
        assert_eq!(home.join(written).metadata().unwrap().len(), 8 * samples, "{written}");
    }
}

#[test]
fn interfere_puts_a_links_power_on_its_channels_and_nothing_elsewhere() {
    let home = home();
    for signal in ["noise", "ofdm"] {
        let line = format!(
            "interfere --radio file:a.cf32 --duration 0.3 --channels 4-10,20 --level -3 --signal {signal}"
        );
        assert!(ncofdm(home.path(), &[], &line).status.success());
        let samples: Vec<Complex32> = std::fs::read(home.path().join("a.cf32"))
            .unwrap()
            .chunks_exact(8)
            .map(bytemuck::pod_read_unaligned)
            .collect();
        let powers = Periodogram::of(&samples, Band::new(1e6, 0.0, 1e6).unwrap()).per_channel();
        for (channel, power) in (1..).zip(powers) {
            let level = Decibels::from_power(power / SUBCARRIER_POWER);
            match channel {
                4..=10 | 20 => assert!((level.0 + 3.0).abs() < 0.5, "{signal} {channel}: {level}"),
                3 | 11 | 19 | 21 => assert!(level.0 < -23.0, "{signal} {channel}: {level}"),
                _ => assert!(level.0 < -80.0, "{signal} {channel}: {level}"),
            }
        }
    }
}

#[test]
fn bad_requests_get_one_line_and_their_exit_code() {
    let home = home();
    for (name, text) in [
        ("kept.cf32", "12345678"),
        ("later.toml", "version = 2\nnew_key = 1"),
        ("typo.toml", "version = 1\n\ngian_db = 3"),
        ("plural.toml", "version = 1\n[[air.radio]]\nname = 'a'\n[[faults]]"),
        ("wide.toml", "version = 1\n[[air.radio]]\nname = 'a'\naddress = '0.0.0.0'"),
        (
            "twice.toml",
            "version = 1\n[[air.radio]]\nname = 'a'\n[[fault]]\nradio = 'b'\nkind = 'gone'\nat_seconds = 1",
        ),
    ] {
        std::fs::write(home.path().join(name), text).unwrap();
    }
    for (line, code, cause) in [
        ("interfere", 2, "no radio is named: give --radio file:PATH"),
        ("interfere --radio file:a.cf32", 2, "give --duration"),
        ("interfere --radio file:- --json", 2, "both need standard output"),
        ("interfere --radio file:- --rate 5e5", 2, "at least the bandwidth"),
        ("interfere --radio file:- --channels 29", 2, "outside 1-28"),
        ("interfere --radio file:- --signal hopper --dwell 0", 2, "--dwell: 0 is outside"),
        ("interfere --radio file:- --signal tone --offset 7e5", 2, "outside the ±500000 Hz"),
        ("interfere --radio file:kept.cf32 --recording ./kept.cf32 --duration 1", 2, "would overwrite"),
        ("interfere --radio file:kept.cf32 --recording none.cf32 --duration 1", 1, "none.cf32"),
        ("interfere --node later.toml", 1, "node file format version 2 is unknown"),
        ("interfere --node typo.toml", 1, "line 3: unknown field `gian_db`"),
        ("calibrate --radio file:kept.cf32", 2, "name a USRP"),
        ("air nowhere", 2, "one of default, drift, pair, loopback, paper-orbit"),
        ("air wide.toml", 1, "line 4: address: 0.0.0.0 is not a loopback address"),
        ("air plural.toml", 1, "line 4: faults: unknown"),
        ("air twice.toml", 1, "line 5: radio: no radio is called \"b\""),
        ("air --fault L1-rx:flood@1", 2, "overflow, loss, outage or gone"),
        ("air --fault L3-rx:gone@1", 2, "no radio is called \"L3-rx\""),
        #[cfg(not(feature = "usrp"))]
        ("interfere --radio usrp:type=usrp2,addr=127.0.0.2", 1, "--features usrp"),
    ] {
        let output = ncofdm(home.path(), &[], line);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(code) && stderr.contains(cause), "{line}: {output:?}");
        assert!(stderr.lines().count() == 1 && output.stdout.is_empty(), "{line}: {output:?}");
    }
    assert_eq!(std::fs::read(home.path().join("kept.cf32")).unwrap(), b"12345678");
}

#[test]
fn a_virtual_radio_still_answers_after_rubbish_on_every_port() {
    // The ports are fixed, so an address of this process's own keeps test runs apart.
    let [.., high, low] = std::process::id().to_be_bytes();
    let address = format!("127.210.{high}.{low}");
    let file =
        AirFile::parse(&format!("version = 1\n[[air.radio]]\nname = 'a'\naddress = '{address}'")).unwrap();
    let mut server =
        Server::bind(&file, Options { bandwidth_hz: 1e6, seed: 1, patience: Duration::ZERO }).unwrap();
    let (stop, mut answer) = (AtomicBool::new(false), [0; 2048]);
    let answered = std::thread::scope(|scope| {
        scope.spawn(|| server.run(Some(Duration::from_secs(60)), &stop).unwrap());
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(5);
        for port in Port::ALL.repeat(40) {
            let rubbish: Vec<u8> = (0..rng.random_range(0..3000))
                .map(|_| rng.random::<u8>() >> rng.random_range(0..8))
                .collect();
            UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&rubbish, (&*address, port.number())).unwrap();
        }
        let host = UdpSocket::bind("127.0.0.1:0").unwrap();
        host.set_read_timeout(Some(Duration::from_millis(500))).unwrap();
        let hello: Vec<u8> =
            [12, b'a'.into(), 1, 0, 0, 0, 0, 0, 0].into_iter().flat_map(u32::to_be_bytes).collect();
        let answered = (0..60).any(|_| {
            host.send_to(&hello, (&*address, Port::Control.number())).unwrap();
            host.recv(&mut answer).is_ok() && answer[7] == b'A'
        });
        stop.store(true, Ordering::Relaxed);
        answered
    });
    assert!(answered && answer[12..16] == [127, 210, high, low]);
    assert!(server.report().radios[0].malformed_packets > 0);
}
