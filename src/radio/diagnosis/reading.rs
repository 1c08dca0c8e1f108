//! One way to read a recording, and the flags that ask for it.

use crate::phy::{Shaping, SyncMode, Waveform};
use crate::radio::Coverage;
use crate::radio::convert::Downconversion;
use crate::radio::encoding::SampleFormat;
use crate::spectrum::{ChannelMask, DEFAULT_BANDWIDTH_HZ, Link, SUBCARRIERS};

/// Every shaping, the default first.
pub const SHAPINGS: [Shaping; 2] = [Shaping::Standard, Shaping::Deep];

/// All that a receiver must be told of its samples.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    /// `None` leaves the format to the file.
    pub format: Option<SampleFormat>,
    pub rate_hz: f64,
    pub downconversion: Downconversion,
    /// The link, its air format, window, shaping and bandwidth. Its sample rate is not used.
    pub waveform: Waveform,
}

impl Reading {
    pub(super) fn with_offset(self, offset_hz: f64) -> Self {
        // The sampled band is a circle.
        let offset_hz = offset_hz - (offset_hz / self.rate_hz).round() * self.rate_hz;
        Self { downconversion: Downconversion { offset_hz, ..self.downconversion }, ..self }
    }

    /// The same place in the samples, taken to be at another rate.
    pub(super) fn with_rate(self, rate_hz: f64) -> Self {
        let rate_hz = rate_hz.max(Coverage::of(&self.waveform).least_rate_hz);
        Self { rate_hz, ..self }.with_offset(self.downconversion.offset_hz / self.rate_hz * rate_hz)
    }

    /// The other way up, at the same offset.
    pub(super) fn mirrored(self) -> Self {
        Self {
            downconversion: Downconversion { invert: !self.downconversion.invert, ..self.downconversion },
            ..self
        }
    }

    pub(super) fn spacing_hz(&self) -> f64 {
        self.waveform.bandwidth_hz() / SUBCARRIERS as f64
    }

    /// The recording's samples in one symbol period.
    pub(super) fn symbol_samples(&self) -> f64 {
        self.waveform.symbol_samples() as f64 * self.rate_hz / self.waveform.sample_rate_hz()
    }

    /// The same from a radio that is known to run at `rate_hz`, so that it is the bandwidth that differs.
    pub(super) fn rescaled(self, rate_hz: f64) -> Self {
        let bandwidth_hz = (self.waveform.bandwidth_hz() * rate_hz / self.rate_hz).round();
        let waveform = self.waveform.with_rates(bandwidth_hz, bandwidth_hz).unwrap_or(self.waveform);
        let offset_hz = (self.downconversion.offset_hz * rate_hz / self.rate_hz).round();
        Self { rate_hz, waveform, ..self }.with_offset(offset_hz)
    }

    /// The flags of `ncofdm-rx` that need nothing but `--radio` beside them.
    pub fn flags(&self) -> Vec<String> {
        let Self { format, rate_hz, downconversion: Downconversion { invert, offset_hz }, waveform } = *self;
        let (shaping, bandwidth_hz) = (waveform.shaping(), waveform.bandwidth_hz());
        let flags = [
            Some(format!("--link {}", waveform.link())),
            (waveform.sync() != SyncMode::default_for(waveform.link()))
                .then(|| format!("--sync {}", waveform.sync())),
            (waveform.window() != ChannelMask::FULL).then(|| format!("--window {}", waveform.window())),
            (shaping != Shaping::default()).then(|| format!("--shaping {shaping}")),
            (bandwidth_hz != DEFAULT_BANDWIDTH_HZ).then(|| format!("--bandwidth {bandwidth_hz}")),
            format.map(|format| format!("--format {format}")),
            Some(format!("--rate {rate_hz}")),
            (offset_hz != 0.0).then(|| format!("--offset {offset_hz}")),
            invert.then(|| "--invert".to_owned()),
        ];
        flags.iter().flatten().flat_map(|flag| flag.split(' ')).map(str::to_owned).collect()
    }

    /// In words, each thing that it takes otherwise than `given` does.
    pub(super) fn differences(&self, given: &Self) -> Vec<String> {
        let (link, shaping, bandwidth_hz) =
            (self.waveform.link(), self.waveform.shaping(), self.waveform.bandwidth_hz());
        let Downconversion { invert, offset_hz } = self.downconversion;
        let place = match offset_hz {
            0.0 => "at the centre".to_owned(),
            ..0.0 => format!("{} kHz below the centre", -offset_hz / 1e3),
            _ => format!("{} kHz above the centre", offset_hz / 1e3),
        };
        let way_up = if invert { "mirrored (I and Q are swapped)" } else { "not mirrored" };
        let differences = [
            self.format
                .filter(|_| self.format != given.format)
                .map(|format| format!("the samples are {format}")),
            (self.rate_hz != given.rate_hz).then(|| format!("the rate is {} MS/s", self.rate_hz / 1e6)),
            (bandwidth_hz != given.waveform.bandwidth_hz())
                .then(|| format!("the bandwidth is {} MHz", bandwidth_hz / 1e6)),
            (invert != given.downconversion.invert).then(|| format!("the spectrum is {way_up}")),
            (offset_hz != given.downconversion.offset_hz)
                .then(|| format!("{}the signal lies {place}", if invert { "turned upright, " } else { "" })),
            (link != given.waveform.link()).then(|| format!("the frames are of {link}")),
            (self.waveform.sync() != given.waveform.sync())
                .then(|| format!("the sync is {}", self.waveform.sync())),
            (shaping != given.waveform.shaping()).then(|| format!("the shaping is {shaping}")),
        ];
        differences.into_iter().flatten().collect()
    }
}

/// `waveform` as each of `links`, in each air format that it can have and each shaping.
pub fn every_waveform(waveform: Waveform, links: &[Link]) -> Vec<Waveform> {
    let in_formats = |&link: &Link| {
        [SyncMode::Edge, SyncMode::InBand].map(|sync| waveform.with_link(link).with_sync(sync))
    };
    let linked = links.iter().flat_map(in_formats).flatten();
    linked.flat_map(|waveform| SHAPINGS.map(|shaping| waveform.with_shaping(shaping))).collect()
}
