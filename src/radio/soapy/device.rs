//! A SoapySDR device's settings, in the `soapysdr` crate's words.

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Result, ensure};
use soapysdr::Args;
use soapysdr::Direction::{Rx, Tx};

use super::streams::{Receiver, Transmitter, explain};
use super::{NO_AVAHI, is_avahi_cut_off};
use crate::radio::device::driver::{
    Device, DeviceTime, Direction, Identity, Quantity, RxStream, Sensor, Switch, TxStream,
};
use crate::radio::device::{Arguments, Family, Ranges};

/// Where the modules put a serial number: UHD's, the Pluto's, the LimeSDR's, and the others'.
const SERIAL_KEYS: [&str; 4] = ["mboard_serial", "hw_serial", "boardSerialNumber", "serial"];
/// The UHD module's name for the time at which commands act. Zero clears it.
const COMMAND_TIME: Option<&str> = Some("CMD");

/// `None` if no such USRP answers. The other modules say that in words of their own, as an error.
/// The module must have been loaded.
pub fn connect(family: Family, arguments: &Arguments) -> Result<Option<Box<dyn Device>>> {
    let (name, value) = NO_AVAHI;
    ensure!(
        family != Family::Pluto || is_avahi_cut_off(),
        "its module would search the network unless {name} is {value}"
    );
    let device = match soapysdr::Device::new(arguments.iter().collect::<Args>()) {
        Err(error) if family.is_usrp() && error.message.contains("No devices found") => return Ok(None),
        outcome => outcome.map_err(explain)?,
    };
    // A radio's own AGC would step in the middle of frames.
    if device.has_gain_mode(Rx, 0).map_err(explain)? {
        device.set_gain_mode(Rx, 0, false).map_err(explain)?;
    }
    Ok(Some(Box::new(SoapyDevice { device: Mutex::new(device), family })))
}

struct SoapyDevice {
    /// Not every module guards its settings against two threads.
    device: Mutex<soapysdr::Device>,
    family: Family,
}

impl SoapyDevice {
    fn device(&self) -> MutexGuard<'_, soapysdr::Device> {
        self.device.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn side(direction: Direction) -> soapysdr::Direction {
    match direction {
        Direction::Receive => Rx,
        Direction::Transmit => Tx,
    }
}

impl Device for SoapyDevice {
    fn identity(&self) -> Result<Identity> {
        let info = self.device().hardware_info().map_err(explain)?;
        let serial = SERIAL_KEYS.iter().find_map(|key| info.get(key)).unwrap_or_default().to_owned();
        Ok(Identity { model: self.device().hardware_key().map_err(explain)?, serial })
    }

    fn set_subdev(&self, direction: Direction, subdev: &str) -> Result<()> {
        // The other modules would ignore it, and the crate panics at a NUL.
        ensure!(self.family.is_usrp() && !subdev.contains('\0'), "there is no such front end");
        self.device().set_frontend_mapping(side(direction), subdev).map_err(explain)
    }

    fn options(&self, switch: Switch) -> Result<Vec<String>> {
        match switch {
            Switch::Antenna(direction) => self.device().antennas(side(direction), 0),
            Switch::ClockSource => self.device().list_clock_sources(),
            Switch::TimeSource => self.device().list_time_sources(),
        }
        .map_err(explain)
    }

    fn select(&self, switch: Switch, option: &str) -> Result<()> {
        match switch {
            Switch::Antenna(direction) => self.device().set_antenna(side(direction), 0, option),
            Switch::ClockSource => self.device().set_clock_source(option),
            Switch::TimeSource => self.device().set_time_source(option),
        }
        .map_err(explain)
    }

    fn selected(&self, switch: Switch) -> Result<String> {
        match switch {
            Switch::Antenna(direction) => self.device().antenna(side(direction), 0),
            Switch::ClockSource => self.device().get_clock_source(),
            Switch::TimeSource => self.device().get_time_source(),
        }
        .map_err(explain)
    }

    fn ranges(&self, direction: Direction, quantity: Quantity) -> Result<Ranges> {
        let ranges = match quantity {
            Quantity::Rate => self.device().get_sample_rate_range(side(direction), 0),
            Quantity::Gain => self.device().gain_range(side(direction), 0).map(|range| vec![range]),
            Quantity::Lo => self.device().frequency_range(side(direction), 0),
            Quantity::AnalogBandwidth => self.device().bandwidth_range(side(direction), 0),
        };
        Ok(ranges.map_err(explain)?.iter().map(|range| range.minimum..=range.maximum).collect())
    }

    fn set(&self, direction: Direction, quantity: Quantity, value: f64) -> Result<()> {
        let (device, side) = (self.device(), side(direction));
        match quantity {
            Quantity::Rate => device.set_sample_rate(side, 0, value),
            Quantity::Gain => device.set_gain(side, 0, value),
            Quantity::Lo if self.family.is_usrp() => device.set_frequency(side, 0, value, "OFFSET=0,BB=0"),
            // An RTL-SDR lists its correction in ppm as a stage of tuning, which must not get the remainder.
            Quantity::Lo if self.family == Family::RtlSdr => {
                device.set_component_frequency(side, 0, "RF", value, ())
            }
            Quantity::Lo => device.set_frequency(side, 0, value, ()),
            Quantity::AnalogBandwidth => device.set_bandwidth(side, 0, value),
        }
        .map_err(explain)
    }

    fn get(&self, direction: Direction, quantity: Quantity) -> Result<f64> {
        let (device, side) = (self.device(), side(direction));
        match quantity {
            Quantity::Rate => device.sample_rate(side, 0),
            Quantity::Gain => device.gain(side, 0),
            Quantity::Lo if self.family == Family::RtlSdr => device.component_frequency(side, 0, "RF"),
            Quantity::Lo => device.frequency(side, 0),
            Quantity::AnalogBandwidth => device.bandwidth(side, 0),
        }
        .map_err(explain)
    }

    fn is_locked(&self, sensor: Sensor) -> Result<Option<bool>> {
        let (device, name) = (self.device(), sensor.name());
        let names = match sensor {
            Sensor::Lo(direction) => device.list_channel_sensors(side(direction), 0),
            Sensor::Reference | Sensor::Gps => device.list_sensors(),
        };
        if !names.map_err(explain)?.iter().any(|listed| listed == name) {
            return Ok(None);
        }
        let reading = match sensor {
            Sensor::Lo(direction) => device.read_channel_sensor(side(direction), 0, name),
            Sensor::Reference | Sensor::Gps => device.read_sensor(name),
        };
        Ok(Some(reading.map_err(explain)? == "true"))
    }

    fn rx_stream(&self) -> Result<Box<dyn RxStream>> {
        Ok(Box::new(Receiver::new(self.device().rx_stream(&[0]).map_err(explain)?, self.family)?))
    }

    fn tx_stream(&self, arguments: &Arguments) -> Result<Box<dyn TxStream>> {
        let stream =
            self.device().tx_stream_args(&[0], arguments.iter().collect::<Args>()).map_err(explain)?;
        Ok(Box::new(Transmitter::new(stream, self.family)?))
    }

    fn master_clock_hz(&self) -> Result<f64> {
        self.device().get_master_clock_rate().map_err(explain)
    }

    fn tune_aside(&self, direction: Direction, carrier_hz: f64, lo_offset_hz: f64) -> Result<f64> {
        let (device, offset) = (self.device(), format!("OFFSET={lo_offset_hz}"));
        device.set_frequency(side(direction), 0, carrier_hz, offset.as_str()).map_err(explain)?;
        device.frequency(side(direction), 0).map_err(explain)
    }

    fn time(&self) -> Result<DeviceTime> {
        Ok(DeviceTime { nanoseconds: self.device().get_hardware_time(None).map_err(explain)? })
    }

    fn set_gain_at(&self, gain_db: f64, time: DeviceTime) -> Result<()> {
        let device = self.device();
        device.set_hardware_time(COMMAND_TIME, time.nanoseconds).map_err(explain)?;
        let outcome = device.set_gain(Rx, 0, gain_db);
        device.set_hardware_time(COMMAND_TIME, 0).and(outcome).map_err(explain)
    }
}
