//! The frames of a recording on standard output, printed as they are found.

use std::io::Write;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::cli::console;
use crate::phy::{Frame, Mcs, SyncMode, Waveform};
use crate::radio::diagnosis::Diagnosis;
use crate::report::spectrogram::Mark;
use crate::spectrum::{ChannelMask, Decibels, Link};

const HEADINGS: &str = "  time (s)  link  sync    shaping   MCS         SNR (dB)  offset (Hz)  sequence  bytes  intact  channels";

/// One frame, without its payload.
#[derive(Serialize)]
pub struct Entry {
    link: Link,
    pub start_seconds: f64,
    seconds: f64,
    sync: SyncMode,
    shaping: String,
    channels: ChannelMask,
    mcs: Mcs,
    snr_db: Decibels,
    cfo_hz: f64,
    sequence: Option<u32>,
    bytes: usize,
    intact: bool,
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
    fn line(&self) -> String {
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

/// What is said of the whole recording, after its frames.
#[derive(Serialize)]
pub struct Totals<'a> {
    #[serde(skip)]
    pub seconds: f64,
    #[serde(skip)]
    pub sample_rate_hz: f64,
    pub clipped_share: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diagnosis: Option<&'a Diagnosis>,
}

/// Prints frames one by one, as a table or as the list in a JSON object.
pub struct Listing {
    json: bool,
    frames: u64,
    intact: u64,
}

impl Listing {
    const OPENING: &str = "{\"frames\":[";

    pub fn new(json: bool) -> Self {
        Self { json, frames: 0, intact: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.frames == 0
    }

    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        let is_first = self.frames == 0;
        self.frames += 1;
        self.intact += u64::from(entry.intact);
        if self.json {
            let before = if is_first { Self::OPENING } else { "," };
            return write!(std::io::stdout(), "{before}{}", serde_json::to_string(entry)?)
                .context("cannot write to standard output");
        }
        if is_first {
            console::print(HEADINGS)?;
        }
        console::print(&entry.line())
    }

    pub fn close(&self, totals: &Totals) -> Result<()> {
        let Self { frames, intact, .. } = self;
        let Totals { seconds, sample_rate_hz: rate_hz, .. } = totals;
        console::print(&if self.json {
            let opening = if *frames == 0 { Self::OPENING } else { "" };
            let fields = serde_json::to_string(totals)?;
            // A whole rate is printed without a point, which serde would add.
            format!(
                "{opening}],\"intact\":{intact},\"seconds\":{seconds},\"sample_rate_hz\":{rate_hz},{}",
                &fields[1..]
            )
        } else {
            format!("{frames} frames, {intact} of them intact, in {seconds:.3} s at {rate_hz} S/s")
        })
    }
}
