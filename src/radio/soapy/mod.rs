//! The driver for other radios, through SoapySDR and its modules.

#[cfg(feature = "soapy")]
mod device;
#[cfg(feature = "soapy")]
mod modules;
#[cfg(feature = "soapy")]
mod streams;

#[cfg(not(feature = "soapy"))]
pub use self::absent::{connect, version};
#[cfg(feature = "soapy")]
pub use self::{device::connect, modules::version};

/// The variable and value that keep libiio from browsing the network. SoapySDR runs a module's search before
/// every open, and the Pluto's includes DNS-SD whatever its arguments. libiio leaves that to the Avahi
/// daemon, which it reaches over the system's D-Bus.
pub const NO_AVAHI: (&str, &str) = ("DBUS_SYSTEM_BUS_ADDRESS", "unix:path=/dev/null");

pub fn is_avahi_cut_off() -> bool {
    std::env::var_os(NO_AVAHI.0).is_some_and(|value| value == NO_AVAHI.1)
}

#[cfg(not(feature = "soapy"))]
mod absent {
    use anyhow::{Result, bail};

    use crate::radio::device::driver::Device;
    use crate::radio::device::{Arguments, Family};

    pub fn version(_: Family) -> Result<String> {
        bail!(
            "this build has no SoapySDR support; install libsoapysdr-dev and pkg-config, then build or install \
             with `--features soapy`"
        )
    }

    pub fn connect(family: Family, _: &Arguments) -> Result<Option<Box<dyn Device>>> {
        version(family).map(|_| None)
    }
}
