//! How a link's power spreads to channels that are not its own.
//!
//! The band is cut into channel-wide groups of subcarriers: two for each sync band, and the 28 channels
//! between them. A link that arrives with the power `P(g)` on each of its groups `g` puts
//! `sum over g of P(g) K(|g - h|)` on any other group `h`, where the kernel `K` is [`Sensor::leakage`].
//!
//! [`Sensor::leakage`]: crate::phy::kernels::Sensor::leakage

use std::ops::Range;

use crate::spectrum::{CHANNEL_WIDTH, Channel, ChannelMask, Link, SUBCARRIERS, column};

pub const GROUPS: usize = SUBCARRIERS / CHANNEL_WIDTH;

pub fn group_of(channel: Channel) -> usize {
    column(channel.subcarriers().start) / CHANNEL_WIDTH
}

/// The groups of the sync band of `link`, which has none if it is among those `in_band`.
pub fn sync_groups(link: Link, in_band: &[Link]) -> Range<usize> {
    if in_band.contains(&link) {
        return 0..0;
    }
    let subcarriers = link.sync_band().subcarriers();
    column(subcarriers.start) / CHANNEL_WIDTH..column(subcarriers.end) / CHANNEL_WIDTH
}

/// Adds to `powers` what a link leaks while it sends on `channels` and its `sync_groups`, with `sent(group)` on each of its groups.
pub fn add_leakage(
    powers: &mut [f64; GROUPS],
    sync_groups: Range<usize>,
    channels: ChannelMask,
    kernel: &[f64; GROUPS],
    sent: impl Fn(usize) -> f64,
) {
    if channels.is_empty() {
        return;
    }
    let sources: Vec<_> =
        channels.iter().map(group_of).chain(sync_groups).map(|group| (group, sent(group))).collect();
    for (group, power) in powers.iter_mut().enumerate() {
        if sources.iter().all(|&(source, _)| source != group) {
            *power += sources.iter().map(|(source, sent)| sent * kernel[source.abs_diff(group)]).sum::<f64>();
        }
    }
}
