//! The link, from the PHY's kernels to the two binaries.

mod amplifier;
mod bad_input;
mod capture;
mod coexistence;
mod error_rates;
mod field_faults;
mod formats;
mod graphs;
mod inband;
mod moving_air;
#[path = "../netns/mod.rs"]
mod netns;
mod one_way;
mod parsers;
#[path = "../shell/mod.rs"]
mod shell;
mod signal;
mod spectrum;
mod transfer;

/// The air format of the tests here. `inband` runs some of them again with the other.
const SYNC: ncofdm::phy::SyncMode = ncofdm::phy::SyncMode::Edge;
