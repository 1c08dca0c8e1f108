//! Opens a device: takes its lock, connects, sets it up and starts its streams.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use crossbeam_channel::RecvTimeoutError;

use super::description::{Description, DeviceError};
use super::driver::{Device, Direction};
use super::family::{Duplex, Family};
use super::lock::Lock;
use super::plan::{self, Clocking, TxQueue};
use super::radio::{Radio, TIMEOUT, spawn};
use super::setup::set_up;
use super::sink::DeviceSink;
use super::source::DeviceSource;
use super::spec::{Arguments, DeviceSpec, Driver};
use super::terminate_handler;
use crate::io::error::usage;
use crate::io::interrupt;
use crate::radio::{RadioSettings, SampleSink, SampleSource, limits, soapy, usrp};

/// UHD waits only 0.1 s for a device's first answer, which a busy host can miss.
const CONNECT_ATTEMPTS: usize = 4;
/// Loading a B210's FPGA over USB 2 takes the longest, and far less than this.
const OPEN_TIMEOUT: Duration = Duration::from_secs(180);

type Source = (Box<dyn SampleSource>, Description);
type Sink = (Box<dyn SampleSink>, Description);

/// Opens the device and starts it receiving.
pub fn open_source(spec: &DeviceSpec, settings: &RadioSettings) -> Result<Source> {
    open(spec, Some(settings), None)?.0.context("the radio has no receiver")
}

/// Opens the device. It radiates nothing until the first write.
pub fn open_sink(spec: &DeviceSpec, settings: &RadioSettings) -> Result<Sink> {
    open(spec, None, Some(settings))?.1.context("the radio has no transmitter")
}

/// Opens the device once for both directions. Either half may be dropped first.
pub fn open_both(
    spec: &DeviceSpec,
    receive: &RadioSettings,
    transmit: &RadioSettings,
) -> Result<(Source, Sink)> {
    let (source, sink) = open(spec, Some(receive), Some(transmit))?;
    source.zip(sink).context("the radio lacks a direction")
}

/// The library that would drive `spec` and its version, or how to get it. It opens nothing.
pub fn driver_version(spec: &DeviceSpec) -> Result<String> {
    match spec.driver {
        Driver::Uhd => usrp::version(),
        Driver::Soapy => soapy::version(spec.family),
    }
}

/// Sets the variables that are the only way to steer some of the libraries. Call it before any thread is
/// started.
pub fn prepare_environment(spec: &DeviceSpec) {
    // libuhd's failures reach us as errors, and its `O` and `U` letters as counts.
    let quiet = [("UHD_LOG_CONSOLE_LEVEL", "fatal"), ("UHD_LOG_FASTPATH_DISABLE", "1")];
    let unset = quiet.into_iter().filter(|(name, _)| std::env::var_os(name).is_none());
    let would_search = spec.family == Family::Pluto && !soapy::is_avahi_cut_off();
    for (name, value) in unset.chain(would_search.then_some(soapy::NO_AVAHI)) {
        // SAFETY: FFI; the libraries have no call for this. No other thread is reading the environment yet.
        unsafe { std::env::set_var(name, value) };
    }
}

fn connect(spec: &DeviceSpec, arguments: &Arguments) -> Result<Box<dyn Device>> {
    for _ in 0..CONNECT_ATTEMPTS {
        let found = match spec.driver {
            Driver::Uhd => usrp::connect(arguments),
            Driver::Soapy => soapy::connect(spec.family, arguments),
        };
        if let Some(device) = found.with_context(|| format!("cannot open the {}", spec.name()))? {
            return Ok(device);
        }
    }
    Err(DeviceError::NoAnswer(spec.clone()).into())
}

fn open(
    spec: &DeviceSpec,
    receive: Option<&RadioSettings>,
    transmit: Option<&RadioSettings>,
) -> Result<(Option<Source>, Option<Sink>)> {
    check_duplex(spec.family, receive.is_some(), transmit.is_some())?;
    driver_version(spec)?;
    let (its_spec, receive, transmit) = (spec.clone(), receive.cloned(), transmit.cloned());
    let opening = spawn(spec, move || start(&its_spec, receive.as_ref(), transmit.as_ref(), connect))?;
    let deadline = Instant::now() + OPEN_TIMEOUT;
    let failure = loop {
        match opening.recv_timeout(TIMEOUT) {
            Ok(outcome) => return outcome,
            Err(_) if interrupt::is_requested() => break "interrupted while opening",
            Err(RecvTimeoutError::Timeout) if Instant::now() < deadline => {}
            Err(_) => break "the driver never returned from opening",
        }
    };
    terminate_handler::abandon_devices();
    Err(anyhow!("{failure} the {}", spec.name()))
}

fn check_duplex(family: Family, receives: bool, transmits: bool) -> Result<()> {
    let name = family.name();
    match family.duplex() {
        Duplex::ReceiveOnly if transmits => Err(usage(format!("an {name} only receives; it cannot send"))),
        Duplex::Half if receives && transmits => {
            Err(usage(format!("a {name} is half duplex: it cannot send and receive at once")))
        }
        _ => Ok(()),
    }
}

/// All that may block for long. `connect` is given the arguments to open the device with.
pub(super) fn start(
    spec: &DeviceSpec,
    receive: Option<&RadioSettings>,
    transmit: Option<&RadioSettings>,
    connect: impl FnOnce(&DeviceSpec, &Arguments) -> Result<Box<dyn Device>>,
) -> Result<(Option<Source>, Option<Sink>)> {
    let queue = transmit
        .map(|settings| TxQueue::plan(spec, settings.tx_queue_seconds, likely_rate_hz(spec, settings)));
    let lock = Lock::take(spec)?;
    let device = connect(spec, queue.as_ref().map_or(&spec.arguments, |queue| &queue.device_arguments))?;
    let mut identity = device.identity()?;
    lock.add_serial(&identity.serial)?;
    if identity.serial.is_empty() {
        identity.serial = spec.arguments.get("serial").unwrap_or(spec.family.name()).to_owned();
    }
    let radio = Radio::new(spec.clone(), device, lock);

    let wanted = [(Direction::Receive, receive), (Direction::Transmit, transmit)];
    let directions: Vec<_> =
        wanted.into_iter().filter_map(|(direction, settings)| Some((direction, settings?))).collect();
    let mut descriptions = set_up(radio.device(), spec, &identity, &directions)?.into_iter();
    let receiving = receive.and_then(|_| descriptions.next());
    let transmitting = queue.zip(descriptions.next());
    if let (Some(receiving), Some((_, transmitting))) = (&receiving, &transmitting)
        && spec.family.is_usrp()
        && receiving.antenna == "TX/RX"
        && transmitting.antenna == "TX/RX"
    {
        bail!(usage("the antenna TX/RX cannot receive while it sends; receive on RX2"));
    }

    // Making a stream sets both directions' rates anew, so the receiver is started last.
    let rx_stream = receiving.as_ref().map(|_| radio.device().rx_stream()).transpose()?;
    let sink = transmitting.map(|(queue, description)| -> Result<Sink> {
        Ok((Box::new(DeviceSink::start(&radio, queue, &description)?), description))
    });
    let sink = sink.transpose()?;
    let source = rx_stream.zip(receiving).map(|(stream, description)| -> Result<Source> {
        Ok((Box::new(DeviceSource::start(&radio, stream, &description)?), description))
    });
    Ok((source.transpose()?, sink))
}

/// The rate as far as it can be told before the device is open.
fn likely_rate_hz(spec: &DeviceSpec, settings: &RadioSettings) -> f64 {
    let clocking = match spec.family {
        Family::N200 => Clocking::Divided(100e6),
        family if family.is_usrp() => Clocking::Following,
        _ => Clocking::Direct,
    };
    let default =
        || plan::default_rate_hz(spec.family, clocking, &limits::RATE_HZ.into(), settings.bandwidth_hz);
    settings.rate_hz.unwrap_or_else(default)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_direction_that_a_radio_lacks_is_refused() {
        let refusal =
            |family, receives, transmits| check_duplex(family, receives, transmits).unwrap_err().to_string();
        assert!(refusal(Family::HackRf, true, true).contains("cannot send and receive at once"));
        assert!(refusal(Family::RtlSdr, true, true).contains("only receives"));
        assert!(refusal(Family::RtlSdr, false, true).contains("only receives"));
        for (family, receives, transmits) in
            [(Family::HackRf, false, true), (Family::RtlSdr, true, false), (Family::Lime, true, true)]
        {
            check_duplex(family, receives, transmits).unwrap();
        }
    }

    #[cfg(not(feature = "soapy"))]
    #[test]
    fn a_build_without_soapy_says_how_to_get_it() {
        let spec = DeviceSpec::parse(Driver::Soapy, "driver=uhd,type=usrp2,addr=127.0.0.2").unwrap();
        assert!(driver_version(&spec).unwrap_err().to_string().contains("--features soapy"));
    }
}
