//! Loads the one SoapySDR module that a radio needs, through calls that the `soapysdr` crate does not offer.
//! Loading a module by hand keeps SoapySDR from loading all the others.

use std::ffi::{CStr, CString, c_char};

use anyhow::{Result, anyhow};
use soapysdr::Args;
use soapysdr_sys::*;

use crate::radio::device::Family;

/// A module: its name in SoapySDR, part of its file's name, and what to install.
struct Module {
    driver: &'static str,
    file: &'static str,
    package: &'static str,
}

fn module_for(family: Family) -> Module {
    let (driver, file, package) = match family {
        Family::N200 | Family::B200 | Family::X300 | Family::N300 => {
            ("uhd", "uhdSupport", "soapysdr-module-uhd")
        }
        Family::Pluto => ("plutosdr", "PlutoSDRSupport", "SoapyPlutoSDR"),
        Family::Lime => ("lime", "LMS7Support", "soapysdr-module-lms7"),
        Family::HackRf => ("hackrf", "HackRFSupport", "soapysdr-module-hackrf"),
        Family::BladeRf => ("bladerf", "bladeRFSupport", "soapysdr-module-bladerf"),
        Family::RtlSdr => ("rtlsdr", "rtlsdrSupport", "soapysdr-module-rtlsdr"),
    };
    Module { driver, file, package }
}

/// Loads the module for `family`, which searches for nothing, and names it and the library.
pub fn version(family: Family) -> Result<String> {
    let Module { driver, file, package } = module_for(family);
    // SAFETY: FFI. The handler lives for ever, and so does the library's version string.
    let library = unsafe {
        SoapySDR_registerLogHandler(Some(log_quietly));
        CStr::from_ptr(SoapySDR_getLibVersion()).to_string_lossy()
    };
    let mut failure = anyhow!("SoapySDR has no module for driver={driver}; install {package}");
    for path in installed().iter().filter(|path| path.to_string_lossy().contains(file)) {
        match load(path, driver) {
            Ok(()) => return Ok(format!("SoapySDR {library} with {}", path.to_string_lossy())),
            Err(cause) => failure = anyhow!("SoapySDR cannot load {}: {cause}", path.to_string_lossy()),
        }
    }
    Err(failure)
}

fn installed() -> Vec<CString> {
    let mut count = 0;
    // SAFETY: FFI. The list holds `count` strings, which are copied before it is freed.
    unsafe {
        let mut list = SoapySDR_listModules(&mut count);
        let paths = (0..count).map(|index| CStr::from_ptr(*list.add(index)).to_owned()).collect();
        SoapySDRStrings_clear(&mut list, count);
        paths
    }
}

/// Succeeds also if the module was loaded before.
fn load(path: &CStr, driver: &str) -> Result<(), String> {
    // SAFETY: FFI. Both calls hand over what they return; the string is copied before it is freed.
    let (complaint, registered) = unsafe {
        let text = SoapySDR_loadModule(path.as_ptr());
        let complaint =
            if text.is_null() { String::new() } else { CStr::from_ptr(text).to_string_lossy().into() };
        SoapySDR_free(text.cast());
        (complaint, Args::from_raw(SoapySDR_getLoaderResult(path.as_ptr())))
    };
    match registered.get(driver) {
        Some("") => Ok(()),
        cause => Err(cause.unwrap_or(&complaint).split_whitespace().collect::<Vec<_>>().join(" ")),
    }
}

/// A module's failures reach us as errors, and its `O` and `U` letters as counts.
extern "C" fn log_quietly(_: SoapySDRLogLevel, message: *const c_char) {
    // SAFETY: FFI. SoapySDR passes a string that lasts for the call.
    log::debug!("SoapySDR: {}", unsafe { CStr::from_ptr(message) }.to_string_lossy().trim());
}
