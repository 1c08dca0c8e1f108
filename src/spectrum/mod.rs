//! The subcarrier plan: the one place that knows which subcarrier is what.
//!
//! 128 subcarriers, numbered -64..=63. Data channel `m` (1..=28) is subcarriers `4m-60..=4m-57`.
//! The eight subcarriers at each edge are the sync bands of links L1 (low) and L2 (high).

mod channel;
mod decibels;
mod link;

pub use channel::{Channel, ChannelMask, ParseMaskError};
pub use decibels::Decibels;
pub use link::{Link, ParseLinkError, SyncBand};

/// Subcarriers across the whole bandwidth.
pub const SUBCARRIERS: usize = 128;
/// Data channels.
pub const CHANNELS: usize = 28;
/// Subcarriers in one data channel.
pub const CHANNEL_WIDTH: usize = 4;
/// Subcarriers in one sync band.
pub const SYNC_WIDTH: usize = 8;
/// The bandwidth that the 128 subcarriers cover unless it is scaled.
pub const DEFAULT_BANDWIDTH_HZ: f64 = 1e6;
/// The carrier frequency unless another is given.
pub const DEFAULT_CARRIER_HZ: f64 = 1.5e9;

/// The position of `subcarrier` in an array that holds subcarriers -64..=63 in order.
pub(crate) const fn column(subcarrier: i32) -> usize {
    (subcarrier + SUBCARRIERS as i32 / 2) as usize
}
