//! The sync path of air format 1. It sees only the link's own eight subcarriers.
//!
//! A filter cuts them out at a quarter of the bandwidth, and [`PreambleDetector`] finds the PN preamble
//! there. After a header, the frame's whole sync band is known, and shows whether the frame is still there.

mod blanker;
mod correlator;
mod detector;
mod filter;
mod header_reader;
mod narrow;
mod refine;

use num_complex::Complex32;

pub use self::detector::PreambleDetector;
use self::header_reader::HeaderReader;
use super::format::{Candidate, LOCK_INTERVAL, Origin, Reading, SyncFormat};
use crate::dsp::simd::{ComplexLanes, Lanes};
use crate::phy::header::HeaderError;
use crate::phy::layout::Layout;
use crate::phy::symbol::{OfdmSymbol, sync_columns};
use crate::phy::sync_band::{PREAMBLE_SYMBOLS, SHORTEST_FRAME, SyncSignal};
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::{SampleSpan, SymbolWindow};

/// The symbols that a header is tried on, until it passes its CRC.
const HEADER_ATTEMPTS: [usize; 4] = [SHORTEST_FRAME, 36, 56, 96];
/// The lock holds if, over so many symbols, the sync band correlates this well from one to the next once its
/// known cells are taken out. The tests take about 3 and -4 dB of SNR on those subcarriers, and anything else
/// passes once in 50,000 times.
const LOCK_TESTS: [(usize, f32); 2] = [(4, 0.68), (SHORTEST_FRAME, 0.27)];

pub struct EdgeSync {
    waveform: Waveform,
    detector: PreambleDetector,
    reader: HeaderReader,
    window: SymbolWindow,
    triggers: Vec<Timing>,
}

impl EdgeSync {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            waveform: *waveform,
            detector: PreambleDetector::new(waveform),
            reader: HeaderReader::new(waveform),
            window: SymbolWindow::of(waveform),
            triggers: Vec::new(),
        }
    }

    /// See [`super::Synchronizer::lag`].
    pub fn lag(waveform: &Waveform) -> usize {
        (LOCK_INTERVAL + SHORTEST_FRAME + 4) * waveform.symbol_samples() + PreambleDetector::lag(waveform)
    }

    /// That correlation over `symbols`, from 0 to 1. Each subcarrier counts alike.
    fn correlation(
        &mut self,
        stream: SampleSpan,
        timing: Timing,
        signal: &SyncSignal,
        symbols: std::ops::Range<usize>,
    ) -> f32 {
        let (first_column, geometry) = (sync_columns(self.waveform.link()).start, self.waveform.geometry());
        let (mut row, mut before) = (OfdmSymbol::ZERO, None::<ComplexLanes>);
        let (mut sum, mut energy) = (ComplexLanes::ZERO, Lanes::splat(f32::MIN_POSITIVE));
        self.window.tune(timing.cycles_per_sample);
        for symbol in symbols {
            self.window.row(stream, geometry.window_start(timing.start, symbol), Complex32::ONE, &mut row);
            let response = row.load(first_column).mul_conj(signal.cells(symbol));
            if let Some(before) = before.replace(response) {
                sum = sum + response.mul_conj(before);
                energy += (response.norm_sqr() + before.norm_sqr()) * 0.5;
            }
        }
        sum.scale(Lanes::splat(1.0) / energy).sum().norm() / energy.0.len() as f32
    }
}

impl SyncFormat for EdgeSync {
    fn search(&mut self, stream: SampleSpan, found: &mut Vec<Candidate>) {
        self.detector.advance(stream, &mut self.triggers);
        let origin = Origin::Seen { preamble: PREAMBLE_SYMBOLS };
        found.extend(self.triggers.drain(..).map(|timing| Candidate { timing, origin, failures: 0 }));
    }

    fn searched(&self) -> i64 {
        self.detector.position()
    }

    fn restart(&mut self, position: i64) {
        self.detector.restart(position);
    }

    fn symbols_needed(&self, candidate: &Candidate) -> Option<usize> {
        HEADER_ATTEMPTS.get(candidate.failures).copied()
    }

    fn read(&mut self, stream: SampleSpan, candidate: &Candidate) -> Result<Reading, HeaderError> {
        let reading = self.reader.read(stream, candidate.timing, HEADER_ATTEMPTS[candidate.failures])?;
        // A header can be read well away from its place. If it seems so, the search gets a turn first.
        let is_astray = reading.timing_error.abs() > self.waveform.geometry().pull_in();
        if is_astray && candidate.is_due() && candidate.failures == 0 {
            return Err(HeaderError::Damaged);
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
        let signal = SyncSignal::new(self.waveform.link(), &layout.header);
        let passes = |&(symbols, least): &(usize, f32)| {
            self.correlation(stream, timing, &signal, end - symbols..end) > least
        };
        LOCK_TESTS.into_iter().find(passes).map(|(symbols, _)| end - symbols)
    }
}
