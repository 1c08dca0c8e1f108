//! The transmit and receive flowgraphs. Each block is a thin wrapper round a kernel from `phy`, a
//! radio or a traffic endpoint.

pub mod agent;
mod parcel;
mod runtime;
pub mod rx;
pub mod tx;

pub use runtime::{Shared, isolate_runtime};
