//! The ARQ that a node's two flowgraphs share, for one link that it sends and one that it hears.

use std::sync::Arc;

use tokio::sync::Notify;

use super::runtime::{Clock, Shared};
use crate::mac::arq::{Endpoint, Progress, Settings};
use crate::mac::{Outgoing, Sender, SentCounts, Supply, Turn};
use crate::phy::Mcs;

#[derive(Clone)]
pub struct Reliable {
    pub(super) endpoint: Shared<Endpoint>,
    /// Wakes the transmitter.
    pub(super) bell: Arc<Notify>,
    pub(super) clock: Clock,
}

impl Reliable {
    /// Its time starts now.
    pub fn new(settings: Settings, lockstep: bool) -> Self {
        Self {
            endpoint: Shared::new(Endpoint::new(settings)),
            bell: Arc::default(),
            clock: Clock::new(lockstep),
        }
    }

    /// In lockstep nothing times out.
    pub fn progress(&self) -> Progress {
        self.endpoint.lock().progress(self.clock.seconds(0.0))
    }
}

impl Sender for Reliable {
    fn next_frame(&mut self, turn: Turn, input: &mut dyn FnMut() -> Supply) -> Option<Outgoing> {
        self.endpoint.lock().next_frame(turn, input)
    }

    fn deadline(&self) -> f64 {
        self.endpoint.lock().deadline()
    }

    fn stop(&mut self) {
        self.endpoint.lock().stop();
    }

    fn has_ended(&self) -> bool {
        self.endpoint.lock().has_ended()
    }

    fn counts(&self) -> SentCounts {
        self.endpoint.lock().counts()
    }

    fn mcs(&self, seconds: f64) -> Option<Mcs> {
        self.endpoint.lock().mcs(seconds)
    }
}
