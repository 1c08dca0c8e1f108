//! The two air formats, which differ in where a frame's preamble and header ride.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Mcs;
use crate::spectrum::Link;

/// Where a frame's preamble and header ride.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SyncMode {
    /// Air format 1: on the link's sync band, at an edge of the band. Only L1 and L2 have one.
    #[default]
    Edge,
    /// Air format 2: on the frame's own channels. The link radiates nowhere else.
    InBand,
}

impl SyncMode {
    /// What `link` uses unless it is told otherwise.
    pub fn default_for(link: Link) -> Self {
        if Link::ALL.contains(&link) { Self::Edge } else { Self::InBand }
    }

    /// The number of its air format.
    pub fn version(self) -> u8 {
        self as u8 + 1
    }

    /// The schemes that it has, slowest first.
    pub fn schemes(self) -> &'static [Mcs] {
        match self {
            Self::Edge => Mcs::ALL,
            Self::InBand => Mcs::EVERY,
        }
    }
}

impl fmt::Display for SyncMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Edge => "edge",
            Self::InBand => "inband",
        })
    }
}

/// A name that is not a [`SyncMode`]'s.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown sync {0:?}: choose edge or inband")]
pub struct ParseSyncModeError(String);

impl FromStr for SyncMode {
    type Err = ParseSyncModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |mode: &Self| mode.to_string().eq_ignore_ascii_case(&text.trim().replace('-', ""));
        [Self::Edge, Self::InBand].into_iter().find(named).ok_or_else(|| ParseSyncModeError(text.to_owned()))
    }
}
