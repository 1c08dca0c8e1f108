//! The devices and the air between them, driven by packets but without sockets.

mod bench;
mod protocol;
mod signal;
