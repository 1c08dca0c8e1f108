//! Links and their sync bands.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Channel, ChannelMask, SYNC_WIDTH};

/// The eight subcarriers that carry one link's preamble and header in air format 1.
/// Only L1 and L2 have any.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SyncBand {
    first: i32,
    width: i32,
}

impl SyncBand {
    /// Its subcarriers, lowest first.
    pub fn subcarriers(self) -> Range<i32> {
        self.first..self.first + self.width
    }

    /// The data channels that overlap or touch it, which other links must stay off.
    pub fn neighbours(self) -> ChannelMask {
        let band = self.subcarriers();
        Channel::all()
            .filter(|channel| {
                let own = channel.subcarriers();
                !band.is_empty() && own.start <= band.end && band.start <= own.end
            })
            .collect()
    }
}

/// A transmitter and its receiver. The link decides the sync band and the PN sequences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Link {
    /// Sync band at the low edge.
    L1,
    /// Sync band at the high edge.
    L2,
    /// In-band sync only.
    L3,
    /// In-band sync only.
    L4,
    /// In-band sync only.
    L5,
    /// In-band sync only.
    L6,
    /// In-band sync only.
    L7,
    /// In-band sync only.
    L8,
}

impl Link {
    /// The links that have a sync band, and so can use either air format, in order.
    pub const ALL: &'static [Link] = &[Link::L1, Link::L2];
    /// Every link, in order.
    pub const EVERY: &'static [Link] =
        &[Link::L1, Link::L2, Link::L3, Link::L4, Link::L5, Link::L6, Link::L7, Link::L8];

    /// Its position in [`Link::EVERY`], and in [`Link::ALL`] if it is there.
    pub fn index(self) -> usize {
        self as usize
    }

    /// Where its preamble and header are sent in air format 1. It is empty for L3 to L8.
    pub fn sync_band(self) -> SyncBand {
        match self {
            Link::L1 => SyncBand { first: -64, width: SYNC_WIDTH as i32 },
            Link::L2 => SyncBand { first: 56, width: SYNC_WIDTH as i32 },
            _ => SyncBand { first: 0, width: 0 },
        }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("L{}", self.index() + 1))
    }
}

/// A name that is not a link's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown link {0:?}: the links are L1 to L8")]
pub struct ParseLinkError(String);

impl FromStr for Link {
    type Err = ParseLinkError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |link: &&Link| link.to_string().eq_ignore_ascii_case(text.trim());
        Link::EVERY.iter().find(named).copied().ok_or_else(|| ParseLinkError(text.to_owned()))
    }
}

impl From<Link> for String {
    fn from(link: Link) -> Self {
        link.to_string()
    }
}

impl TryFrom<String> for Link {
    type Error = ParseLinkError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_sync_band_touches_one_edge_channel() {
        assert_eq!(Link::L1.sync_band().neighbours().to_string(), "1");
        assert_eq!(Link::L2.sync_band().neighbours().to_string(), "28");
    }
}
