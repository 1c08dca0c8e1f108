//! The thread that runs one direction's loop, as its source or sink sees it.
//!
//! The loop never gives up; it only shows each sign of life of the device. The waiting side decides that the
//! device is gone, and so can do that even while a driver blocks.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use crossbeam_channel::{Receiver, select_biased};

use super::radio::{GONE_AFTER, Radio, TIMEOUT, spawn};
use crate::radio::StreamHealth;

/// What a loop and its source or sink share.
#[derive(Default)]
pub(super) struct Status {
    health: Mutex<StreamHealth>,
    has_answered: AtomicBool,
    is_dismissed: AtomicBool,
}

impl Status {
    pub fn count<T>(&self, change: impl FnOnce(&mut StreamHealth) -> T) -> T {
        change(&mut self.health.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn note_sign_of_life(&self) {
        self.has_answered.store(true, Ordering::Relaxed);
    }

    /// Whether the loop should go on.
    pub fn is_wanted(&self) -> bool {
        !self.is_dismissed.load(Ordering::Relaxed)
    }
}

/// Dropping it ends the loop and waits for that, so declare it after the channels that the loop may wait on.
pub(super) struct Worker {
    radio: Arc<Radio>,
    status: Arc<Status>,
    outcome: Receiver<Result<()>>,
    /// Counted in timeouts, so that a stall of this host is not blamed on the device.
    silence: Duration,
}

impl Worker {
    pub fn start(
        radio: &Arc<Radio>,
        run: impl FnOnce(&Radio, &Status) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let status = Arc::<Status>::default();
        let (its_radio, its_status) = (radio.clone(), status.clone());
        let outcome = spawn(&radio.spec, move || run(&its_radio, &its_status))?;
        Ok(Self { radio: radio.clone(), status, outcome, silence: Duration::ZERO })
    }

    pub fn radio(&self) -> &Arc<Radio> {
        &self.radio
    }

    pub fn health(&self) -> StreamHealth {
        self.status.count(|health| *health)
    }

    /// The loop's next message on `channel` if one comes within [`TIMEOUT`], or why none ever will.
    pub fn receive<T>(&mut self, channel: &Receiver<T>) -> Result<Option<T>> {
        if self.radio.is_abandoned() {
            return Err(self.radio.gone());
        }
        let outcome = select_biased! {
            recv(channel) -> message => match message {
                Ok(message) => return Ok(Some(message)),
                Err(_) => self.outcome.recv_timeout(GONE_AFTER).ok(),
            },
            recv(self.outcome) -> outcome => outcome.ok(),
            default(TIMEOUT) => {
                let has_answered = self.status.has_answered.swap(false, Ordering::Relaxed);
                self.silence = if has_answered { TIMEOUT } else { self.silence + TIMEOUT };
                if self.silence < GONE_AFTER {
                    return Ok(None);
                }
                None
            }
        };
        self.radio.abandon();
        Err(outcome.and_then(Result::err).unwrap_or_else(|| self.radio.gone()))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.status.is_dismissed.store(true, Ordering::Relaxed);
        if !self.radio.is_abandoned() && !matches!(self.outcome.recv_timeout(GONE_AFTER), Ok(Ok(()))) {
            self.radio.abandon();
        }
    }
}
