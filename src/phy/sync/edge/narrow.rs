//! The geometry of the filtered sync band.

use crate::phy::waveform::{Ramp, Waveform};
use crate::spectrum::{SUBCARRIERS, SYNC_WIDTH};

/// Samples of the filtered stream in one FFT length, and so the subcarriers that its rate covers.
pub const NARROW_FFT: usize = 32;

/// Input samples for each filtered sample.
pub fn decimation(waveform: &Waveform) -> usize {
    waveform.geometry().fft_size / NARROW_FFT
}

/// The subcarrier that the filter moves to zero frequency.
pub fn centre_subcarrier(waveform: &Waveform) -> i32 {
    waveform.link().sync_band().subcarriers().start + SYNC_WIDTH as i32 / 2
}

/// The symbol geometry in samples of the filtered stream.
#[derive(Clone, Copy, Debug)]
pub struct Narrow {
    pub period: usize,
    pub ramp: Ramp,
    /// How far the filter's mixer turns in one symbol.
    pub mixer_turns: f64,
}

impl Narrow {
    pub fn of(waveform: &Waveform) -> Self {
        let (geometry, decimation) = (waveform.geometry(), decimation(waveform));
        let ramp =
            Ramp { length: geometry.receive_ramp.length.div_ceil(decimation), ..geometry.receive_ramp };
        let period = geometry.period() / waveform.oversampling();
        let mixer_turns = f64::from(centre_subcarrier(waveform)) * period as f64 / SUBCARRIERS as f64;
        Self { period: geometry.period() / decimation, ramp, mixer_turns }
    }
}
