//! The head of a frame of air format 2: a preamble and then the header, on the frame's own channels.
//!
//! What a cell holds depends on its subcarrier's absolute number and on its distance from the header's
//! start, and never on the mask. So a receiver can add up whichever channels it finds. The preamble is
//!
//! ```text
//! X[t, k] = a[t] b[k]
//! ```
//!
//! with `a` and `b` from the link's stretch of the PN sequence. A cell times the conjugate of the one before
//! it is then the same on every subcarrier, so the search needs no hypothesis of the frequency offset.
//! Every preamble is an end of the longest.

use std::f32::consts::FRAC_1_SQRT_2;

use num_complex::Complex32;

use super::header::{Header, INBAND_BITS};
use super::header_code::{self, Coded};
use super::symbol::{DATA_COLUMNS, DATA_WIDTH, OfdmSymbol};
use super::{Mcs, pn};
use crate::spectrum::{CHANNEL_WIDTH, CHANNELS, Link};

/// The symbols of a head's two parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeadSize {
    /// The fewest channels that it is used with.
    channels: usize,
    pub preamble: usize,
    pub header: usize,
}

/// Shortest first. Each has about 250 cells of preamble and 200 of header, or more.
pub const HEAD_SIZES: [HeadSize; 5] = [
    HeadSize { channels: 24, preamble: 4, header: 2 },
    HeadSize { channels: 12, preamble: 8, header: 8 },
    HeadSize { channels: 6, preamble: 16, header: 17 },
    HeadSize { channels: 3, preamble: 32, header: 35 },
    HeadSize { channels: 0, preamble: 64, header: 71 },
];
pub const LONGEST_HEAD: HeadSize = HEAD_SIZES[HEAD_SIZES.len() - 1];

/// Where each link's stretch of the PN sequence starts. A test below holds the search that finds them.
const STARTS: [usize; 8] = [112, 4104, 8260, 12641, 16396, 20690, 24590, 30520];
/// Where `b` and the header's scrambler start within that.
const B_START: usize = 2 * LONGEST_HEAD.preamble;
const SCRAMBLER_START: usize = B_START + 2 * DATA_WIDTH;
/// Every third symbol of the header is all pilots, so that a long one can be followed through a fade.
const PILOT_INTERVAL: usize = 3;
/// Steps through the coded header from one sent bit to the next. It is near the golden section of 264.
const STRIDE: usize = 163;
const CODED_BITS: usize = 3 * INBAND_BITS;

impl HeadSize {
    /// `bpsk-1/2` decodes 3 dB lower, so its channels count half.
    pub fn of(header: &Header) -> Self {
        let channels = header.channels.len() / if header.mcs == Mcs::Bpsk12 { 2 } else { 1 };
        HEAD_SIZES.into_iter().find(|size| channels >= size.channels).unwrap_or(LONGEST_HEAD)
    }

    pub const fn symbols(self) -> usize {
        self.preamble + self.header
    }
}

/// The point of QPSK for the two PN bits from `position` on.
#[inline]
fn point(position: usize) -> Complex32 {
    let [i, q] = *pn::flips(position);
    Complex32::new(pn::sign(i), pn::sign(q)) * FRAC_1_SQRT_2
}

/// One link's preamble and scrambler. Subcarriers are counted from the lowest of channel 1.
#[derive(Clone)]
pub struct HeadCode {
    start: usize,
    /// `a`, backwards from the preamble's last symbol.
    pub in_time: [Complex32; LONGEST_HEAD.preamble],
    /// `b`.
    pub in_frequency: [Complex32; DATA_WIDTH],
}

impl HeadCode {
    pub fn of(link: Link) -> Self {
        Self::from(STARTS[link.index()])
    }

    fn from(start: usize) -> Self {
        Self {
            start,
            in_time: std::array::from_fn(|back| point(start + 2 * back)),
            in_frequency: std::array::from_fn(|subcarrier| point(start + B_START + 2 * subcarrier)),
        }
    }

    /// What scrambles a cell in that `symbol` of the header, I and Q each by its sign. It is also the pilot.
    #[inline]
    pub fn scrambler(&self, symbol: usize, subcarrier: usize) -> Complex32 {
        point(self.start + SCRAMBLER_START + 2 * (DATA_WIDTH * symbol + subcarrier))
    }
}

pub fn is_pilot(header_symbol: usize) -> bool {
    header_symbol % PILOT_INTERVAL == PILOT_INTERVAL - 1
}

/// The coded bits on the I and the Q of a cell, in a symbol of the header that is no pilot.
#[inline]
pub fn coded_bits(symbol: usize, subcarrier: usize) -> [usize; 2] {
    let cell = (symbol - symbol / PILOT_INTERVAL) * CHANNELS * CHANNEL_WIDTH + subcarrier;
    [0, 1].map(|axis| (2 * cell + axis) * STRIDE % CODED_BITS)
}

/// One frame's head.
pub struct Head {
    header: Header,
    size: HeadSize,
    coded: Coded,
}

impl Head {
    pub fn new(link: Link, header: &Header) -> Self {
        Self {
            header: *header,
            size: HeadSize::of(header),
            coded: header_code::encode(header.pack(link), INBAND_BITS),
        }
    }

    /// Overwrites `cells` with its `symbol`, counted from the start of the frame.
    pub fn write(&self, code: &HeadCode, symbol: usize, amplitude: f32, cells: &mut OfdmSymbol) {
        *cells = OfdmSymbol::ZERO;
        let subcarriers = self
            .header
            .channels
            .iter()
            .flat_map(|channel| CHANNEL_WIDTH * channel.index()..CHANNEL_WIDTH * (channel.index() + 1));
        for subcarrier in subcarriers {
            let cell = match symbol.checked_sub(self.size.preamble) {
                None => code.in_time[self.size.preamble - 1 - symbol] * code.in_frequency[subcarrier],
                Some(symbol) if is_pilot(symbol) => code.scrambler(symbol, subcarrier),
                Some(symbol) => {
                    let [i, q] = coded_bits(symbol, subcarrier).map(|bit| pn::sign(self.coded[bit]));
                    let scrambler = code.scrambler(symbol, subcarrier);
                    Complex32::new(i * scrambler.re, q * scrambler.im)
                }
            };
            cells.set(DATA_COLUMNS.start + subcarrier, cell * amplitude);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;

    /// The size of the correlation of two sequences of unit cells, from 0 to 1.
    fn likeness(a: &[Complex32], b: &[Complex32]) -> f32 {
        a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<Complex32>().norm() / a.len() as f32
    }

    fn steps(cells: &[Complex32]) -> Vec<Complex32> {
        cells.windows(2).map(|pair| pair[0] * pair[1].conj()).collect()
    }

    /// Whether a preamble has modest peaks, and is unlike a tone, itself at other times and frequencies,
    /// and the `earlier` links'.
    fn is_good(code: &HeadCode, earlier: &[HeadCode]) -> bool {
        let (in_time, in_frequency) = (steps(&code.in_time), steps(&code.in_frequency));
        let tone = [Complex32::ONE; LONGEST_HEAD.preamble];
        let sample = |n: usize| {
            let term = |(k, cell): (usize, &Complex32)| cell * Complex32::cis(TAU * (k * n) as f32 / 256.0);
            code.in_frequency.iter().enumerate().map(term).sum::<Complex32>().norm_sqr() / DATA_WIDTH as f32
        };
        HEAD_SIZES.iter().all(|size| {
            let (taps, limit) = (&in_time[..size.preamble - 1], 1.45 / (size.preamble as f32).sqrt());
            likeness(taps, &tone) < limit
                && likeness(taps, &in_time[1..]) < limit
                && earlier
                    .iter()
                    .all(|other| likeness(&code.in_time[..size.preamble], &other.in_time) < limit)
        }) && (1..=8).all(|shift| likeness(&in_frequency[shift..], &in_frequency) < 0.18)
            && (0..256).all(|n| sample(n) < 5.5)
    }

    #[test]
    fn the_links_stretches_are_the_first_good_ones_in_each_eighth_of_the_sequence() {
        let mut found: Vec<HeadCode> = Vec::new();
        for link in 0..STARTS.len() {
            let good =
                (4096 * link..4096 * (link + 1)).map(HeadCode::from).find(|code| is_good(code, &found));
            found.extend(good);
        }
        assert_eq!(found.iter().map(|code| code.start).collect::<Vec<_>>(), STARTS);
    }
}
