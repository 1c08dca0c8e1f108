//! What is listed of one frame.

use num_complex::Complex32;
use serde::Serialize;

use crate::phy::{Frame, Mcs, SyncMode, Waveform};
use crate::report::spectrogram::Mark;
use crate::spectrum::{ChannelMask, Decibels, Link};

pub const HEADINGS: &str = "  time (s)  link  sync    shaping   MCS         SNR (dB)  offset (Hz)  sequence  bytes  intact  channels";

/// One frame, without its payload.
#[derive(Serialize)]
pub struct Entry {
    pub link: Link,
    pub start_seconds: f64,
    seconds: f64,
    sync: SyncMode,
    shaping: String,
    channels: ChannelMask,
    pub mcs: Mcs,
    pub snr_db: Decibels,
    pub cfo_hz: f64,
    sequence: Option<u32>,
    bytes: usize,
    pub intact: bool,
    #[serde(skip)]
    pub csi: Vec<Complex32>,
    #[serde(skip)]
    pub noise: Vec<f32>,
}

impl Entry {
    pub fn of(frame: &Frame, waveform: &Waveform) -> Self {
        let (samples, rate_hz) = (frame.samples(), waveform.sample_rate_hz());
        Self {
            link: waveform.link(),
            start_seconds: samples.start as f64 / rate_hz,
            seconds: (samples.end - samples.start) as f64 / rate_hz,
            sync: waveform.sync(),
            shaping: waveform.shaping().to_string(),
            channels: frame.channels(),
            mcs: frame.mcs(),
            snr_db: frame.snr(),
            cfo_hz: frame.frequency_offset_hz(),
            sequence: frame.sequence(),
            bytes: frame.payload_bytes(),
            intact: !frame.is_damaged(),
            csi: frame.csi().into(),
            noise: frame.noise().into(),
        }
    }

    pub fn mark(&self) -> Mark {
        let Self { link, start_seconds, seconds, channels, intact, .. } = *self;
        Mark {
            link,
            has_sync_band: self.sync == SyncMode::Edge,
            seconds: start_seconds..start_seconds + seconds,
            channels,
            is_damaged: !intact,
        }
    }

    /// Its line under [`HEADINGS`].
    pub fn line(&self) -> String {
        let Self { link, start_seconds, sync, shaping, channels, bytes, .. } = self;
        let (mcs, snr_db, cfo_hz) = (self.mcs.to_string(), self.snr_db.0, self.cfo_hz.round() as i64);
        let sequence = self.sequence.map_or("-".to_owned(), |sequence| sequence.to_string());
        let intact = if self.intact { "yes" } else { "no" };
        format!(
            "{start_seconds:10.6}  {link:4}  {sync:6}  {shaping:8}  {mcs:10}  {snr_db:8.1}  {cfo_hz:+11}  {sequence:>8}  \
             {bytes:5}  {intact:6}  {channels}"
        )
    }
}
