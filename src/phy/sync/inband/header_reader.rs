//! Reads the header from every channel at once, each weighted by how well it shows the preamble.
//!
//! A cell `y` of channel `c` in symbol `t` adds to its two coded bits the I and Q of
//!
//! ```text
//! y conj(h[t, c]) w[c] / P[c]
//! ```
//!
//! `P` is the channel's power, so that none counts for more than another however strong it is. `w` rises from 0
//! to 1 with the channel's part in the preamble's [`Agreement`]. `h` is a two-sided exponential average of the
//! channel's known cells, once the timing and frequency that all channels share are taken out.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::groups::{Agreement, FIRST_CHANNEL, GROUPS, LeakageFilter, flat, lanes};
use crate::dsp::simd::{ComplexLanes, LANES, Lanes, kernel};
use crate::dsp::statistics::{interpolate, median, position_of_max};
use crate::phy::head::{HeadCode, LONGEST_HEAD, coded_bits, is_pilot};
use crate::phy::header::{Header, HeaderError, INBAND_BITS};
use crate::phy::header_code;
use crate::phy::symbol::{DATA_COLUMNS, DATA_WIDTH, OfdmSymbol};
use crate::phy::sync::format::Reading;
use crate::phy::sync_mode::SyncMode;
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::{SampleSpan, SymbolWindow};
use crate::spectrum::{CHANNEL_WIDTH, CHANNELS};

/// A channel's four cells.
type Cells = [Complex32; CHANNEL_WIDTH];
const SYMBOLS: usize = LONGEST_HEAD.symbols();

/// Cells with more than this many times the usual power were hit, by a pulse or a spur.
const PULSE_POWER: f32 = 2.0;
/// Below this score there is no preamble. Noise alone has about 10.
const LEAST_SCORE: f32 = 18.0;
/// The part of the score at which a channel counts half.
const HALF_PART: f32 = 2.0;
/// A channel with less weight than this is left out.
const LEAST_WEIGHT: f32 = 0.15;
/// How far the frequency is sought from the preamble's own estimate, and the coarsest step, in turns a symbol.
const FREQUENCY_REACH: f32 = 0.05;
const COARSEST_STEP: f32 = 0.02;
/// Room for all the steps within that reach, on the longest head.
const FREQUENCIES: usize = 64;
/// How much of its weight a known symbol keeps one symbol away. A weak signal needs the first, and phase
/// noise or a fast fade the second.
const FORGETTING_FACTORS: [f32; 2] = [0.95, 0.5];

/// One channel of the head, scaled to unit power. Known cells are divided by what was sent.
struct Track {
    cells: [Cells; SYMBOLS],
    /// The mean of each known symbol's cells, and 0 for the others.
    gains: [Complex32; SYMBOLS],
    weight: f32,
}

pub struct HeaderReader {
    waveform: Waveform,
    code: HeadCode,
    leakage: LeakageFilter,
    window: SymbolWindow,
    tracks: Vec<Track>,
    /// The symbols of preamble that were taken, and of the whole head.
    preamble: usize,
    symbols: usize,
}

impl HeaderReader {
    pub fn new(waveform: &Waveform) -> Self {
        let track =
            || Track { cells: [Cells::default(); SYMBOLS], gains: [Complex32::ZERO; SYMBOLS], weight: 0.0 };
        Self {
            waveform: *waveform,
            code: HeadCode::of(waveform.link()),
            leakage: LeakageFilter::new(waveform),
            window: SymbolWindow::of(waveform),
            tracks: std::iter::repeat_with(track).take(CHANNELS).collect(),
            preamble: 0,
            symbols: 0,
        }
    }

    /// Decodes `header` symbols, which follow the last `preamble` symbols of a preamble from `timing` on.
    pub fn read(
        &mut self,
        stream: SampleSpan,
        timing: Timing,
        preamble: usize,
        header: usize,
    ) -> Result<Reading, HeaderError> {
        self.preamble = preamble;
        self.symbols = preamble + header;
        self.demodulate(stream, timing);
        let agreement = self.weigh_channels();
        if agreement.score < LEAST_SCORE {
            return Err(HeaderError::Damaged);
        }
        let slope = self.remove_slope();
        let frequency = self.frequency(agreement.phase.arg() / TAU);
        let mut outcome = Err(HeaderError::Damaged);
        for factor in FORGETTING_FACTORS {
            if outcome == Err(HeaderError::Damaged) {
                outcome = self.decode(frequency, factor);
            }
        }
        let geometry = self.waveform.geometry();
        Ok(Reading {
            header: outcome?,
            offset: 0,
            timing_error: geometry.timing_error(slope).round() as i64,
            frequency_error: f64::from(frequency) / geometry.period() as f64,
        })
    }

    fn is_known(&self, symbol: usize) -> bool {
        symbol.checked_sub(self.preamble).is_none_or(is_pilot)
    }

    fn used(&self) -> impl Iterator<Item = (usize, &Track)> {
        self.tracks.iter().enumerate().filter(|(_, track)| track.weight > LEAST_WEIGHT)
    }

    fn demodulate(&mut self, stream: SampleSpan, timing: Timing) {
        let (geometry, mut row) = (self.waveform.geometry(), OfdmSymbol::ZERO);
        self.window.tune(timing.cycles_per_sample);
        for (symbol, factor) in (0..self.symbols).zip(self.window.phase_steps(geometry.period())) {
            let back = self.preamble.checked_sub(symbol + 1);
            let factor = back.map_or(factor, |back| factor * self.code.in_time[back].conj());
            self.window.row(stream, geometry.window_start(timing.start, symbol), factor, &mut row);
            let sent: [Complex32; DATA_WIDTH] = match back {
                Some(_) => self.code.in_frequency,
                None if self.is_known(symbol) => {
                    std::array::from_fn(|subcarrier| self.code.scrambler(symbol - self.preamble, subcarrier))
                }
                None => [Complex32::ONE; DATA_WIDTH],
            };
            let mut cells = [Complex32::ZERO; DATA_WIDTH];
            for subcarrier in 0..DATA_WIDTH {
                cells[subcarrier] = row.get(DATA_COLUMNS.start + subcarrier) * sent[subcarrier].conj();
            }
            for (track, cells) in self.tracks.iter_mut().zip(cells.as_chunks().0) {
                track.cells[symbol] = *cells;
            }
        }
    }

    /// Scales each channel to unit power, and gives it its weight.
    fn weigh_channels(&mut self) -> Agreement {
        let (mut powers, mut steps) = ([0.0; GROUPS], [Complex32::ZERO; GROUPS]);
        for (group, track) in (FIRST_CHANNEL..).zip(&mut self.tracks) {
            let cells = &mut track.cells[..self.symbols];
            powers[group] = normalise(cells);
            let products = cells[..self.preamble].windows(2).flat_map(|pair| pair[1].iter().zip(&pair[0]));
            let count = (CHANNEL_WIDTH * (self.preamble - 1)) as f32;
            steps[group] =
                products.map(|(late, early)| late * early.conj()).sum::<Complex32>() / count.sqrt();
        }
        let weights = self.leakage.weights(&lanes(&powers));
        let agreement = Agreement::of(&std::array::from_fn(|vector| {
            ComplexLanes::from_fn(|lane| steps[vector * LANES + lane]).scale(weights[vector])
        }));
        for (track, part) in self.tracks.iter_mut().zip(&flat(&agreement.parts)[FIRST_CHANNEL..]) {
            track.weight = part / (part + HALF_PART);
        }
        agreement
    }

    /// Measures how far the response turns from one subcarrier to the next, takes that out, and finds the gains.
    fn remove_slope(&mut self) -> f32 {
        let known: [bool; SYMBOLS] =
            std::array::from_fn(|symbol| symbol < self.symbols && self.is_known(symbol));
        let across = |(_, track): (usize, &Track)| {
            let cells = track.cells.iter().zip(known).filter(|(_, is_known)| *is_known);
            let pairs = cells.flat_map(|(cells, _)| cells.windows(2));
            pairs.map(|pair| pair[1] * pair[0].conj()).sum::<Complex32>() * track.weight.powi(2)
        };
        let slope = self.used().map(across).sum::<Complex32>().arg();
        let untilt: Cells = std::array::from_fn(|index| Complex32::cis(-slope * index as f32));
        for track in self.tracks.iter_mut().filter(|track| track.weight > LEAST_WEIGHT) {
            for ((cells, gain), is_known) in
                track.cells[..self.symbols].iter_mut().zip(&mut track.gains).zip(known)
            {
                cells.iter_mut().zip(untilt).for_each(|(cell, untilt)| *cell *= untilt);
                *gain = if is_known {
                    cells.iter().sum::<Complex32>() / CHANNEL_WIDTH as f32
                } else {
                    Complex32::ZERO
                };
            }
        }
        slope / TAU
    }

    /// The peak of the gains' periodogram near `expected`, in turns a symbol.
    fn frequency(&self, expected: f32) -> f32 {
        let step = COARSEST_STEP.min(0.25 / self.symbols as f32);
        let reach = (FREQUENCY_REACH / step).ceil() as usize;
        let lowest = expected - step * reach as f32;
        let turns: [ComplexLanes; FREQUENCIES / LANES] = std::array::from_fn(|vector| {
            ComplexLanes::phasor((Lanes::COUNTING + (vector * LANES) as f32) * step + lowest)
        });
        let (turns, mut powers) = (&turns[..=2 * reach / LANES], [0.0; FREQUENCIES]);
        for (_, track) in self.used() {
            add_lines(self.waveform.isa(), &track.gains[..self.symbols], track.weight, turns, &mut powers);
        }
        let powers = &powers[..=2 * reach];
        lowest + step * interpolate(powers, position_of_max(powers))
    }

    fn decode(&self, frequency: f32, forgetting_factor: f32) -> Result<Header, HeaderError> {
        let (turn, mut soft) =
            (Complex32::from_polar(forgetting_factor, TAU * frequency), [0.0; 3 * INBAND_BITS]);
        let support =
            smooth(self.symbols, forgetting_factor.into(), |symbol| f32::from(self.is_known(symbol)).into());
        for (channel, track) in self.used() {
            let gains = smooth(self.symbols, turn, |symbol| track.gains[symbol]);
            for symbol in (self.preamble..self.symbols).filter(|&symbol| !self.is_known(symbol)) {
                let (factor, number) =
                    (gains[symbol].conj() * (track.weight / support[symbol].re), symbol - self.preamble);
                for (subcarrier, cell) in (CHANNEL_WIDTH * channel..).zip(track.cells[symbol]) {
                    let (value, scrambler) = (cell * factor, self.code.scrambler(number, subcarrier));
                    let [on_i, on_q] = coded_bits(number, subcarrier);
                    soft[on_i] += value.re * scrambler.re;
                    soft[on_q] += value.im * scrambler.im;
                }
            }
        }
        let bits = header_code::decode(self.waveform.isa(), &soft);
        Header::unpack(bits, self.waveform.link(), SyncMode::InBand)
    }
}

kernel! {
    /// Adds to `powers` the periodogram of `gains`, times `weight`, at the frequencies that make those `turns`.
    fn add_lines(gains: &[Complex32], weight: f32, turns: &[ComplexLanes], powers: &mut [f32; FREQUENCIES]) {
        let mut lines = [ComplexLanes::ZERO; FREQUENCIES / LANES];
        for &gain in gains {
            for (line, &turn) in lines.iter_mut().zip(turns) {
                *line = *line * turn + ComplexLanes::splat(gain);
            }
        }
        for (at, line) in (0..).step_by(LANES).zip(lines) {
            (Lanes::load(powers, at) + line.norm_sqr() * weight).store(powers, at);
        }
    }
}

/// Scales one channel's `symbols` to a usual power of 1, with whatever was hit weighed down. Returns that power.
fn normalise(symbols: &mut [Cells]) -> f32 {
    let power = |cells: &Cells| cells.iter().map(Complex32::norm_sqr).sum::<f32>() / CHANNEL_WIDTH as f32;
    let usual = median(symbols.iter().map(power).filter(|&power| power > 0.0)) + 1e-30;
    let (unit, mut columns) = (usual.sqrt().recip(), [f32::MIN_POSITIVE; CHANNEL_WIDTH]);
    for cells in symbols.iter_mut() {
        let scale = unit * (PULSE_POWER * usual / power(cells)).min(1.0);
        for (cell, column) in cells.iter_mut().zip(&mut columns) {
            *cell *= scale;
            *column += cell.norm_sqr();
        }
    }
    let limit = PULSE_POWER * median(columns.into_iter());
    for (index, column) in columns.into_iter().enumerate().filter(|&(_, column)| column > limit) {
        symbols.iter_mut().for_each(|cells| cells[index] *= limit / PULSE_POWER / column);
    }
    usual
}

/// For each of `count` symbols, the sum of all `values`, each times `step` to the power of how much earlier
/// it is, or its conjugate to the power of how much later.
fn smooth(count: usize, step: Complex32, values: impl Fn(usize) -> Complex32) -> [Complex32; SYMBOLS] {
    let (mut sums, mut earlier, mut later) = ([Complex32::ZERO; SYMBOLS], Complex32::ZERO, Complex32::ZERO);
    for symbol in 0..count {
        earlier = earlier * step + values(symbol);
        sums[symbol] += earlier;
        sums[count - 1 - symbol] += later;
        later = (later + values(count - 1 - symbol)) * step.conj();
    }
    sums
}
