//! Soft decisions as pilots, where the real ones are too few: the expectation step of an EM iteration.
//!
//! Given the response `h` and the noise, a data cell `y` has a mean `m` and a mean power `p` over the
//! points that may have been sent. It stands as an observation of the response,
//!
//! ```text
//! h + (y conj(m) - p h)
//! ```
//!
//! which is `y / x` for a sure decision on a point `x` of unit power, and moves `h` little for a doubtful one.

use super::channel::Channel;
use super::moments::Moments;
use super::pilots::{Observation, Pilots};
use crate::dsp::simd::{ComplexLanes, Isa, LANES, Lanes, kernel};
use crate::phy::estimation::grid::Grid;
use crate::phy::layout::Layout;
use crate::phy::qam::{expectation, for_modulation};
use crate::phy::symbol::{OfdmSymbol, lane_groups};
use crate::spectrum::SUBCARRIERS;

/// Replaces `decided` with every cell of the frame's own columns: `pilots` where they are known, and
/// decisions elsewhere.
pub fn decide(
    isa: Isa,
    layout: &Layout,
    grid: &Grid,
    channel: &Channel,
    moments: &Moments,
    pilots: &Pilots,
    decided: &mut Pilots,
) {
    decided.keep_sync_band_of(pilots);
    for_modulation!(
        layout.header.mcs.modulation(),
        decide_cells(isa, layout, grid, channel, moments, decided)
    );
    // Where each column's observations start in `decided`, and its lane there.
    let mut places = [(0, 0); SUBCARRIERS];
    for comb in &decided.combs {
        comb.columns
            .iter()
            .enumerate()
            .for_each(|(lane, &column)| places[column] = (comb.observations.start, lane));
    }
    for comb in pilots.on_channels() {
        for cells in pilots.of(comb) {
            for (from, &column) in comb.columns.iter().enumerate() {
                let (first, lane) = places[column];
                decided.observations[first + cells.row].response.set_lane(lane, cells.response.lane(from));
            }
        }
    }
}

kernel! {
    fn decide_cells<const BITS: usize>(layout: &Layout, grid: &Grid, channel: &Channel, moments: &Moments, decided: &mut Pilots) {
        let (in_mask, mean_power) = (layout.used(), layout.header.mcs.modulation().power());
        let (unit, to_levels) = (Lanes::splat(grid.unit()), mean_power.sqrt());
        let mut responses = OfdmSymbol::ZERO;
        for column in lane_groups(layout.extent()) {
            let (used, noise) = (Lanes::load(&in_mask, column), Lanes::load(&moments.noise, column));
            if used == Lanes::ZERO {
                continue;
            }
            let precision = Lanes::splat(1.0) / (noise * mean_power);
            for (row, cells) in grid.rows().iter().enumerate() {
                channel.fill(row, column..column + LANES, &mut responses);
                let (received, response) = (cells.load(column).scale(unit), std::hint::black_box(&responses).load(column));
                let strength = response.norm_sqr() + 1e-9;
                let equalized = received.mul_conj(response).scale(Lanes::splat(to_levels) / strength);
                let (mean, power) = expectation::<BITS>(equalized, strength * precision * moments.symbol_weights[row]);
                let response: ComplexLanes = received.mul_conj(mean).scale(Lanes::splat(1.0 / to_levels))
                    + response.scale(Lanes::splat(1.0) - power * (1.0 / mean_power));
                decided.observations.push(Observation { response, row, energy: 1.0 });
            }
            decided.close_comb(std::array::from_fn(|lane| column + lane), used);
        }
    }
}
