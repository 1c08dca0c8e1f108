//! What a node says of a link that it sends, while it runs and at the end.

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::cli::console;
use crate::flowgraph::tx::{Tuning, TxStatus};
use crate::mac::arq::DATAGRAM_SECONDS;
use crate::phy::{Mcs, Waveform};
use crate::radio::StreamHealth;
use crate::spectrum::{ChannelMask, Link};

#[derive(Serialize)]
pub struct Summary {
    link: Link,
    packets: u64,
    bytes: u64,
    /// At the radio's rate.
    samples: u64,
    seconds: f64,
    air_rate_bps: f64,
    channels: ChannelMask,
    mcs: Mcs,
    packets_dropped: u64,
    repeats: u64,
    repair_packets: u64,
    packets_given_up: u64,
    /// On a reliable link.
    bytes_acknowledged: Option<u64>,
    round_trip_ms: Option<f64>,
    /// The mean, of datagrams.
    queue_delay_ms: Option<f64>,
    kernels: &'static str,
    radio: StreamHealth,
}

impl Summary {
    pub fn of(status: &TxStatus, waveform: &Waveform, rate_hz: f64) -> Self {
        let seconds = status.samples as f64 / waveform.sample_rate_hz();
        let Tuning { channels, mcs } = status.last_sent.unwrap_or(status.tuning);
        let sent = status.sent;
        Self {
            link: waveform.link(),
            packets: sent.packets,
            bytes: sent.bytes,
            samples: (seconds * rate_hz - 1e-3).ceil().max(0.0) as u64,
            seconds,
            air_rate_bps: if seconds > 0.0 { 8.0 * sent.bytes as f64 / seconds } else { 0.0 },
            channels,
            mcs,
            packets_dropped: status.queue.dropped,
            repeats: sent.repeats,
            repair_packets: sent.repair_packets,
            packets_given_up: sent.given_up,
            bytes_acknowledged: sent.acknowledged_bytes,
            round_trip_ms: sent.round_trip_seconds.map(|seconds| 1e3 * seconds),
            queue_delay_ms: status.counters().queue_delay_ms(),
            kernels: waveform.isa().name(),
            radio: status.health,
        }
    }

    pub fn line(&self) -> String {
        let Self { link, packets, bytes, seconds, channels, mcs, .. } = self;
        let rate = console::bit_rate(self.air_rate_bps);
        let faults = console::faults(&[
            (self.repair_packets, "repair packets"),
            (self.bytes_acknowledged.unwrap_or(0), "bytes acknowledged"),
            (self.repeats, "repeats"),
            (self.packets_given_up, "given up"),
            (self.packets_dropped, "dropped"),
            (self.radio.underruns, "underruns"),
        ]);
        let delay = self.queue_delay_ms.map_or(String::new(), |delay| format!(", queue delay {delay:.1} ms"));
        format!(
            "{link}: sent {packets} packets, {bytes} bytes in {seconds:.2} s, {rate}, channels {channels}, {mcs}{delay}{faults}"
        )
    }
}

/// Warns of what a link left unsent, or fails.
pub fn judge(status: &TxStatus, is_transfer: bool, prefix: &str) -> Result<()> {
    let (dropped, given_up) = (status.queue.dropped, status.sent.given_up);
    ensure!(
        status.last_sent.is_some(),
        "{prefix}nothing was sent, because the allocator granted no channels"
    );
    if is_transfer && !status.sent.is_whole {
        ensure!(
            !status.is_stranded,
            "{prefix}the rest of the input was never sent, because the allocator took the link's channels away"
        );
        log::warn!("{prefix}stopped before the end of the input");
    }
    if given_up > 0 {
        log::warn!(
            "{prefix}{given_up} datagrams were given up, with no acknowledgement after {DATAGRAM_SECONDS} s"
        );
    }
    if dropped > 0 {
        log::warn!("{prefix}{dropped} packets were dropped before they could be sent");
    }
    Ok(())
}
