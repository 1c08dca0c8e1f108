//! The sync path of air format 2. It knows no mask, so it looks at every channel and adds up those that stand out.
//!
//! ```text
//! detector        a preamble's end, to half a symbol, and its frequency modulo the symbol rate
//! offsets         the whole frequency offset and the timing, from the preamble's pattern across subcarriers
//! header_reader   each channel's gain and weight, and from them the header
//! spur            a tone that hides a long head from those three
//! pilot_test      whether a known or expected frame is there, from its pilots
//! ```

mod detector;
mod groups;
mod header_reader;
mod offsets;
mod pilot_test;
mod spur;

use self::detector::Detector;
use self::header_reader::HeaderReader;
use self::offsets::OffsetFinder;
use self::pilot_test::PilotTest;
use self::spur::SpurRemover;
use super::format::{Candidate, LOCK_INTERVAL, Origin, Reading, SyncFormat, TURN};
use crate::phy::head::{HEAD_SIZES, HeadSize, LONGEST_HEAD};
use crate::phy::header::{Header, HeaderError};
use crate::phy::layout::Layout;
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::SampleSpan;

/// The symbols after its head on which an expected frame is judged. The longest pulses leave most of them.
const EXPECTATION_SYMBOLS: usize = 48;
/// What [`PilotTest`] must reach to keep a lock, and to take a frame without its header.
const LOCK_EVIDENCE: f32 = 11.0;
const EXPECTATION_EVIDENCE: f32 = 16.0;
/// A preamble of this many symbols is on so few channels that one spur can hide it.
const NARROW_PREAMBLE: usize = 32;

pub struct InBandSync {
    waveform: Waveform,
    detector: Detector,
    offsets: OffsetFinder,
    reader: HeaderReader,
    pilots: PilotTest,
    spurs: SpurRemover,
    /// For a second look at a preamble, without its spur.
    second_detector: Detector,
}

impl InBandSync {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            waveform: *waveform,
            detector: Detector::new(waveform),
            offsets: OffsetFinder::new(waveform),
            reader: HeaderReader::new(waveform),
            pilots: PilotTest::new(waveform),
            spurs: SpurRemover::new(waveform),
            second_detector: Detector::new(waveform),
        }
    }

    /// See [`super::Synchronizer::lag`].
    pub fn lag(waveform: &Waveform) -> usize {
        (2 * LOCK_INTERVAL + LONGEST_HEAD.preamble + 4) * waveform.symbol_samples()
    }
}

/// The symbols of preamble and of header that the next attempt at `candidate` reads. A due frame may have a head
/// of any size, but most likely the last one's. After a preamble that was seen, the header may be longer than that
/// preamble suggests.
fn attempt(candidate: &Candidate) -> Option<(usize, usize)> {
    let sizes = HEAD_SIZES.into_iter();
    match candidate.origin {
        Origin::Seen { preamble } => sizes
            .filter(|size| size.preamble >= preamble)
            .nth(candidate.failures)
            .map(|size| (preamble, size.header)),
        Origin::Due { head } => (sizes.clone().filter(|size| size.symbols() == head))
            .chain(sizes.filter(|size| size.symbols() != head))
            .nth(candidate.failures)
            .map(|size| (size.preamble, size.header)),
        Origin::Expected(_) => None,
    }
}

/// The symbol before which an expected frame is judged.
fn expectation_end(layout: &Layout) -> usize {
    layout.length().min(layout.head + EXPECTATION_SYMBOLS)
}

impl SyncFormat for InBandSync {
    fn search(&mut self, stream: SampleSpan, found: &mut Vec<Candidate>) {
        while let Some(trigger) = self.detector.next(stream) {
            let period = self.waveform.symbol_samples() as i64;
            let around = trigger.end - (LONGEST_HEAD.preamble as i64 + 2) * period..self.detector.reach();
            let is_narrow = trigger.preamble >= NARROW_PREAMBLE && trigger.is_clear();
            let (stream, trigger) = match is_narrow.then(|| self.spurs.remove(stream, around)).flatten() {
                Some(cleaned) => {
                    (cleaned, self.second_detector.near(cleaned, trigger.end).unwrap_or(trigger))
                }
                None => (stream, trigger),
            };
            let origin = Origin::Seen { preamble: trigger.preamble };
            found.extend(self.offsets.find(stream, &trigger).map(|timing| Candidate {
                timing,
                origin,
                failures: 0,
            }));
        }
    }

    fn searched(&self) -> i64 {
        self.detector.searched()
    }

    fn restart(&mut self, position: i64) {
        self.detector.restart(position);
    }

    fn symbols_needed(&self, candidate: &Candidate) -> Option<usize> {
        match candidate.origin {
            Origin::Expected(header) => {
                // It comes after the attempts at shorter heads, with a quiet period or without.
                let layout = Layout::new(header);
                (candidate.failures == 0).then(|| expectation_end(&layout).max(layout.head + 2 * TURN))
            }
            // Other sizes wait until the last one's has been tried after a quiet period too.
            Origin::Due { head } if candidate.failures > 0 => {
                attempt(candidate).map(|(preamble, header)| (preamble + header).max(head + TURN))
            }
            _ => attempt(candidate).map(|(preamble, header)| preamble + header),
        }
    }

    fn read(&mut self, stream: SampleSpan, candidate: &Candidate) -> Result<Reading, HeaderError> {
        if let Origin::Expected(header) = candidate.origin {
            let layout = Layout::new(header);
            let first = self.pilots.run(
                stream,
                candidate.timing,
                &layout,
                expectation_end(&layout),
                EXPECTATION_EVIDENCE,
            );
            let reading = Reading { header, offset: 0, timing_error: 0, frequency_error: 0.0 };
            return first.map(|_| reading).ok_or(HeaderError::Damaged);
        }
        let (preamble, symbols) = attempt(candidate).ok_or(HeaderError::Damaged)?;
        let mut reading = self.reader.read(stream, candidate.timing, preamble, symbols).or_else(|error| {
            let start = candidate.timing.start;
            let head = start..start + ((preamble + symbols) * self.waveform.symbol_samples()) as i64;
            let cleaned = (preamble >= NARROW_PREAMBLE).then(|| self.spurs.remove(stream, head)).flatten();
            self.reader.read(cleaned.ok_or(error)?, candidate.timing, preamble, symbols)
        })?;
        let geometry = self.waveform.geometry();
        reading.offset =
            (preamble as i64 - HeadSize::of(&reading.header).preamble as i64) * geometry.period() as i64;
        // The error is known only modulo the FFT's length, so a frame that is far from due is left to the search.
        let is_far = reading.offset != 0 || reading.timing_error.abs() > geometry.fft_size as i64 / 8;
        if candidate.is_due() && is_far {
            return Err(HeaderError::Damaged);
        }
        // An error beyond the cyclic prefix is no noise.
        if !candidate.is_due() || reading.timing_error.abs() > 2 * geometry.slack() as i64 {
            reading.offset += std::mem::take(&mut reading.timing_error);
        }
        Ok(reading)
    }

    fn test_lock(
        &mut self,
        stream: SampleSpan,
        timing: Timing,
        layout: &Layout,
        end: usize,
    ) -> Option<usize> {
        self.pilots.run(stream, timing, layout, end, LOCK_EVIDENCE)
    }

    fn successor(&self, last: &Header) -> Option<Header> {
        (last.payload_bytes > 0).then(|| last.next())
    }
}
