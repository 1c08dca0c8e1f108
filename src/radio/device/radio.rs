//! An open device, which its two directions share. It is closed when the last of them lets go.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, bounded};

use super::description::DeviceError;
use super::driver::{Device, DeviceTime};
use super::lock::Lock;
use super::spec::DeviceSpec;
use super::terminate_handler;
use crate::io::interrupt;

/// How long one call into a driver's stream may block.
pub(super) const TIMEOUT: Duration = Duration::from_millis(100);
/// A device that is silent for this long is gone. It is longer than a reseated cable takes.
pub(super) const GONE_AFTER: Duration = Duration::from_secs(3);
/// Closing takes an N210 up to 1.5 s, and may take another radio longer.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);

/// Runs `work`, which calls into a driver, on a thread of its own. There the driver can neither hang the
/// caller nor abort the process. The outcome is the one message on the channel.
pub(super) fn spawn<T: Send + 'static>(
    spec: &DeviceSpec,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<Receiver<Result<T>>> {
    let (outcome_in, outcome) = bounded(1);
    let (report, gone) = (outcome_in.clone(), DeviceError::Gone(spec.clone()));
    // A send fails only if the caller has stopped waiting.
    let run = move || {
        terminate_handler::guard_this_thread(move || drop(report.try_send(Err(gone.into()))));
        let _ = outcome_in.try_send(work());
    };
    std::thread::Builder::new().name("radio".into()).spawn(run).context("cannot start the radio's thread")?;
    Ok(outcome)
}

/// How far the received stream has got.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    /// The samples so far, with the lost ones.
    pub samples: u64,
    /// The device's time for the next one.
    pub time: Option<DeviceTime>,
    pub seen: Instant,
}

pub(super) struct Radio {
    pub spec: DeviceSpec,
    /// `None` only while it is dropped.
    open: Option<(Box<dyn Device>, Lock)>,
    /// `None` unless samples are being received.
    position: Mutex<Option<Position>>,
    has_timed_commands: AtomicBool,
    is_abandoned: AtomicBool,
}

impl Radio {
    pub fn new(spec: DeviceSpec, device: Box<dyn Device>, lock: Lock) -> Arc<Self> {
        let (position, has_timed_commands, is_abandoned) = Default::default();
        Arc::new(Self { spec, open: Some((device, lock)), position, has_timed_commands, is_abandoned })
    }

    pub fn device(&self) -> &dyn Device {
        &*self.open.as_ref().expect("it is open until it is dropped").0
    }

    pub fn position(&self) -> Option<Position> {
        *self.position.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_position(&self, position: Option<Position>) {
        *self.position.lock().unwrap_or_else(PoisonError::into_inner) = position;
    }

    pub fn set_gain_at(&self, gain_db: f64, time: DeviceTime) -> Result<()> {
        self.has_timed_commands.store(true, Ordering::Relaxed);
        self.device().set_gain_at(gain_db, time)
    }

    /// The clock of a USRP that may have fallen silent; `None` if it has.
    pub fn probe_time(&self) -> Option<DeviceTime> {
        match self.position() {
            // Once it has timed a command, UHD waits 10 s for every lost answer and lets no other command
            // pass meanwhile. The received timestamps tell as much without asking.
            Some(position) if self.has_timed_commands.load(Ordering::Relaxed) => {
                position.time.filter(|_| position.seen.elapsed() < TIMEOUT)
            }
            _ => self.device().time().ok(),
        }
    }

    /// Gives the device up. It is never closed, since that takes seconds, or aborts, if it does not answer.
    pub fn abandon(&self) {
        self.is_abandoned.store(true, Ordering::Relaxed);
        terminate_handler::abandon_devices();
    }

    pub fn is_abandoned(&self) -> bool {
        self.is_abandoned.load(Ordering::Relaxed)
    }

    pub fn gone(&self) -> anyhow::Error {
        DeviceError::Gone(self.spec.clone()).into()
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        let open = self.open.take();
        if self.is_abandoned() {
            return std::mem::forget(open);
        }
        // The lock goes after the device, whose closing would disturb the next holder.
        let closing = spawn(&self.spec, move || {
            drop(open);
            Ok(())
        });
        let timeout = if interrupt::is_requested() { GONE_AFTER } else { CLOSE_TIMEOUT };
        if !closing.is_ok_and(|closed| matches!(closed.recv_timeout(timeout), Ok(Ok(())))) {
            self.abandon();
        }
    }
}
