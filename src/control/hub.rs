//! One [`Coordinator`] and its clock, shared among threads.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use anyhow::Result;

use super::Coordinator;
use super::messages::{Grant, Plan, ReceiverReport, TransmitterReport};
use super::state::State;
use crate::spectrum::Link;

/// The most reports of one node that await their answers. Four cover a round trip of 40 ms, and each that is
/// lost keeps its place until it times out.
pub const MOST_EXCHANGES: usize = 16;

/// A node's way to the allocator.
pub trait Port: Send + Sync {
    fn transmitter(&self, link: Link, report: &TransmitterReport) -> Result<Grant>;
    fn receiver(&self, link: Link, report: &ReceiverReport) -> Result<Plan>;
}

/// What either end of a link sends through a [`Port`].
pub trait Report: Send + 'static {
    type Answer: Send;

    fn sequence(&self) -> u64;
    fn post(&self, link: Link, port: &dyn Port) -> Result<Self::Answer>;
}

impl Report for TransmitterReport {
    type Answer = Grant;

    fn sequence(&self) -> u64 {
        self.sender.sequence
    }

    fn post(&self, link: Link, port: &dyn Port) -> Result<Grant> {
        port.transmitter(link, self)
    }
}

impl Report for ReceiverReport {
    type Answer = Plan;

    fn sequence(&self) -> u64 {
        self.sender.sequence
    }

    fn post(&self, link: Link, port: &dyn Port) -> Result<Plan> {
        port.receiver(link, self)
    }
}

enum Clock {
    Wall(Instant),
    /// Seconds of emulated air.
    Air(f64),
}

#[derive(Clone)]
pub struct Hub(Arc<Mutex<(Coordinator, Clock)>>);

impl Hub {
    /// A hub whose time starts now and runs by itself.
    pub fn on_wall_clock(coordinator: Coordinator) -> Self {
        Self(Arc::new(Mutex::new((coordinator, Clock::Wall(Instant::now())))))
    }

    /// A hub whose time moves only by [`Hub::set_air_time`].
    pub fn on_air_time(coordinator: Coordinator) -> Self {
        Self(Arc::new(Mutex::new((coordinator, Clock::Air(0.0)))))
    }

    pub fn set_air_time(&self, seconds: f64) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).1 = Clock::Air(seconds);
    }

    /// Runs `action` on the coordinator and the present time.
    pub fn with<T>(&self, action: impl FnOnce(&mut Coordinator, f64) -> T) -> T {
        let (coordinator, clock) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let now = match clock {
            Clock::Wall(start) => start.elapsed().as_secs_f64(),
            Clock::Air(seconds) => *seconds,
        };
        action(coordinator, now)
    }

    /// The state, with silent nodes and an operator's last change accounted for.
    pub fn state(&self) -> State {
        self.with(|coordinator, now| {
            coordinator.tick(now);
            coordinator.state(now)
        })
    }
}

impl Port for Hub {
    fn transmitter(&self, link: Link, report: &TransmitterReport) -> Result<Grant> {
        Ok(self.with(|coordinator, now| coordinator.transmitter(link, report, now))?)
    }

    fn receiver(&self, link: Link, report: &ReceiverReport) -> Result<Plan> {
        Ok(self.with(|coordinator, now| coordinator.receiver(link, report, now))?)
    }
}
