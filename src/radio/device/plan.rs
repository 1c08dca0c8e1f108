//! The choices that suit a device's filters and buffers: its rate, its LO offset and its transmit queue.
//!
//! With a bandwidth `B` and the LO at `L` from the carrier, the LO's leakage lies at `L`, and the mixer's
//! image of the signal covers `2L ± B/2`. What the filters leave of either aliases by multiples of the rate
//! `R`. An offset of `R/4` or `3R/4` puts the leakage at `±R/4` and the image's middle at `R/2`, and so both
//! outside the subcarriers as soon as `R > 2B`. At a lower rate, an offset of `R/2` keeps the leakage outside
//! and puts the image around `R`, in the stopband of a USRP's filters.

use std::f64::consts::PI;

use super::family::Family;
use super::ranges::Ranges;
use super::spec::{Arguments, DeviceSpec};
use crate::spectrum::{Decibels, SUBCARRIERS};

/// The leakage is kept at least this many bandwidths from the band's edge: two subcarriers.
const LO_CLEARANCE: f64 = 2.0 / SUBCARRIERS as f64;
/// The least rate, in bandwidths, at which a quarter of it is that far out.
const CLEAR_RATE: f64 = 4.0 * (0.5 + LO_CLEARANCE);
/// A USRP's last halfband filter is flat over this share of the rate.
const HALFBAND_PASSBAND: f64 = 0.8;
/// The share of its rate that another radio passes well enough.
const USABLE_SHARE: f64 = 0.9;
/// How far from the LO a USRP's signal may reach. The SBX and the WBX begin to roll off at 20 MHz.
const ANALOG_REACH_HZ: f64 = 17e6;
/// A USRP's decimation engages both halfband filters if this divides it.
const HALFBAND_DECIMATION: u32 = 4;
/// Every USRP has each such decimation up to this.
const MAX_DECIMATION: u32 = 512;
/// A default rate stays below this if the band allows, even at the cost of [`CLEAR_RATE`]. An N210's next,
/// 25 MS/s, fills its gigabit link and doubles the host's work.
const LIGHT_RATE_HZ: f64 = 20e6;
const CIC_STAGES: i32 = 4;
/// More droop than this at the band's edge, in one radio, is warned of.
const DROOP_LIMIT: Decibels = Decibels(0.5);

/// How a device comes by its sample rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Clocking {
    /// A USRP that divides this clock, in hertz.
    Divided(f64),
    /// A B200, which picks a clock that is the rate times a power of two.
    Following,
    /// Any other radio. This host mixes for it, so the rate must hold the LO offset too.
    Direct,
}

/// The rate unless one is given. It may be below the bandwidth, if the device has none higher.
pub(super) fn default_rate_hz(family: Family, clocking: Clocking, rates: &Ranges, bandwidth_hz: f64) -> f64 {
    let clear_hz = CLEAR_RATE * bandwidth_hz;
    match clocking {
        Clocking::Divided(clock_hz) => {
            let smooth = (1..=MAX_DECIMATION / HALFBAND_DECIMATION)
                .map(|multiple| clock_hz / f64::from(multiple * HALFBAND_DECIMATION))
                .filter(|rate_hz| {
                    rates.span().contains(rate_hz) && HALFBAND_PASSBAND * rate_hz >= bandwidth_hz
                });
            let (heavy, light): (Vec<f64>, Vec<f64>) = smooth.partition(|rate_hz| *rate_hz > LIGHT_RATE_HZ);
            // Both lists fall. The last resort leaves the halfband filters out.
            let clear = light.iter().rfind(|rate_hz| **rate_hz >= clear_hz);
            let whole_hz = clock_hz / (clock_hz / clear_hz).floor().max(1.0);
            clear.or(light.first()).or(heavy.last()).copied().unwrap_or(rates.at_least(whole_hz))
        }
        // A round number, so that the clock is a whole multiple of it.
        Clocking::Following => rates.at_least((clear_hz / 1e4).ceil() * 1e4),
        Clocking::Direct => {
            let advisable = family.advisable_rates_hz();
            let wanted_hz = (4.0 * bandwidth_hz).clamp(*advisable.start(), *advisable.end());
            rates.at_least(wanted_hz.max(bandwidth_hz / USABLE_SHARE))
        }
    }
}

/// The LO offset unless one is given, or `None` if there is no room for any. `clock_hz` is a USRP's.
pub(super) fn default_lo_offset_hz(clock_hz: Option<f64>, rate_hz: f64, bandwidth_hz: f64) -> Option<f64> {
    let offset_hz = match clock_hz {
        Some(clock_hz) => {
            let most_hz = ANALOG_REACH_HZ.min(HALFBAND_PASSBAND * clock_hz / 2.0) - bandwidth_hz / 2.0;
            let shares: &[f64] = if rate_hz >= CLEAR_RATE * bandwidth_hz { &[0.75, 0.25] } else { &[0.5] };
            shares.iter().map(|share| share * rate_hz).find(|offset| *offset <= most_hz).unwrap_or(most_hz)
        }
        // The leakage and the image stay in the samples, where the modem's own filter removes them.
        None => bandwidth_hz.min((USABLE_SHARE * rate_hz - bandwidth_hz) / 2.0),
    };
    (offset_hz >= (0.5 + LO_CLEARANCE) * bandwidth_hz).then_some(offset_hz)
}

/// The width for the analogue filter of a radio that this host mixes for: the signal lies to one side.
pub(super) fn analog_bandwidth_hz(lo_offset_hz: f64, bandwidth_hz: f64) -> f64 {
    (2.0 * lo_offset_hz.abs() + bandwidth_hz) / HALFBAND_PASSBAND
}

/// What a USRP's CIC filter of ratio `N` loses at the band's edge `f`: `(sin(πNf/c) / N sin(πf/c))^4`, for
/// a clock `c`. It has whatever part of the decimation the halfband filters cannot take.
fn cic_droop(clock_hz: f64, rate_hz: f64, bandwidth_hz: f64) -> Decibels {
    let decimation = ((clock_hz / rate_hz).round() as u32).max(1);
    let ratio = f64::from(decimation >> decimation.trailing_zeros().min(HALFBAND_DECIMATION.ilog2()));
    let angle = PI * bandwidth_hz / 2.0 / clock_hz;
    Decibels::from_power((ratio * angle.sin() / (ratio * angle).sin()).powi(2 * CIC_STAGES))
}

/// How a USRP's filters harm the band's edges at this rate, if they do.
pub(super) fn droop(clock_hz: f64, rate_hz: f64, bandwidth_hz: f64) -> Option<String> {
    let droop = cic_droop(clock_hz, rate_hz, bandwidth_hz);
    if droop.0 > DROOP_LIMIT.0 {
        let decimation = (clock_hz / rate_hz).round();
        return Some(format!("droop by {droop:.1} at the band's edges (a decimation of {decimation})"));
    }
    (HALFBAND_PASSBAND * rate_hz < bandwidth_hz).then(|| "droop steeply at the band's edges".to_owned())
}

/// How to open a radio so that it queues about as much as is wanted, and how much it then does.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct TxQueue {
    /// The user's, and those that size the queue.
    pub device_arguments: Arguments,
    pub stream_arguments: Arguments,
    pub samples: usize,
}

impl TxQueue {
    /// An N200's packets on a standard Ethernet, their headers, and the memory that holds them.
    const N200_FRAME_BYTES: usize = 1472;
    const N200_HEADER_BYTES: usize = 20;
    const N200_MEMORY_BYTES: usize = 1 << 20;
    /// The smallest flow control window, so that each of its reports still frees a whole packet.
    const N200_MIN_PACKETS: usize = 8;
    /// Flow control reports in the time that the queue lasts.
    const REPORTS_PER_QUEUE: f64 = 6.0;
    /// A long queue is still reported on this often, so that a stuck window shows within one timeout.
    const MIN_REPORTS_PER_SECOND: f64 = 20.0;
    const BYTES_PER_SAMPLE: usize = 4;

    /// A queue of `seconds` at `rate_hz`, which need only be near the real rate.
    pub fn plan(spec: &DeviceSpec, seconds: f64, rate_hz: f64) -> Self {
        let (mut device, mut stream) = (spec.arguments.clone(), Arguments::default());
        let buffers_of = |samples: usize| (seconds * rate_hz) as usize / samples;
        // Adds an argument unless the user gave it, and returns what then holds.
        let size = |arguments: &mut Arguments, key: &str, value: usize| {
            arguments.set_default(key, value);
            let given = arguments.get(key).and_then(|text| text.parse::<f64>().ok());
            given.map_or(value, |given| given.min(1e9) as usize)
        };
        let samples = match spec.family {
            // Only here is `send_buff_size` the flow control window. Elsewhere it sizes a socket.
            Family::N200 => {
                let given = device.get("send_frame_size").and_then(|text| text.parse().ok());
                let frame = given.unwrap_or(Self::N200_FRAME_BYTES).clamp(64, 9000);
                let packet = (frame - Self::N200_HEADER_BYTES) / Self::BYTES_PER_SAMPLE;
                let packets =
                    buffers_of(packet).clamp(Self::N200_MIN_PACKETS, Self::N200_MEMORY_BYTES / frame);
                let window = size(&mut device, "send_buff_size", packets * frame);
                let reports = (Self::REPORTS_PER_QUEUE / seconds).max(Self::MIN_REPORTS_PER_SECOND);
                device.set_default("ups_per_sec", reports);
                window / frame * packet
            }
            // USB transfers of 2040 samples, and about four more in the radio.
            Family::B200 => {
                (size(&mut device, "num_send_frames", buffers_of(2040).clamp(16, 256)) + 4) * 2040
            }
            // The stream endpoint's buffer in the stock FPGA images.
            Family::X300 => 1 << 17,
            Family::N300 => 1 << 16,
            // The module's buffer and the kernel's four.
            Family::Pluto => 5 * 4096,
            Family::Lime => size(&mut stream, "bufferLength", buffers_of(1).max(1 << 14)),
            Family::BladeRf => size(&mut stream, "buffers", buffers_of(4096).clamp(8, 64)) * 4096,
            // The module's ring, and libhackrf's four transfers.
            Family::HackRf => (size(&mut stream, "buffers", buffers_of(1 << 17).clamp(3, 15)) + 4) << 17,
            Family::RtlSdr => 0,
        };
        Self { device_arguments: device, stream_arguments: stream, samples }
    }
}

#[cfg(test)]
mod tests {
    use super::super::spec::Driver;
    use super::*;

    /// How far `frequency_hz` lies from the carrier once it has aliased.
    fn aliased(frequency_hz: f64, rate_hz: f64) -> f64 {
        (frequency_hz - (frequency_hz / rate_hz).round() * rate_hz).abs()
    }

    fn usrp_rate(clock_hz: f64, bandwidth_hz: f64) -> f64 {
        let rates = Ranges::from(clock_hz / 512.0..=clock_hz / 2.0);
        default_rate_hz(Family::N200, Clocking::Divided(clock_hz), &rates, bandwidth_hz)
    }

    #[test]
    fn a_usrps_defaults_use_both_halfbands_and_keep_the_lo_and_the_image_out() {
        for clock_hz in [100e6, 200e6, 184.32e6, 125e6, 153.6e6] {
            for bandwidth_hz in (1..=100).map(|tenths| f64::from(tenths) * 1e5) {
                let rate_hz = usrp_rate(clock_hz, bandwidth_hz);
                let case = format!("{clock_hz} {bandwidth_hz} {rate_hz}");
                assert_eq!((clock_hz / rate_hz).round() % 4.0, 0.0, "{case}");
                assert_eq!(droop(clock_hz, rate_hz, bandwidth_hz), None, "{case}");
                let offset_hz = default_lo_offset_hz(Some(clock_hz), rate_hz, bandwidth_hz).unwrap();
                assert!(aliased(offset_hz, rate_hz) > 0.51 * bandwidth_hz, "{case}");
                let is_image_stopped =
                    (2.0 * offset_hz - rate_hz).abs() + bandwidth_hz / 2.0 <= 0.4 * rate_hz;
                let is_image_clear = aliased(2.0 * offset_hz, rate_hz) > bandwidth_hz;
                assert!(is_image_clear || (is_image_stopped && bandwidth_hz > 5e6), "{case}");
                assert!(offset_hz + bandwidth_hz / 2.0 <= 17e6, "{case}");
            }
        }
        assert_eq!([1e6, 2e6, 10e6, 20e6].map(|hz| 100e6 / usrp_rate(100e6, hz)), [48.0, 24.0, 8.0, 4.0]);
    }

    #[test]
    fn a_given_rate_gets_an_offset_that_keeps_the_lo_out() {
        for (rate_hz, bandwidth_hz) in [(2e6, 1e6), (4e6, 1e6), (12.5e6, 10e6), (20e6, 10e6), (50e6, 1e6)] {
            let offset_hz = default_lo_offset_hz(Some(100e6), rate_hz, bandwidth_hz).unwrap();
            assert!(aliased(offset_hz, rate_hz) > 0.6 * bandwidth_hz, "{rate_hz}");
        }
    }

    #[test]
    fn droop_is_that_of_a_four_stage_cic() {
        // The limit of the formula for a fast clock: sinc^4 at a quarter, an eighth and 0.06 of the CIC's rate.
        for (decimation, bandwidth_hz, expected_db) in [(25.0, 2e6, 3.65), (50.0, 1e6, 0.9), (48.0, 1e6, 0.2)]
        {
            let rate_hz = 100e6 / decimation;
            assert!((cic_droop(100e6, rate_hz, bandwidth_hz).0 - expected_db).abs() < 0.02);
            assert_eq!(droop(100e6, rate_hz, bandwidth_hz).is_some(), expected_db > 0.5);
        }
        assert!(droop(100e6, 100e6 / 96.0, 1e6).is_some());
    }

    #[test]
    fn other_radios_get_a_rate_that_they_have_with_room_to_tune_aside() {
        let rtl: Ranges = [225_001.0..=300e3, 900_001.0..=3.2e6].into_iter().collect();
        let hackrf: Ranges = (1..=20).map(|mhz| f64::from(mhz) * 1e6).map(|hz| hz..=hz).collect();
        let pluto = Ranges::from(25e6 / 96.0..=61.44e6);
        for (family, rates, bandwidth_hz, rate_hz, offset_hz) in [
            (Family::RtlSdr, &rtl, 1e6, 2.4e6, Some(0.58e6)),
            (Family::RtlSdr, &rtl, 1e5, 1e6, Some(1e5)),
            (Family::RtlSdr, &rtl, 2e6, 2.4e6, None),
            (Family::RtlSdr, &rtl, 10e6, 3.2e6, None),
            (Family::HackRf, &hackrf, 1e6, 8e6, Some(1e6)),
            (Family::HackRf, &hackrf, 2.2e6, 9e6, Some(2.2e6)),
            (Family::HackRf, &hackrf, 10e6, 20e6, None),
            (Family::Pluto, &pluto, 1e6, 4e6, Some(1e6)),
        ] {
            assert_eq!(default_rate_hz(family, Clocking::Direct, rates, bandwidth_hz), rate_hz);
            assert_eq!(default_lo_offset_hz(None, rate_hz, bandwidth_hz), offset_hz, "{family:?}");
        }
        assert_eq!(default_rate_hz(Family::B200, Clocking::Following, &pluto, 1e6), 2.07e6);
    }

    #[test]
    fn queue_arguments_go_only_where_they_mean_that() {
        let plan = |driver, text| TxQueue::plan(&DeviceSpec::parse(driver, text).unwrap(), 0.03, 2e6);
        let n210 = plan(Driver::Uhd, "addr=127.0.0.2");
        assert!(n210.device_arguments.to_string().ends_with("send_buff_size=242880,ups_per_sec=200"));
        assert_eq!(n210.samples, 165 * 363);
        assert_eq!(plan(Driver::Uhd, "addr=127.0.0.2,send_buff_size=1.472e5").samples, 100 * 363);
        for text in ["type=x300,addr=127.0.0.2", "type=x300,resource=RIO0", "type=n3xx,addr=127.0.0.2"] {
            assert_eq!(plan(Driver::Uhd, text).device_arguments.to_string(), text);
        }
        assert_eq!(
            plan(Driver::Uhd, "type=b200").device_arguments.to_string(),
            "type=b200,num_send_frames=29"
        );
        assert_eq!(plan(Driver::Soapy, "driver=lime").stream_arguments.to_string(), "bufferLength=60000");
    }
}
