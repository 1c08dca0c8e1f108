//! The allocator against proven optima, brute force and HiGHS, and `ncofdm allocate` as users run it.

mod command;
mod exactness;
mod spreadsheets;

use std::path::{Path, PathBuf};

use proptest::test_runner::{Config, RngSeed};

fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/allocator").join(name)
}

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() }
}
