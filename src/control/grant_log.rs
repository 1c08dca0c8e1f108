//! The grants that may still be on their way to a transmitter.
//!
//! A transmitter reports again before its last report is answered, so what it says it holds leaves out the
//! grants that cross its report. Their channels must stay reserved all the same.

use super::messages::TransmitterReport;
use crate::spectrum::{CHANNELS, Channel, ChannelMask};

/// For each channel, the sequence number of the last report whose answer granted it.
#[derive(Clone, Debug, Default)]
pub struct GrantLog([u64; CHANNELS]);

impl GrantLog {
    /// Notes that `report` is answered with `channels`.
    pub fn note(&mut self, report: &TransmitterReport, channels: ChannelMask) {
        channels.iter().for_each(|channel| self.0[channel.index()] = report.sender.sequence);
    }

    /// The channels of the grants that the sender of `report` may yet obey.
    pub fn under_way(&self, report: &TransmitterReport) -> ChannelMask {
        let is_later =
            |channel: &Channel| report.obeyed.is_some_and(|obeyed| self.0[channel.index()] > obeyed);
        Channel::all().filter(is_later).collect()
    }
}
