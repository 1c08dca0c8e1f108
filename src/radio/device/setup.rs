//! Sets a device up. Drivers silently coerce what a device cannot do, so every setting is checked against
//! the device's ranges first and read back afterwards. Nothing is radiated.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::description::{Description, DeviceError, Warning};
use super::driver::{Device, Direction, Identity, Quantity, Sensor, Switch};
use super::family::Family;
use super::plan::{self, Clocking};
use super::ranges::Ranges;
use super::spec::DeviceSpec;
use crate::io::error::usage;
use crate::radio::RadioSettings;
use crate::radio::calibration::Conditions;
use crate::spectrum::Decibels;

const LO_LOCK_TIMEOUT: Duration = Duration::from_secs(1);
/// A B200 steers its oscillator to a reference slowly.
const REFERENCE_LOCK_TIMEOUT: Duration = Duration::from_secs(5);
/// A rate within this share of the one asked for is that rate, written with fewer digits.
const RATE_TOLERANCE: f64 = 1e-3;
/// An FPGA's mixer tunes in steps far finer than this, so a larger error means that it ran out of range.
const MIXER_TOLERANCE_HZ: f64 = 10.0;
/// The same for a synthesiser alone.
const SYNTHESISER_TOLERANCE_HZ: f64 = 1e5;
/// The rates of a B200 that picks its own clock. UHD lists only those of the clock that it has at the moment.
const B200_RATES_HZ: std::ops::RangeInclusive<f64> = 2e5..=61.44e6;

/// Sets up each direction that is asked for, and describes them in the same order.
pub(super) fn set_up(
    device: &dyn Device,
    spec: &DeviceSpec,
    identity: &Identity,
    directions: &[(Direction, &RadioSettings)],
) -> Result<Vec<Description>> {
    let chains: Vec<Chain> =
        directions.iter().map(|&(direction, settings)| Chain { device, spec, direction, settings }).collect();
    let Some(first) = chains.first() else { return Ok(Vec::new()) };
    let gps_warning = first.set_references()?;
    // One direction's rate can move a clock that both share, so all rates are set before any is read.
    let rates_hz = chains.iter().map(Chain::set_rate).collect::<Result<Vec<_>>>()?;
    let finish = |(chain, rate_hz): (&Chain, f64)| chain.finish(identity, rate_hz);
    let mut descriptions = chains.iter().zip(rates_hz).map(finish).collect::<Result<Vec<_>>>()?;
    descriptions[0].warnings.extend(gps_warning);
    Ok(descriptions)
}

/// The receive or the transmit chain of a device.
struct Chain<'a> {
    device: &'a dyn Device,
    spec: &'a DeviceSpec,
    direction: Direction,
    settings: &'a RadioSettings,
}

impl Chain<'_> {
    /// Checks the reference that is in use, since an N210 takes its GPSDO without being asked to.
    fn set_references(&self) -> Result<Option<Warning>> {
        self.select("--time-source", Switch::TimeSource, &self.settings.time_source)?;
        self.select("--clock-source", Switch::ClockSource, &self.settings.clock_source)?;
        let source = self.device.selected(Switch::ClockSource)?;
        if source != "internal" && self.wait_for(Sensor::Reference, REFERENCE_LOCK_TIMEOUT)? == Some(false) {
            return Err(DeviceError::ReferenceUnlocked(source).into());
        }
        // Reading the sensor fails when the GPS receiver is silent.
        let lacks_fix =
            source == "gpsdo" && !matches!(self.device.is_locked(Sensor::Gps), Ok(Some(true) | None));
        Ok(lacks_fix.then(|| Warning {
            subject: "reference",
            text:
                "the GPSDO is not locked to GPS, so it runs free; check its antenna, and give it some minutes"
                    .into(),
        }))
    }

    /// Chooses the front end and asks for a rate, which it returns.
    fn set_rate(&self) -> Result<f64> {
        if let Some(subdev) = &self.settings.subdev {
            self.device.set_subdev(self.direction, subdev).map_err(|error| {
                usage(format!("--subdev {subdev} is refused (an N210 has A:0, a B210 A:A and A:B): {error}"))
            })?;
        }
        let (clocking, rates) = self.rates()?;
        let rate_hz = self.settings.rate_hz.unwrap_or_else(|| self.default_rate_hz(clocking, &rates));
        if self.settings.rate_hz.is_some() {
            check_range("--rate", rate_hz, &rates, 1e6, "MS/s")?;
        } else if rate_hz < self.settings.bandwidth_hz {
            return Err(usage(format!(
                "--bandwidth {} MHz is more than this radio's rates hold, {}",
                self.settings.bandwidth_hz / 1e6,
                rates.describe(1e6, "MS/s")
            )));
        }
        self.device.set(self.direction, Quantity::Rate, rate_hz).map(|()| rate_hz)
    }

    fn rates(&self) -> Result<(Clocking, Ranges)> {
        let listed = self.device.ranges(self.direction, Quantity::Rate)?;
        Ok(match self.spec.family {
            Family::B200 if self.spec.arguments.get("master_clock_rate").is_none() => {
                (Clocking::Following, B200_RATES_HZ.into())
            }
            family if family.is_usrp() => {
                (Clocking::Divided(self.device.master_clock_hz()?), listed.span().into())
            }
            _ => (Clocking::Direct, listed),
        })
    }

    fn default_rate_hz(&self, clocking: Clocking, rates: &Ranges) -> f64 {
        plan::default_rate_hz(self.spec.family, clocking, rates, self.settings.bandwidth_hz)
    }

    /// Sets all that follows from the rate.
    fn finish(&self, identity: &Identity, asked_rate_hz: f64) -> Result<Description> {
        let RadioSettings { frequency_hz, bandwidth_hz, .. } = *self.settings;
        let calibration = self.settings.calibration.for_radio(&identity.serial)?;
        self.select("--antenna", Switch::Antenna(self.direction), &self.settings.antenna)?;
        let clock_hz = self.spec.family.is_usrp().then(|| self.device.master_clock_hz()).transpose()?;
        let rate_hz = self.read_rate(asked_rate_hz, clock_hz)?;
        let mut warnings = Vec::from_iter(self.droop_warning(clock_hz, rate_hz)?);

        let frequencies = self.device.ranges(self.direction, Quantity::Lo)?;
        check_range("--frequency", frequency_hz, &frequencies, 1e6, "MHz")?;
        let default_offset_hz =
            plan::default_lo_offset_hz(clock_hz, rate_hz, bandwidth_hz).map(|offset_hz| {
                if frequencies.contains(frequency_hz + offset_hz) { offset_hz } else { -offset_hz }
            });
        let lo_offset_hz = self.settings.lo_offset_hz.or(default_offset_hz).unwrap_or_else(|| {
            let text = "this rate and bandwidth leave no room for an LO offset, so the LO's leakage falls \
                        between channels 14 and 15; keep them out of the mask";
            warnings.push(Warning { subject: "LO offset", text: text.into() });
            0.0
        });
        // The carrier as this radio's oscillator counts it.
        let tuning_hz =
            calibration.as_ref().map_or(frequency_hz, |(_, found)| found.tuning_for(frequency_hz));
        let host_shift_hz = self.tune(tuning_hz, lo_offset_hz, rate_hz)?;
        // Last, since the range of gains can depend on the frequency.
        let gain_db = self.set_gain()?;
        let lo_locked = self.wait_for(Sensor::Lo(self.direction), LO_LOCK_TIMEOUT)?;
        ensure!(lo_locked != Some(false), DeviceError::LoUnlocked);
        let conditions = Conditions { frequency_hz, rate_hz, gain_db, lo_offset_hz };
        if let Some((path, found)) = &calibration
            && self.direction == Direction::Receive
            && lo_offset_hz == 0.0
            && found.mixer_correction(conditions).is_none()
        {
            let text = format!(
                "{} was measured at other settings, so it corrects the frequency only",
                path.display()
            );
            warnings.push(Warning { subject: "calibration", text });
        }
        Ok(Description {
            model: identity.model.clone(),
            serial: identity.serial.clone(),
            place: self.spec.place(),
            antenna: self.device.selected(Switch::Antenna(self.direction))?,
            conditions,
            host_shift_hz,
            lo_locked,
            calibration,
            warnings,
        })
    }

    fn read_rate(&self, asked_hz: f64, clock_hz: Option<f64>) -> Result<f64> {
        let rate_hz = self.device.get(self.direction, Quantity::Rate)?;
        // The default rate is only a wish; any that holds the band serves, since the stream is resampled.
        let serves = match self.settings.rate_hz {
            Some(_) => (rate_hz / asked_hz - 1.0).abs() <= RATE_TOLERANCE,
            None => rate_hz.is_finite() && rate_hz >= self.settings.bandwidth_hz,
        };
        let rule = clock_hz
            .map_or(String::new(), |hz| format!("they are whole fractions of {} MHz, and ", hz / 1e6));
        ensure!(
            serves,
            usage(format!(
                "--rate {} MS/s is not one that this radio has: {rule}the nearest is {}",
                asked_hz / 1e6,
                rate_hz.round()
            ))
        );
        Ok(rate_hz)
    }

    fn droop_warning(&self, clock_hz: Option<f64>, rate_hz: f64) -> Result<Option<Warning>> {
        let bandwidth_hz = self.settings.bandwidth_hz;
        let Some(harm) = clock_hz.and_then(|clock_hz| plan::droop(clock_hz, rate_hz, bandwidth_hz)) else {
            return Ok(None);
        };
        let (clocking, rates) = self.rates()?;
        let advice = match self.settings.rate_hz {
            Some(_) => format!(
                "without --rate it takes {} MS/s",
                self.default_rate_hz(clocking, &rates).round() / 1e6
            ),
            None => "it has no better rate for this --bandwidth".to_owned(),
        };
        let text = format!("at {} MS/s the radio's filters {harm}; {advice}", rate_hz.round() / 1e6);
        Ok(Some(Warning { subject: "rate", text }))
    }

    /// Returns the shift that is left for this host to make, unless the device makes it.
    fn tune(&self, carrier_hz: f64, lo_offset_hz: f64, rate_hz: f64) -> Result<Option<f64>> {
        let check = |tuned_hz: f64, wanted_hz: f64, tolerance_hz: f64| match (tuned_hz - wanted_hz).abs() {
            error_hz if error_hz <= tolerance_hz => Ok(()),
            _ => Err(usage(format!(
                "the radio tuned to {tuned_hz:.0} Hz instead of {wanted_hz:.0} Hz; try a smaller --lo-offset"
            ))),
        };
        // A receiver's DC and image stand still, and so can be corrected, only in samples that are centred on
        // its LO. With the LO in the band, even the last few kilohertz are therefore left to this host.
        let is_correctable = self.direction == Direction::Receive && lo_offset_hz == 0.0;
        if self.spec.family.is_usrp() && !is_correctable {
            let tuned_hz = self.device.tune_aside(self.direction, carrier_hz, lo_offset_hz)?;
            return check(tuned_hz, carrier_hz, MIXER_TOLERANCE_HZ).map(|()| None);
        }
        let room_hz = ((rate_hz - self.settings.bandwidth_hz) / 2.0).max(0.0);
        ensure!(
            lo_offset_hz.abs() <= room_hz,
            usage(format!(
                "--lo-offset {lo_offset_hz} puts the signal outside this rate; the most is {room_hz:.0}"
            ))
        );
        self.device.set(self.direction, Quantity::Lo, carrier_hz + lo_offset_hz)?;
        let lo_hz = self.device.get(self.direction, Quantity::Lo)?;
        check(lo_hz, carrier_hz + lo_offset_hz, SYNTHESISER_TOLERANCE_HZ)?;
        if !self.spec.family.is_usrp() {
            self.set_analog_bandwidth(lo_offset_hz)?;
        }
        Ok(Some(lo_hz - carrier_hz))
    }

    fn set_analog_bandwidth(&self, lo_offset_hz: f64) -> Result<()> {
        let widths = self.device.ranges(self.direction, Quantity::AnalogBandwidth)?;
        if widths.is_empty() {
            return Ok(());
        }
        let width_hz = widths.at_least(plan::analog_bandwidth_hz(lo_offset_hz, self.settings.bandwidth_hz));
        self.device.set(self.direction, Quantity::AnalogBandwidth, width_hz)
    }

    fn set_gain(&self) -> Result<Decibels> {
        let range = self.device.ranges(self.direction, Quantity::Gain)?.span();
        let gain_db = match (self.settings.gain, self.direction) {
            (Some(gain), _) => check_range("--gain", gain.0, &range.into(), 1.0, "dB").map(|()| gain.0)?,
            (None, Direction::Receive) => self.spec.family.default_rx_gain_db(range),
            (None, Direction::Transmit) => *range.start(),
        };
        self.device.set(self.direction, Quantity::Gain, gain_db)?;
        self.device.get(self.direction, Quantity::Gain).map(Decibels)
    }

    /// Selects the device's own spelling of `wanted`, if anything is.
    fn select(&self, flag: &str, switch: Switch, wanted: &Option<String>) -> Result<()> {
        let Some(wanted) = wanted else { return Ok(()) };
        let options = self.device.options(switch)?;
        match options.iter().find(|option| option.eq_ignore_ascii_case(wanted)) {
            Some(option) => self.device.select(switch, option),
            None if options.is_empty() => Err(usage(format!("this radio has no {flag} to choose"))),
            None => Err(usage(format!("{flag} {wanted} is not one of this radio's: {}", options.join(", ")))),
        }
    }

    /// Whether `sensor` shows a lock within `timeout`; `None` if there is no such sensor.
    fn wait_for(&self, sensor: Sensor, timeout: Duration) -> Result<Option<bool>> {
        let start = Instant::now();
        loop {
            match self.device.is_locked(sensor)? {
                Some(false) if start.elapsed() < timeout => std::thread::sleep(Duration::from_millis(10)),
                outcome => return Ok(outcome),
            }
        }
    }
}

/// Refuses a `value` that is not in `ranges`, unless the driver gives none.
fn check_range(flag: &str, value: f64, ranges: &Ranges, scale: f64, unit: &str) -> Result<()> {
    ensure!(
        ranges.is_empty() || ranges.contains(value),
        usage(format!(
            "{flag} {} {unit} is outside this radio's range, {}; the nearest is {}",
            value / scale,
            ranges.describe(scale, unit),
            ranges.nearest(value) / scale
        ))
    );
    Ok(())
}
