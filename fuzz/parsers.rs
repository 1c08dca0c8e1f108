//! The fuzz targets, one for each parser that this crate has of its own. `scripts/fuzz.sh` runs them.

#![no_main]

mod link_layer;

use std::ffi::OsStr;
use std::io::Cursor;
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;

use ncofdm::control::Coordinator;
use ncofdm::control::http::parse_body;
use ncofdm::control::policy::Rules;
use ncofdm::control::state::Pin;
use ncofdm::control::thresholds::Thresholds;
use ncofdm::emulator::n210;
use ncofdm::io::document::decode;
use ncofdm::phy::kernels::{Decoder, Envelope, Header, Layout, Llr, Quality, SoftFrame, seal};
use ncofdm::phy::{SyncMode, Waveform};
use ncofdm::radio::file::gnuradio::{self, Placement};
use ncofdm::radio::file::{SampleFormat, sdriq, sigmf, tool_names, wav};
use ncofdm::radio::limits;
use ncofdm::spectrum::{ChannelMask, Link};
use ncofdm::study::rate_table;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| match std::env::var("NCOFDM_FUZZ").as_deref() {
    Ok("header") => header,
    Ok("aggregate") => link_layer::aggregate,
    Ok("arq") => link_layer::arq,
    Ok("repair") => link_layer::repair,
    Ok("channels") => channels,
    Ok("csv") => |bytes| drop(decode(bytes).and_then(|text| rate_table::parse(&text, Default::default()))),
    Ok("sigmf") => metadata,
    Ok("wav") => |bytes| drop(wav::parse_header(bytes)),
    Ok("sdriq") => sdriq_header,
    Ok("gnuradio") => gnuradio_headers,
    Ok("names") => file_name,
    Ok("control") => control,
    Ok("n210") => |bytes| drop(n210::exercise(bytes)),
    other => panic!("NCOFDM_FUZZ names no target: {other:?}"),
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));

/// A header's fields under a right CRC, then the soft bits of the frame that they describe.
fn header(bytes: &[u8]) {
    Envelope::unwrap(Link::L1, bytes);
    header_of(bytes, SyncMode::Edge, 7);
    header_of(bytes, SyncMode::InBand, 8);
}

fn header_of(bytes: &[u8], sync: SyncMode, field_bytes: usize) {
    let Some((fields, soft)) = bytes.split_at_checked(field_bytes) else { return };
    let bits = seal(fields.iter().fold(0, |fields, &byte| fields << 8 | u64::from(byte)), Link::L1, sync);
    let Ok(header) = Header::unpack(bits, Link::L1, sync) else { return };
    assert_eq!(Header::unpack(header.pack(Link::L1), Link::L1, sync), Ok(header));
    let layout = Layout::new(header);
    let mut planes = vec![[Llr(1); _]; layout.planes()];
    planes.as_flattened_mut().iter_mut().zip(soft).for_each(|(llr, &byte)| *llr = Llr(byte as i8));
    let frame = SoftFrame { span: 0..1, layout, planes, quality: Quality::default() };
    assert!(Decoder::new(&Waveform::new(Link::L1)).decode(frame).is_damaged());
}

fn channels(bytes: &[u8]) {
    if let Ok(mask) = String::from_utf8_lossy(bytes).parse::<ChannelMask>() {
        assert_eq!(mask.to_string().parse(), Ok(mask));
    }
    drop(serde_json::from_slice::<ChannelMask>(bytes));
}

fn metadata(bytes: &[u8]) {
    if let Ok(metadata) = sigmf::parse_metadata(bytes, bytes.len() as u64) {
        for length in [None, Some(0), Some(4099), Some(u64::MAX)] {
            drop([None, Some(SampleFormat::Cf64)].map(|format| metadata.extents(length, format)));
        }
    }
    drop(sigmf::parse_archive(Cursor::new(bytes), None));
}

/// As it is, and then under a right CRC.
fn sdriq_header(bytes: &[u8]) {
    drop(sdriq::parse_header(bytes));
    let Some(fields) = bytes.get(..28) else { return };
    let sealed = [fields, &crc32fast::hash(fields).to_le_bytes()].concat();
    assert!(sdriq::parse_header(&sealed[..]).is_ok_and(|description| description.rate_hz.is_ok()));
}

/// No header may lie outside the file, though the last segment may be cut.
fn gnuradio_headers(bytes: &[u8]) {
    for placement in [Placement::Inline, Placement::Detached] {
        let Ok(headers) = gnuradio::parse_headers(Cursor::new(bytes), bytes.len() as u64, placement) else {
            continue;
        };
        let mut position = 0_u64;
        for extent in headers.extents {
            assert!(position + extent.skip <= bytes.len() as u64);
            position = (position + extent.skip).saturating_add(extent.bytes.unwrap_or(0));
        }
    }
}

fn file_name(bytes: &[u8]) {
    let hints = tool_names::parse_name(OsStr::from_bytes(bytes).as_ref());
    assert!(hints.rate_hz.is_none_or(|hz| limits::RATE_HZ.contains(&hz)));
    assert!(hints.centre_hz.is_none_or(|hz| limits::FREQUENCY_HZ.contains(&hz)));
}

/// One message a line, taken as every kind that it parses as, for each link in turn.
fn control(bytes: &[u8]) {
    let mut coordinator = Coordinator::new(Rules::default(), Thresholds::default());
    for (index, body) in bytes.split(|&byte| byte == b'\n').enumerate() {
        let (link, now) = (Link::ALL[index % 2], 0.2 * index as f64);
        drop(parse_body(body).and_then(|report| coordinator.transmitter(link, &report, now)));
        drop(parse_body(body).and_then(|report| coordinator.receiver(link, &report, now)));
        drop(parse_body(body).and_then(|change| coordinator.change_rules(change)));
        drop(parse_body(body).and_then(|Pin { channels }| coordinator.pin(link, Some(channels))));
        let state = coordinator.state(now);
        assert!(state.links.values().flat_map(|link| &link.sinr_db).all(|sinr| sinr.0.is_finite()));
    }
}
