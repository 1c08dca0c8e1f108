//! Sources that hold their packets back: for a while, or for ever.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::{Offer, PacketSource};

/// The time between looks at a closed gate.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// A source that never has a packet and never ends.
pub struct IdleSource;

impl PacketSource for IdleSource {
    fn next(&mut self, _payload: &mut Vec<u8>, timeout: Duration) -> Result<Offer> {
        std::thread::sleep(timeout);
        Ok(Offer::Nothing)
    }
}

/// A file that gives nothing until a condition has held once, or a time has passed.
pub struct Gate<Condition> {
    source: Box<dyn PacketSource>,
    /// `None` once it is open.
    condition: Option<Condition>,
    deadline: Instant,
    warning: String,
}

impl<Condition: Fn() -> bool> Gate<Condition> {
    /// If the `timeout` is what opens it, the `warning` is logged.
    pub fn new(
        source: Box<dyn PacketSource>,
        condition: Condition,
        timeout: Duration,
        warning: String,
    ) -> Self {
        Self { source, condition: Some(condition), deadline: Instant::now() + timeout, warning }
    }
}

impl<Condition: Fn() -> bool + Send> PacketSource for Gate<Condition> {
    fn next(&mut self, payload: &mut Vec<u8>, timeout: Duration) -> Result<Offer> {
        if self.condition.as_ref().is_some_and(|condition| !condition()) {
            if Instant::now() < self.deadline {
                return IdleSource.next(payload, timeout.min(POLL_INTERVAL));
            }
            log::warn!("{}", self.warning);
        }
        self.condition = None;
        self.source.next(payload, timeout)
    }

    fn take_remainder(&mut self) -> Option<Vec<u8>> {
        self.source.take_remainder()
    }

    fn total_packets(&self) -> Option<u64> {
        self.source.total_packets()
    }
}
