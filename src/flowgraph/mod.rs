//! Nodes, and their transmit and receive flowgraphs. Each block is a thin wrapper round a kernel from `phy`, a
//! radio or a traffic endpoint.

pub mod agent;
mod node;
mod reliable;
pub mod reporting;
mod runtime;
pub mod rx;
mod stream_item;
pub mod tx;

pub use node::Node;
pub use reliable::Reliable;
pub use runtime::{Shared, isolate_runtime};
