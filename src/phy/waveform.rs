//! What both ends of a link must agree on, and the symbol geometry that follows from it.

use std::f32::consts::TAU;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Mcs;
use super::header::Header;
use super::layout::Layout;
use super::sync_mode::SyncMode;
use crate::dsp::simd::Isa;
use crate::spectrum::{ChannelMask, DEFAULT_BANDWIDTH_HZ, Link, SUBCARRIERS, column};

/// The power of one subcarrier at the transmitter, whatever the mask (the paper's constant `p`).
/// A full mask then has an RMS level of 0.2, which leaves 17 dB for the peaks of I and Q.
pub const SUBCARRIER_POWER: f32 = 0.04 / 120.0;

/// How steeply the spectrum falls off beside a link's channels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Shaping {
    /// Short ramps and the full air rate.
    #[default]
    Standard,
    /// Long ramps, for protecting primary users, at 81% of the air rate.
    Deep,
}

impl fmt::Display for Shaping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Shaping::Standard => "standard",
            Shaping::Deep => "deep",
        })
    }
}

impl FromStr for Shaping {
    type Err = WaveformError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        [Shaping::Standard, Shaping::Deep]
            .into_iter()
            .find(|shaping| shaping.to_string().eq_ignore_ascii_case(text))
            .ok_or_else(|| WaveformError::UnknownShaping(text.to_owned()))
    }
}

/// Why a [`Waveform`] or a part of one was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum WaveformError {
    /// A name that is not a shaping's.
    #[error("unknown shaping {0:?}: choose standard or deep")]
    UnknownShaping(String),
    /// A sample rate that would need resampling first.
    #[error("the sample rate ({sample_rate_hz} Hz) must be once or twice the bandwidth ({bandwidth_hz} Hz)")]
    #[non_exhaustive]
    Rate {
        /// The rate that was asked for.
        sample_rate_hz: f64,
        /// The bandwidth that was asked for.
        bandwidth_hz: f64,
    },
    /// Edge sync for a link that has no sync band.
    #[error("{0} has no sync band at the edge; it needs in-band sync")]
    NoSyncBand(Link),
    /// A window for a link whose sync band lies outside every window.
    #[error("a window needs in-band sync, since a sync band lies at the band's edge")]
    WindowWithEdgeSync,
    /// A window that is empty or has holes.
    #[error("a window is one run of channels, such as 9-15")]
    BrokenWindow,
}

/// A link's signal: which link, its air format, its shaping, its bandwidth and its sample rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Waveform {
    link: Link,
    sync: SyncMode,
    window: ChannelMask,
    shaping: Shaping,
    bandwidth_hz: f64,
    oversampling: usize,
    isa: Isa,
}

impl Waveform {
    /// `link` with standard shaping, 1 MHz wide, at 1 MS/s. L1 and L2 have edge sync, and the others in-band.
    pub fn new(link: Link) -> Self {
        let bandwidth_hz = DEFAULT_BANDWIDTH_HZ;
        let (sync, window) = (SyncMode::default_for(link), ChannelMask::FULL);
        Self {
            link,
            sync,
            window,
            shaping: Shaping::Standard,
            bandwidth_hz,
            oversampling: 1,
            isa: Isa::best(),
        }
    }

    /// The same with another link, and with in-band sync if that link has no other.
    pub fn with_link(self, link: Link) -> Self {
        let sync = if self.sync == SyncMode::Edge { SyncMode::default_for(link) } else { self.sync };
        Self { link, sync, ..self }
    }

    /// The same in another air format.
    pub fn with_sync(self, sync: SyncMode) -> Result<Self, WaveformError> {
        match sync {
            SyncMode::Edge if SyncMode::default_for(self.link) != sync => {
                Err(WaveformError::NoSyncBand(self.link))
            }
            SyncMode::Edge if self.window != ChannelMask::FULL => Err(WaveformError::WindowWithEdgeSync),
            _ => Ok(Self { sync, ..self }),
        }
    }

    /// The same, kept to one run of channels: no frame is sent outside it, or sought there. The samples keep
    /// their rate and centre, and [`Waveform::window_hz`] tells what part of them a radio needs.
    pub fn with_window(self, window: ChannelMask) -> Result<Self, WaveformError> {
        match self.sync {
            SyncMode::Edge => Err(WaveformError::WindowWithEdgeSync),
            _ if window.runs().count() != 1 => Err(WaveformError::BrokenWindow),
            _ => Ok(Self { window, ..self }),
        }
    }

    /// The same with another shaping.
    pub fn with_shaping(self, shaping: Shaping) -> Self {
        Self { shaping, ..self }
    }

    /// The same, scaled to `bandwidth_hz` and sampled at once or twice that.
    pub fn with_rates(self, bandwidth_hz: f64, sample_rate_hz: f64) -> Result<Self, WaveformError> {
        let ratio = sample_rate_hz / bandwidth_hz;
        let oversampling =
            [1, 2].into_iter().find(|&n| bandwidth_hz > 0.0 && (ratio - n as f64).abs() < 1e-9);
        let oversampling = oversampling.ok_or(WaveformError::Rate { sample_rate_hz, bandwidth_hz })?;
        Ok(Self { bandwidth_hz, oversampling, ..self })
    }

    /// The same, computed without AVX2 even where the processor has it.
    pub fn with_portable_kernels(self) -> Self {
        Self { isa: Isa::PORTABLE, ..self }
    }

    /// The link.
    pub fn link(&self) -> Link {
        self.link
    }

    /// The air format.
    pub fn sync(&self) -> SyncMode {
        self.sync
    }

    /// The channels that it may use.
    pub fn window(&self) -> ChannelMask {
        self.window
    }

    /// The frequencies that its window's channels cover, relative to the carrier.
    pub fn window_hz(&self) -> Range<f64> {
        let (low, spacing_hz) =
            (self.window.subcarriers().min().unwrap_or(0), self.bandwidth_hz / SUBCARRIERS as f64);
        let edge = |subcarrier: i32| (f64::from(subcarrier) - 0.5) * spacing_hz;
        edge(low)..edge(low + self.window.subcarriers().count() as i32)
    }

    /// The shaping.
    pub fn shaping(&self) -> Shaping {
        self.shaping
    }

    /// The width of all 128 subcarriers.
    pub fn bandwidth_hz(&self) -> f64 {
        self.bandwidth_hz
    }

    /// Samples per second.
    pub fn sample_rate_hz(&self) -> f64 {
        self.bandwidth_hz * self.oversampling as f64
    }

    /// Samples from the start of one OFDM symbol to the start of the next.
    pub fn symbol_samples(&self) -> usize {
        self.geometry().period()
    }

    /// The payload bits per second of frames that are sent back to back. It is 0 with no channel.
    pub fn air_rate_bps(&self, channels: ChannelMask, mcs: Mcs, payload_bytes: usize) -> f64 {
        if channels.is_empty() {
            return 0.0;
        }
        let symbols = Layout::new(Header::new(self.sync, mcs, channels, payload_bytes, 0)).length();
        8.0 * payload_bytes as f64 * self.sample_rate_hz() / (symbols * self.symbol_samples()) as f64
    }

    /// The subcarriers of its sync band, of which in-band sync has none.
    pub fn sync_subcarriers(&self) -> Range<i32> {
        if self.sync == SyncMode::Edge { self.link.sync_band().subcarriers() } else { 0..0 }
    }

    pub(crate) fn sync_columns(&self) -> Range<usize> {
        column(self.sync_subcarriers().start)..column(self.sync_subcarriers().end)
    }

    pub(crate) fn oversampling(&self) -> usize {
        self.oversampling
    }

    pub(crate) fn isa(&self) -> Isa {
        self.isa
    }

    pub(crate) fn geometry(&self) -> Geometry {
        let (cyclic_prefix, transmit, receive) = match self.shaping {
            Shaping::Standard => (40, (20, 0.2), (14, 0.1)),
            Shaping::Deep => (80, (46, 0.8), (28, 0.4)),
        };
        let ramp = |(length, softness)| Ramp { length: length * self.oversampling, softness };
        Geometry {
            fft_size: SUBCARRIERS * self.oversampling,
            cyclic_prefix: cyclic_prefix * self.oversampling,
            transmit_ramp: ramp(transmit),
            receive_ramp: ramp(receive),
        }
    }
}

/// The edge of a window: `u - softness sin(2 pi u) / (2 pi)` as `u` goes from 0 to 1.
///
/// A ramp and its mirror image add up to 1, which keeps the subcarriers orthogonal. The softness is
/// tuned for the least leakage one guard channel away, where a raised cosine is 3 to 8 dB worse.
#[derive(Clone, Copy, Debug)]
pub struct Ramp {
    pub length: usize,
    pub softness: f32,
}

impl Ramp {
    pub fn rising(self) -> impl DoubleEndedIterator<Item = f32> + Clone {
        (0..self.length).map(move |n| {
            let u = (n as f32 + 0.5) / self.length as f32;
            u - self.softness * (TAU * u).sin() / TAU
        })
    }

    /// The weights of a window whose half-height points lie `width` samples apart.
    pub fn window(self, width: usize) -> Vec<f32> {
        let flat = std::iter::repeat_n(1.0, width - self.length);
        self.rising().chain(flat).chain(self.rising().rev()).collect()
    }

    /// The energy of [`Ramp::window`] over that of a rectangle of the same width.
    pub fn efficiency(self, width: usize) -> f32 {
        self.window(width).iter().map(|weight| weight * weight).sum::<f32>() / width as f32
    }
}

/// The parts of one OFDM symbol, in samples.
#[derive(Clone, Copy, Debug)]
pub struct Geometry {
    pub fft_size: usize,
    pub cyclic_prefix: usize,
    pub transmit_ramp: Ramp,
    pub receive_ramp: Ramp,
}

impl Geometry {
    /// From the start of one symbol to the start of the next.
    pub fn period(&self) -> usize {
        self.fft_size + self.cyclic_prefix
    }

    /// How early or late an echo may be without touching another symbol: half of what the ramps
    /// leave of the cyclic prefix.
    pub fn slack(&self) -> usize {
        (self.cyclic_prefix - self.transmit_ramp.length - self.receive_ramp.length) / 2
    }

    /// The greatest timing error that is measured from a frame and then corrected, in samples.
    pub fn pull_in(&self) -> i64 {
        self.fft_size as i64 / 5
    }

    /// How many samples late a frame lies whose response turns by `slope` from one subcarrier to the next.
    pub fn timing_error(&self, slope: f32) -> f32 {
        -slope * self.fft_size as f32 - self.slack() as f32
    }

    /// From the start of a symbol to the start of the receiver's window.
    pub fn window_offset(&self) -> usize {
        self.transmit_ramp.length + self.slack()
    }

    /// Where the receiver's window on that `symbol` starts, in a frame that starts at `start`.
    pub fn window_start(&self, start: i64, symbol: usize) -> i64 {
        start + (self.window_offset() + symbol * self.period()) as i64
    }
}
