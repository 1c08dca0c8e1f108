//! The receiver's sync path. It sees only the link's own eight subcarriers.
//!
//! [`SyncFilter`] cuts them out at a quarter of the bandwidth, and [`PreambleDetector`] finds the PN
//! preamble there and hands the data path a [`Trigger`].

mod correlator;
mod detector;
mod filter;
mod refine;

pub use detector::PreambleDetector;
pub use filter::SyncFilter;

use super::waveform::{Ramp, Waveform};
use crate::spectrum::{SUBCARRIERS, SYNC_WIDTH};

/// A likely frame.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Trigger {
    /// The position of the frame's first sample in the input stream.
    pub start: i64,
    /// Its frequency offset, in cycles per input sample.
    pub cycles_per_sample: f64,
}

/// Samples of the filtered stream in one FFT length, and so the subcarriers that its rate covers.
const NARROW_FFT: usize = 32;

/// Input samples for each filtered sample.
pub fn decimation(waveform: &Waveform) -> usize {
    waveform.geometry().fft_size / NARROW_FFT
}

/// The subcarrier that the filter moves to zero frequency.
fn centre_subcarrier(waveform: &Waveform) -> i32 {
    waveform.link().sync_band().subcarriers().start + SYNC_WIDTH as i32 / 2
}

/// The symbol geometry in samples of the filtered stream.
#[derive(Clone, Copy, Debug)]
struct Narrow {
    period: usize,
    ramp: Ramp,
    /// How far the filter's mixer turns in one symbol.
    mixer_turns: f64,
}

impl Narrow {
    fn of(waveform: &Waveform) -> Self {
        let (geometry, decimation) = (waveform.geometry(), decimation(waveform));
        let ramp =
            Ramp { length: geometry.receive_ramp.length.div_ceil(decimation), ..geometry.receive_ramp };
        let period = geometry.period() / waveform.oversampling();
        let mixer_turns = f64::from(centre_subcarrier(waveform)) * period as f64 / SUBCARRIERS as f64;
        Self { period: geometry.period() / decimation, ramp, mixer_turns }
    }
}
