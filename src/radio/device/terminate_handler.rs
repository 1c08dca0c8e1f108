//! Keeps libuhd, under either driver, from taking the process down with a device that has vanished.
//!
//! libuhd sends from C++ destructors, so a socket error there ends in `std::terminate`. On a radio's own
//! thread we catch that, report it, and leave the thread asleep. libuhd also closes every open device when
//! the process exits, which for a vanished one takes seconds or aborts; that step is then skipped.

use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::sync::{Once, OnceLock};

type TerminateHandler = extern "C" fn();
type SetTerminate = unsafe extern "C" fn(TerminateHandler) -> Option<TerminateHandler>;
type OnExit = unsafe extern "C" fn(extern "C" fn(c_int, *mut c_void), *mut c_void) -> c_int;

static EARLIER_HANDLER: OnceLock<Option<TerminateHandler>> = OnceLock::new();

thread_local! {
    static REPORT: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) };
}

/// If libuhd gives up on this thread, calls `report` and never returns, instead of aborting the process.
pub(super) fn guard_this_thread(report: impl FnOnce() + 'static) {
    REPORT.set(Some(Box::new(report)));
    EARLIER_HANDLER.get_or_init(|| {
        let symbol = find(c"_ZSt13set_terminatePFvvE")?;
        // SAFETY: FFI. The symbol is `std::set_terminate`, which has this signature.
        unsafe { std::mem::transmute::<*mut c_void, SetTerminate>(symbol)(on_terminate) }
    });
}

/// Lets the process exit, with its own status, without libuhd closing the devices that are still open.
pub(super) fn abandon_devices() {
    extern "C" fn exit_now(status: c_int, _: *mut c_void) {
        // SAFETY: FFI. Rust has flushed its output by now, and only C++ destructors are left to run.
        unsafe { libc::_exit(status) }
    }
    static ARMED: Once = Once::new();
    ARMED.call_once(|| {
        if let Some(symbol) = find(c"on_exit") {
            // SAFETY: FFI. This is glibc's `on_exit`, whose newest handler runs first.
            unsafe { std::mem::transmute::<*mut c_void, OnExit>(symbol)(exit_now, std::ptr::null_mut()) };
        }
    });
}

extern "C" fn on_terminate() {
    if let Some(report) = REPORT.take() {
        abandon_devices();
        report();
        loop {
            std::thread::park();
        }
    }
    if let Some(Some(earlier)) = EARLIER_HANDLER.get() {
        earlier();
    }
    std::process::abort();
}

/// Looked up at run time, so that building needs no C++ library and no particular C library.
fn find(name: &CStr) -> Option<*mut c_void> {
    // SAFETY: FFI, with a valid name.
    let symbol = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    (!symbol.is_null()).then_some(symbol)
}
