//! Finds one link's frames and reads their headers, searching only where it has to.
//!
//! After a header, the frame's length and its whole sync band are known. While the sync band is still
//! where it should be, no samples have been lost and no other frame can have begun, so the preamble search
//! rests. The next frame is then tried where it is due, with no need of its preamble. When either test
//! fails, the search catches up from the last place that passed.

use num_complex::Complex32;

use super::detector::PreambleDetector;
use super::header_reader::{HeaderReader, Reading};
use crate::dsp::simd::{ComplexLanes, Lanes};
use crate::phy::header::{Header, HeaderError};
use crate::phy::layout::Layout;
use crate::phy::sensor::QUIET_SYMBOLS;
use crate::phy::symbol::{OfdmSymbol, sync_columns};
use crate::phy::sync_band::{PREAMBLE_SYMBOLS, SHORTEST_FRAME, SyncSignal};
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::{SampleSpan, SymbolWindow};

/// The symbols that a header is tried on, until it passes its CRC.
const HEADER_ATTEMPTS: [usize; 4] = [SHORTEST_FRAME, 36, 56, 96];
/// The lock is tested at a frame's end, and after at most this many symbols.
const LOCK_INTERVAL: usize = 128;
/// The lock holds if, over so many symbols, the sync band correlates this well from one to the next once its
/// known cells are taken out. The tests take about 3 and -4 dB of SNR on those subcarriers, and anything else
/// passes once in 50,000 times.
const LOCK_TESTS: [(usize, f32); 2] = [(4, 0.68), (SHORTEST_FRAME, 0.27)];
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
        let length = Layout::new(self.header).symbols * waveform.symbol_samples();
        self.timing.start..self.timing.start + length as i64
    }
}

/// A place where a frame may start.
#[derive(Clone, Copy)]
struct Candidate {
    timing: Timing,
    /// Whether a frame is due here. If not, a preamble was seen.
    is_due: bool,
    /// How many of the [`HEADER_ATTEMPTS`] have failed.
    failures: usize,
}

/// The last frame whose header was read, until its end.
struct Lock {
    timing: Timing,
    signal: SyncSignal,
    symbols: usize,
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
    detector: PreambleDetector,
    reader: HeaderReader,
    window: SymbolWindow,
    triggers: Vec<Timing>,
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
            detector: PreambleDetector::new(waveform),
            reader: HeaderReader::new(waveform),
            window: SymbolWindow::of(waveform),
            triggers: Vec::new(),
            candidates: Vec::new(),
            lock: None,
            is_searching: true,
            now: 0,
            foreign_version: None,
        }
    }

    /// How far before the end of the stream so far a frame can start that has yet to be found, in samples.
    pub fn lag(waveform: &Waveform) -> usize {
        (LOCK_INTERVAL + SHORTEST_FRAME + 4) * waveform.geometry().period() + PreambleDetector::lag(waveform)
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
        let headers =
            self.candidates.iter().enumerate().map(|(candidate, Candidate { timing, failures, .. })| {
                (self.position(*timing, HEADER_ATTEMPTS[*failures]), Event::ReadHeader { candidate })
            });
        test.into_iter().chain(headers).min_by_key(|&(position, _)| position)
    }

    fn position(&self, timing: Timing, symbol: usize) -> i64 {
        timing.start + (symbol * self.waveform.symbol_samples()) as i64
    }

    /// Searches one step further into `stream`, and says whether there was anything left of it.
    fn search(&mut self, stream: SampleSpan) -> bool {
        let before = self.detector.position();
        let step = (SEARCH_STEP * self.waveform.symbol_samples()) as i64;
        self.detector.advance(stream.until(before + step), &mut self.triggers);
        self.candidates.extend(self.triggers.drain(..).map(|timing| Candidate {
            timing,
            is_due: false,
            failures: 0,
        }));
        self.detector.position() > before
    }

    fn read_header(&mut self, stream: SampleSpan, index: usize) -> Option<Acquisition> {
        let Candidate { mut timing, is_due, failures } = self.candidates[index];
        match self.reader.read(stream, timing, HEADER_ATTEMPTS[failures]) {
            // A header can be read well away from its place. If it seems so, the search gets a turn first.
            Ok(Reading { timing_error, .. })
                if is_due && failures == 0 && timing_error.abs() > self.waveform.geometry().pull_in() => {}
            Ok(Reading { header, timing_error, frequency_error }) => {
                if is_due {
                    timing.start += (LOOP_GAIN * timing_error as f64).round() as i64;
                }
                timing.cycles_per_sample += frequency_error * if is_due { LOOP_GAIN } else { 1.0 };
                self.lock_on(timing, &header);
                return Some(Acquisition { timing, header, found_at: self.now });
            }
            Err(HeaderError::Version(version)) => self.foreign_version = Some(version),
            Err(HeaderError::Damaged) => {}
        }
        self.is_searching = true;
        // A preamble in the middle of a known frame is almost surely false.
        let is_inside = self
            .lock
            .as_ref()
            .is_some_and(|lock| self.position(timing, 1) < self.position(lock.timing, lock.symbols));
        self.candidates[index].failures += 1;
        if is_inside || failures + 1 == HEADER_ATTEMPTS.len() {
            self.candidates.remove(index);
        }
        None
    }

    fn lock_on(&mut self, timing: Timing, header: &Header) {
        let (signal, symbols) = (SyncSignal::new(self.waveform.link(), header), Layout::new(*header).symbols);
        self.lock = Some(Lock { timing, signal, symbols, next_test: symbols.min(LOCK_INTERVAL) });
        // How far the search had run ahead depends on how the stream was cut, so none of that is kept.
        self.candidates.clear();
        self.detector.restart(self.position(timing, PREAMBLE_SYMBOLS));
        self.is_searching = false;
    }

    fn test_lock(&mut self, stream: SampleSpan) {
        let Some(mut lock) = self.lock.take() else { return };
        let passed =
            LOCK_TESTS.into_iter().find(|&(symbols, least)| self.correlation(stream, &lock, symbols) > least);
        self.is_searching = passed.is_none();
        let proven = passed
            .map(|(symbols, _)| self.position(lock.timing, (lock.next_test - symbols).saturating_sub(1)));
        if let Some(proven) = proven.filter(|&proven| proven > self.detector.position()) {
            self.detector.restart(proven);
        }
        if lock.next_test < lock.symbols {
            lock.next_test = lock.symbols.min(lock.next_test + LOCK_INTERVAL);
            self.lock = Some(lock);
            return;
        }
        // Under an allocator a quiet period may come first.
        for gap in [0, QUIET_SYMBOLS] {
            let timing = Timing { start: self.position(lock.timing, lock.symbols + gap), ..lock.timing };
            self.candidates.push(Candidate { timing, is_due: true, failures: 0 });
        }
    }

    /// That correlation over the last `symbols` before the next test, from 0 to 1. Each subcarrier counts alike.
    fn correlation(&mut self, stream: SampleSpan, lock: &Lock, symbols: usize) -> f32 {
        let (first_column, offset) =
            (sync_columns(self.waveform.link()).start, self.waveform.geometry().window_offset());
        let (mut row, mut before) = (OfdmSymbol::ZERO, None::<ComplexLanes>);
        let (mut sum, mut energy) = (ComplexLanes::ZERO, Lanes::splat(f32::MIN_POSITIVE));
        self.window.tune(lock.timing.cycles_per_sample);
        for symbol in lock.next_test - symbols..lock.next_test {
            self.window.row(
                stream,
                self.position(lock.timing, symbol) + offset as i64,
                Complex32::ONE,
                &mut row,
            );
            let response = row.load(first_column).mul_conj(lock.signal.cells(symbol));
            if let Some(before) = before.replace(response) {
                sum = sum + response.mul_conj(before);
                energy += (response.norm_sqr() + before.norm_sqr()) * 0.5;
            }
        }
        sum.scale(Lanes::splat(1.0) / energy).sum().norm() / energy.0.len() as f32
    }
}
