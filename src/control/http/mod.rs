//! The control loop over HTTP and JSON.

mod access;
mod client;
mod routes;
mod server;

pub use access::Token;
pub use client::{Client, TIMEOUT};
pub use routes::{Failure, parse_body, routes};
pub use server::{Server, parse_address};

/// Where an allocator listens unless told otherwise.
pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7470";
/// The largest request or answer, in bytes.
pub const BODY_LIMIT: usize = 64 << 10;
