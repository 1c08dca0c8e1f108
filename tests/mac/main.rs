//! The link layer alone, with no samples and no clock.

mod arq;
mod queue;
mod repair;

use ncofdm::mac::Turn;
use ncofdm::phy::{Mcs, Waveform};
use ncofdm::spectrum::{ChannelMask, Link};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

fn random_bytes(length: usize, seed: u64) -> Vec<u8> {
    rng(seed).random_iter().take(length).collect()
}

fn turn(seconds: f64) -> Turn {
    Turn { seconds, waveform: Waveform::new(Link::L1), channels: ChannelMask::FULL, mcs: Mcs::Qpsk12 }
}
