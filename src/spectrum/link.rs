//! Links and their sync bands.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Channel, ChannelMask, SYNC_WIDTH};

/// The eight subcarriers that carry one link's preamble and header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SyncBand {
    first: i32,
}

impl SyncBand {
    /// Its subcarriers, lowest first.
    pub fn subcarriers(self) -> Range<i32> {
        self.first..self.first + SYNC_WIDTH as i32
    }

    /// The data channels that overlap or touch it, which other links must stay off.
    pub fn neighbours(self) -> ChannelMask {
        let band = self.subcarriers();
        Channel::all()
            .filter(|channel| {
                let own = channel.subcarriers();
                own.start <= band.end && band.start <= own.end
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
}

impl Link {
    /// Every link, in order.
    pub const ALL: &'static [Link] = &[Link::L1, Link::L2];

    /// Its position in [`Link::ALL`].
    pub fn index(self) -> usize {
        self as usize
    }

    /// Where its preamble and header are sent.
    pub fn sync_band(self) -> SyncBand {
        let first = match self {
            Link::L1 => -64,
            Link::L2 => 56,
        };
        SyncBand { first }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("L{}", self.index() + 1))
    }
}

/// A name that is not a link's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown link {0:?}: the links are L1 and L2")]
pub struct ParseLinkError(String);

impl FromStr for Link {
    type Err = ParseLinkError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |link: &&Link| link.to_string().eq_ignore_ascii_case(text.trim());
        Link::ALL.iter().find(named).copied().ok_or_else(|| ParseLinkError(text.to_owned()))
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
