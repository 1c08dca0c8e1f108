//! The control loop: sensing reports in, masks and MCSs out.
//!
//! ```text
//! at each receiver   Observer (sensing)   frames and the sensor's measurements -> reports
//! in the allocator   estimator            reports -> each channel's level, uncertainty and lifetime
//!                    forecast             those, and any masks -> each link's goodput
//!                    planner, decision    proposals -> the masks that pay
//!                    Coordinator          masks -> grants, so that two links never hold one channel
//!                    adaptation           frames -> each link's MCS
//! ```
//!
//! Nodes reach the allocator through a [`Port`]: in the same process, or over HTTP.

mod adaptation;
mod advisor;
mod air_estimate;
mod claims;
mod coordinator;
mod decision;
mod estimator;
mod forecast;
mod grant_log;
pub mod http;
mod hub;
pub mod information;
mod leakage;
mod lifecycle;
mod link_record;
mod margins;
pub mod messages;
mod outcomes;
mod outer_loop;
mod planner;
pub mod policy;
mod sensing;
mod session;
mod settling;
mod sounding;
pub mod state;
pub mod thresholds;

pub use advisor::Advisor;
pub use coordinator::Coordinator;
pub use hub::{Hub, MOST_EXCHANGES, Port, Report};
pub use messages::Refusal;
pub use sensing::Observer;
