//! The thread that owns a device.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use uhd::Usrp;

use crate::radio::StreamHealth;

/// A device that is silent for this long is gone. It is longer than a reseated cable takes.
pub(super) const GONE_AFTER: Duration = Duration::from_millis(2750);

/// Counts that the thread keeps and its stream shows.
#[derive(Clone, Default)]
pub(super) struct SharedHealth(Arc<Mutex<StreamHealth>>);

impl SharedHealth {
    pub fn update<T>(&self, change: impl FnOnce(&mut StreamHealth) -> T) -> T {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn get(&self) -> StreamHealth {
        self.update(|health| *health)
    }
}

/// A thread that streams until its channels close or the device fails. Dropping it waits for the device
/// to be closed, so declare it after those channels.
pub(super) struct Worker {
    thread: Option<JoinHandle<(Usrp, Result<()>)>>,
}

impl Worker {
    pub fn start(
        mut usrp: Usrp,
        work: impl FnOnce(&mut Usrp) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let run = move || {
            let outcome = work(&mut usrp);
            (usrp, outcome)
        };
        let thread = std::thread::Builder::new().name("usrp".into()).spawn(run);
        Ok(Self { thread: Some(thread.context("cannot start the radio's thread")?) })
    }

    /// Why the thread has closed its channels.
    pub fn failure(&mut self) -> anyhow::Error {
        match self.thread.take().map(JoinHandle::join) {
            Some(Ok((usrp, Err(error)))) => {
                // Closing a device that does not answer takes seconds, which would hold up the message.
                // libuhd closes what is left when the process ends.
                std::mem::forget(usrp);
                error
            }
            _ => anyhow!("the radio has failed and is closed"),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        drop(self.thread.take().map(JoinHandle::join));
    }
}
