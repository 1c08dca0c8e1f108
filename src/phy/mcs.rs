//! Modulation and coding schemes.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::ldpc::{CODEWORD_BITS, CodeRate};
use super::qam::Modulation;

/// A constellation and an LDPC code rate for the payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
#[non_exhaustive]
pub enum Mcs {
    /// `bpsk-1/2`
    Bpsk12,
    /// `qpsk-1/2`
    #[default]
    Qpsk12,
    /// `qpsk-3/4`
    Qpsk34,
    /// `16qam-1/2`
    Qam16_12,
    /// `16qam-3/4`
    Qam16_34,
    /// `64qam-2/3`
    Qam64_23,
    /// `64qam-3/4`
    Qam64_34,
    /// `64qam-5/6`
    Qam64_56,
    /// `256qam-3/4`, with in-band sync only
    Qam256_34,
    /// `256qam-5/6`, with in-band sync only
    Qam256_56,
}

impl Mcs {
    /// The schemes that both air formats have, slowest first.
    pub const ALL: &'static [Mcs] = Self::EVERY.split_at(8).0;
    /// Every scheme, slowest first. A scheme's position here is its number in the frame header.
    pub const EVERY: &'static [Mcs] = &[
        Mcs::Bpsk12,
        Mcs::Qpsk12,
        Mcs::Qpsk34,
        Mcs::Qam16_12,
        Mcs::Qam16_34,
        Mcs::Qam64_23,
        Mcs::Qam64_34,
        Mcs::Qam64_56,
        Mcs::Qam256_34,
        Mcs::Qam256_56,
    ];

    fn definition(self) -> (&'static str, Modulation, CodeRate) {
        match self {
            Mcs::Bpsk12 => ("bpsk-1/2", Modulation::Bpsk, CodeRate::Half),
            Mcs::Qpsk12 => ("qpsk-1/2", Modulation::Qpsk, CodeRate::Half),
            Mcs::Qpsk34 => ("qpsk-3/4", Modulation::Qpsk, CodeRate::ThreeQuarters),
            Mcs::Qam16_12 => ("16qam-1/2", Modulation::Qam16, CodeRate::Half),
            Mcs::Qam16_34 => ("16qam-3/4", Modulation::Qam16, CodeRate::ThreeQuarters),
            Mcs::Qam64_23 => ("64qam-2/3", Modulation::Qam64, CodeRate::TwoThirds),
            Mcs::Qam64_34 => ("64qam-3/4", Modulation::Qam64, CodeRate::ThreeQuarters),
            Mcs::Qam64_56 => ("64qam-5/6", Modulation::Qam64, CodeRate::FiveSixths),
            Mcs::Qam256_34 => ("256qam-3/4", Modulation::Qam256, CodeRate::ThreeQuarters),
            Mcs::Qam256_56 => ("256qam-5/6", Modulation::Qam256, CodeRate::FiveSixths),
        }
    }

    /// Information bits on one subcarrier in one symbol: the constellation's bits times the code rate.
    pub fn bits_per_subcarrier(self) -> f64 {
        (self.modulation_bits() * self.code_rate().information_bits()) as f64 / CODEWORD_BITS as f64
    }

    pub(crate) fn modulation_bits(self) -> usize {
        self.modulation().bits()
    }

    /// The scheme of a frame that carries no packet: robust, and never weaker than the stream's own.
    pub(crate) fn for_empty_frames(self) -> Mcs {
        self.min(Mcs::Qpsk12)
    }

    pub(crate) fn modulation(self) -> Modulation {
        self.definition().1
    }

    pub(crate) fn code_rate(self) -> CodeRate {
        self.definition().2
    }
}

impl fmt::Display for Mcs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.definition().0)
    }
}

/// A name that is not a scheme's.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown MCS {0:?}: choose from {choices}", choices = names())]
pub struct ParseMcsError(String);

fn names() -> String {
    Mcs::EVERY.iter().map(Mcs::to_string).collect::<Vec<_>>().join(", ")
}

impl FromStr for Mcs {
    type Err = ParseMcsError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = |mcs: &&Mcs| mcs.definition().0.eq_ignore_ascii_case(text.trim());
        Mcs::EVERY.iter().find(named).copied().ok_or_else(|| ParseMcsError(text.to_owned()))
    }
}

impl From<Mcs> for String {
    fn from(mcs: Mcs) -> Self {
        mcs.to_string()
    }
}

impl TryFrom<String> for Mcs {
    type Error = ParseMcsError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}
