//! Air format 2. It must withstand all that format 1 does, so those tests are run again here.

#![allow(clippy::duplicate_mod)]

mod commands;
#[path = "../field_faults.rs"]
mod field_faults;
mod frames;
#[path = "../moving_air.rs"]
mod moving_air;
#[path = "../signal.rs"]
mod signal;
#[path = "../spectrum.rs"]
mod spectrum;

const SYNC: ncofdm::phy::SyncMode = ncofdm::phy::SyncMode::InBand;
