//! Nodes: several links on one radio, both directions at once, gain control, and ZeroMQ.

mod agc;
mod experiments;
mod files;
#[path = "../netns/mod.rs"]
mod netns;
#[cfg(feature = "usrp")]
mod radios;
#[cfg(feature = "usrp")]
mod reliable;
#[path = "../shell/mod.rs"]
mod shell;
mod zeromq;

use rand::{RngExt, SeedableRng};

fn random_bytes(length: usize) -> Vec<u8> {
    rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(length as u64).random_iter().take(length).collect()
}
