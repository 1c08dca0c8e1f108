//! What a radio must cover of a waveform: the whole band, or only a window of it.

use crate::phy::Waveform;
use crate::spectrum::{ChannelMask, SUBCARRIERS};

/// The subcarriers that a window's rate must have to spare, for the filters and a frequency error, and
/// those that it has by default.
const LEAST_SPARE: f64 = 4.0;
const USUAL_SPARE: f64 = 12.0;

/// The part of the band that a radio is tuned to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coverage {
    /// How far above the carrier its middle lies.
    pub centre_hz: f64,
    pub width_hz: f64,
    /// The least sample rate that holds it, and the default for a radio that has no filters to suit.
    pub least_rate_hz: f64,
    pub usual_rate_hz: f64,
}

impl Coverage {
    pub fn of(waveform: &Waveform) -> Self {
        let (bandwidth_hz, window) = (waveform.bandwidth_hz(), waveform.window_hz());
        if waveform.window() == ChannelMask::FULL {
            return Self {
                centre_hz: 0.0,
                width_hz: bandwidth_hz,
                least_rate_hz: bandwidth_hz,
                usual_rate_hz: bandwidth_hz,
            };
        }
        let width_hz = window.end - window.start;
        let with = |spare: f64| width_hz + spare * bandwidth_hz / SUBCARRIERS as f64;
        let centre_hz = window.start.midpoint(window.end);
        Self { centre_hz, width_hz, least_rate_hz: with(LEAST_SPARE), usual_rate_hz: with(USUAL_SPARE) }
    }
}
