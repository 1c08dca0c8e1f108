//! What GNU Radio's File Meta Sink writes: segments of samples, each with a header.
//!
//! A header is a dictionary of 149 bytes and then a second one, of the stream's tags. Inline, it stands
//! before its segment. Detached, the headers follow each other in `NAME.hdr`, and `NAME` is plain samples.
//! The keys are those of `gr-blocks/lib/file_meta_sink_impl.cc`. No extension marks such a file, so it is
//! known by its first bytes.

use std::io::{BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::description::{Description, Recording, Stated, known_centre, rate_in_words};
use super::raw::Extent;
use crate::io::descriptor::Input;
use crate::radio::encoding::{Encoding, Scalar};
use crate::radio::pmt::{Dictionary, Value};

/// The most segments in a recording. GNU Radio starts one every million samples, and at every tag.
pub const SEGMENT_LIMIT: usize = 1 << 20;
/// The most bytes of a header's tags that are searched for the frequency.
const TAGS_LIMIT: u64 = 1 << 16;
const FIXED_BYTES: u64 = 149;
/// The values of `gr_file_types`: byte, short, int, long, long long, float and double.
const SCALARS: [Option<Scalar>; 7] = {
    use Scalar::{F32, F64, I8, I16, I32};
    [Some(I8), Some(I16), Some(I32), Some(I32), None, Some(F32), Some(F64)]
};

/// Where the headers are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    Inline,
    Detached,
}

/// What all the headers of a recording say.
#[derive(Debug)]
pub struct Headers {
    /// That of the first segment with samples in it.
    pub description: Description,
    pub extents: Vec<Extent>,
    /// What a user should know of the later segments.
    pub warning: Option<String>,
}

struct Header {
    description: Description,
    /// Its own length, and that of its segment.
    bytes: u64,
    segment_bytes: u64,
}

/// Reads the headers in the next `length` bytes of `file`, and seeks past the samples between them.
pub fn parse_headers(file: impl Read + Seek, length: u64, placement: Placement) -> Result<Headers> {
    let mut file = BufReader::with_capacity(1 << 10, file);
    let mut header = read_header(&mut file, length).context("its GNU Radio header is damaged")?;
    let mut found = Headers { description: header.description.clone(), extents: Vec::new(), warning: None };
    let (mut left, mut has_samples) = (length, false);
    loop {
        ensure!(found.extents.len() < SEGMENT_LIMIT, "it is over the limit of {SEGMENT_LIMIT} segments");
        if !has_samples {
            found.description = header.description;
        } else if header.description != found.description && header.segment_bytes > 0 {
            found.warning = Some("its rate, frequency or format changes; all is read as its start is".into());
        }
        has_samples |= header.segment_bytes > 0;
        found.extents.push(Extent { skip: header.bytes, bytes: Some(header.segment_bytes) });
        let inline_bytes = if placement == Placement::Inline { header.segment_bytes } else { 0 };
        left = (left - header.bytes).saturating_sub(inline_bytes);
        if left == 0 {
            break;
        }
        file.seek_relative(inline_bytes.try_into()?)?;
        match read_header(&mut file, left) {
            Ok(next) => header = next,
            // A segment's length is filled in when it is complete, so a killed flowgraph leaves a 0.
            Err(_) if header.segment_bytes == 0 || placement == Placement::Detached => {
                found.extents.push(Extent::REST);
                break;
            }
            Err(error) => {
                let position = length - left;
                found.warning =
                    Some(format!("the header at byte {position} is damaged ({error}); read up to it"));
                break;
            }
        }
    }
    if placement == Placement::Detached {
        found.extents = vec![Extent::REST];
    }
    Ok(found)
}

/// Reads one header from a file that has `left` bytes left.
fn read_header(file: &mut BufReader<impl Read + Seek>, left: u64) -> Result<Header> {
    let (mut fixed, mut tags) = (Vec::new(), Vec::new());
    file.by_ref().take(FIXED_BYTES).read_to_end(&mut fixed)?;
    let fields = Dictionary::parse(&fixed)?;
    let (bytes, segment_bytes) = (fields.count("strt")?, fields.count("bytes")?);
    ensure!((FIXED_BYTES..=left).contains(&bytes), "it gives its own length as {bytes} bytes");
    file.by_ref().take((bytes - FIXED_BYTES).min(TAGS_LIMIT)).read_to_end(&mut tags)?;
    file.seek_relative((bytes - FIXED_BYTES - tags.len() as u64).try_into()?)?;
    // UHD's source block tags its stream with this. Tags that cannot be read cost only the frequency.
    let centre_hz = Dictionary::parse(&tags).ok().and_then(|tags| tags.get("rx_freq")?.number());
    let description = Description {
        encoding: encoding_of(&fields),
        rate_hz: Ok(fields.get("rx_rate").and_then(Value::number)),
        centre_hz: centre_hz.and_then(known_centre),
    };
    Ok(Header { description, bytes, segment_bytes })
}

fn encoding_of(fields: &Dictionary) -> Stated<Encoding> {
    if fields.get("cplx") != Some(Value::Bool(true)) {
        return Err("its GNU Radio header says that it is real-valued, and complex IQ is needed".into());
    }
    let scalar = fields.count("type").ok().and_then(|index| *SCALARS.get(usize::try_from(index).ok()?)?);
    scalar.map(Encoding::little).ok_or_else(|| "its GNU Radio header names a type that cannot be read".into())
}

/// Where `input` stands, if it is a stored file with a header there.
fn header_position(input: &Input) -> Option<u64> {
    let position = input.length().and_then(|_| input.file().stream_position().ok())?;
    let mut start = [0; 6];
    input.file().read_exact_at(&mut start, position).ok()?;
    Dictionary::starts(&start).then_some(position)
}

/// The samples and the detached headers of the recording that has `path` as either, if there is one.
pub(super) fn detached_pair(path: &Path) -> Option<[PathBuf; 2]> {
    let pair = match path.extension().is_some_and(|extension| extension == "hdr") {
        true => [path.with_extension(""), path.to_owned()],
        false => [path.to_owned(), path.with_added_extension("hdr")],
    };
    let headers = pair[1].is_file().then(|| Input::open(&pair[1]).ok()).flatten()?;
    header_position(&headers).map(|_| pair)
}

/// Whether `input`, which was opened from `path`, has headers in it or beside it.
pub(super) fn has_headers(path: &Path, input: &Input) -> bool {
    header_position(input).is_some() || detached_pair(path).is_some()
}

pub(super) fn open(path: &Path) -> Result<Recording> {
    let pair = detached_pair(path);
    let input = Input::open(pair.as_ref().map_or(path, |[samples, _]| samples))?;
    // Headers in the file itself come first: a `.hdr` beside it is then left from an earlier run.
    let Headers { description, extents, warning } = match pair.filter(|_| header_position(&input).is_none()) {
        Some([_, headers]) => read_headers(&Input::open(&headers)?, Placement::Detached),
        None => read_headers(&input, Placement::Inline),
    }?;
    if let (Ok(encoding), Ok(Some(rate_hz))) = (&description.encoding, &description.rate_hz) {
        log::info!(
            "taken from the GNU Radio headers of {}: {encoding} at {}",
            input.name(),
            rate_in_words(*rate_hz)
        );
    }
    warning.inspect(|warning| log::warn!("{}: {warning}", input.name()));
    Ok(Recording { input, description, extents })
}

/// Leaves `input` where it stood.
fn read_headers(input: &Input, placement: Placement) -> Result<Headers> {
    let (mut file, length) = (input.file(), input.length().unwrap_or(0));
    let start = file.stream_position()?;
    let headers = parse_headers(file, length, placement);
    file.seek(SeekFrom::Start(start))?;
    headers.with_context(|| format!("cannot read {}", input.name()))
}
