//! Data channels and sets of them.

use std::fmt;
use std::ops::{BitAnd, BitOr, Not, Range, Sub};
use std::str::FromStr;

use serde::de::{self, Deserializer, SeqAccess, Visitor};
use serde::{Deserialize, Serialize, Serializer};

use super::{CHANNEL_WIDTH, CHANNELS};

/// One of the 28 data channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Channel(u8);

impl Channel {
    /// Channel `number`, counted from 1, if there is one.
    pub fn new(number: usize) -> Option<Self> {
        (1..=CHANNELS).contains(&number).then_some(Self(number as u8))
    }

    /// Every channel, lowest first.
    pub fn all() -> impl DoubleEndedIterator<Item = Channel> + Clone {
        (1..=CHANNELS as u8).map(Self)
    }

    /// Its number, counted from 1.
    pub fn number(self) -> usize {
        self.0.into()
    }

    /// Its position in a per-channel array, counted from 0.
    pub fn index(self) -> usize {
        self.number() - 1
    }

    /// Its four subcarriers, lowest first.
    pub fn subcarriers(self) -> Range<i32> {
        let first = CHANNEL_WIDTH as i32 * i32::from(self.0) - 60;
        first..first + CHANNEL_WIDTH as i32
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A set of data channels.
///
/// It is written `5-10,15-20`, and serialises as a list of channel numbers; either form deserialises.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct ChannelMask(u32);

impl ChannelMask {
    /// No channel.
    pub const EMPTY: Self = Self(0);
    /// All 28 channels.
    pub const FULL: Self = Self((1 << CHANNELS) - 1);

    /// The mask whose bit `m - 1` says whether it holds channel `m`. Higher bits are ignored.
    pub fn from_bits(bits: u32) -> Self {
        Self(bits & Self::FULL.0)
    }

    /// The inverse of [`ChannelMask::from_bits`].
    pub fn bits(self) -> u32 {
        self.0
    }

    /// How many channels it holds.
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether it holds no channel.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether it holds `channel`.
    pub fn contains(self, channel: Channel) -> bool {
        self.0 >> channel.index() & 1 == 1
    }

    /// Its channels, lowest first.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Channel> + Clone {
        let lowest = self.0.trailing_zeros() as u8 + 1;
        (lowest..=(32 - self.0.leading_zeros()) as u8)
            .map(Channel)
            .filter(move |&channel| self.contains(channel))
    }

    /// Its subcarriers, lowest first.
    pub fn subcarriers(self) -> impl Iterator<Item = i32> + Clone {
        self.iter().flat_map(Channel::subcarriers)
    }

    /// The first and last channel of each contiguous run, lowest run first.
    pub fn runs(self) -> impl Iterator<Item = (Channel, Channel)> {
        let firsts = Self(self.0 & !(self.0 << 1));
        let lasts = Self(self.0 & !(self.0 >> 1));
        firsts.iter().zip(lasts.iter())
    }

    /// Channels from its lowest to its highest, holes included (the paper's equation 2).
    pub fn span(self) -> usize {
        if self.is_empty() { 0 } else { (32 - self.0.leading_zeros() - self.0.trailing_zeros()) as usize }
    }

    /// Cuts it into `count` shares of neighbouring channels, lowest first, with a guard channel between each
    /// and the next. The first shares are the larger. Where there are too few channels, the last are empty.
    pub fn split_evenly(self, count: usize) -> impl Iterator<Item = Self> {
        let (usable, mut channels) = ((self.len() + 1).saturating_sub(count), self.iter());
        (0..count).map(move |index| {
            let share =
                channels.by_ref().take(usable / count + usize::from(index < usable % count)).collect();
            channels.next();
            share
        })
    }

    /// Its channels and those next to them.
    pub fn widened(self) -> Self {
        Self::from_bits(self.0 | self.0 << 1 | self.0 >> 1)
    }
}

impl BitOr for ChannelMask {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for ChannelMask {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for ChannelMask {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl Not for ChannelMask {
    type Output = Self;
    fn not(self) -> Self {
        Self::FULL - self
    }
}

impl FromIterator<Channel> for ChannelMask {
    fn from_iter<I: IntoIterator<Item = Channel>>(channels: I) -> Self {
        Self(channels.into_iter().fold(0, |bits, channel| bits | 1 << channel.index()))
    }
}

impl fmt::Display for ChannelMask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let run = |(first, last): (Channel, Channel)| {
            if first == last { first.to_string() } else { format!("{first}-{last}") }
        };
        let runs: Vec<String> = self.runs().map(run).collect();
        f.pad(&if runs.is_empty() { "none".to_owned() } else { runs.join(",") })
    }
}

impl fmt::Debug for ChannelMask {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ChannelMask({self})")
    }
}

/// Why a channel list was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseMaskError {
    /// A number that is not a channel's.
    #[error("channel {0} is outside 1-28")]
    OutOfRange(String),
    /// A range whose end lies below its start.
    #[error("channel range {0} runs backwards")]
    Backwards(String),
    /// Anything else, an empty list included.
    #[error("{0:?} is not a channel list such as 5-10,15-20")]
    Malformed(String),
}

impl FromStr for ChannelMask {
    type Err = ParseMaskError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let channel = |digits: &str| {
            let digits = digits.trim();
            if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
                return Err(ParseMaskError::Malformed(text.to_owned()));
            }
            let known = digits.parse().ok().and_then(Channel::new);
            known.ok_or_else(|| ParseMaskError::OutOfRange(digits.to_owned()))
        };
        text.split(',').try_fold(Self::EMPTY, |mask, part| {
            let (first, last) = part.split_once(['-', '–']).unwrap_or((part, part));
            let range = channel(first)?..=channel(last)?;
            if range.is_empty() {
                return Err(ParseMaskError::Backwards(part.trim().to_owned()));
            }
            Ok(mask | Channel::all().filter(|channel| range.contains(channel)).collect())
        })
    }
}

impl Serialize for ChannelMask {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter().map(Channel::number))
    }
}

impl<'de> Deserialize<'de> for ChannelMask {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(MaskVisitor)
    }
}

struct MaskVisitor;

impl<'de> Visitor<'de> for MaskVisitor {
    type Value = ChannelMask;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("channels, as \"5-10,15-20\" or [5, 6, 7]")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<ChannelMask, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut numbers: A) -> Result<ChannelMask, A::Error> {
        let mut mask = ChannelMask::EMPTY;
        while let Some(number) = numbers.next_element::<i64>()? {
            let channel = usize::try_from(number).ok().and_then(Channel::new);
            let channel =
                channel.ok_or_else(|| de::Error::custom(ParseMaskError::OutOfRange(number.to_string())))?;
            mask = mask | ChannelMask::from_iter([channel]);
        }
        Ok(mask)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_tile_the_data_subcarriers() {
        assert!(ChannelMask::FULL.subcarriers().eq(-56..56));
        assert!(Channel::new(15).unwrap().subcarriers().contains(&0));
    }

    #[test]
    fn lists_parse_and_print() {
        let mask: ChannelMask = " 15-20, 5 - 10,28,7".parse().unwrap();
        assert_eq!(mask.to_string(), "5-10,15-20,28");
        assert_eq!((mask.len(), mask.span()), (13, 24));
        assert_eq!(mask.widened().to_string(), "4-11,14-21,27-28");
    }

    #[test]
    fn bad_lists_name_the_cause() {
        let error = |text: &str| text.parse::<ChannelMask>().unwrap_err();
        assert_eq!(error("5-29"), ParseMaskError::OutOfRange("29".into()));
        assert_eq!(error("0"), ParseMaskError::OutOfRange("0".into()));
        assert_eq!(error("9-3"), ParseMaskError::Backwards("9-3".into()));
        for text in ["", "1,,2", "a", "-3", "1-2-3"] {
            assert_eq!(error(text), ParseMaskError::Malformed(text.into()));
        }
    }
}
