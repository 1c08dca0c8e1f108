//! The cells of one segment whose values are known, eight columns at a time.

use std::ops::Range;

use crate::dsp::simd::{ComplexLanes, Isa, LANES, Lanes, kernel};
use crate::phy::estimation::grid::Grid;
use crate::phy::layout::Layout;
use crate::phy::pn;
use crate::phy::symbol::{DATA_COLUMNS, Profile, sync_columns};
use crate::phy::sync_band::{PREAMBLE_AMPLITUDE, PREAMBLE_SYMBOLS, SyncSignal};
use crate::spectrum::{CHANNEL_WIDTH, Link};

/// Eight cells of one symbol.
#[derive(Clone, Copy)]
pub struct Observation {
    /// What was received over what was sent, relative to the grid's reference power.
    pub response: ComplexLanes,
    /// The symbol's place in the segment.
    pub row: usize,
    /// The power of what was sent.
    pub energy: f32,
}

/// Eight columns, and the symbols in which their cells are known.
#[derive(Clone)]
pub struct Comb {
    /// Two runs of four neighbours.
    pub columns: [usize; LANES],
    /// 1 in the lanes that count, and 0 in the others.
    pub used: Lanes,
    /// Its part of [`Pilots::observations`], in order of time.
    pub observations: Range<usize>,
}

impl Comb {
    /// What `profile` holds in its columns.
    #[inline(always)]
    pub fn gather(&self, profile: &Profile) -> Lanes {
        let (low, high) = (&profile[self.columns[0]..][..4], &profile[self.columns[4]..][..4]);
        Lanes([low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]])
    }

    /// What undoes a phase that grows by `slope` turns from each column to the next.
    #[inline(always)]
    pub fn untilt(&self, slope: f32) -> ComplexLanes {
        ComplexLanes::phasor(Lanes(self.columns.map(|column| column as i32 as f32)) * -slope)
    }
}

/// The known cells. The first comb is the sync band, if the frame has one.
#[derive(Default)]
pub struct Pilots {
    pub combs: Vec<Comb>,
    pub observations: Vec<Observation>,
    has_sync_band: bool,
    /// The segment's symbols, and those from one of a channel's pilots to the next.
    pub rows: usize,
    pub period: usize,
}

impl Pilots {
    /// Takes the sync band and the mask's pilots from `grid`, which starts on a pilot period.
    pub fn collect(
        &mut self,
        isa: Isa,
        link: Link,
        grid: &Grid,
        layout: &Layout,
        signal: Option<&SyncSignal>,
    ) {
        self.combs.clear();
        self.observations.clear();
        self.has_sync_band = signal.is_some();
        self.rows = grid.rows().len();
        self.period = layout.pilot_period;
        collect(isa, self, link, grid, layout, signal);
    }

    /// Starts again with the sync band of `other` alone.
    pub fn keep_sync_band_of(&mut self, other: &Self) {
        self.combs.clear();
        self.observations.clear();
        self.has_sync_band = other.has_sync_band;
        if let Some(comb) = other.sync_band() {
            self.observations.extend_from_slice(other.of(comb));
            self.combs.push(comb.clone());
        }
    }

    /// Makes a comb of the observations that have been pushed since the last one.
    #[inline(always)]
    pub fn close_comb(&mut self, columns: [usize; LANES], used: Lanes) {
        let first = self.combs.last().map_or(0, |comb| comb.observations.end);
        self.combs.push(Comb { columns, used, observations: first..self.observations.len() });
    }

    #[inline(always)]
    pub fn of(&self, comb: &Comb) -> &[Observation] {
        &self.observations[comb.observations.clone()]
    }

    /// It has one observation for each symbol.
    #[inline(always)]
    pub fn sync_band(&self) -> Option<&Comb> {
        self.combs.first().filter(|_| self.has_sync_band)
    }

    /// The combs of the data channels.
    #[inline(always)]
    pub fn on_channels(&self) -> &[Comb] {
        &self.combs[self.has_sync_band.into()..]
    }

    /// The number of known cells on the data channels.
    pub fn on_mask(&self) -> f32 {
        self.on_channels().iter().map(|comb| comb.used.sum() * comb.observations.len() as f32).sum()
    }
}

kernel! {
    fn collect(pilots: &mut Pilots, link: Link, grid: &Grid, layout: &Layout, signal: Option<&SyncSignal>) {
        let (unit, first_symbol, first_column) = (grid.unit(), grid.symbols().start, sync_columns(link).start);
        if let Some(signal) = signal {
            for (row, cells) in grid.rows().iter().enumerate() {
                let symbol = first_symbol + row;
                let energy = if symbol < PREAMBLE_SYMBOLS { PREAMBLE_AMPLITUDE * PREAMBLE_AMPLITUDE } else { 1.0 };
                let response = cells.load(first_column).mul_conj(signal.cells(symbol)).scale(Lanes::splat(unit / energy));
                pilots.observations.push(Observation { response, row, energy });
            }
            pilots.close_comb(std::array::from_fn(|lane| first_column + lane), Lanes::splat(1.0));
        }

        for phase in 0..layout.pilot_period.min(grid.rows().len()) {
            let mut channels = layout.pilot_columns(phase).step_by(CHANNEL_WIDTH);
            let Some(low) = channels.next() else { continue };
            let high = channels.next();
            let used = Lanes(std::array::from_fn(|lane| f32::from(lane < CHANNEL_WIDTH || high.is_some())));
            let high = high.unwrap_or(low);
            let columns = [low, low + 1, low + 2, low + 3, high, high + 1, high + 2, high + 3];
            let comb = Comb { columns, used, observations: 0..0 };
            for (row, cells) in grid.rows().iter().enumerate().skip(phase).step_by(layout.pilot_period) {
                let bits = layout.scrambler(link, first_symbol + row);
                let (a, b) = (&bits[low - DATA_COLUMNS.start..][..4], &bits[high - DATA_COLUMNS.start..][..4]);
                let signs = Lanes([a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]].map(pn::sign));
                let received = ComplexLanes { re: comb.gather(&cells.re), im: comb.gather(&cells.im) };
                pilots.observations.push(Observation { response: received.scale(signs * unit), row, energy: 1.0 });
            }
            pilots.close_comb(columns, used);
        }
    }
}
