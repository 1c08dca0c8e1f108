//! Packets to OFDM symbols in the frequency domain: CRC, LDPC, interleaving, scrambling, QAM, pilots
//! and the sync band or the head.

use super::Mcs;
use super::head::{Head, HeadCode};
use super::header::{Header, MAX_PAYLOAD};
use super::layout::{Interleaver, Layout};
use super::ldpc::{self, CODEWORD_BITS};
use super::packet::Envelope;
use super::symbol::{DATA_COLUMNS, DATA_WIDTH, OfdmSymbol, Profile, sync_columns};
use super::sync_band::SyncSignal;
use super::sync_mode::SyncMode;
use super::waveform::{SUBCARRIER_POWER, Waveform};
use super::{pn, qam};
use crate::dsp::simd::Lanes;
use crate::phy::symbol::Plane;
use crate::spectrum::{ChannelMask, SUBCARRIERS};

/// Why a packet cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The mask is empty.
    #[error("a frame needs at least one channel")]
    NoChannels,
    /// The payload, of this many bytes, is over [`MAX_PAYLOAD`].
    #[error("a payload of {0} bytes is over the limit of {MAX_PAYLOAD}")]
    TooLong(usize),
    /// The air format lacks this scheme.
    #[error("{0} needs in-band sync")]
    UnknownMcs(Mcs),
    /// The mask has these channels outside the waveform's window.
    #[error("channels {0} are outside the window")]
    OutsideWindow(ChannelMask),
}

/// Builds one frame at a time and gives it out symbol by symbol.
pub struct Framer {
    waveform: Waveform,
    head_code: HeadCode,
    interleaver: Interleaver,
    bytes: Vec<u8>,
    bits: Vec<[i8; 8]>,
    coded: Vec<i8>,
    planes: Vec<Plane<i8>>,
    frame: Option<Sending>,
}

/// What lets a receiver find the frame.
enum Sync {
    Band(SyncSignal),
    Head(Head),
}

struct Sending {
    layout: Layout,
    sync: Sync,
    /// From constellation levels to amplitudes; zero outside the mask.
    scale: Profile,
    next_symbol: usize,
}

impl Framer {
    pub fn new(waveform: Waveform) -> Self {
        let (interleaver, bytes, bits, coded, planes) = Default::default();
        Self {
            waveform,
            head_code: HeadCode::of(waveform.link()),
            interleaver,
            bytes,
            bits,
            coded,
            planes,
            frame: None,
        }
    }

    /// Whether `waveform` can have a frame on `channels` at `mcs`.
    pub fn check(waveform: &Waveform, channels: ChannelMask, mcs: Mcs) -> Result<(), FrameError> {
        match channels - waveform.window() {
            _ if channels.is_empty() => Err(FrameError::NoChannels),
            _ if !waveform.sync().schemes().contains(&mcs) => Err(FrameError::UnknownMcs(mcs)),
            outside if !outside.is_empty() => Err(FrameError::OutsideWindow(outside)),
            _ => Ok(()),
        }
    }

    /// Starts a frame, and returns its length in symbols.
    pub fn load(
        &mut self,
        channels: ChannelMask,
        mcs: Mcs,
        envelope: &Envelope,
        payload: &[u8],
    ) -> Result<usize, FrameError> {
        Self::check(&self.waveform, channels, mcs)?;
        if payload.len() > MAX_PAYLOAD {
            return Err(FrameError::TooLong(payload.len()));
        }
        let layout =
            Layout::new(Header::new(self.waveform.sync(), mcs, channels, payload.len(), envelope.sequence));
        envelope.wrap(self.waveform.link(), payload, &mut self.bytes);
        self.encode(&layout);

        let mut scale = [0.0; SUBCARRIERS];
        for &column in layout.columns() {
            scale[usize::from(column)] = (SUBCARRIER_POWER / mcs.modulation().power()).sqrt();
        }
        let sync = match self.waveform.sync() {
            SyncMode::Edge => Sync::Band(SyncSignal::new(self.waveform.link(), &layout.header)),
            SyncMode::InBand => Sync::Head(Head::new(self.waveform.link(), &layout.header)),
        };
        let symbols = layout.length();
        self.frame = Some(Sending { layout, sync, scale, next_symbol: 0 });
        Ok(symbols)
    }

    /// Codes `self.bytes` into `self.planes`.
    fn encode(&mut self, layout: &Layout) {
        self.bits.clear();
        self.bits.extend(self.bytes.iter().map(|&byte| spread_bits(byte)));
        let (mut bits, rate) = (self.bits.as_flattened(), layout.code_rate());
        let mut codeword = [0; CODEWORD_BITS];
        self.coded.clear();
        for length in layout.codewords() {
            codeword[..length].copy_from_slice(&bits[..length]);
            codeword[length..rate.information_bits()].fill(0);
            bits = &bits[length..];
            ldpc::encode(self.waveform.isa(), rate, &mut codeword);
            self.coded.extend_from_slice(&codeword[..length]);
            self.coded.extend_from_slice(&codeword[rate.information_bits()..]);
        }
        self.coded.resize(layout.coded_bits(), 0);
        self.planes.resize(layout.planes(), [0; DATA_WIDTH]);
        self.interleaver.fit(layout);
        self.interleaver.spread(&self.coded, &mut self.planes);
    }

    /// Symbols of the current frame that [`Framer::next_symbol`] has yet to give.
    pub fn symbols_left(&self) -> usize {
        self.frame.as_ref().map_or(0, |frame| frame.layout.length() - frame.next_symbol)
    }

    /// Overwrites `cells` with the frame's next symbol, or returns false if none is left.
    pub fn next_symbol(&mut self, cells: &mut OfdmSymbol) -> bool {
        let Some(frame) = self.frame.as_mut().filter(|frame| frame.next_symbol < frame.layout.length())
        else {
            return false;
        };
        let (layout, link, symbol) = (&frame.layout, self.waveform.link(), frame.next_symbol);
        frame.next_symbol += 1;
        let amplitude = SUBCARRIER_POWER.sqrt();
        if let (Sync::Head(head), true) = (&frame.sync, symbol < layout.head) {
            head.write(&self.head_code, symbol, amplitude, cells);
            return true;
        }
        let symbol = symbol - layout.head;
        let flips = layout.scrambler(link, symbol);
        let planes = &self.planes[symbol * layout.bits_per_cell()..];
        qam::map(self.waveform.isa(), layout.header.mcs.modulation(), planes, flips, &frame.scale, cells);
        for column in layout.pilot_columns(symbol) {
            cells.set(column, (amplitude * pn::sign(flips[column - DATA_COLUMNS.start])).into());
        }
        for edge in [0, DATA_COLUMNS.end] {
            cells.store(edge, Default::default());
        }
        if let Sync::Band(band) = &frame.sync {
            cells.store(sync_columns(link).start, band.cells(symbol).scale(Lanes::splat(amplitude)));
        }
        true
    }
}

/// The bits of `byte`, most significant first, one a byte.
fn spread_bits(byte: u8) -> [i8; 8] {
    bytemuck::cast(
        (u64::from(byte).wrapping_mul(0x8040_2010_0804_0201) >> 7 & 0x0101_0101_0101_0101).to_le_bytes(),
    )
}
