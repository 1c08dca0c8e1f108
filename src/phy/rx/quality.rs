//! What the receiver measured of one frame.

use num_complex::Complex32;

use crate::spectrum::{CHANNELS, SUBCARRIERS};

/// The channel's response and the noise on each subcarrier in the middle of a frame, relative to what a transmitter
/// puts on one. Both are NaN where the frame has nothing.
#[derive(Clone, Debug)]
pub struct ChannelState {
    pub response: [Complex32; SUBCARRIERS],
    pub noise: [f32; SUBCARRIERS],
}

impl Default for ChannelState {
    fn default() -> Self {
        Self { response: [Complex32::new(f32::NAN, f32::NAN); SUBCARRIERS], noise: [f32::NAN; SUBCARRIERS] }
    }
}

/// Means over a frame. Powers are those of one subcarrier, in the units of the input samples.
#[derive(Clone, Debug, Default)]
pub struct Quality {
    /// All the link's power, and the noise in the whole bandwidth. They are averaged apart, since one
    /// nearly silent segment would swamp a mean of ratios.
    pub total_signal: f32,
    pub total_noise: f32,
    pub frequency_offset_hz: f32,
    /// The link's own power on each channel of the mask.
    pub signal: [f32; CHANNELS],
    /// All else on each channel of the mask: noise, interference and distortion. It is the geometric
    /// mean of the four subcarriers, since what they can carry goes by the logarithm.
    pub noise: [f32; CHANNELS],
    /// Some equalised cells, scaled to a mean power of 1.
    pub constellation: Vec<Complex32>,
    pub state: ChannelState,
}

impl Quality {
    /// As a ratio of powers; 0 if nothing was measured.
    pub fn snr(&self) -> f32 {
        if self.total_noise > 0.0 { self.total_signal / self.total_noise } else { 0.0 }
    }
}
