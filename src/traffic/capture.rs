//! A pcapng capture of the frames that a receiver finds.
//!
//! It has a record for each packet, and one for each frame that has none. IP packets are on an interface of raw IP,
//! so that Wireshark dissects them, and all else on one of a private link type. A record's time is its frame's start,
//! counted from the first sample, and its comment describes the frame.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

use crate::io::descriptor::Output;
use crate::mac::packets_of;
use crate::phy::kernels::Content;
use crate::phy::{Frame, MAX_PAYLOAD, Waveform};

/// The version of the comments' fields, which the interfaces' description gives.
const FORMAT: &str = "ncofdm capture version 1";
const INTERFACES: [(DataLink, &str); 2] = [(DataLink::USER0, "ncofdm"), (DataLink::RAW, "ncofdm-ip")];
const IPV6_HEADER_BYTES: usize = 40;

pub struct Capture {
    /// It holds what has yet to go to the output.
    writer: PcapNgWriter<Vec<u8>>,
    output: Output,
}

impl Capture {
    pub fn create(path: &Path) -> Result<Self> {
        let mut capture = Self { writer: PcapNgWriter::new(Vec::new())?, output: Output::create(path)? };
        for (linktype, name) in INTERFACES {
            let options = vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfDescription(FORMAT.into()),
            ];
            capture.writer.write_pcapng_block(InterfaceDescriptionBlock {
                linktype,
                snaplen: MAX_PAYLOAD as u32,
                options,
            })?;
        }
        capture.flush().map(|()| capture)
    }

    /// Writes the frame at once, so that a reader of a pipe has it, and a killed receiver loses none.
    pub fn add(&mut self, frame: &Frame, waveform: &Waveform) -> Result<()> {
        let [start, end] =
            [frame.samples().start, frame.samples().end].map(|at| at as f64 / waveform.sample_rate_hz());
        let comment = format!(
            "link={} channels={} mcs={} snr_db={:.1} cfo_hz={} start_seconds={start:.6} air_seconds={:.6}; {}",
            waveform.link(),
            frame.channels(),
            frame.mcs(),
            frame.snr().0,
            frame.frequency_offset_hz().round() as i64,
            end - start,
            frame.envelope().map_or("damaged".to_owned(), |(envelope, _)| envelope.describe()),
        );
        let may_be_ip = frame.envelope().is_some_and(|(envelope, _)| envelope.content == Content::Datagrams);
        let packets = Some(packets_of(frame)).filter(|packets| !packets.is_empty());
        for packet in packets.unwrap_or(vec![&[]]) {
            self.writer.write_pcapng_block(EnhancedPacketBlock {
                interface_id: (may_be_ip && is_ip(packet)).into(),
                timestamp: Duration::from_micros((1e6 * start).round() as u64),
                original_len: packet.len() as u32,
                data: packet.into(),
                options: vec![EnhancedPacketOption::Common(CommonOption::Comment(comment.as_str().into()))],
            })?;
        }
        self.flush()
    }

    fn flush(&mut self) -> Result<()> {
        self.output.write(self.writer.get_mut().drain(..).as_slice())
    }
}

/// Whether it starts as an IP packet of just its length would.
fn is_ip(packet: &[u8]) -> bool {
    let claimed = match *packet {
        [0x45..=0x4f, _, high, low, ..] => usize::from(u16::from_be_bytes([high, low])),
        [0x60..=0x6f, _, _, _, high, low, ..] => {
            IPV6_HEADER_BYTES + usize::from(u16::from_be_bytes([high, low]))
        }
        _ => return false,
    };
    claimed == packet.len()
}
