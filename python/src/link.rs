//! What both ends of a link must agree on.

use anyhow::{Result, ensure};
use ncofdm::phy::{Shaping, SyncMode, Waveform};
use ncofdm::radio::convert::{Downconversion, at_modem_rate};
use ncofdm::radio::{Coverage, limits};
use ncofdm::spectrum::{ChannelMask, Link};
use serde::Deserialize;

#[derive(Deserialize)]
pub struct LinkSettings {
    link: Link,
    sync: Option<SyncMode>,
    shaping: Shaping,
    window: Option<ChannelMask>,
    bandwidth: f64,
    pub rate: Option<f64>,
    offset: f64,
    invert: bool,
}

impl LinkSettings {
    fn waveform(&self) -> Result<Waveform> {
        let (least, most) = limits::BANDWIDTH_HZ.into_inner();
        ensure!((least..=most).contains(&self.bandwidth), "bandwidth must be from {least} to {most} Hz");
        let waveform =
            Waveform::new(self.link).with_shaping(self.shaping).with_rates(self.bandwidth, self.bandwidth)?;
        let waveform = self.sync.map_or(Ok(waveform), |sync| waveform.with_sync(sync))?;
        Ok(self.window.map_or(Ok(waveform), |window| waveform.with_window(window))?)
    }

    /// The rate of samples that do not say theirs.
    pub fn rate_hz(&self) -> Result<f64> {
        Ok(self.rate.unwrap_or(Coverage::of(&self.waveform()?).usual_rate_hz))
    }

    /// The modem's waveform for samples at `rate_hz`, and where the signal lies in them.
    pub fn at(&self, rate_hz: f64) -> Result<(Waveform, Downconversion)> {
        let (least, most) = limits::RATE_HZ.into_inner();
        ensure!((least..=most).contains(&rate_hz), "rate must be from {least} to {most} Hz");
        ensure!(self.offset.abs() <= rate_hz / 2.0, "offset lies outside the samples' band");
        Ok((
            at_modem_rate(self.waveform()?, rate_hz)?,
            Downconversion { invert: self.invert, offset_hz: self.offset },
        ))
    }
}
