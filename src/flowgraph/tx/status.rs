//! What a transmitter has done so far.

use std::collections::VecDeque;

use super::Tuning;
use crate::control::messages::SentCounters;
use crate::mac::{QueueCounts, SentCounts};
use crate::radio::StreamHealth;
use crate::spectrum::ChannelMask;

/// Changes of mask remembered. Far fewer can be queued at once.
const MASK_HISTORY: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct TxStatus {
    pub sent: SentCounts,
    /// Of the input.
    pub queue: QueueCounts,
    /// Samples that the radio has taken, at the waveform's rate.
    pub samples: u64,
    /// How many that will be in the end, from when the radio comes to the last frame.
    pub length: Option<u64>,
    /// What the next frame will be sent with.
    pub tuning: Tuning,
    /// What the last frame was sent with.
    pub last_sent: Option<Tuning>,
    pub health: StreamHealth,
    /// Whether it gave up for want of channels.
    pub is_stranded: bool,
    /// Whether the last frame has been made.
    pub has_ended: bool,
    /// Recent masks, each with the position of its last sample.
    masks: VecDeque<(ChannelMask, u64)>,
}

impl TxStatus {
    pub(super) fn new(tuning: Tuning) -> Self {
        Self { tuning, ..Self::default() }
    }

    pub fn counters(&self) -> SentCounters {
        SentCounters {
            repeats: self.sent.repeats,
            packets_queued: self.queue.passed,
            queued_microseconds: (1e6 * self.queue.waited_seconds) as u64,
        }
    }

    /// Notes that a frame lasts until sample `end`.
    pub(super) fn note_frame(&mut self, tuning: Tuning, end: u64) {
        self.last_sent = Some(tuning);
        self.masks.pop_back_if(|(mask, _)| *mask == tuning.channels);
        self.masks.push_back((tuning.channels, end));
        if self.masks.len() > MASK_HISTORY {
            self.masks.pop_front();
        }
    }

    /// Every channel that may yet be radiated on, once the first `radiated` samples have left the antenna.
    pub fn holding(&self, radiated: u64) -> ChannelMask {
        let queued = self.masks.iter().filter(|(_, end)| *end > radiated);
        queued.fold(self.tuning.channels, |held, (mask, _)| held | *mask)
    }
}
