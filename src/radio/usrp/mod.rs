//! The driver for USRPs, through libuhd. Settings go through the `uhd` crate, and streams through the C API.

#[cfg(feature = "usrp")]
mod device;
#[cfg(feature = "usrp")]
mod ffi;
#[cfg(feature = "usrp")]
mod streams;

#[cfg(not(feature = "usrp"))]
pub use self::absent::{connect, version};
#[cfg(feature = "usrp")]
pub use self::{device::connect, ffi::version};

#[cfg(not(feature = "usrp"))]
mod absent {
    use anyhow::{Result, bail};

    use crate::radio::device::Arguments;
    use crate::radio::device::driver::Device;

    pub fn version() -> Result<String> {
        bail!(
            "this build has no USRP support; install libuhd-dev, libboost-dev, libboost-system-dev, libclang-dev \
             and pkg-config, then build or install with `--features usrp`"
        )
    }

    pub fn connect(_: &Arguments) -> Result<Option<Box<dyn Device>>> {
        version().map(|_| None)
    }
}
