//! One OFDM symbol in the frequency domain.

use std::ops::Range;

use num_complex::Complex32;

use crate::dsp::simd::{ComplexLanes, LANES, Lanes};
use crate::spectrum::{CHANNEL_WIDTH, CHANNELS, Channel, Link, SUBCARRIERS, column};

/// Subcarriers that can carry data.
pub const DATA_WIDTH: usize = CHANNELS * CHANNEL_WIDTH;
/// Their columns.
pub const DATA_COLUMNS: Range<usize> = (SUBCARRIERS - DATA_WIDTH) / 2..(SUBCARRIERS + DATA_WIDTH) / 2;

/// A real number for each column.
pub type Profile = [f32; SUBCARRIERS];

/// The channel-wide groups of columns, the sync bands' included.
pub const GROUPS: usize = SUBCARRIERS / CHANNEL_WIDTH;

/// One bit of each data subcarrier's cell in one symbol.
pub type Plane<Bit> = [Bit; DATA_WIDTH];

/// A spectral line has this many times the power of the columns two away. A tone between two subcarriers stands
/// 9 times above them, and noise that fills a channel not at all.
const LINE_CONTRAST: f32 = 5.0;

/// Whether `power` has a spectral line in `column`.
pub fn holds_line(power: &Profile, column: usize) -> bool {
    let mut beside = [column.wrapping_sub(2), column + 2].into_iter().filter_map(|at| power.get(at));
    beside.all(|beside| power[column] > LINE_CONTRAST * beside)
}

/// The columns of `channel`.
pub fn channel_columns(channel: Channel) -> Range<usize> {
    column(channel.subcarriers().start)..column(channel.subcarriers().end)
}

/// The sum of each group's columns.
#[inline(always)]
pub fn group_sums(columns: &Profile) -> [f32; GROUPS] {
    let groups = columns.as_chunks::<CHANNEL_WIDTH>().0;
    std::array::from_fn(|group| (groups[group][0] + groups[group][1]) + (groups[group][2] + groups[group][3]))
}

/// The columns of `link`'s sync band.
pub fn sync_columns(link: Link) -> Range<usize> {
    let band = link.sync_band().subcarriers();
    column(band.start)..column(band.end)
}

/// A complex number for each subcarrier; column 0 is subcarrier -64.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C, align(32))]
pub struct OfdmSymbol {
    pub re: Profile,
    pub im: Profile,
}

impl OfdmSymbol {
    pub const ZERO: Self = Self { re: [0.0; SUBCARRIERS], im: [0.0; SUBCARRIERS] };

    #[inline(always)]
    pub fn get(&self, column: usize) -> Complex32 {
        Complex32::new(self.re[column], self.im[column])
    }

    #[inline(always)]
    pub fn set(&mut self, column: usize, value: Complex32) {
        (self.re[column], self.im[column]) = (value.re, value.im);
    }

    /// The eight columns from `column` on.
    #[inline(always)]
    pub fn load(&self, column: usize) -> ComplexLanes {
        ComplexLanes { re: Lanes::load(&self.re, column), im: Lanes::load(&self.im, column) }
    }

    #[inline(always)]
    pub fn store(&mut self, column: usize, values: ComplexLanes) {
        values.re.store(&mut self.re, column);
        values.im.store(&mut self.im, column);
    }
}

impl Default for OfdmSymbol {
    fn default() -> Self {
        Self::ZERO
    }
}

/// The first column of each group of eight in `columns`.
#[inline(always)]
pub fn lane_groups(columns: Range<usize>) -> impl Iterator<Item = usize> {
    // With the limit in this form, the compiler checks no bounds at a load.
    let end = columns.end.min(SUBCARRIERS - LANES + 1);
    std::iter::successors(Some(columns.start / LANES * LANES), |column| Some(column + LANES))
        .take_while(move |&column| column < end)
}
