//! `GET /v1/dashboard`: what the page must know that is not in the allocator's state.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;

use crate::allocator::Guard;
use crate::spectrum::{Channel, ChannelMask, Link};

/// Who serves the page, which decides the controls that it offers.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Emulation,
    Allocator,
    Receiver,
}

/// An interferer that the user can drag.
#[derive(Clone, Debug, Serialize)]
pub struct Handle {
    /// Its position in the scene; `None` for one that will be added when it is first used.
    pub index: Option<usize>,
    pub name: String,
    pub channels: ChannelMask,
    pub on: bool,
}

#[derive(Clone, Debug, Serialize)]
pub struct Setting {
    role: Role,
    name: String,
    /// An allocator is not told the bandwidth of its nodes.
    bandwidth_hz: Option<f64>,
    /// The subcarriers of each channel and of each sync band.
    channels: Vec<Range<i32>>,
    sync_bands: BTreeMap<Link, Range<i32>>,
    guard_modes: &'static [Guard],
    pub phase: Option<String>,
    pub interferers: Vec<Handle>,
}

impl Setting {
    pub fn new(role: Role, name: &str, bandwidth_hz: Option<f64>) -> Self {
        Self {
            role,
            name: name.to_owned(),
            bandwidth_hz,
            channels: Channel::all().map(Channel::subcarriers).collect(),
            sync_bands: Link::ALL.iter().map(|&link| (link, link.sync_band().subcarriers())).collect(),
            guard_modes: Guard::ALL,
            phase: None,
            interferers: Vec::new(),
        }
    }
}
