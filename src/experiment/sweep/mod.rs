//! An experiment, run for each of some seeds and each combination of other values for some of its keys.
//!
//! The folder holds the sweep's definition, a run record for each run, and one table of them all. A run whose record
//! is complete is not made again, so a sweep that was killed goes on where it was.

mod plan;
mod runs;
mod table;

pub use plan::{Axis, MOST_RUNS, Plan, parse_seeds};
pub use runs::{Folder, PLAN_FILE};
pub use table::{Estimate, Outcome, TABLE_FILE};
