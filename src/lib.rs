//! A real-time NC-OFDM transceiver with a max-min spectrum allocator.
//!
//! The supported library API is three modules, none of which does I/O or needs a runtime:
//!
//! - [`spectrum`]: channels, masks, links and the subcarrier plan;
//! - [`allocator`]: rates in, channel sets out;
//! - [`phy`]: packets to samples and back.
//!
//! The modules hidden from this documentation exist for the crate's own binaries, tests and
//! benchmarks. They are not part of the API and may change in any release.

pub mod allocator;
pub mod phy;
pub mod spectrum;

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod control;
#[doc(hidden)]
pub mod document;
#[doc(hidden)]
pub mod error;
#[doc(hidden)]
pub mod experiment;
#[doc(hidden)]
pub mod flowgraph;
#[doc(hidden)]
pub mod radio;
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod traffic;

pub use num_complex::Complex32;
