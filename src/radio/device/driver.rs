//! What a driver provides. Every call is about the device's first channel.

use std::time::Duration;

use anyhow::Result;
use num_complex::Complex32;

use super::ranges::Ranges;
use super::spec::Arguments;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    Receive,
    Transmit,
}

/// A setting that is one of a list of names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Switch {
    Antenna(Direction),
    ClockSource,
    TimeSource,
}

/// A setting that is a number, in hertz or decibels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quantity {
    Rate,
    Gain,
    /// The local oscillator's frequency. Setting it leaves no digital shift behind it.
    Lo,
    /// The two-sided width of the analogue baseband filter.
    AnalogBandwidth,
}

/// A sensor that says whether something has locked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sensor {
    Lo(Direction),
    Reference,
    Gps,
}

impl Sensor {
    /// Its name in UHD, which SoapySDR passes through.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lo(_) => "lo_locked",
            Self::Reference => "ref_locked",
            Self::Gps => "gps_locked",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Identity {
    pub model: String,
    /// Empty if the driver does not tell it.
    pub serial: String,
}

/// A reading of the device's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceTime {
    pub nanoseconds: i64,
}

impl DeviceTime {
    pub fn seconds_since(self, earlier: Self) -> f64 {
        self.nanoseconds.saturating_sub(earlier.nanoseconds) as f64 * 1e-9
    }

    pub fn plus(self, seconds: f64) -> Self {
        Self { nanoseconds: self.nanoseconds.saturating_add((seconds * 1e9).round() as i64) }
    }
}

/// An open device. Several threads may call it at once, also while its streams run.
pub trait Device: Send + Sync {
    fn identity(&self) -> Result<Identity>;

    /// Chooses the front end, such as `A:0`.
    fn set_subdev(&self, direction: Direction, subdev: &str) -> Result<()>;

    fn options(&self, switch: Switch) -> Result<Vec<String>>;
    fn select(&self, switch: Switch, option: &str) -> Result<()>;
    fn selected(&self, switch: Switch) -> Result<String>;

    fn ranges(&self, direction: Direction, quantity: Quantity) -> Result<Ranges>;
    /// A device takes the nearest value that it has, in silence.
    fn set(&self, direction: Direction, quantity: Quantity, value: f64) -> Result<()>;
    fn get(&self, direction: Direction, quantity: Quantity) -> Result<f64>;

    /// `None` if there is no such sensor.
    fn is_locked(&self, sensor: Sensor) -> Result<Option<bool>>;

    fn rx_stream(&self) -> Result<Box<dyn RxStream>>;
    /// There is one at a time. It radiates nothing until it is written to.
    fn tx_stream(&self, arguments: &Arguments) -> Result<Box<dyn TxStream>>;

    // The rest is asked of USRPs only.

    /// The rate of the converters, which the FPGA divides.
    fn master_clock_hz(&self) -> Result<f64>;
    /// Tunes the LO aside and has the FPGA shift the carrier to the centre. Returns the carrier that it got.
    fn tune_aside(&self, direction: Direction, carrier_hz: f64, lo_offset_hz: f64) -> Result<f64>;
    fn time(&self) -> Result<DeviceTime>;
    /// Orders the receive gain to change at `time`, and does not wait for it.
    fn set_gain_at(&self, gain_db: f64, time: DeviceTime) -> Result<()>;
}

/// The outcome of one [`RxStream::read`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packet {
    /// This many samples in an unbroken run, and the time of the first if the device stamps them.
    Samples(usize, Option<DeviceTime>),
    /// The device's buffer, or the driver's, overflowed.
    Overflow,
    /// Something was lost or damaged on the way. The next timestamp tells how much.
    Damaged,
    Timeout,
}

pub trait RxStream: Send {
    /// The most samples that the driver gathers before it hands any on.
    fn packet_samples(&self) -> usize;
    /// Starts the stream, or starts it again if the device may have stopped.
    fn start(&mut self) -> Result<()>;
    fn stop(&mut self) -> Result<()>;
    /// Reads one packet at the most.
    fn read(&mut self, buffer: &mut [Complex32], timeout: Duration) -> Result<Packet>;
}

/// What a transmitter reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TxEvent {
    BurstDone,
    Underflow,
    PacketLost,
    Other,
}

pub trait TxStream: Send {
    fn packet_samples(&self) -> usize;
    /// Returns how many samples the device took. The burst ends only if that is all of them.
    fn write(&mut self, samples: &[Complex32], ends_burst: bool, timeout: Duration) -> Result<usize>;
    /// The next report, if one comes within `timeout`.
    fn event(&mut self, timeout: Duration) -> Option<TxEvent>;
}
