//! Measures the air from samples alone: the mean power of every subcarrier, and the least power of every
//! channel-wide group of them.
//!
//! A link's signal hides what is foreign on its channels. So under an allocator each transmitter falls
//! silent for [`QUIET_SYMBOLS`] between frames, and the least power over a short run of windows is then the
//! foreign power alone. The sensor need not know when those quiet periods are, or whose. Its window is the
//! data path's, so an interferer's leakage counts as a link would feel it.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::symbol::{GROUPS, OfdmSymbol, Profile, group_sums, lane_groups};
use super::waveform::Waveform;
use super::window::{SampleSpan, SymbolWindow};
use crate::dsp::simd::{Lanes, vectorised};
use crate::spectrum::{CHANNEL_WIDTH, SUBCARRIERS};

/// The length of a quiet period.
pub const QUIET_SYMBOLS: usize = 5;
/// A quiet period follows the first frame that ends this many symbols or more after the last one,
/// so they take at most 2.5% of the air time.
pub const QUIET_INTERVAL_SYMBOLS: usize = 200;

/// Half-overlapping windows in one short average. They fit in a quiet period with room to spare.
const SHORT_WINDOWS: usize = 8;
/// Windows in one measurement: 10 ms at 1 MHz, the time between a receiver's reports.
const MEASUREMENT_WINDOWS: usize = 156;

/// The power per subcarrier in each channel-wide group across the band, the sync bands included, lowest
/// first. It is in the units of the samples.
pub type Powers = [f32; GROUPS];

/// What the sensor found in one run of samples.
#[derive(Clone, Debug)]
pub struct Measurement {
    /// The mean power of each subcarrier, lowest first.
    pub spectrum: Box<Profile>,
    /// Each group's least power over any run of windows that fits in a quiet period.
    pub least: Powers,
}

/// The streaming sensor. The caller keeps the samples.
pub struct Sensor {
    window: SymbolWindow,
    hop: usize,
    windows: usize,
    /// The last windows, in no order.
    recent: [Powers; SHORT_WINDOWS],
    spectrum: Profile,
    least: Powers,
}

impl Sensor {
    pub fn new(waveform: &Waveform) -> Self {
        Self {
            window: SymbolWindow::of(waveform),
            hop: waveform.geometry().fft_size / 2,
            windows: 0,
            recent: [[f32::INFINITY; GROUPS]; SHORT_WINDOWS],
            spectrum: [0.0; SUBCARRIERS],
            least: [f32::INFINITY; GROUPS],
        }
    }

    /// The air time that one measurement covers.
    pub fn measurement_seconds(waveform: &Waveform) -> f64 {
        (MEASUREMENT_WINDOWS * waveform.geometry().fft_size / 2) as f64 / waveform.sample_rate_hz()
    }

    /// The share of one group's power that is measured 0, 1, 2 and more groups away, when a link of
    /// `waveform` sends on it with unknown timing.
    ///
    /// With `Rt` and `Rr` the autocorrelations of the transmit and the receive window, `N` the FFT's size and
    /// `P` the symbol period, a subcarrier of independent cells gives the bin `k` away the power
    ///
    /// ```text
    /// sum over n of Rt(n) Rr(n) cos(2 pi k n / N) / (P N^2)
    /// ```
    pub fn leakage(waveform: &Waveform) -> Powers {
        let geometry = waveform.geometry();
        let (size, period) = (geometry.fft_size, geometry.period());
        let (sent, received) = (geometry.transmit_ramp.window(period), geometry.receive_ramp.window(size));
        let correlation = |window: &[f32], lag: usize| -> f64 {
            window.iter().zip(&window[lag..]).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
        };
        let products: Vec<f64> =
            (0..received.len()).map(|lag| correlation(&sent, lag) * correlation(&received, lag)).collect();
        let at: [f64; SUBCARRIERS] = std::array::from_fn(|bins| {
            let term =
                |(lag, product): (usize, &f64)| product * (TAU * (bins * lag) as f64 / size as f64).cos();
            (2.0 * products.iter().enumerate().map(term).sum::<f64>() - products[0])
                / (period * size * size) as f64
        });
        std::array::from_fn(|groups| {
            let pairs = (0..CHANNEL_WIDTH).flat_map(|from| (0..CHANNEL_WIDTH).map(move |to| (from, to)));
            let total: f64 = pairs.map(|(from, to)| at[(groups * CHANNEL_WIDTH + to).abs_diff(from)]).sum();
            total.max(0.0) as f32 / CHANNEL_WIDTH as f32
        })
    }

    /// Takes every whole window in `stream`, and passes each measurement to `report` with the position
    /// at which it ended. Returns the position before which no sample will be needed again.
    pub fn advance(&mut self, stream: SampleSpan, mut report: impl FnMut(i64, Measurement)) -> i64 {
        let mut symbol = OfdmSymbol::ZERO;
        loop {
            let position = (self.windows * self.hop) as i64;
            let end = position + self.window.span() as i64;
            if end > stream.end() {
                return position;
            }
            self.window.row(stream, position, Complex32::ONE, &mut symbol);
            vectorised(
                #[inline(always)]
                || self.add(&symbol),
            );
            if self.windows.is_multiple_of(MEASUREMENT_WINDOWS) {
                let spectrum = Box::new(std::mem::replace(&mut self.spectrum, [0.0; SUBCARRIERS]));
                let least = std::mem::replace(&mut self.least, [f32::INFINITY; GROUPS]);
                report(end, Measurement { spectrum, least });
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, symbol: &OfdmSymbol) {
        let mut powers = [0.0; SUBCARRIERS];
        for column in lane_groups(0..SUBCARRIERS) {
            let power = symbol.load(column).norm_sqr();
            power.store(&mut powers, column);
            let mean = Lanes::load(&self.spectrum, column) + power * (1.0 / MEASUREMENT_WINDOWS as f32);
            mean.store(&mut self.spectrum, column);
        }
        self.recent[self.windows % SHORT_WINDOWS] = group_sums(&powers);
        self.windows += 1;
        for group in lane_groups(0..GROUPS) {
            let sum = self.recent.iter().fold(Lanes::ZERO, |sum, powers| sum + Lanes::load(powers, group));
            let mean = sum * (1.0 / (SHORT_WINDOWS * CHANNEL_WIDTH) as f32);
            mean.min(Lanes::load(&self.least, group)).store(&mut self.least, group);
        }
    }
}
