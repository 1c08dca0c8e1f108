//! A segment's symbols in the frequency domain, cleared of level steps and spurs.

use std::ops::Range;

use super::SEGMENT_SYMBOLS;
use super::cell_powers::CellPowers;
use super::tone::ToneCanceller;
use crate::dsp::statistics::median;
use crate::phy::symbol::{OfdmSymbol, Profile, channel_columns, holds_line};
use crate::phy::sync_band::{PREAMBLE_AMPLITUDE, PREAMBLE_SYMBOLS};
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::{SampleSpan, SymbolWindow};
use crate::spectrum::{ChannelMask, SUBCARRIERS};

/// The most spurs removed from one segment.
const MAX_TONES: usize = 3;
/// A column with this many times the median power is searched for a spur.
const TONE_LEVEL: f32 = 2.0;
/// A change of level is a step or a pulse, and no fade, if within two symbols it is this many times what
/// chance allows.
const SUDDEN: f32 = 2.0;

pub struct Grid {
    waveform: Waveform,
    period: usize,
    window: SymbolWindow,
    canceller: ToneCanceller,
    storage: Vec<OfdmSymbol>,
    cell_powers: CellPowers,
    symbols: Range<usize>,
    /// Each symbol's power over the frame's own columns as it arrived, relative to the median symbol's.
    /// It is 0 for one that was silent or broken.
    levels: [f32; SEGMENT_SYMBOLS],
    loud_runs: Vec<Range<usize>>,
    /// The mean power of each column.
    pub power: Profile,
    /// The median of that over the frame's own columns. Estimates are made relative to it.
    pub reference_power: f32,
}

impl Grid {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            waveform: *waveform,
            period: waveform.geometry().period(),
            window: SymbolWindow::of(waveform),
            canceller: ToneCanceller::new(waveform),
            storage: vec![OfdmSymbol::ZERO; SEGMENT_SYMBOLS],
            cell_powers: CellPowers::new(waveform.isa()),
            symbols: 0..0,
            levels: [0.0; SEGMENT_SYMBOLS],
            loud_runs: Vec::new(),
            power: [0.0; SUBCARRIERS],
            reference_power: 0.0,
        }
    }

    pub fn rows(&self) -> &[OfdmSymbol] {
        &self.storage[..self.symbols.len()]
    }

    /// The symbols of the frame that the rows hold.
    pub fn symbols(&self) -> Range<usize> {
        self.symbols.clone()
    }

    pub fn is_blank(&self, row: usize) -> bool {
        self.levels[row] == 0.0
    }

    /// How many times as loud as the median symbol this one arrived.
    pub fn loudness(&self, row: usize) -> f32 {
        self.levels[row]
    }

    /// The runs of rows that were suddenly loud, and have been brought down to the common level.
    pub fn loud_runs(&self) -> &[Range<usize>] {
        &self.loud_runs
    }

    /// What scales a cell to the reference power.
    pub fn unit(&self) -> f32 {
        self.reference_power.sqrt().recip()
    }

    /// Demodulates `symbols` of the frame at `timing`. Returns false if they hold nothing at all.
    pub fn fill(
        &mut self,
        stream: SampleSpan,
        timing: Timing,
        symbols: Range<usize>,
        channels: ChannelMask,
    ) -> bool {
        let first = self.waveform.geometry().window_start(timing.start, symbols.start);
        self.symbols = symbols;
        self.window.tune(timing.cycles_per_sample);
        let rows = &mut self.storage[..self.symbols.len()];
        self.cell_powers.clear();
        for ((index, row), factor) in rows.iter_mut().enumerate().zip(self.window.phase_steps(self.period)) {
            self.window.row(stream, first + (index * self.period) as i64, factor, row);
            self.cell_powers.push(row);
        }
        self.power = self.cell_powers.by_column();

        let mut columns = [0; SUBCARRIERS];
        let used = self.waveform.sync_columns().chain(channels.iter().flat_map(channel_columns));
        let width = used.fold(0, |width, column| {
            columns[width] = column;
            width + 1
        });
        let own = columns[..width].iter().copied();
        self.even_out_level(own.clone());
        for _ in 0..MAX_TONES {
            self.reference_power = median(own.clone().map(|column| self.power[column]));
            let (power, rows) = (&self.power, &mut self.storage[..self.symbols.len()]);
            let loud = own.clone().filter(|&column| power[column] > TONE_LEVEL * self.reference_power);
            let by_power = |&a: &usize, &b: &usize| power[a].total_cmp(&power[b]);
            let Some(loudest) = loud.clone().max_by(by_power) else { break };
            // That may hold a jammer or a neighbour's leakage, with a weaker spur elsewhere.
            let peak = loud.filter(|&column| column != loudest && holds_line(power, column)).max_by(by_power);
            if ![loudest].into_iter().chain(peak).any(|column| self.canceller.cancel(rows, power, column)) {
                break;
            }
            self.measure_power_again();
        }
        self.reference_power > 1e-30
    }

    fn measure_power_again(&mut self) {
        self.cell_powers.clear();
        self.storage[..self.symbols.len()].iter().for_each(|row| self.cell_powers.push(row));
        self.power = self.cell_powers.by_column();
    }

    /// Brings symbols that are suddenly far louder or quieter than most to the common level: after a step
    /// in gain that makes them usable, and after a pulse harmless. A fade comes gradually, and is left alone.
    fn even_out_level(&mut self, own: impl Iterator<Item = usize>) {
        // Each column counts by its own mean, so that a jammed one does not pass for a step.
        let mut weights = [0.0; SUBCARRIERS];
        let width = own.map(|column| weights[column] = 1.0 / (self.power[column] + 1e-30)).count() as f32;
        let count = self.symbols.len();
        let (rows, levels) = (&mut self.storage[..count], &mut self.levels[..count]);
        self.cell_powers.by_row(&weights, levels);
        let boost =
            1.0 + (PREAMBLE_AMPLITUDE.powi(2) - 1.0) * self.waveform.sync_columns().len() as f32 / width;
        levels
            .iter_mut()
            .take(PREAMBLE_SYMBOLS.saturating_sub(self.symbols.start))
            .for_each(|level| *level /= boost);

        let usual = median(levels.iter().copied().filter(|&level| level > 0.0));
        levels.iter_mut().for_each(|level| *level /= usual + f32::MIN_POSITIVE);
        // What the data and the noise of `width` cells do to a symbol's power, about once in a million.
        let chance = 1.6 + 7.0 / width.sqrt();
        let side = |level: f32| i8::from(level > chance) - i8::from(level > 0.0 && level * chance < 1.0);
        let is_sudden_at = |row: usize| {
            let around = || levels[row.saturating_sub(1)..count.min(row + 2)].iter().copied();
            around().fold(0.0, f32::max) > SUDDEN * chance * around().fold(f32::MAX, f32::min)
        };
        let (mut changed, mut end) = (false, 0);
        self.loud_runs.clear();
        for run in levels.chunk_by(|&a, &b| side(a) == side(b)) {
            let start = end;
            end += run.len();
            if side(run[0]) == 0 || !(is_sudden_at(start) || is_sudden_at(end - 1)) {
                continue;
            }
            for (row, level) in rows[start..end].iter_mut().zip(run) {
                let gain = level.sqrt().recip();
                row.re
                    .iter_mut()
                    .chain(&mut row.im)
                    .for_each(|value| *value = (*value * gain).clamp(-1e15, 1e15));
            }
            self.loud_runs.extend((side(run[0]) > 0).then_some(start..end));
            changed = true;
        }
        if changed {
            self.measure_power_again();
        }
    }
}
