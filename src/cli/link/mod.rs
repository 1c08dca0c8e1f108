//! `ncofdm node`, and `ncofdm-tx` and `ncofdm-rx`, which are nodes with one link.
//!
//! Each command only turns its flags into a [`sending::Sending`] and a [`hearing::Hearing`], which [`run`] runs.

mod hearing;
mod membership;
pub mod node;
mod per_link;
pub mod reading;
mod reliability;
mod run;
pub mod rx;
mod rx_summary;
mod sending;
mod setup;
pub mod tx;
mod tx_summary;
