//! The process at one end of a link: which it is, and whether it is in touch.

use super::messages::{Refusal, Sender};

/// A node that has not reported for this long is out of touch. It is a hundred reports, and more than two
/// of the HTTP client's timeouts.
pub const TIMEOUT_SECONDS: f64 = 1.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Session {
    last: Option<Sender>,
    /// When it last reported; `None` once it has left.
    seen_at: Option<f64>,
}

impl Session {
    pub fn is_open(&self, now: f64) -> bool {
        self.seen_at.is_some_and(|at| now - at <= TIMEOUT_SECONDS)
    }

    /// Accepts a report from `sender`, and says whether that is a new process.
    pub fn accept(&mut self, sender: Sender, now: f64) -> Result<bool, Refusal> {
        let is_new = match self.last {
            Some(last) if last.node == sender.node && sender.sequence <= last.sequence => {
                return Err(Refusal::Conflict(format!(
                    "report {} is stale: {} came before it",
                    sender.sequence, last.sequence
                )));
            }
            Some(last) if last.node == sender.node => false,
            _ if self.is_open(now) => {
                return Err(Refusal::Conflict("another node is already this end of the link".to_owned()));
            }
            _ => true,
        };
        self.last = Some(sender);
        self.seen_at = Some(now);
        Ok(is_new)
    }

    pub fn close(&mut self) {
        self.seen_at = None;
    }
}
