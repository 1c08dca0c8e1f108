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
const CODED_CELLS: usize = CODED_BITS / 2;
/// Symbols of preamble.
pub const PREAMBLE_SYMBOLS: usize = 8;
/// Symbols in the shortest frame: the preamble and one pass of the header.
pub const SHORTEST_FRAME: usize = PREAMBLE_SYMBOLS + 16;
/// The preamble is 3 dB stronger than all else, so that it is found wherever `bpsk-1/2` decodes.
pub const PREAMBLE_AMPLITUDE: f32 = SQRT_2;

/// Steps through the coded header from one sent bit to the next. It is near the golden section of
/// 240, so a lost symbol or subcarrier takes bits from all over the code.
const STRIDE: usize = 149;
/// The coded bits on the I and the Q of each cell in the order sent, for one pass and a symbol more.
const PLACES: [[u8; 2]; CODED_CELLS + SYNC_WIDTH] = {
    let (mut places, mut bit) = ([[0; 2]; _], 0);
    while bit < 2 * places.len() {
        places[bit / 2][bit % 2] = (bit * STRIDE % CODED_BITS) as u8;
        bit += 1;
    }
    places
};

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

/// How far into its pass the header is at the start of `symbol`, in cells.
fn first_cell(symbol: usize) -> usize {
    (symbol - PREAMBLE_SYMBOLS) * (SYNC_WIDTH - 1) % CODED_CELLS
}

/// Each subcarrier that carries header in `symbol`, with the coded bits on its I and its Q.
pub fn header_cells(symbol: usize) -> impl Iterator<Item = (usize, [usize; 2])> {
    (0..SYNC_WIDTH - 1).map(move |cell| {
        let subcarrier = cell + usize::from(cell >= pilot_subcarrier(symbol));
        (subcarrier, PLACES[first_cell(symbol) + cell].map(usize::from))
    })
}

/// One frame's sync band.
#[derive(Clone, Debug)]
pub struct SyncSignal {
    link: Link,
    /// The coded header's cells in the order sent, after a spare one and before a symbol more of the next
    /// pass. Each has its bit for I in the low byte, and that for Q in the high one.
    sent: [u16; 1 + CODED_CELLS + SYNC_WIDTH],
}

impl SyncSignal {
    pub fn new(link: Link, header: &Header) -> Self {
        let coded = header_code::encode(header.pack(link), EDGE_BITS);
        let mut sent = [0; _];
        for (cell, &[i, q]) in sent[1..].iter_mut().zip(&PLACES) {
            *cell = u16::from_le_bytes([coded[usize::from(i)] as u8, coded[usize::from(q)] as u8]);
        }
        Self { link, sent }
    }

    /// The eight cells of `symbol`, counted from the start of the frame.
    #[inline(always)]
    pub fn cells(&self, symbol: usize) -> ComplexLanes {
        if symbol < PREAMBLE_SYMBOLS {
            return ComplexLanes { re: known_signs(self.link, symbol) * PREAMBLE_AMPLITUDE, im: Lanes::ZERO };
        }
        let (flips, pilot) = (pn_bits(self.link, symbol).as_chunks::<2>().0, pilot_subcarrier(symbol));
        let sent = &self.sent[first_cell(symbol)..][..=SYNC_WIDTH];
        let (mut cells, [below, above]) = AROUND_PILOT[pilot];
        for subcarrier in 0..SYNC_WIDTH {
            let bits = sent[subcarrier + 1] & below[subcarrier] | sent[subcarrier] & above[subcarrier];
            let bits = u32::from(bits ^ u16::from_le_bytes(bytemuck::cast(flips[subcarrier])));
            cells.re.0[subcarrier] = f32::from_bits(cells.re.0[subcarrier].to_bits() | bits << 31);
            cells.im.0[subcarrier] = f32::from_bits(cells.im.0[subcarrier].to_bits() | bits >> 8 << 31);
        }
        cells
    }
}

/// For each place of the pilot: the size of each cell's I and Q, and masks of the cells below it and above it.
static AROUND_PILOT: [(ComplexLanes, [[u16; SYNC_WIDTH]; 2]); SYNC_WIDTH] = {
    let header = Lanes([FRAC_1_SQRT_2; SYNC_WIDTH]);
    let mut table = [(ComplexLanes { re: header, im: header }, [[0; SYNC_WIDTH]; 2]); SYNC_WIDTH];
    let mut index = 0;
    while index < SYNC_WIDTH * SYNC_WIDTH {
        let (pilot, subcarrier) = (index / SYNC_WIDTH, index % SYNC_WIDTH);
        let (sizes, masks) = &mut table[pilot];
        if subcarrier == pilot {
            (sizes.re.0[pilot], sizes.im.0[pilot]) = (1.0, 0.0);
        } else {
            masks[(subcarrier > pilot) as usize][subcarrier] = u16::MAX;
        }
        index += 1;
    }
    table
};
