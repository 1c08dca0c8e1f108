//! One segment of a frame from cells to soft bits: the order in which the estimators feed each other.

use super::decisions::decide;
use super::equalizer::{Equalizer, Residuals};
use super::estimator::ChannelEstimator;
use super::moments::Moments;
use super::noise;
use super::pilots::Pilots;
use super::quality::{ChannelState, Quality};
use crate::phy::estimation::grid::Grid;
use crate::phy::layout::Layout;
use crate::phy::ldpc::Llr;
use crate::phy::symbol::{OfdmSymbol, Plane, Profile, channel_columns};
use crate::phy::sync_band::SyncSignal;
use crate::phy::waveform::{SUBCARRIER_POWER, Waveform};
use crate::spectrum::{CHANNEL_WIDTH, SUBCARRIERS, SYNC_WIDTH};

/// Equalised cells kept of each frame, for display.
const CONSTELLATION_CELLS: usize = 64;
/// A column whose data cells show this many times the noise that its pilots did is jammed.
const MISSED_JAMMING: f32 = 4.0;
/// Decisions are fed back once for each this much of the estimate's error power over the noise (0.3 dB).
const EXCESS_NOISE_PER_PASS: f32 = 0.07;
const MAX_DECISION_PASSES: usize = 6;
/// A frame is sure to arrive this far above the Shannon limit of its MCS (13 dB), fades included.
const AMPLE_SNR: f32 = 20.0;
/// The same in still air (9 dB), where a better estimate from decisions would gain nothing.
const AMPLE_STILL_SNR: f32 = 8.0;

/// The estimators and their scratch space.
pub struct SegmentReceiver {
    waveform: Waveform,
    /// What the windows at both ends make of the SNR per subcarrier.
    window_efficiency: f32,
    pub grid: Grid,
    pilots: Pilots,
    decisions: Pilots,
    estimator: ChannelEstimator,
    equalizer: Equalizer,
}

impl SegmentReceiver {
    pub fn new(waveform: &Waveform) -> Self {
        let (isa, geometry) = (waveform.isa(), waveform.geometry());
        Self {
            waveform: *waveform,
            window_efficiency: geometry.transmit_ramp.efficiency(geometry.period())
                * geometry.receive_ramp.efficiency(geometry.fft_size),
            grid: Grid::new(waveform),
            pilots: Pilots::default(),
            decisions: Pilots::default(),
            estimator: ChannelEstimator::new(isa),
            equalizer: Equalizer::new(isa, waveform.link()),
        }
    }

    /// Takes the pilots from the grid, and measures its timing, frequency and noise.
    pub fn survey(&mut self, layout: &Layout, signal: Option<&SyncSignal>) -> Moments {
        let isa = self.waveform.isa();
        self.pilots.collect(isa, self.waveform.link(), &self.grid, layout, signal);
        Moments::of(isa, &self.pilots, &self.grid, layout.header.channels)
    }

    /// Writes the grid's soft bits into the frame's `planes`, and adds its share to `quality`.
    pub fn demap(
        &mut self,
        layout: &Layout,
        from_pilots: &Moments,
        planes: &mut [Plane<Llr>],
        quality: &mut Quality,
    ) {
        self.estimator.estimate(&self.pilots, from_pilots, margin(layout, from_pilots));
        let mut residuals = self.equalize(layout, from_pilots, planes);
        let (mut moments, mut floor) =
            noise::from_residuals(layout, &self.grid, from_pilots, from_pilots, &residuals);
        if !noise::is_clean(layout, &moments, &residuals) && self.reestimate(layout, from_pilots, &moments) {
            residuals = self.equalize(layout, &moments, planes);
            (moments, floor) = noise::from_residuals(layout, &self.grid, from_pilots, &moments, &residuals);
        }
        if !noise::is_clean(layout, &moments, &residuals) {
            self.equalize(layout, &moments, planes);
        }
        if let Some(misfit) = self.estimator.tolerated_misfit {
            floor = noise::discount_model_error(layout, from_pilots, MISSED_JAMMING * misfit, &mut moments);
        }
        self.measure(layout, &moments, &residuals.signal, floor, quality);
        if self.grid.symbols().contains(&(layout.symbols / 2)) {
            self.export(layout, &moments, layout.symbols / 2 - self.grid.symbols().start, &mut quality.state);
        }
    }

    fn export(&self, layout: &Layout, moments: &Moments, row: usize, state: &mut ChannelState) {
        let scale = self.grid.reference_power / SUBCARRIER_POWER;
        let (amplitude, mut response) = (scale.sqrt(), OfdmSymbol::ZERO);
        self.estimator.channel.fill(row, 0..SUBCARRIERS, &mut response);
        for column in
            layout.columns().iter().map(|&column| usize::from(column)).chain(self.waveform.sync_columns())
        {
            state.response[column] = response.get(column) * amplitude;
            state.noise[column] = moments.noise[column] * scale;
        }
    }

    fn equalize(&mut self, layout: &Layout, moments: &Moments, planes: &mut [Plane<Llr>]) -> Residuals {
        self.equalizer.demap(layout, &self.grid, &self.estimator.channel, moments, planes)
    }

    /// Improves the channel's estimate with what the data cells showed, and says whether there was need.
    fn reestimate(&mut self, layout: &Layout, from_pilots: &Moments, moments: &Moments) -> bool {
        if self.estimator.tolerated_misfit.is_some() {
            return false;
        }
        // A few pilots can miss a jammed subcarrier, whose error then spreads to its neighbours.
        let is_jammed = |&column: &u8| {
            moments.noise[usize::from(column)] > MISSED_JAMMING * from_pilots.noise[usize::from(column)]
        };
        let missed_jamming = layout.columns().iter().any(is_jammed);
        if missed_jamming {
            self.estimator.refine(&self.pilots, moments);
        }
        let is_safe = !self.estimator.is_moving() && margin(layout, moments) > AMPLE_STILL_SNR / AMPLE_SNR;
        let excess_noise = if is_safe { 0.0 } else { self.estimator.excess_noise };
        let passes = ((excess_noise / EXCESS_NOISE_PER_PASS) as usize).min(MAX_DECISION_PASSES);
        for _ in 0..passes {
            let (isa, channel) = (self.waveform.isa(), &self.estimator.channel);
            decide(isa, layout, &self.grid, channel, moments, &self.pilots, &mut self.decisions);
            self.estimator.refine(&self.decisions, moments);
        }
        missed_jamming || passes > 0
    }

    /// `signal` is each column's mean power, and `floor` the noise of the median channel.
    fn measure(
        &self,
        layout: &Layout,
        moments: &Moments,
        signal: &Profile,
        floor: f32,
        quality: &mut Quality,
    ) {
        let (rows, channel) = (self.grid.rows(), &self.estimator.channel);
        let scale = self.grid.reference_power * rows.len() as f32 / layout.symbols as f32;
        // The sync band's power, from two of its subcarriers in every eighth symbol.
        let mut total = self.pilots.sync_band().map_or(0.0, |comb| {
            let places = (0..rows.len())
                .step_by(SYNC_WIDTH)
                .flat_map(|row| [(row, comb.columns[1]), (row, comb.columns[6])]);
            let power: f32 = places.clone().map(|(row, column)| channel.at(row, column).norm_sqr()).sum();
            power * SYNC_WIDTH as f32 / places.count() as f32
        });
        for used in layout.header.channels.iter() {
            let power: f32 = signal[channel_columns(used)].iter().sum();
            total += power;
            quality.signal[used.index()] += scale * power / CHANNEL_WIDTH as f32;
            let product: f64 =
                moments.noise[channel_columns(used)].iter().map(|&noise| f64::from(noise)).product();
            quality.noise[used.index()] += scale * product.sqrt().sqrt() as f32;
        }
        quality.total_signal += scale * self.window_efficiency * total;
        quality.total_noise += scale * SUBCARRIERS as f32 * floor;

        if quality.constellation.is_empty() {
            let (columns, unit) = (layout.columns(), self.grid.unit());
            let places = (0..CONSTELLATION_CELLS).map(|cell| (cell % rows.len(), cell * 37 % columns.len()));
            let data = places.filter(|&(row, rank)| !layout.has_pilots(rank / CHANNEL_WIDTH, row));
            quality.constellation.reserve(CONSTELLATION_CELLS);
            quality.constellation.extend(data.map(|(row, rank)| {
                let (cell, response) =
                    (rows[row].get(columns[rank].into()), channel.at(row, columns[rank].into()));
                cell * response.conj() * (unit / (response.norm_sqr() + 1e-9))
            }));
        }
    }
}

/// The segment's SNR over one that is ample for its MCS. A single jammed channel leaves none.
fn margin(layout: &Layout, moments: &Moments) -> f32 {
    let noise: f32 = layout.columns().iter().map(|&column| moments.noise[usize::from(column)]).sum();
    let shannon_limit = (layout.header.mcs.bits_per_subcarrier() as f32).exp2() - 1.0;
    moments.power * layout.columns().len() as f32 / noise / (AMPLE_SNR * shannon_limit)
}
