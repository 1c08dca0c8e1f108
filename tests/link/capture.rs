//! `--pcap`, as tshark reads it.

use ncofdm::phy::{Mcs, Transmitter, Waveform};
use ncofdm::spectrum::Link;

use crate::shell::Shell;

const FIELDS: &str = "-T fields -e frame.time_epoch -e frame.len -e ip.dst -e udp.dstport -e frame.comment";

#[test]
#[ignore = "needs tshark"]
fn every_frame_has_a_record_and_ip_is_dissected() {
    let udp = [
        0x45, 0, 0, 30, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2, 0, 7, 0x13, 0x89, 0, 10, 0, 0,
        b'h', b'i',
    ];
    let (shell, mut transmitter, mut samples) =
        (Shell::new(), Transmitter::with_stream_id(Waveform::new(Link::L1), 1), Vec::new());
    for (packet, channels, mcs) in [
        (&udp[..], "5-10", Mcs::Qam16_12),
        (b"Even text", "1-28", Mcs::Qpsk12),
        (&[1; 1500], "1-28", Mcs::Qam64_56),
    ] {
        transmitter.send(packet, channels.parse().unwrap(), mcs, &mut samples).unwrap();
    }
    transmitter.finish(&mut samples);
    ncofdm::emulator::air::impair::Awgn::new(4e-3, 1).apply(&mut samples);
    shell.write("a.cf32", bytemuck::cast_slice(&samples));
    let got =
        shell.run(&format!("ncofdm-rx --radio file:a.cf32 --pcap - | tshark -n -r - {FIELDS}")).succeeded();
    let rows: Vec<Vec<&str>> = got.stdout.lines().map(|line| line.split('\t').collect()).collect();
    let lengths_and_addresses: Vec<String> = rows.iter().map(|row| row[1..4].join(" ")).collect();
    assert_eq!(lengths_and_addresses, ["30 10.0.0.2 5001", "9  ", "0  ", "0  "]);
    assert!(
        rows[0][4].starts_with("link=L1 channels=5-10 mcs=16qam-1/2 snr_db=")
            && rows[2][4].ends_with("damaged"),
        "{rows:?}"
    );
    assert!((rows[1][0].parse::<f64>().unwrap() - 24.0 * 168e-6).abs() < 5e-6, "{rows:?}");

    let stored = "$PROJECT/tests/data/formats";
    let both = format!(
        "ncofdm-rx --radio file:{stored}/air-v1-L1.wav --pcap now.pcapng >&2; for file in now.pcapng {stored}/capture-v1.pcapng; do tshark -n -r $file {FIELDS} | sed 's/snr_db=.* start/start/' | md5sum; done"
    );
    let sums = shell.run(&both).succeeded().stdout;
    assert_eq!(sums.lines().next(), sums.lines().nth(1));
    shell.run("ncofdm-rx --radio file:a.cf32 --pcap a.cf32").failed(2, "a.cf32");
}
