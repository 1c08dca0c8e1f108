//! Divides a segment's cells by the channel, demaps them, and measures what is left.

use super::channel::Channel;
use super::moments::Moments;
use crate::dsp::simd::{Isa, Lanes, kernel};
use crate::phy::estimation::SEGMENT_SYMBOLS;
use crate::phy::estimation::grid::Grid;
use crate::phy::layout::{Layout, PILOT_PERIOD};
use crate::phy::ldpc::Llr;
use crate::phy::qam::{Demapper, for_modulation};
use crate::phy::symbol::{DATA_WIDTH, OfdmSymbol, Plane, Profile, lane_groups};
use crate::spectrum::{ChannelMask, Link, SUBCARRIERS};

/// One cell's error counts for at most this many times the grid's reference power, so that a short
/// burst does not condemn a subcarrier for the whole segment.
pub const ERROR_LIMIT: f32 = 4.0;

/// The squared distances from a segment's data cells to the nearest points, as they were received.
pub struct Residuals {
    /// Each column's mean, with each symbol counted by its weight.
    pub by_column: Profile,
    /// The data cells behind that mean.
    pub cells: Profile,
    /// The mean power of the response in those cells.
    pub signal: Profile,
    /// Each symbol's mean over its columns' noise, whatever its weight.
    pub by_symbol: [f32; SEGMENT_SYMBOLS],
}

pub struct Equalizer {
    isa: Isa,
    link: Link,
    channels: ChannelMask,
    /// For each symbol of a pilot period, 1 in the columns that carry data.
    is_data: Box<[Profile; PILOT_PERIOD]>,
}

impl Equalizer {
    pub fn new(isa: Isa, link: Link) -> Self {
        Self {
            isa,
            link,
            channels: ChannelMask::EMPTY,
            is_data: Box::new([[0.0; SUBCARRIERS]; PILOT_PERIOD]),
        }
    }

    /// Writes the soft bits of `grid` into the frame's `planes`.
    pub fn demap(
        &mut self,
        layout: &Layout,
        grid: &Grid,
        channel: &Channel,
        moments: &Moments,
        planes: &mut [Plane<Llr>],
    ) -> Residuals {
        if std::mem::replace(&mut self.channels, layout.header.channels) != layout.header.channels {
            self.is_data.fill(layout.used());
            for (phase, is_data) in self.is_data.iter_mut().enumerate() {
                layout.pilot_columns(phase).for_each(|column| is_data[column] = 0.0);
            }
        }
        for_modulation!(
            layout.header.mcs.modulation(),
            demap(self.isa, self, layout, grid, channel, moments, planes)
        )
    }
}

kernel! {
    fn demap<const BITS: usize>(
        equalizer: &Equalizer,
        layout: &Layout,
        grid: &Grid,
        channel: &Channel,
        moments: &Moments,
        planes: &mut [Plane<Llr>],
    ) -> Residuals {
        let zeros = [0.0; SUBCARRIERS];
        let mut sums = Residuals { by_column: zeros, cells: zeros, signal: zeros, by_symbol: [0.0; SEGMENT_SYMBOLS] };
        let precisions = moments.noise.map(f32::recip);
        let mut demapper = Demapper::<BITS>::new(layout.header.mcs.modulation(), grid.unit());
        let (extent, mut response) = (layout.extent(), OfdmSymbol::ZERO);
        let still = channel.still_inverse();
        let mut heard = [0.0; PILOT_PERIOD];
        for ((row, cells), symbol) in grid.rows().iter().enumerate().zip(grid.symbols()) {
            let (planes, weight) = (&mut planes[symbol * BITS..][..BITS], moments.symbol_weights[row]);
            if weight == 0.0 {
                planes.fill([Llr(0); DATA_WIDTH]);
                continue;
            }
            heard[row % PILOT_PERIOD] += 1.0;
            let is_data = &equalizer.is_data[row % PILOT_PERIOD];
            if let Some(still) = &still {
                demapper.equalize_still(extent.clone(), cells, still, channel.gains[row] * channel.courses[row]);
            } else {
                channel.fill(row, extent.clone(), &mut response);
                demapper.equalize(extent.clone(), cells, &response);
            }
            demapper.demap(extent.clone(), &precisions, weight, layout.scrambler(equalizer.link, symbol), planes);
            let mut misfit = Lanes::ZERO;
            for column in lane_groups(extent.clone()) {
                let is_data = Lanes::load(is_data, column);
                let error = Lanes::load(&demapper.errors, column).min(Lanes::splat(ERROR_LIMIT)) * is_data;
                let signal = Lanes::load(&demapper.strengths, column) * is_data;
                misfit += error * Lanes::load(&precisions, column);
                (Lanes::load(&sums.by_column, column) + error * weight).store(&mut sums.by_column, column);
                (Lanes::load(&sums.signal, column) + signal).store(&mut sums.signal, column);
            }
            sums.by_symbol[row] = misfit.sum() / (layout.columns().len() - layout.pilot_columns(symbol).len()).max(1) as f32;
        }
        for column in lane_groups(layout.extent()) {
            let mut cells = Lanes::ZERO;
            for (is_data, &heard) in equalizer.is_data.iter().zip(&heard) {
                cells += Lanes::load(is_data, column) * heard;
            }
            cells.store(&mut sums.cells, column);
            for means in [&mut sums.by_column, &mut sums.signal] {
                (Lanes::load(means, column) / cells.max(Lanes::splat(1.0))).store(means, column);
            }
        }
        sums
    }
}
