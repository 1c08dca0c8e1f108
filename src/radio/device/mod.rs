//! Hardware radios, whichever library drives them.
//!
//! A driver (`usrp` or `soapy`) implements the traits in [`driver`] and decides nothing.
//! Everything else is here, once:
//!
//! ```text
//! spec, family       which radio is meant, and what is known of its kind without opening it
//! lock               keeps other processes off it
//! plan, setup        choose the rate and the LO offset; check, set and read back each setting
//! radio, worker      the open device that both directions share, and the threads that call into it
//! source, receive    the reader's side and the loop of the receive direction; gain steps it
//! sink, transmit     the writer's side and the loop of the transmit direction
//! open               puts these together
//! ```

mod description;
pub mod driver;
mod family;
mod gain;
mod lock;
mod open;
mod plan;
mod radio;
mod ranges;
mod receive;
mod setup;
mod sink;
mod source;
mod spec;
mod terminate_handler;
#[cfg(test)]
mod tests;
mod transmit;
mod worker;

pub use description::{Description, DeviceError, Warning};
pub use family::{Duplex, Family};
pub use open::{driver_version, open_both, open_sink, open_source, prepare_environment};
pub use ranges::Ranges;
pub use spec::{Arguments, DeviceSpec, Driver};
