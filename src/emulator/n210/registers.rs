//! The settings that the host has written, and what they mean as a frequency, a rate and a gain.
//!
//! The frequency is the SBX's ADF4350 synthesiser's plus the FPGA's digital shift. The gain is the SBX's
//! attenuator, which GPIO lines drive, plus the converter's own on the receive side.

use super::TICKS_PER_SECOND;
use super::filters::RateFilters;
use super::wire::Packing;
use crate::spectrum::Decibels;

pub(super) const TIME_HIGH: u8 = 10;
pub(super) const TIME_LOW: u8 = 11;
pub(super) const TIME_AT_ONCE: u8 = 13;
const SPI_CONTROL: u8 = 21;
const SPI_DATA: u8 = 22;
pub(super) const RX_DC_I: u8 = 27;
pub(super) const RX_DC_Q: u8 = 28;
pub(super) const RX_COMMAND: u8 = 32;
pub(super) const RX_TIME_HIGH: u8 = 33;
pub(super) const RX_TIME_LOW: u8 = 34;
const RX_FORMAT: u8 = 35;
pub(super) const RX_STREAM_ID: u8 = 37;
pub(super) const RX_PACKET_SAMPLES: u8 = 39;
pub(super) const RX_RESET: u8 = 40;
const RX_SHIFT: u8 = 48;
const RX_SCALE: u8 = 49;
const RX_DECIMATION: u8 = 50;
pub(super) const TX_RESET: u8 = 144;
const TX_FORMAT: u8 = 145;
pub(super) const TX_STREAM_ID: u8 = 146;
pub(super) const TX_POLICY: u8 = 147;
pub(super) const TX_TICKS_PER_REPORT: u8 = 148;
pub(super) const TX_PACKETS_PER_REPORT: u8 = 149;
const TX_SHIFT: u8 = 160;
const TX_SCALE: u8 = 161;
const TX_INTERPOLATION: u8 = 162;
const GPIO_RECEIVING: u8 = 185;
const GPIO_TRANSMITTING: u8 = 186;

/// The bits of a rate's register that switch the half-band filters in. UHD sets bit 8 first, so at twice an odd
/// ratio a receiver has the long filter and a transmitter only the short one.
struct HalfbandBits {
    short: u32,
    long: u32,
}
const RX_HALFBANDS: HalfbandBits = HalfbandBits { short: 1 << 9, long: 1 << 8 };
const TX_HALFBANDS: HalfbandBits = HalfbandBits { short: 1 << 8, long: 1 << 9 };

/// The chips on the SPI bus, by their select lines.
const RX_SYNTHESISER: u32 = 16;
const TX_SYNTHESISER: u32 = 128;
const CONVERTER: u32 = 256;

/// One direction's settings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Tuning {
    pub frequency_hz: f64,
    /// The synthesiser's frequency, before the digital shift.
    pub lo_hz: f64,
    pub filters: RateFilters,
    pub ticks_per_sample: u64,
    pub gain: Decibels,
    pub packing: Packing,
    /// The gain of the FPGA's filters, which UHD sets close to one.
    pub scale: f32,
}

impl Tuning {
    pub fn rate_hz(&self) -> f64 {
        TICKS_PER_SECOND / self.ticks_per_sample as f64
    }

    pub fn differs_at_most_in_gain(&self, other: &Self) -> bool {
        *self == Self { gain: self.gain, ..*other }
    }
}

#[derive(Default)]
struct Synthesiser {
    registers: [u32; 8],
    frequency_hz: Option<f64>,
}

impl Synthesiser {
    /// The low three bits choose the register, and writing register 0 retunes.
    fn write(&mut self, word: u32) {
        self.registers[word as usize % 8] = word;
        if word.is_multiple_of(8) {
            let field = |register: usize, shift: u32, bits: u32| {
                f64::from(self.registers[register] >> shift & ((1 << bits) - 1))
            };
            let comparison_hz =
                TICKS_PER_SECOND * (1.0 + field(2, 25, 1)) / (field(2, 14, 10) * (1.0 + field(2, 24, 1)));
            let output_divider = (field(4, 23, 1) * field(4, 20, 3)).exp2();
            let frequency_hz =
                comparison_hz * (field(0, 15, 16) + field(0, 3, 12) / field(1, 3, 12)) / output_divider;
            self.frequency_hz = (1e8..=1e10).contains(&frequency_hz).then_some(frequency_hz);
        }
    }
}

pub(super) struct Registers {
    values: [u32; 256],
    rx_synthesiser: Synthesiser,
    tx_synthesiser: Synthesiser,
    /// The converter's gain in steps of 0.5 dB, and in steps of 0.05 dB.
    converter_gain: [u32; 2],
}

impl Registers {
    pub fn new() -> Self {
        let (rx_synthesiser, tx_synthesiser) = Default::default();
        Self { values: [0; 256], rx_synthesiser, tx_synthesiser, converter_gain: [0; 2] }
    }

    pub fn get(&self, register: u8) -> u32 {
        self.values[usize::from(register)]
    }

    /// Two registers as one time.
    pub fn ticks(&self, high: u8, low: u8) -> u64 {
        u64::from(self.get(high)) << 32 | u64::from(self.get(low))
    }

    pub fn set(&mut self, register: u8, value: u32) {
        self.values[usize::from(register)] = value;
        if register == SPI_DATA {
            match (self.get(SPI_CONTROL) & 0xff_ffff, value >> 24) {
                (RX_SYNTHESISER, _) => self.rx_synthesiser.write(value),
                (TX_SYNTHESISER, _) => self.tx_synthesiser.write(value),
                (CONVERTER, 0x17) => self.converter_gain[0] = value >> 16 & 0xf,
                (CONVERTER, 0x1a) => self.converter_gain[1] = value >> 16 & 0xf,
                _ => {}
            }
        }
    }

    /// `None` until the host has set a frequency and a rate.
    pub fn receiving(&self) -> Option<Tuning> {
        let filters = self.filters(RX_DECIMATION, RX_HALFBANDS);
        let mut tuning = self.tuning(&self.rx_synthesiser, filters, RX_SCALE, RX_FORMAT, 4)?;
        tuning.frequency_hz -= self.shift_hz(RX_SHIFT);
        tuning.gain = self.receive_gain();
        Some(tuning)
    }

    pub fn receive_gain(&self) -> Decibels {
        let [coarse, fine] = self.converter_gain.map(f64::from);
        Decibels(0.5 * (f64::from(self.get(GPIO_RECEIVING) >> 8 & 63) + coarse) + 0.05 * fine)
    }

    /// `None` until the host has set a frequency and a rate.
    pub fn transmitting(&self) -> Option<Tuning> {
        let filters = self.filters(TX_INTERPOLATION, TX_HALFBANDS);
        let mut tuning = self.tuning(&self.tx_synthesiser, filters, TX_SCALE, TX_FORMAT, 3)?;
        tuning.frequency_hz += self.shift_hz(TX_SHIFT);
        tuning.gain = Decibels(0.5 * f64::from(self.get(GPIO_TRANSMITTING) >> 24 & 63));
        Some(tuning)
    }

    fn shift_hz(&self, register: u8) -> f64 {
        f64::from(self.get(register) as i32) / 2f64.powi(32) * TICKS_PER_SECOND
    }

    fn filters(&self, register: u8, bits: HalfbandBits) -> RateFilters {
        let word = self.get(register);
        RateFilters {
            cic_ratio: word & 0xff,
            short_halfband: word & bits.short != 0,
            long_halfband: word & bits.long != 0,
        }
    }

    /// Without the digital shift and the gain. The CIC filter's own gain grows as this `power` of its ratio.
    fn tuning(
        &self,
        lo: &Synthesiser,
        filters: RateFilters,
        scale: u8,
        format: u8,
        power: i32,
    ) -> Option<Tuning> {
        const CORDIC_GAIN: f64 = 1.65;
        let (lo_hz, ticks_per_sample) = (lo.frequency_hz?, filters.ticks_per_sample());
        let cic_gain = f64::from(filters.cic_ratio).powi(power);
        let filter_gain = CORDIC_GAIN * cic_gain / cic_gain.log2().ceil().exp2();
        (2..=512).contains(&ticks_per_sample).then(|| Tuning {
            frequency_hz: lo_hz,
            lo_hz,
            filters,
            ticks_per_sample,
            gain: Decibels(0.0),
            packing: if self.get(format) & 1 == 0 { Packing::Wide } else { Packing::Narrow },
            scale: (filter_gain * f64::from(self.get(scale) & 0x3_ffff) / 2f64.powi(17)) as f32,
        })
    }
}
