//! Virtual USRP N210s with SBX daughterboards, on loopback addresses, joined by the emulated air.
//!
//! They speak the N210's UDP protocol, so an unmodified libuhd opens them. A [`Device`] is a state machine
//! that knows no sockets; the [`Server`] moves its packets and keeps time.

mod converter;
mod device;
mod fault;
mod file;
mod filters;
mod medium;
mod mixer;
mod receive;
mod registers;
mod server;
mod socket;
mod stray;
#[cfg(test)]
mod tests;
mod transmit;
pub mod wire;

use std::time::Duration;

pub use self::device::{Device, exercise};
pub use self::fault::{Fault, FaultKind};
pub use self::file::AirFile;
pub use self::server::{RadioReport, Report, Server};

/// The rate of the device's clock. Sample rates are whole fractions of it.
const TICKS_PER_SECOND: f64 = 100e6;

/// How the air is run.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The width of the 128 subcarriers that the scene's levels and channels refer to.
    pub bandwidth_hz: f64,
    pub seed: u64,
    /// How long the air stands still for a late transmitter before it counts an underflow.
    pub patience: Duration,
}
