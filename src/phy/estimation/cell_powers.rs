//! The power of each cell of a segment, and its sums along both axes.

use super::SEGMENT_SYMBOLS;
use crate::dsp::simd::{Isa, LANES, Lanes, kernel};
use crate::phy::symbol::{OfdmSymbol, Profile};
use crate::spectrum::SUBCARRIERS;

type Row = [Lanes; SUBCARRIERS / LANES];

/// It takes one symbol at a time, while that is still in the nearest cache.
pub struct CellPowers {
    isa: Isa,
    rows: Vec<Row>,
    /// How many of the rows count, and their sum.
    count: usize,
    sum: Box<Row>,
}

impl CellPowers {
    pub fn new(isa: Isa) -> Self {
        Self { isa, rows: vec![Row::default(); SEGMENT_SYMBOLS], count: 0, sum: Box::default() }
    }

    pub fn clear(&mut self) {
        (self.count, *self.sum) = (0, Row::default());
    }

    pub fn push(&mut self, symbol: &OfdmSymbol) {
        measure(self.isa, symbol, &mut self.rows[self.count], &mut self.sum);
        self.count += 1;
    }

    /// Each column's mean.
    pub fn by_column(&self) -> Profile {
        bytemuck::cast(self.sum.map(|sum| sum / self.count as f32))
    }

    /// Writes each row's sum, with the columns counted by their `weights`.
    pub fn by_row(&self, weights: &Profile, sums: &mut [f32]) {
        weigh(self.isa, &self.rows[..self.count], weights, sums);
    }
}

kernel! {
    fn measure(symbol: &OfdmSymbol, row: &mut Row, sums: &mut Row) {
        for (group, (power, sum)) in row.iter_mut().zip(sums).enumerate() {
            *power = symbol.load(group * LANES).norm_sqr();
            *sum += *power;
        }
    }
}

kernel! {
    fn weigh(rows: &[Row], weights: &Profile, sums: &mut [f32]) {
        for (row, total) in rows.iter().zip(sums) {
            let mut sum = Lanes::ZERO;
            for (group, &power) in row.iter().enumerate() {
                sum += power * Lanes::load(weights, group * LANES);
            }
            *total = sum.sum();
        }
    }
}
