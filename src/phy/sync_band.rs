//! What a link of air format 1 sends on its eight sync subcarriers, alongside its data.
//!
//! Eight symbols of PN preamble, then the coded header, over and over until the frame ends. Sixteen
//! symbols of header are enough at `qpsk-1/2`'s threshold; the repeats carry it below that, serve as
//! pilots once it is known, and show other receivers when the link is on the air.

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};

use super::header::{EDGE_BITS, Header};
use super::{header_code, pn};
use crate::dsp::simd::{ComplexLanes, Lanes};
use crate::spectrum::{Link, SYNC_WIDTH};

/// Bits in a coded header.
pub const CODED_BITS: usize = 3 * EDGE_BITS;
/// Symbols of preamble.
pub const PREAMBLE_SYMBOLS: usize = 8;
/// Symbols in the shortest frame: the preamble and one pass of the header.
pub const SHORTEST_FRAME: usize = PREAMBLE_SYMBOLS + 16;
/// The preamble is 3 dB stronger than all else, so that it is found wherever `bpsk-1/2` decodes.
pub const PREAMBLE_AMPLITUDE: f32 = SQRT_2;

/// Steps through the coded header from one sent bit to the next. It is near the golden section of
/// 240, so a lost symbol or subcarrier takes bits from all over the code.
const STRIDE: usize = 149;

/// The PN bits of `symbol`, two for each subcarrier.
pub fn pn_bits(link: Link, symbol: usize) -> &'static [i8; 2 * SYNC_WIDTH] {
    // Stretches whose preambles have low sidelobes, and resemble neither a tone, nor each other,
    // nor each other's mirror image.
    let start = match link {
        Link::L1 => 22_215,
        _ => 17_894,
    };
    pn::flips(start + 2 * SYNC_WIDTH * symbol)
}

/// The sign of each subcarrier in a symbol of the preamble, or of the pilot in a later symbol.
pub fn known_signs(link: Link, symbol: usize) -> Lanes {
    let bits = pn_bits(link, symbol);
    Lanes(std::array::from_fn(|subcarrier| pn::sign(bits[2 * subcarrier])))
}

/// The subcarrier that carries a pilot, not header bits, in a symbol after the preamble.
pub fn pilot_subcarrier(symbol: usize) -> usize {
    3 * symbol % SYNC_WIDTH
}

/// Each subcarrier that carries header in `symbol`, with the coded bits on its I and its Q.
pub fn header_cells(symbol: usize) -> impl Iterator<Item = (usize, [usize; 2])> {
    let first_bit = (symbol - PREAMBLE_SYMBOLS) * 2 * (SYNC_WIDTH - 1);
    (0..SYNC_WIDTH - 1).map(move |cell| {
        let subcarrier = cell + usize::from(cell >= pilot_subcarrier(symbol));
        (subcarrier, [0, 1].map(|axis| (first_bit + 2 * cell + axis) * STRIDE % CODED_BITS))
    })
}

/// One frame's sync band.
#[derive(Clone, Debug)]
pub struct SyncSignal {
    link: Link,
    /// The coded header in the order sent, and a symbol more of its next pass.
    sent: [i8; CODED_BITS + 2 * SYNC_WIDTH],
}

impl SyncSignal {
    pub fn new(link: Link, header: &Header) -> Self {
        let coded = header_code::encode(header.pack(link), EDGE_BITS);
        Self { link, sent: std::array::from_fn(|bit| coded[bit * STRIDE % CODED_BITS]) }
    }

    /// The eight cells of `symbol`, counted from the start of the frame.
    #[inline(always)]
    pub fn cells(&self, symbol: usize) -> ComplexLanes {
        if symbol < PREAMBLE_SYMBOLS {
            return ComplexLanes { re: known_signs(self.link, symbol) * PREAMBLE_AMPLITUDE, im: Lanes::ZERO };
        }
        let (flips, pilot) = (pn_bits(self.link, symbol), pilot_subcarrier(symbol));
        let sent = &self.sent[(symbol - PREAMBLE_SYMBOLS) * 2 * (SYNC_WIDTH - 1) % CODED_BITS..];
        // Sixteen bits of a byte each, in one word: open a gap of two for the pilot, and scramble.
        let word =
            |bits: &[i8]| bytemuck::pod_read_unaligned::<u128>(bytemuck::cast_slice(&bits[..16])).to_le();
        let below_pilot = (1 << (16 * pilot)) - 1;
        let bits = (word(sent) & below_pilot | (word(sent) & !below_pilot) << 16) ^ word(flips);
        let pairs: [[u8; 2]; SYNC_WIDTH] = bytemuck::cast(bits.to_le_bytes());
        let mut cells = AMPLITUDES[pilot];
        for (subcarrier, pair) in pairs.into_iter().enumerate() {
            let pair = u32::from(u16::from_le_bytes(pair));
            cells.re.0[subcarrier] = f32::from_bits(cells.re.0[subcarrier].to_bits() | pair << 31);
            cells.im.0[subcarrier] = f32::from_bits(cells.im.0[subcarrier].to_bits() | pair >> 8 << 31);
        }
        cells
    }
}

/// The size of each cell's I and Q after the preamble, for each place of the pilot.
static AMPLITUDES: [ComplexLanes; SYNC_WIDTH] = {
    let header = Lanes([FRAC_1_SQRT_2; SYNC_WIDTH]);
    let mut table = [ComplexLanes { re: header, im: header }; SYNC_WIDTH];
    let mut pilot = 0;
    while pilot < SYNC_WIDTH {
        (table[pilot].re.0[pilot], table[pilot].im.0[pilot]) = (1.0, 0.0);
        pilot += 1;
    }
    table
};
