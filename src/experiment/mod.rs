//! Experiment files, emulated runs and their records, sweeps of them, and error-rate sweeps.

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
mod run;
mod settings;
pub mod sweep;

pub use emulation::{Emulation, STEP_SECONDS};
pub use file::{BUILT_IN, Experiment, LinkPlan, Phase, WindowRule};
pub use network::Network;
pub use recorder::Recorder;
pub use run::Run;
pub use settings::Setting;
