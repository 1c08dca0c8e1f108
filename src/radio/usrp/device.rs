//! A USRP's settings, in the `uhd` crate's words.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use uhd::{TimeSpec, TuneRequest, TuneRequestPolicy, Usrp};

use super::ffi::{self, explain};
use super::streams::{Receiver, Transmitter, device_time};
use crate::radio::device::driver::Direction::{Receive, Transmit};
use crate::radio::device::driver::{
    Device, DeviceTime, Direction, Identity, Quantity, RxStream, Sensor, Switch, TxStream,
};
use crate::radio::device::{Arguments, Ranges};

/// The name that stands for all stages of gain together.
const OVERALL: &str = "";

/// `None` if no such USRP answers.
pub fn connect(arguments: &Arguments) -> Result<Option<Box<dyn Device>>> {
    match Usrp::open(&arguments.to_string()) {
        Ok(usrp) => Ok(Some(Box::new(UhdDevice(Arc::new(Mutex::new(usrp)))))),
        Err(uhd::Error::Key) => Ok(None),
        Err(error) => Err(explain(error)),
    }
}

struct UhdDevice(Arc<Mutex<Usrp>>);

impl UhdDevice {
    fn usrp(&self) -> MutexGuard<'_, Usrp> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn tune(&self, direction: Direction, request: &TuneRequest) -> Result<()> {
        let result = match direction {
            Receive => self.usrp().set_rx_frequency(request, 0),
            Transmit => self.usrp().set_tx_frequency(request, 0),
        };
        result.map(drop).map_err(explain)
    }
}

impl Device for UhdDevice {
    fn identity(&self) -> Result<Identity> {
        let info = self.usrp().get_rx_info(0).map_err(explain)?;
        Ok(Identity { model: info.motherboard_id().to_owned(), serial: info.motherboard_serial().to_owned() })
    }

    fn set_subdev(&self, direction: Direction, subdev: &str) -> Result<()> {
        ffi::set_subdev(&mut self.usrp(), direction, subdev)
    }

    fn options(&self, switch: Switch) -> Result<Vec<String>> {
        match switch {
            Switch::Antenna(Receive) => self.usrp().get_rx_antennas(0),
            Switch::Antenna(Transmit) => self.usrp().get_tx_antennas(0),
            Switch::ClockSource => self.usrp().get_clock_sources(0),
            Switch::TimeSource => self.usrp().get_time_sources(0),
        }
        .map_err(explain)
    }

    fn select(&self, switch: Switch, option: &str) -> Result<()> {
        match switch {
            Switch::Antenna(Receive) => self.usrp().set_rx_antenna(option, 0),
            Switch::Antenna(Transmit) => self.usrp().set_tx_antenna(option, 0),
            Switch::ClockSource => self.usrp().set_clock_source(option, 0),
            Switch::TimeSource => self.usrp().set_time_source(option, 0),
        }
        .map_err(explain)
    }

    fn selected(&self, switch: Switch) -> Result<String> {
        match switch {
            Switch::Antenna(Receive) => self.usrp().get_rx_antenna(0),
            Switch::Antenna(Transmit) => self.usrp().get_tx_antenna(0),
            Switch::ClockSource => self.usrp().get_clock_source(0),
            Switch::TimeSource => self.usrp().get_time_source(0),
        }
        .map_err(explain)
    }

    fn ranges(&self, direction: Direction, quantity: Quantity) -> Result<Ranges> {
        let range = match (quantity, direction) {
            (Quantity::Rate, Receive) => self.usrp().get_rx_sample_rates(0),
            (Quantity::Rate, Transmit) => self.usrp().get_tx_sample_rates(0),
            (Quantity::Gain, Receive) => self.usrp().get_rx_gain_range(0, OVERALL),
            (Quantity::Gain, Transmit) => self.usrp().get_tx_gain_range(0, OVERALL),
            (Quantity::Lo, Receive) => self.usrp().get_fe_rx_freq_range(0),
            (Quantity::Lo, Transmit) => self.usrp().get_fe_tx_freq_range(0),
            (Quantity::AnalogBandwidth, Receive) => self.usrp().get_rx_bandwidth_range(0),
            (Quantity::AnalogBandwidth, Transmit) => self.usrp().get_tx_bandwidth_range(0),
        };
        range.and_then(|range| Ok((range.start()?..=range.stop()?).into())).map_err(explain)
    }

    fn set(&self, direction: Direction, quantity: Quantity, value: f64) -> Result<()> {
        match (quantity, direction) {
            (Quantity::Rate, Receive) => self.usrp().set_rx_sample_rate(value, 0),
            (Quantity::Rate, Transmit) => self.usrp().set_tx_sample_rate(value, 0),
            (Quantity::Gain, Receive) => self.usrp().set_rx_gain(value, 0, OVERALL),
            (Quantity::Gain, Transmit) => self.usrp().set_tx_gain(value, 0, OVERALL),
            (Quantity::AnalogBandwidth, Receive) => self.usrp().set_rx_bandwidth(value, 0),
            (Quantity::AnalogBandwidth, Transmit) => self.usrp().set_tx_bandwidth(value, 0),
            (Quantity::Lo, _) => {
                let mut request = TuneRequest::with_frequency_lo(value, 0.0);
                request.set_dsp_policy(TuneRequestPolicy::Manual(0.0));
                return self.tune(direction, &request);
            }
        }
        .map_err(explain)
    }

    fn get(&self, direction: Direction, quantity: Quantity) -> Result<f64> {
        match (quantity, direction) {
            (Quantity::Rate, Receive) => self.usrp().get_rx_sample_rate(0),
            (Quantity::Rate, Transmit) => self.usrp().get_tx_sample_rate(0),
            (Quantity::Gain, Receive) => self.usrp().get_rx_gain(0, OVERALL),
            (Quantity::Gain, Transmit) => self.usrp().get_tx_gain(0, OVERALL),
            (Quantity::Lo, Receive) => self.usrp().get_rx_frequency(0),
            (Quantity::Lo, Transmit) => self.usrp().get_tx_frequency(0),
            (Quantity::AnalogBandwidth, Receive) => self.usrp().get_rx_bandwidth(0),
            (Quantity::AnalogBandwidth, Transmit) => self.usrp().get_tx_bandwidth(0),
        }
        .map_err(explain)
    }

    fn is_locked(&self, sensor: Sensor) -> Result<Option<bool>> {
        let (usrp, name) = (self.usrp(), sensor.name());
        let names = match sensor {
            Sensor::Lo(Receive) => usrp.get_rx_sensor_names(0),
            Sensor::Lo(Transmit) => usrp.get_tx_sensor_names(0),
            Sensor::Reference | Sensor::Gps => usrp.get_mboard_sensor_names(0),
        };
        if !names.map_err(explain)?.iter().any(|listed| listed == name) {
            return Ok(None);
        }
        ffi::read_sensor(&usrp, sensor).map(Some)
    }

    fn rx_stream(&self) -> Result<Box<dyn RxStream>> {
        Ok(Box::new(Receiver::new(&self.0)?))
    }

    fn tx_stream(&self, _: &Arguments) -> Result<Box<dyn TxStream>> {
        Ok(Box::new(Transmitter::new(&self.0)?))
    }

    fn master_clock_hz(&self) -> Result<f64> {
        self.usrp().get_master_clock_rate(0).map_err(explain)
    }

    fn tune_aside(&self, direction: Direction, carrier_hz: f64, lo_offset_hz: f64) -> Result<f64> {
        self.tune(direction, &TuneRequest::with_frequency_lo(carrier_hz, lo_offset_hz))?;
        // With a digital shift, this reads the centre of the samples.
        self.get(direction, Quantity::Lo)
    }

    fn time(&self) -> Result<DeviceTime> {
        self.usrp().get_current_time(0).map(device_time).map_err(explain)
    }

    fn set_gain_at(&self, gain_db: f64, time: DeviceTime) -> Result<()> {
        let mut usrp = self.usrp();
        usrp.set_command_time(TimeSpec::from_nanos(time.nanoseconds), 0).map_err(explain)?;
        let outcome = usrp.set_rx_gain(gain_db, 0, OVERALL).map_err(explain);
        usrp.clear_command_time(0).map_err(explain).and(outcome)
    }
}
