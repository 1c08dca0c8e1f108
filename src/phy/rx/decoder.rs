//! Soft bits to packets: deinterleaving, LDPC decoding and the CRC.
//!
//! The code is systematic, so the CRC is tried first on the information bits as they arrived.

use std::ops::Range;

use num_complex::Complex32;

use super::combiner::Combiner;
use super::demodulator::SoftFrame;
use super::quality::Quality;
use crate::phy::Mcs;
use crate::phy::header::Header;
use crate::phy::layout::{Group, Interleaver, Layout};
use crate::phy::ldpc::{CODEWORD_BITS, LdpcDecoder, Llr};
use crate::phy::packet::{Envelope, Role};
use crate::phy::symbol::Plane;
use crate::phy::waveform::Waveform;
use crate::spectrum::{ChannelMask, Decibels, Link, SUBCARRIERS};

type Packet = (Envelope, Vec<u8>);

/// A frame whose header was read, with its payload if that passed its CRC.
#[derive(Clone, Debug)]
pub struct Frame {
    span: Range<i64>,
    pub(crate) header: Header,
    pub(crate) quality: Quality,
    pub(crate) packet: Option<Packet>,
    /// Whether it was decoded only together with earlier copies.
    pub(crate) is_combined: bool,
}

impl Frame {
    /// The payload. `None` if it was damaged, and for a frame that is not one plain packet.
    pub fn payload(&self) -> Option<&[u8]> {
        self.packet
            .as_ref()
            .filter(|(envelope, _)| envelope.role == Role::Packet)
            .map(|(_, payload)| &payload[..])
    }

    /// For the link layer: what the frame is for, and all of its payload. `None` if it was damaged.
    #[doc(hidden)]
    pub fn envelope(&self) -> Option<(&Envelope, &[u8])> {
        self.packet.as_ref().map(|(envelope, payload)| (envelope, &payload[..]))
    }

    /// Whether the payload failed its CRC.
    pub fn is_damaged(&self) -> bool {
        self.packet.is_none()
    }

    /// Whether this is the empty frame that follows a stream's last packet.
    pub fn ends_stream(&self) -> bool {
        self.packet.as_ref().is_some_and(|(envelope, _)| matches!(envelope.role, Role::End | Role::Close))
    }

    /// How many packets the transmitter had sent before this frame. `None` if it was damaged.
    pub fn sequence(&self) -> Option<u32> {
        self.packet.as_ref().map(|(envelope, _)| envelope.sequence)
    }

    /// The length of the payload in bytes, which is known even if it was damaged.
    pub fn payload_bytes(&self) -> usize {
        self.header.payload_bytes
    }

    /// The channels that it was sent on.
    pub fn channels(&self) -> ChannelMask {
        self.header.channels
    }

    /// Its modulation and coding.
    pub fn mcs(&self) -> Mcs {
        self.header.mcs
    }

    /// Its samples, counted from the first that the receiver was given.
    pub fn samples(&self) -> Range<u64> {
        self.span.start.max(0) as u64..self.span.end.max(0) as u64
    }

    /// All the link's power, sync band included, over the noise in the whole bandwidth.
    pub fn snr(&self) -> Decibels {
        Decibels::from_power(f64::from(self.quality.snr()).max(1e-6))
    }

    /// The channel's estimated response in the middle of the frame, on subcarriers -64 to 63. It is NaN on those
    /// outside the mask and the sync band.
    ///
    /// Its size is 1 for samples that come straight from a [`Transmitter`](crate::phy::Transmitter). Its phase holds
    /// an offset and a slope that differ from frame to frame: the carrier's phase, and the receiver's timing.
    pub fn csi(&self) -> &[Complex32; SUBCARRIERS] {
        &self.quality.state.response
    }

    /// The variance of noise and interference on the same subcarriers and scale, so that `|csi|^2 / noise` is the SINR.
    pub fn noise(&self) -> &[f32; SUBCARRIERS] {
        &self.quality.state.noise
    }

    /// How far above its nominal frequency it arrived.
    pub fn frequency_offset_hz(&self) -> f64 {
        self.quality.frequency_offset_hz.into()
    }
}

pub struct Decoder {
    link: Link,
    interleaver: Interleaver,
    ldpc: LdpcDecoder,
    coded: Vec<Group<Llr>>,
    information: Vec<Llr>,
    bytes: Vec<u8>,
    combiner: Option<Combiner>,
}

impl Decoder {
    pub fn new(waveform: &Waveform) -> Self {
        let (interleaver, ldpc) = (Interleaver::default(), LdpcDecoder::new(waveform.isa()));
        Self {
            link: waveform.link(),
            interleaver,
            ldpc,
            coded: Vec::new(),
            information: Vec::new(),
            bytes: Vec::new(),
            combiner: None,
        }
    }

    /// For a link that repeats what fails.
    pub fn with_combining(self) -> Self {
        Self { combiner: Some(Combiner::default()), ..self }
    }

    pub fn decode(&mut self, soft: SoftFrame) -> Frame {
        let SoftFrame { span, layout, planes, quality } = soft;
        self.interleaver.fit(&layout);
        let (mut packet, mut is_combined) = (self.uncorrected(&layout, &planes), false);
        if packet.is_none() {
            self.interleaver.gather(&planes, &mut self.coded);
            packet = self.corrected(&layout);
        }
        if let Some(mut combiner) = self.combiner.take() {
            if packet.is_none() && combiner.combine(&layout, &mut self.coded) {
                packet = self.corrected(&layout);
                is_combined = packet.is_some();
            }
            combiner.finish(&layout, packet.is_some());
            self.combiner = Some(combiner);
        }
        Frame { span, header: layout.header, quality, packet, is_combined }
    }

    /// The packet in `planes`, if no information bit of it is wrong.
    fn uncorrected(&mut self, layout: &Layout, planes: &[Plane<Llr>]) -> Option<Packet> {
        self.information.clear();
        let mut start = 0;
        for length in layout.codewords() {
            self.information.extend_from_slice(self.interleaver.gather_once(
                planes,
                start..start + length,
                &mut self.coded,
            ));
            start += length + layout.code_rate().parity_bits();
        }
        self.unwrap()
    }

    /// What `self.information` holds, if that passes its CRC.
    fn unwrap(&mut self) -> Option<Packet> {
        self.bytes.clear();
        self.bytes.extend(self.information.as_chunks().0.iter().map(gather_signs));
        Envelope::unwrap(self.link, &self.bytes).map(|(envelope, payload)| (envelope, payload.to_vec()))
    }

    /// The packet in `self.coded`, if the code can correct it.
    fn corrected(&mut self, layout: &Layout) -> Option<Packet> {
        let (rate, mut coded) = (layout.code_rate(), self.coded.as_flattened());
        let mut codeword = [Llr(0); CODEWORD_BITS];
        let mut unsolved = 0;
        self.information.clear();
        for length in layout.codewords() {
            for part in [0..length, rate.information_bits()..CODEWORD_BITS] {
                codeword[part.clone()].copy_from_slice(&coded[..part.len()]);
                coded = &coded[part.len()..];
            }
            codeword[length..rate.information_bits()].fill(Llr::KNOWN_ZERO);
            // One unsolved codeword may be wrong in its parity alone; the CRC will tell.
            unsolved += usize::from(!self.ldpc.decode(rate, &mut codeword));
            if unsolved > 1 {
                return None;
            }
            self.information.extend_from_slice(&codeword[..length]);
        }
        self.unwrap()
    }
}

/// Eight soft bits as a byte, the first the most significant.
fn gather_signs(soft: &[Llr; 8]) -> u8 {
    let signs = u64::from_le_bytes(soft.map(|llr| llr.0 as u8)) >> 7 & 0x0101_0101_0101_0101;
    (signs.wrapping_mul(0x8040_2010_0804_0201) >> 56) as u8
}
