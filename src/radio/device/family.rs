//! What is known of each kind of radio without opening one, from the sources of UHD 4.3 and of the
//! SoapySDR modules.

use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// The USRP2, N200 and N210.
    N200,
    B200,
    X300,
    /// The N3xx, and the other USRPs that run MPM: E3xx and X4xx.
    N300,
    Pluto,
    Lime,
    HackRf,
    BladeRf,
    RtlSdr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duplex {
    Full,
    /// One direction at a time.
    Half,
    ReceiveOnly,
}

impl Family {
    /// What messages call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::N200 | Self::B200 | Self::X300 | Self::N300 => "USRP",
            Self::Pluto => "Pluto",
            Self::Lime => "LimeSDR",
            Self::HackRf => "HackRF",
            Self::BladeRf => "bladeRF",
            Self::RtlSdr => "RTL-SDR",
        }
    }

    /// A USRP has a clock that can be read, confirms its bursts, and mixes and decimates in its FPGA.
    pub fn is_usrp(self) -> bool {
        matches!(self, Self::N200 | Self::B200 | Self::X300 | Self::N300)
    }

    pub fn duplex(self) -> Duplex {
        match self {
            Self::HackRf => Duplex::Half,
            Self::RtlSdr => Duplex::ReceiveOnly,
            _ => Duplex::Full,
        }
    }

    /// The kernel's limits on socket buffers, and the least of each that serves UHD.
    pub fn socket_buffers(self) -> Option<[(&'static str, u64); 2]> {
        let (receive, send) = match self {
            Self::N200 => (50_000_000, 1 << 20),
            Self::X300 | Self::N300 => (1 << 25, 1 << 25),
            _ => return None,
        };
        Some([("rmem_max", receive), ("wmem_max", send)])
    }

    /// Whether the FPGA sets the gain, and so can at a given time. Elsewhere a processor does.
    pub(super) fn times_gain(self) -> bool {
        matches!(self, Self::N200 | Self::X300)
    }

    /// The other radios, or their drivers, carry on by themselves.
    pub fn stops_at_overflow(self) -> bool {
        self == Self::N200
    }

    /// Of the family's coarsest analogue-to-digital converter.
    pub(super) fn converter_bits(self) -> u32 {
        match self {
            Self::N200 | Self::X300 => 14,
            Self::B200 | Self::N300 | Self::Pluto | Self::Lime | Self::BladeRf => 12,
            Self::HackRf | Self::RtlSdr => 8,
        }
    }

    /// The middle of the range, or with a daughterboard such as the SBX a little less, for headroom.
    pub(super) fn default_rx_gain_db(self, range: RangeInclusive<f64>) -> f64 {
        match self {
            Self::N200 | Self::X300 => 15f64.clamp(*range.start(), *range.end()),
            _ => range.start().midpoint(*range.end()).round().clamp(*range.start(), *range.end()),
        }
    }

    /// Where a default rate should lie, of those that the driver offers.
    pub(super) fn advisable_rates_hz(self) -> RangeInclusive<f64> {
        match self {
            // Its converter is not specified below this, and its narrowest filter lets aliases in.
            Self::HackRf => 8e6..=f64::INFINITY,
            // Faster, it drops samples and cannot tell. The lower range is too narrow to tune aside in.
            Self::RtlSdr => 1e6..=2.4e6,
            _ => 0.0..=f64::INFINITY,
        }
    }
}
