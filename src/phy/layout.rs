//! Where a frame's payload lies, as the header determines it: codewords, symbols, pilots, interleaving.
//!
//! Payload bits are held as *planes*: for each symbol, one row of 112 for each bit of a cell. Every
//! data subcarrier has its place whether the mask uses it or not, so mapping and demapping are plain
//! vector loops and the interleaver's table alone knows which places count.

use std::ops::Range;

use super::head::HeadSize;
use super::header::Header;
use super::ldpc::{CodeRate, Llr};
use super::packet::OVERHEAD_BYTES;
use super::pn;
use super::qam::Flips;
use super::symbol::{DATA_WIDTH, Plane, Profile, channel_columns};
use super::sync_band::SHORTEST_FRAME;
use super::sync_mode::SyncMode;
use crate::spectrum::{CHANNEL_WIDTH, CHANNELS, Link, SUBCARRIERS};

/// Each data subcarrier carries a pilot once in this many symbols, or twice.
pub const PILOT_PERIOD: usize = 16;

/// One bit of each of a channel's four cells in one symbol: what the interleaver moves at a time.
pub type Group<Bit> = [Bit; CHANNEL_WIDTH];

/// The size and shape of one frame.
#[derive(Clone, Debug)]
pub struct Layout {
    pub header: Header,
    /// The columns of the mask's subcarriers, lowest first; `width` of them count.
    columns: [u8; DATA_WIDTH],
    width: usize,
    /// The symbols between a channel's pilots. With no sync band, a narrow mask has them twice as often.
    pub pilot_period: usize,
    /// The symbols before the payload. All else here counts symbols from their end.
    pub head: usize,
    /// The symbols that carry the payload.
    pub symbols: usize,
}

impl Layout {
    pub fn new(header: Header) -> Self {
        let mut columns = [0; DATA_WIDTH];
        let mut width = 0;
        for first in header.channels.iter().map(|channel| channel_columns(channel).start as u8) {
            columns[width..][..CHANNEL_WIDTH].copy_from_slice(&[first, first + 1, first + 2, first + 3]);
            width += CHANNEL_WIDTH;
        }
        let (head, pilot_period, shortest) = match header.sync {
            SyncMode::Edge => (0, PILOT_PERIOD, SHORTEST_FRAME),
            SyncMode::InBand => {
                let is_narrow = header.channels.len() < PILOT_PERIOD;
                let pilot_period = if is_narrow { PILOT_PERIOD / 2 } else { PILOT_PERIOD };
                (HeadSize::of(&header).symbols(), pilot_period, PILOT_PERIOD)
            }
        };
        let mut layout = Self { header, columns, width, pilot_period, head, symbols: 0 };
        let needed = layout.coded_bits().div_ceil(layout.bits_per_cell());
        let per_period = width * (pilot_period - 1);
        layout.symbols = needed / per_period * pilot_period;
        let mut cells = needed / per_period * per_period;
        while cells < needed || layout.symbols < shortest {
            cells += width - layout.pilot_columns(layout.symbols).len();
            layout.symbols += 1;
        }
        layout
    }

    /// The symbols of the whole frame.
    pub fn length(&self) -> usize {
        self.head + self.symbols
    }

    /// The first symbol in which the channel of that rank in the mask has pilots: 7 times the rank modulo 16,
    /// or 3 times modulo 8. Each is its own inverse, so this also gives the first rank for a symbol.
    #[inline(always)]
    fn pilot_phase(&self, rank: usize) -> usize {
        ((self.pilot_period / 2 - 1) * rank) & (self.pilot_period - 1)
    }

    /// Whether the channel of that `rank` in the mask has pilots in `symbol`.
    #[inline(always)]
    pub fn has_pilots(&self, rank: usize, symbol: usize) -> bool {
        self.pilot_phase(rank) == symbol & (self.pilot_period - 1)
    }

    /// The column of each of the mask's subcarriers, by rank.
    pub fn columns(&self) -> &[u8] {
        &self.columns[..self.width]
    }

    /// 1 in the mask's columns, and 0 in the others.
    pub fn used(&self) -> Profile {
        let mut used = [0.0; SUBCARRIERS];
        self.columns().iter().for_each(|&column| used[usize::from(column)] = 1.0);
        used
    }

    /// From the mask's lowest column to its highest.
    pub fn extent(&self) -> Range<usize> {
        usize::from(self.columns[0])..usize::from(self.columns[self.width - 1]) + 1
    }

    /// The columns that carry a pilot in `symbol`: those of up to two channels.
    #[inline(always)]
    pub fn pilot_columns(&self, symbol: usize) -> impl ExactSizeIterator<Item = usize> {
        let (first, apart) = (self.pilot_phase(symbol) * CHANNEL_WIDTH, self.pilot_period * CHANNEL_WIDTH);
        let count =
            (usize::from(first < self.width) + usize::from(first + apart < self.width)) * CHANNEL_WIDTH;
        let rank = move |pilot: usize| first + pilot / CHANNEL_WIDTH * apart + pilot % CHANNEL_WIDTH;
        (0..count).map(move |pilot| usize::from(self.columns[rank(pilot)]))
    }

    pub fn bits_per_cell(&self) -> usize {
        self.header.mcs.modulation().bits()
    }

    pub fn code_rate(&self) -> CodeRate {
        self.header.mcs.code_rate()
    }

    /// Envelope, payload and CRC.
    pub fn information_bits(&self) -> usize {
        8 * (self.header.payload_bytes + OVERHEAD_BYTES)
    }

    /// The information bits of each codeword; zeros that are not sent make up the rest (shortening).
    pub fn codewords(&self) -> impl ExactSizeIterator<Item = usize> + use<> {
        let bits = self.information_bits();
        let count = bits.div_ceil(self.code_rate().information_bits());
        (0..count).map(move |index| bits / count + usize::from(index < bits % count))
    }

    /// The bits of all codewords, and zeros up to a whole [`Group`].
    pub fn coded_bits(&self) -> usize {
        (self.information_bits() + self.codewords().len() * self.code_rate().parity_bits())
            .next_multiple_of(CHANNEL_WIDTH)
    }

    pub fn planes(&self) -> usize {
        self.symbols * self.bits_per_cell()
    }

    /// The PN bits that scramble the planes of `symbol`. The first plane's are also its pilots.
    #[inline(always)]
    pub fn scrambler(&self, link: Link, symbol: usize) -> &'static Flips {
        let first_plane = symbol * self.bits_per_cell();
        pn::flips(9973 * link.index() + 4099 * usize::from(self.header.sequence) + DATA_WIDTH * first_plane)
    }
}

/// The place in the planes of every [`Group`] of coded bits. It is kept while frames keep their shape.
#[derive(Debug, Default)]
pub struct Interleaver {
    shape: Option<Header>,
    places: Vec<u32>,
    repeats: Vec<Repeat>,
}

/// A place left over after every group had one, and the group that it repeats.
#[derive(Clone, Copy, Debug)]
struct Repeat {
    place: u32,
    group: u32,
}

impl Interleaver {
    /// Fits the table to `layout`: the `i`th group on the air is coded group `i x stride`, modulo their number.
    pub fn fit(&mut self, layout: &Layout) {
        let shape = Header { sequence: 0, ..layout.header };
        if self.shape.replace(shape) == Some(shape) {
            return;
        }
        let count = layout.coded_bits() / CHANNEL_WIDTH;
        let stride = golden_stride(count);
        self.places.resize(count, 0);
        self.repeats.clear();
        let (mut sent, mut coded) = (0, 0);
        for symbol in 0..layout.symbols {
            let is_data = |&(rank, _): &(usize, _)| !layout.has_pilots(rank, symbol);
            for (_, channel) in layout.header.channels.iter().enumerate().filter(is_data) {
                for plane in symbol * layout.bits_per_cell()..(symbol + 1) * layout.bits_per_cell() {
                    let place = (plane * CHANNELS + channel.index()) as u32;
                    if sent < count {
                        self.places[coded] = place;
                    } else {
                        self.repeats.push(Repeat { place, group: coded as u32 });
                    }
                    sent += 1;
                    coded += stride;
                    if coded >= count {
                        coded -= count;
                    }
                }
            }
        }
    }

    /// Puts the `coded` bits in their places.
    pub fn spread(&self, coded: &[i8], planes: &mut [Plane<i8>]) {
        let (coded, planes): (&[Group<i8>], &mut [Group<i8>]) =
            (coded.as_chunks().0, planes.as_flattened_mut().as_chunks_mut().0);
        self.places.iter().zip(coded).for_each(|(&place, &group)| planes[place as usize] = group);
        self.repeats.iter().for_each(|repeat| planes[repeat.place as usize] = coded[repeat.group as usize]);
    }

    /// Replaces `coded` with the soft bits in their coded order, those that were repeated added up.
    pub fn gather(&self, planes: &[Plane<Llr>], coded: &mut Vec<Group<Llr>>) {
        self.gather_once(planes, 0..self.places.len() * CHANNEL_WIDTH, coded);
        let planes: &[Group<Llr>] = planes.as_flattened().as_chunks().0;
        for repeat in &self.repeats {
            for (sum, again) in coded[repeat.group as usize].iter_mut().zip(planes[repeat.place as usize]) {
                sum.0 = sum.0.saturating_add(again.0);
            }
        }
        for repeat in &self.repeats {
            coded[repeat.group as usize]
                .iter_mut()
                .for_each(|sum| sum.0 = sum.0.clamp(-Llr::CHANNEL_LIMIT, Llr::CHANNEL_LIMIT));
        }
    }

    /// The same for some of the coded `bits` alone, and without their repeats. Returns those bits.
    pub fn gather_once<'a>(
        &self,
        planes: &[Plane<Llr>],
        bits: Range<usize>,
        coded: &'a mut Vec<Group<Llr>>,
    ) -> &'a [Llr] {
        let planes: &[Group<Llr>] = planes.as_flattened().as_chunks().0;
        let groups = bits.start / CHANNEL_WIDTH..bits.end.div_ceil(CHANNEL_WIDTH);
        coded.resize(self.places.len(), Group::default());
        // Four at a time, so that the loop's own work is shared.
        let ((fours, rest), (places, last_places)) =
            (coded[groups.clone()].as_chunks_mut::<4>(), self.places[groups].as_chunks::<4>());
        fours
            .iter_mut()
            .zip(places)
            .for_each(|(four, places)| *four = places.map(|place| planes[place as usize]));
        rest.iter_mut().zip(last_places).for_each(|(group, &place)| *group = planes[place as usize]);
        &coded.as_flattened()[bits]
    }
}

/// The first stride from the golden section of `count` up that visits every group. It spreads each
/// codeword evenly over the frame's symbols, its channels and the bits of a cell.
fn golden_stride(count: usize) -> usize {
    fn gcd(a: usize, b: usize) -> usize {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    let start = (count as u64 * 618_034 / 1_000_000) as usize;
    (start..count).find(|&stride| gcd(count, stride) == 1).unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::phy::Mcs;

    #[test]
    fn every_data_cell_is_used_once_and_no_symbol_is_spare() {
        let shapes = [(Mcs::Qpsk12, "1-28", 1500), (Mcs::Bpsk12, "7", 90), (Mcs::Qam64_56, "2,4-15,27", 0)];
        for (sync, (mcs, mask, bytes)) in
            [SyncMode::Edge, SyncMode::InBand].into_iter().flat_map(|sync| shapes.map(|shape| (sync, shape)))
        {
            let layout = Layout::new(Header::new(sync, mcs, mask.parse().unwrap(), bytes, 0));
            let mut interleaver = Interleaver::default();
            interleaver.fit(&layout);
            let repeats = interleaver.repeats.iter().map(|repeat| repeat.place);
            let places: HashSet<u32> = interleaver.places.iter().copied().chain(repeats).collect();
            let bits_in =
                |symbol| (layout.width - layout.pilot_columns(symbol).len()) * layout.bits_per_cell();
            assert_eq!(CHANNEL_WIDTH * places.len(), (0..layout.symbols).map(bits_in).sum::<usize>());
            assert_eq!(places.len(), layout.coded_bits() / CHANNEL_WIDTH + interleaver.repeats.len());
            assert!(
                layout.symbols == if sync == SyncMode::Edge { SHORTEST_FRAME } else { PILOT_PERIOD }
                    || CHANNEL_WIDTH * interleaver.repeats.len() < bits_in(layout.symbols - 1)
            );
        }
    }
}
