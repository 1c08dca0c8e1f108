//! The link's own power on each channel, from its frames: the paper's `g`.
//!
//! A frame measures the channels of its mask. What moves all of those together, such as a change of the
//! transmitter's gain, is taken to move the others too.

use crate::dsp::statistics::{greatest, mean, quantile};
use crate::phy::Frame;
use crate::spectrum::{CHANNELS, Channel, ChannelMask};

/// A channel's signal is not measured where its noise is over this many times the frame's median signal. The
/// estimate averages dozens of pilots, so up to there its error is some 10 dB below that signal.
const DROWNED: f64 = 4.0;
/// The peak decays by 1/e in this time, which is many fades at a walking pace.
const PEAK_MEMORY_SECONDS: f64 = 2.0;

#[derive(Default)]
pub struct OwnSignal {
    /// `None` where the link has never been measured.
    pub powers: [Option<f64>; CHANNELS],
    /// The most that any channel has lately had.
    pub peak: f64,
    /// The last frame's mask, and when it ended.
    pub channels: ChannelMask,
    pub heard_at: f64,
}

impl OwnSignal {
    pub fn hear(&mut self, frame: &Frame, seconds: f64) {
        let (signal, noise) = (frame.quality.signal.map(f64::from), frame.quality.noise.map(f64::from));
        let indices = || frame.channels().iter().map(Channel::index);
        let usual = quantile(indices().map(|index| signal[index]), 0.5).unwrap_or_default();
        let is_measured = |&index: &usize| signal[index].is_normal() && noise[index] < DROWNED * usual;
        let measured: Vec<usize> = indices().filter(is_measured).collect();

        let changes = measured.iter().filter_map(|&index| Some((signal[index] / self.powers[index]?).ln()));
        let common = mean(changes).exp();
        self.powers.iter_mut().flatten().for_each(|power| *power *= common);
        measured.iter().for_each(|&index| self.powers[index] = Some(signal[index]));

        let decayed = self.peak * ((self.heard_at - seconds) / PEAK_MEMORY_SECONDS).exp();
        self.peak = decayed.max(greatest(measured.iter().map(|&index| signal[index])));
        self.channels = frame.channels();
        self.heard_at = seconds;
    }
}
