//! Finds one link's frames and reads their headers, searching only where it has to.
//!
//! After a header, the frame's length and its known cells are known. While those are still where they
//! should be, no samples have been lost and no other frame can have begun, so the preamble search rests. The
//! next frame is then tried where it is due. When either test fails, the search catches up from the last
//! place that passed.

use super::edge::EdgeSync;
use super::format::{Candidate, LOCK_INTERVAL, Origin, Reading, SyncFormat, TURN};
use super::inband::InBandSync;
use crate::phy::header::{Header, HeaderError};
use crate::phy::layout::Layout;
use crate::phy::sensor::QUIET_SYMBOLS;
use crate::phy::sync_band::PREAMBLE_SYMBOLS;
use crate::phy::sync_mode::SyncMode;
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::SampleSpan;

/// The symbols that are searched before the headers found so far are read.
const SEARCH_STEP: usize = 16;
/// How much of its measured errors in time and frequency a frame that was due takes up. Most of them is
/// noise and fading.
const LOOP_GAIN: f64 = 0.3;

/// A frame that the sync path has found.
#[derive(Clone, Copy, Debug)]
pub struct Acquisition {
    pub timing: Timing,
    pub header: Header,
    /// The least position that the stream had to reach for that.
    pub found_at: i64,
}

impl Acquisition {
    /// The positions of the whole frame.
    pub fn samples(&self, waveform: &Waveform) -> std::ops::Range<i64> {
        let length = Layout::new(self.header).length() * waveform.symbol_samples();
        self.timing.start..self.timing.start + length as i64
    }
}

/// The last frame whose header was read, until its end.
struct Lock {
    timing: Timing,
    layout: Layout,
    /// The symbol before which the next test lies.
    next_test: usize,
}

/// What is to be done once the stream has reached a position.
#[derive(Clone, Copy)]
enum Event {
    TestLock,
    ReadHeader { candidate: usize },
}

/// The sync path. The caller keeps the latest [`Synchronizer::lag`] samples.
pub struct Synchronizer {
    waveform: Waveform,
    format: Box<dyn SyncFormat>,
    candidates: Vec<Candidate>,
    lock: Option<Lock>,
    is_searching: bool,
    /// The position of the latest event.
    now: i64,
    foreign_version: Option<u8>,
}

impl Synchronizer {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            waveform: *waveform,
            format: match waveform.sync() {
                SyncMode::Edge => Box::new(EdgeSync::new(waveform)),
                SyncMode::InBand => Box::new(InBandSync::new(waveform)),
            },
            candidates: Vec::new(),
            lock: None,
            is_searching: true,
            now: 0,
            foreign_version: None,
        }
    }

    /// How far before the end of the stream so far a frame can start that has yet to be found, in samples.
    pub fn lag(waveform: &Waveform) -> usize {
        match waveform.sync() {
            SyncMode::Edge => EdgeSync::lag(waveform),
            SyncMode::InBand => InBandSync::lag(waveform),
        }
    }

    /// The version in an intact header that this release cannot read, if there was one.
    pub fn foreign_version(&self) -> Option<u8> {
        self.foreign_version
    }

    /// Does all that `stream` allows, and appends the frames found, in order.
    pub fn advance(&mut self, stream: SampleSpan, found: &mut Vec<Acquisition>) {
        self.run_until(stream, stream.end(), found);
    }

    /// The same as if silence followed `stream`.
    pub fn finish(&mut self, stream: SampleSpan, found: &mut Vec<Acquisition>) {
        self.run_until(stream, i64::MAX, found);
    }

    fn run_until(&mut self, stream: SampleSpan, end: i64, found: &mut Vec<Acquisition>) {
        loop {
            let next = self.next_event();
            let horizon = next.map_or(stream, |(position, _)| stream.until(position));
            if self.is_searching && self.search(horizon) {
                continue;
            }
            let Some((position, event)) = next.filter(|&(position, _)| position <= end) else { return };
            self.now = self.now.max(position);
            match event {
                Event::TestLock => self.test_lock(horizon),
                Event::ReadHeader { candidate } => found.extend(self.read_header(horizon, candidate)),
            }
        }
    }

    fn next_event(&self) -> Option<(i64, Event)> {
        let test =
            self.lock.as_ref().map(|lock| (self.position(lock.timing, lock.next_test), Event::TestLock));
        let headers = self.candidates.iter().enumerate().filter_map(|(index, candidate)| {
            Some((self.next_attempt(candidate)?, Event::ReadHeader { candidate: index }))
        });
        test.into_iter().chain(headers).min_by_key(|&(position, _)| position)
    }

    fn next_attempt(&self, candidate: &Candidate) -> Option<i64> {
        Some(self.position(candidate.timing, self.format.symbols_needed(candidate)?))
    }

    fn position(&self, timing: Timing, symbol: usize) -> i64 {
        timing.start + (symbol * self.waveform.symbol_samples()) as i64
    }

    /// Searches one step further into `stream`, and says whether there was anything left of it.
    fn search(&mut self, stream: SampleSpan) -> bool {
        let before = self.format.searched();
        let step = (SEARCH_STEP * self.waveform.symbol_samples()) as i64;
        self.format.search(stream.until(before + step), &mut self.candidates);
        self.format.searched() > before
    }

    fn read_header(&mut self, stream: SampleSpan, index: usize) -> Option<Acquisition> {
        let (mut timing, is_due) = (self.candidates[index].timing, self.candidates[index].is_due());
        match self.format.read(stream, &self.candidates[index]) {
            Ok(Reading { header, offset, timing_error, frequency_error }) => {
                timing.start += offset;
                if is_due {
                    timing.start += (LOOP_GAIN * timing_error as f64).round() as i64;
                }
                timing.cycles_per_sample += frequency_error * if is_due { LOOP_GAIN } else { 1.0 };
                self.lock_on(timing, header);
                return Some(Acquisition { timing, header, found_at: self.now });
            }
            Err(HeaderError::Version(version)) => self.foreign_version = Some(version),
            Err(HeaderError::Damaged) => {}
        }
        // A preamble in the middle of a known frame is almost surely false.
        let is_inside = self
            .lock
            .as_ref()
            .is_some_and(|lock| self.position(timing, 1) < self.position(lock.timing, lock.layout.length()));
        self.candidates[index].failures += 1;
        if is_inside || self.format.symbols_needed(&self.candidates[index]).is_none() {
            self.candidates.remove(index);
        }
        // The search rests on while a due frame is about to be tried.
        let soon = self.now + (TURN * self.waveform.symbol_samples()) as i64;
        let mut due = self.candidates.iter().filter(|other| other.is_due());
        self.is_searching |=
            !due.any(|other| self.next_attempt(other).is_some_and(|position| position <= soon));
        None
    }

    fn lock_on(&mut self, timing: Timing, header: Header) {
        let layout = Layout::new(header);
        // How far the search had run ahead depends on how the stream was cut, so none of that is kept.
        self.candidates.clear();
        self.format.restart(self.position(timing, layout.head.max(PREAMBLE_SYMBOLS)));
        self.is_searching = false;
        self.lock =
            Some(Lock { timing, next_test: layout.length().min(layout.head + LOCK_INTERVAL), layout });
    }

    fn test_lock(&mut self, stream: SampleSpan) {
        let Some(mut lock) = self.lock.take() else { return };
        let passed = self.format.test_lock(stream, lock.timing, &lock.layout, lock.next_test);
        self.is_searching = passed.is_none();
        let proven = passed.map(|symbol| self.position(lock.timing, symbol.saturating_sub(1)));
        if let Some(proven) = proven.filter(|&proven| proven > self.format.searched()) {
            self.format.restart(proven);
        }
        let length = lock.layout.length();
        if lock.next_test < length {
            lock.next_test = length.min(lock.next_test + LOCK_INTERVAL);
            self.lock = Some(lock);
            return;
        }
        // Under an allocator a quiet period may come first.
        for gap in [0, QUIET_SYMBOLS] {
            let timing = Timing { start: self.position(lock.timing, length + gap), ..lock.timing };
            let origins = [
                Some(Origin::Due { head: lock.layout.head }),
                self.format.successor(&lock.layout.header).map(Origin::Expected),
            ];
            self.candidates.extend(origins.into_iter().flatten().map(|origin| Candidate {
                timing,
                origin,
                failures: 0,
            }));
        }
    }
}
