//! Rates in, channel sets out: the max-min allocator of Kumbhkar et al. (arXiv 1505.00463, section III).
//!
//! A [`Problem`] holds the rate that each link would get on each channel. [`Problem::solve`] gives
//! each channel to at most one link so that the poorest link is as well off as it can be, then the
//! next poorest, and so on. Links are indexed from 0, in the order of their rows. Channels are
//! numbered from 1.
//!
//! ```
//! use ncofdm::allocator::{Budget, Guard, Problem};
//!
//! let rates = vec![vec![9.0, 8.0, 1.0, 1.0, 2.0], vec![1.0, 2.0, 3.0, 7.0, 8.0]];
//! let allocation = Problem::new(rates)?.with_span(2)?.with_guard(Guard::Joint).solve(Budget::default());
//! assert_eq!(allocation.channels(0), [1, 2]);
//! assert_eq!(allocation.guard_channels(), [3]);
//! assert_eq!(allocation.min_rate(), 15.0);
//! assert!(allocation.is_optimal());
//! # Ok::<(), ncofdm::allocator::ProblemError>(())
//! ```

mod allocation;
mod budget;
mod guard;
mod lp;
pub mod model;
mod problem;
mod solver;

pub use allocation::{Allocation, Shortfall};
pub use budget::Budget;
pub use guard::{Guard, ParseGuardError};
pub use problem::{MAX_CHANNELS, MAX_LINKS, MAX_RATE, Problem, ProblemError};

/// The link that holds each channel, lowest channel first.
type Owners = Vec<Option<usize>>;
