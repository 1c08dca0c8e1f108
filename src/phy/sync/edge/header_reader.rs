//! Reads the header from the sync band of a frame's first symbols.

use std::f32::consts::TAU;

use crate::dsp::simd::{ComplexLanes, Lanes};
use crate::phy::estimation::gain::GainTracker;
use crate::phy::estimation::grid::Grid;
use crate::phy::estimation::sync_cells::{SyncCells, SyncChannel};
use crate::phy::header::{Header, HeaderError};
use crate::phy::header_code;
use crate::phy::pn;
use crate::phy::symbol::sync_columns;
use crate::phy::sync::format::Reading;
use crate::phy::sync_band::{
    CODED_BITS, PREAMBLE_AMPLITUDE, PREAMBLE_SYMBOLS, header_cells, known_signs, pilot_subcarrier, pn_bits,
};
use crate::phy::sync_mode::SyncMode;
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::SampleSpan;
use crate::spectrum::{ChannelMask, Link, SYNC_WIDTH};

/// A symbol more than this many times as loud as the median is taken for a pulse, and the more so the louder.
const PULSE_LEVEL: f32 = 2.0;

pub struct HeaderReader {
    waveform: Waveform,
    grid: Grid,
    cells: SyncCells,
    tracker: GainTracker,
    /// The next header, packed, if the link goes on as it did. Where it is evident, the search is spared.
    expected: Option<u128>,
}

impl HeaderReader {
    pub fn new(waveform: &Waveform) -> Self {
        let (cells, tracker) = (SyncCells::new(waveform.isa()), GainTracker::new(waveform.isa()));
        Self { waveform: *waveform, grid: Grid::new(waveform), cells, tracker, expected: None }
    }

    /// Decodes the header from the first `symbols` of a frame at `timing`.
    pub fn read(
        &mut self,
        stream: SampleSpan,
        timing: Timing,
        symbols: usize,
    ) -> Result<Reading, HeaderError> {
        if !self.grid.fill(stream, timing, 0..symbols, ChannelMask::EMPTY) {
            return Err(HeaderError::Damaged);
        }
        let (link, geometry) = (self.waveform.link(), self.waveform.geometry());
        let known = (0..symbols).map(|symbol| {
            let (sent, (cells, weight)) = (known_cells(link, symbol), received(&self.grid, link, symbol));
            (cells.scale(sent / (sent * sent).max(Lanes::splat(1.0))), sent * sent * weight)
        });
        self.cells.acquire(known, &mut self.tracker);
        let mut channel = self.cells.channel(&self.tracker);
        let mut header = self.decode(&channel);
        if header == Err(HeaderError::Damaged) {
            self.cells.track(&channel, &mut self.tracker);
            channel = self.cells.channel(&self.tracker);
            header = self.decode(&channel);
        }
        if header == Err(HeaderError::Damaged) {
            // A preamble in a deep fade shows a shape that is gone a few symbols later.
            let flat = SyncChannel::flat(-(geometry.slack() as f32) / geometry.fft_size as f32);
            self.cells.track(&flat, &mut self.tracker);
            return Ok(Reading {
                header: self.decode(&flat)?,
                offset: 0,
                timing_error: 0,
                frequency_error: 0.0,
            });
        }
        Ok(Reading {
            header: header?,
            offset: 0,
            timing_error: geometry.timing_error(slope(&channel)).round() as i64,
            frequency_error: f64::from(self.tracker.frequency) / geometry.period() as f64,
        })
    }

    /// Adds up the soft bits, given `channel` and the tracker's gains, and decodes them.
    fn decode(&mut self, channel: &SyncChannel) -> Result<Header, HeaderError> {
        let (link, weighted) =
            (self.waveform.link(), channel.response.scale(Lanes::splat(1.0) / channel.noise));
        let mut soft = [0.0; CODED_BITS];
        for (symbol, &gain) in self.tracker.gains.iter().enumerate().skip(PREAMBLE_SYMBOLS) {
            let (cells, weight) = received(&self.grid, link, symbol);
            let values = cells.mul_conj(weighted * ComplexLanes::splat(gain * weight));
            let flips = pn_bits(link, symbol);
            for (subcarrier, [on_i, on_q]) in header_cells(symbol) {
                soft[on_i] += values.re.0[subcarrier] * pn::sign(flips[2 * subcarrier]);
                soft[on_q] += values.im.0[subcarrier] * pn::sign(flips[2 * subcarrier + 1]);
            }
        }
        let evident = self.expected.filter(|&expected| header_code::is_evident(expected, &soft));
        let bits = evident.unwrap_or_else(|| header_code::decode(self.waveform.isa(), &soft));
        Header::unpack(bits, link, SyncMode::Edge)
            .inspect(|header| self.expected = Some(header.next().pack(link)))
    }
}

/// The sync band in `symbol`, relative to the grid's reference power, and what that symbol is worth.
fn received(grid: &Grid, link: Link, symbol: usize) -> (ComplexLanes, f32) {
    let cells = grid.rows()[symbol].load(sync_columns(link).start).scale(Lanes::splat(grid.unit()));
    (cells, (PULSE_LEVEL / grid.loudness(symbol)).min(1.0).powi(2))
}

/// What every frame of `link` sends in `symbol`, which is real, and 0 where that depends on the header.
fn known_cells(link: Link, symbol: usize) -> Lanes {
    let mut amplitudes = Lanes::splat(PREAMBLE_AMPLITUDE);
    if symbol >= PREAMBLE_SYMBOLS {
        amplitudes = Lanes::ZERO;
        amplitudes.0[pilot_subcarrier(symbol)] = 1.0;
    }
    known_signs(link, symbol) * amplitudes
}

/// How far the response turns from one subcarrier to the next, with jammed ones counting little.
fn slope(channel: &SyncChannel) -> f32 {
    let pair = |low: usize| {
        channel.response.lane(low + 1) * channel.response.lane(low).conj()
            / (channel.noise.0[low] + channel.noise.0[low + 1])
    };
    (0..SYNC_WIDTH - 1).map(pair).sum::<num_complex::Complex32>().arg() / TAU
}
