//! Experiment files, emulated runs and their records, and error-rate sweeps.

mod air_node;
mod antenna;
pub mod ber;
mod emulation;
mod file;
pub mod model;
mod network;
pub mod phase_routes;
pub mod record;
mod recorder;

pub use emulation::{Emulation, STEP_SECONDS};
pub use file::{BUILT_IN, Experiment, LinkPlan, Phase, WindowRule};
pub use network::Network;
pub use recorder::Recorder;
