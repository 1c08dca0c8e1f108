//! What a node says of a link that it sends, while it runs and at the end.

use anyhow::{Result, ensure};
use serde::Serialize;

use crate::cli::console;
use crate::flowgraph::tx::{Tuning, TxStatus};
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
    kernels: &'static str,
    radio: StreamHealth,
}

impl Summary {
    pub fn of(status: &TxStatus, waveform: &Waveform, rate_hz: f64) -> Self {
        let seconds = status.samples as f64 / waveform.sample_rate_hz();
        let Tuning { channels, mcs } = status.last_sent.unwrap_or(status.tuning);
        Self {
            link: waveform.link(),
            packets: status.packets,
            bytes: status.bytes,
            samples: (seconds * rate_hz - 1e-3).ceil().max(0.0) as u64,
            seconds,
            air_rate_bps: if seconds > 0.0 { 8.0 * status.bytes as f64 / seconds } else { 0.0 },
            channels,
            mcs,
            packets_dropped: status.dropped,
            kernels: waveform.isa().name(),
            radio: status.health,
        }
    }

    pub fn line(&self) -> String {
        let Self { link, packets, bytes, seconds, channels, mcs, .. } = self;
        let rate = console::bit_rate(self.air_rate_bps);
        let faults =
            console::faults(&[(self.packets_dropped, "dropped"), (self.radio.underruns, "underruns")]);
        format!(
            "{link}: sent {packets} packets, {bytes} bytes in {seconds:.2} s, {rate}, channels {channels}, {mcs}{faults}"
        )
    }
}

/// Warns of what a link left unsent, or fails.
pub fn judge(status: &TxStatus, is_transfer: bool, prefix: &str) -> Result<()> {
    let TxStatus { stranded, dropped, .. } = *status;
    ensure!(
        status.last_sent.is_some(),
        "{prefix}nothing was sent, because the allocator granted no channels"
    );
    ensure!(
        stranded == 0,
        "{prefix}{stranded} packets were never sent, because the allocator took the link's channels away"
    );
    if is_transfer && !status.is_whole {
        log::warn!("{prefix}stopped before the end of the input");
    }
    if dropped > 0 {
        log::warn!("{prefix}{dropped} packets were dropped before they could be sent");
    }
    Ok(())
}
