//! What a node says of a link that it receives, while it runs and at the end.

use serde::Serialize;

use crate::cli::console;
use crate::dsp::clipping::HARMFUL_SHARE;
use crate::flowgraph::rx::{RadioStatus, RxStatus};
use crate::phy::{Mcs, Waveform};
use crate::radio::StreamHealth;
use crate::radio::diagnosis::{Findings, OtherLink};
use crate::spectrum::{ChannelMask, Decibels, Link};

/// The most missing ranges that a warning lists.
const RANGES_SHOWN: usize = 10;

#[derive(Serialize)]
pub struct Summary {
    link: Link,
    packets_ok: u64,
    packets_failed: u64,
    packets_missing: u64,
    packets_dropped: u64,
    packets_combined: u64,
    packets_repaired: u64,
    pattern_errors: u64,
    bytes: u64,
    goodput_bps: f64,
    snr_db: Option<Decibels>,
    cfo_hz: Option<f64>,
    channels: ChannelMask,
    mcs: Option<Mcs>,
    /// From the first frame to the last.
    air_seconds: f64,
    /// Of the whole input.
    seconds: f64,
    streams: u64,
    kernels: &'static str,
    radio: StreamHealth,
    clipped_share: f64,
    /// The first missing byte of each, and the one after its last.
    missing_ranges: Vec<[u64; 2]>,
    /// Under automatic gain control, the last gain and the steps that led to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    gain_db: Option<Decibels>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gain_steps: Option<u64>,
    #[serde(flatten)]
    pub findings: Findings,
    #[serde(skip)]
    frames: u64,
    #[serde(skip)]
    open_ends: u64,
    #[serde(skip)]
    pub is_sent_reliably: bool,
}

impl Summary {
    pub fn of(radio: &RadioStatus, status: &RxStatus, waveform: &Waveform) -> Self {
        let tally = &status.tally;
        let air_seconds = tally.air_samples() as f64 / waveform.sample_rate_hz();
        Self {
            link: waveform.link(),
            packets_ok: tally.packets_ok,
            packets_failed: tally.packets_failed,
            packets_missing: tally.packets_missing(),
            packets_dropped: status.dropped,
            packets_combined: tally.packets_combined,
            packets_repaired: tally.packets_repaired,
            pattern_errors: tally.pattern_errors,
            bytes: tally.bytes,
            goodput_bps: if air_seconds > 0.0 { 8.0 * tally.bytes as f64 / air_seconds } else { 0.0 },
            snr_db: tally.snr(),
            cfo_hz: tally.frequency_offset_hz(),
            channels: tally.latest.map(|(channels, _)| channels).unwrap_or_default(),
            mcs: tally.latest.map(|(_, mcs)| mcs),
            air_seconds,
            seconds: radio.read as f64 / waveform.sample_rate_hz(),
            streams: tally.streams,
            kernels: waveform.isa().name(),
            radio: radio.health,
            clipped_share: radio.clipping.share(),
            missing_ranges: tally
                .missing_ranges()
                .into_iter()
                .map(|range| [range.start, range.end])
                .collect(),
            gain_db: radio.gain,
            gain_steps: radio.gain.map(|_| radio.gain_steps),
            findings: Findings::default(),
            frames: tally.frames,
            open_ends: tally.open_ends,
            is_sent_reliably: tally.reliable_frames > 0,
        }
    }

    pub fn has_frames(&self) -> bool {
        self.frames > 0
    }

    pub fn line(&self) -> String {
        let Self { link, packets_ok, packets_missing, bytes, channels, radio, .. } = self;
        let faults = console::faults(&[
            (self.packets_combined, "combined"),
            (self.packets_repaired, "repaired"),
            (self.packets_dropped, "dropped by the output"),
            (radio.overflows, "overflows"),
            (radio.gaps, "gaps"),
        ]);
        let faults = self.gain_db.map_or(faults.clone(), |gain| format!(", gain {gain}{faults}"));
        // It comes first, since a terminal cuts the line short, and a low SNR would invite more gain.
        let clipping = match self.clipped_share {
            share @ HARMFUL_SHARE.. => format!("{:.1}% clipping (lower the gain), ", 100.0 * share),
            _ => String::new(),
        };
        let (Some(snr), Some(cfo_hz), Some(mcs)) = (self.snr_db, self.cfo_hz, self.mcs) else {
            return format!("{link}: {clipping}no frame in {:.1} s{faults}", self.seconds);
        };
        let loss = 100.0 * *packets_missing as f64 / (packets_ok + packets_missing).max(1) as f64;
        format!(
            "{link}: {clipping}{packets_ok} packets, {bytes} bytes, goodput {}, loss {loss:.1}% ({packets_missing}), SNR {snr}, offset {:+} Hz, channels {channels}, {mcs}{faults}",
            console::bit_rate(self.goodput_bps),
            cfo_hz.round() as i64,
        )
    }

    /// What is wrong, if anything, with the flags that mend it.
    pub fn diagnosis(&self) -> Option<String> {
        let diagnosis = self.findings.diagnosis.as_ref()?;
        Some(match diagnosis.flags.join(" ") {
            flags if flags.is_empty() => diagnosis.message.clone(),
            flags => format!("{}; try {flags}", diagnosis.message),
        })
    }

    pub fn other_link(&self) -> Option<String> {
        let OtherLink { link, snr_db, is_cleaner, .. } = self.findings.other_link?;
        let (own, own_snr) = (self.link, self.snr_db?);
        let better = if is_cleaner { "cleaner" } else { "stronger" };
        Some(format!(
            "the other link, {link}, is there too and is {better}: its SNR is {snr_db}, and that of {own} is {own_snr} (--link {link} receives it)"
        ))
    }

    pub fn joined_streams(&self) -> Option<String> {
        let streams = self.streams;
        (streams > 1).then(|| {
            format!("the transmitter started again, so the output has taken more than one stream: {streams} streams, end to end (--once stops after the first whole one)")
        })
    }

    /// What did not reach the output, if anything. An output `is_joined` if it runs the packets together.
    pub fn losses(&self, is_joined: bool) -> Option<String> {
        let (missing, sent) = (self.packets_missing, self.packets_ok + self.packets_missing);
        let faults = console::faults(&[
            (self.packets_failed, "failed their CRC"),
            (self.pattern_errors, "were not the test pattern"),
            (self.packets_dropped, "more were dropped by the output"),
        ]);
        let open_end =
            if self.open_ends > 0 { "; a stream broke off before its end, so there may be more" } else { "" };
        let gaps = self.gaps(is_joined).unwrap_or_default();
        (missing + self.packets_dropped > 0)
            .then(|| format!("{missing} of {sent} packets are missing{faults}{open_end}{gaps}"))
    }

    /// The bytes that a file lacks, and what that does to the output.
    fn gaps(&self, is_joined: bool) -> Option<String> {
        let [first_gap, _] = *self.missing_ranges.first()?;
        let shown =
            self.missing_ranges.iter().take(RANGES_SHOWN).map(|[start, end]| format!("{start}-{}", end - 1));
        let unlisted = self.missing_ranges.len().saturating_sub(RANGES_SHOWN) as u64;
        let more = console::faults(&[(unlisted, "more ranges (--json lists them)")]);
        let effect = match (is_joined, first_gap < self.bytes) {
            (false, _) => String::new(),
            (true, false) => ", so the output is cut short".to_owned(),
            (true, true) => format!(
                "; the gaps are closed up, so every byte of the output from {first_gap} on is misplaced"
            ),
        };
        Some(format!("; the file lacks bytes {}{more}{effect}", shown.collect::<Vec<_>>().join(", ")))
    }
}
