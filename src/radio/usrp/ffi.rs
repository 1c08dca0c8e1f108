//! libuhd's C API, where the `uhd` crate does not offer it: errors in UHD's own words, the version, the
//! choice of subdevice, sensors, and ownership of the API's objects.

use std::ffi::{CStr, CString};
use std::mem::ManuallyDrop;
use std::ptr::null_mut;

use anyhow::{Result, anyhow};
use uhd::Usrp;
use uhd_sys::uhd_error::{Type as Status, UHD_ERROR_NONE};

use crate::radio::device::driver::{Direction, Sensor};

/// libuhd's own words for its last failure, on one line, or else `fallback`.
pub(super) fn explain(fallback: impl std::fmt::Display) -> anyhow::Error {
    let message = uhd::last_error_message().unwrap_or_default();
    match message.split_whitespace().collect::<Vec<_>>().join(" ").as_str() {
        "" | "None" => anyhow!("UHD: {fallback}"),
        message => anyhow!("UHD: {message}"),
    }
}

pub(super) fn check(status: Status) -> Result<()> {
    if status == UHD_ERROR_NONE { Ok(()) } else { Err(explain(format_args!("error {status}"))) }
}

/// An object of the C API, which is freed when this is dropped.
pub(super) struct Owned<T> {
    pub handle: *mut T,
    free: unsafe extern "C" fn(*mut *mut T) -> Status,
}

// SAFETY: FFI. libuhd's objects are not tied to the thread that made them.
unsafe impl<T> Send for Owned<T> {}

impl<T> Owned<T> {
    /// `make` must store a new object in its argument, and `free` must be the call that frees such an object.
    pub unsafe fn new(
        make: impl FnOnce(*mut *mut T) -> Status,
        free: unsafe extern "C" fn(*mut *mut T) -> Status,
    ) -> Result<Self> {
        let mut handle = null_mut();
        check(make(&mut handle)).map(|()| Self { handle, free })
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: FFI. The object was made in `new`, and is freed once.
        unsafe { (self.free)(&mut self.handle) };
    }
}

pub(super) fn handle_of(usrp: &Usrp) -> uhd_sys::uhd_usrp_handle {
    const { assert!(size_of::<Usrp>() == size_of::<uhd_sys::uhd_usrp_handle>()) };
    // SAFETY: FFI. `Usrp` holds the C handle and, being no larger, nothing else.
    unsafe { std::mem::transmute_copy(usrp) }
}

/// The libuhd that is loaded.
pub fn version() -> Result<String> {
    let mut text = [0u8; 128];
    // SAFETY: FFI. It writes at most the given length, which leaves the last zero in place.
    check(unsafe { uhd_sys::uhd_get_version_string(text.as_mut_ptr().cast(), text.len() - 1) })?;
    Ok(format!("libuhd {}", CStr::from_bytes_until_nul(&text)?.to_string_lossy()))
}

pub(super) fn set_subdev(usrp: &mut Usrp, direction: Direction, markup: &str) -> Result<()> {
    let markup = CString::new(markup)?;
    let set = match direction {
        Direction::Receive => uhd_sys::uhd_usrp_set_rx_subdev_spec,
        Direction::Transmit => uhd_sys::uhd_usrp_set_tx_subdev_spec,
    };
    // SAFETY: FFI, with a matching pair of calls and a string that outlives them.
    unsafe {
        let make = |spec| uhd_sys::uhd_subdev_spec_make(spec, markup.as_ptr());
        let spec = Owned::new(make, uhd_sys::uhd_subdev_spec_free)?;
        check(set(handle_of(usrp), spec.handle, 0))
    }
}

/// The crate's own call frees memory twice when the reading fails, as a silent GPS receiver's does.
pub(super) fn read_sensor(usrp: &Usrp, sensor: Sensor) -> Result<bool> {
    let (name, mut is_locked) = (CString::new(sensor.name())?, false);
    let read = match sensor {
        Sensor::Lo(Direction::Receive) => uhd_sys::uhd_usrp_get_rx_sensor,
        Sensor::Lo(Direction::Transmit) => uhd_sys::uhd_usrp_get_tx_sensor,
        Sensor::Reference | Sensor::Gps => uhd_sys::uhd_usrp_get_mboard_sensor,
    };
    // SAFETY: FFI. UHD frees the value's content before it reads, so the value is leaked if that fails.
    unsafe {
        let value = Owned::new(|new| uhd_sys::uhd_sensor_value_make(new), uhd_sys::uhd_sensor_value_free)?;
        let mut value = ManuallyDrop::new(value);
        check(read(handle_of(usrp), name.as_ptr(), 0, &mut value.handle))?;
        let value = ManuallyDrop::into_inner(value);
        check(uhd_sys::uhd_sensor_value_to_bool(value.handle, &mut is_locked))?;
    }
    Ok(is_locked)
}
