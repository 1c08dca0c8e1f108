//! Starts FutureSDR as this product needs it, and carries state and failures out of running blocks.

use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Once, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use futuresdr::runtime::scheduler::SmolScheduler;
use futuresdr::runtime::{Flowgraph, FlowgraphHandle, Runtime, config};

/// More than the stream buffers of one flowgraph take.
const BUFFER_BYTES: usize = 2 << 20;

/// Keeps FutureSDR from reading a stranger's `./config.toml`, which it does once, on first use, and with a panic if
/// it dislikes a value. That first use is made from another folder, on a thread with a working directory of its own.
///
/// Where the system grants no such thread, the whole process leaves its folder for that moment. So a binary calls
/// this before it starts any thread.
pub fn isolate_runtime() {
    static ONCE: Once = Once::new();
    let elsewhere = || {
        if !Path::new("config.toml").exists() {
            return configure();
        }
        // SAFETY: FFI with no pointer. It affects the calling thread only.
        #[cfg(target_os = "linux")]
        let _ = unsafe { libc::unshare(libc::CLONE_FS) };
        let here = std::env::current_dir().ok().filter(|_| std::env::set_current_dir("/proc").is_ok());
        configure();
        if let Some(Err(error)) = here.map(std::env::set_current_dir) {
            log::warn!("cannot return to the working directory: {error}");
        }
    };
    ONCE.call_once(|| std::thread::scope(|scope| _ = scope.spawn(elsewhere)));
}

/// No control port, logs on stderr, and no setting left to the user's FutureSDR configuration.
fn configure() {
    // This fails only if the program has its own subscriber, which is as good.
    let logs = tracing_subscriber::fmt().with_writer(std::io::stderr).with_max_level(tracing::Level::WARN);
    let _ = tracing::subscriber::set_global_default(logs.finish());
    config::set("ctrlport_enable", false);
    config::set("queue_size", 256);
    config::set("buffer_size", 4096);
    config::set("stack_size", 8 << 20);
}

/// FutureSDR maps its buffers from temporary files, and crashes where it cannot.
fn check_buffer_space() -> Result<()> {
    let folder = std::env::temp_dir();
    let path = folder.join(format!("ncofdm-{}-{:?}", std::process::id(), std::thread::current().id()));
    let probe = std::fs::File::create_new(&path).and_then(|mut file| {
        std::fs::remove_file(&path)?;
        file.set_len(2 * BUFFER_BYTES as u64)?;
        file.write_all(&vec![0; BUFFER_BYTES])
    });
    probe.with_context(|| {
        format!("no room for stream buffers in {} (set TMPDIR to another folder)", folder.display())
    })
}

/// A flowgraph that runs until its blocks have finished.
pub(super) struct Running {
    pub handle: FlowgraphHandle,
    failure: Failure,
    done: crossbeam_channel::Receiver<()>,
}

impl Running {
    /// Starts the graph that `build` wires up, with all its blocks on one thread.
    ///
    /// FutureSDR guards a stream with a spin lock and wakes the other end while holding it, so two
    /// threads on a busy machine spin away whole time slices. One thread also keeps the samples in
    /// its cache, and is enough for the widest band that an N210 delivers.
    pub fn start<T>(build: impl FnOnce(&mut Flowgraph, &Failure) -> Result<T>) -> Result<(Self, T)> {
        isolate_runtime();
        check_buffer_space()?;
        let (mut graph, failure) = (Flowgraph::new(), Failure::default());
        let built = build(&mut graph, &failure)?;
        let runtime = Runtime::with_scheduler(SmolScheduler::new(1, false));
        let running = runtime.start(graph).context("cannot start the flowgraph")?;
        let (handle, runtime_failure) = (running.handle(), failure.clone());
        let (alive, done) = crossbeam_channel::bounded(0);
        std::thread::spawn(move || {
            runtime_failure.check(running.wait().map_err(|error| anyhow!("the flowgraph failed: {error}")));
            drop((runtime, alive));
        });
        Ok((Self { handle, failure, done }, built))
    }

    /// Whether every block has finished, waiting at most `patience` for that.
    pub fn has_finished(&self, patience: Duration) -> bool {
        self.done.recv_timeout(patience).is_err_and(|error| error.is_disconnected())
    }

    pub fn has_failed(&self) -> bool {
        self.failure.0.lock().is_some()
    }

    /// Waits for every block, and takes the first failure.
    pub fn wait(&self) -> Result<()> {
        let _ = self.done.recv();
        self.failure.0.lock().take().map_or(Ok(()), Err)
    }
}

/// The first error in a flowgraph. FutureSDR would drop its cause and stop the other blocks without
/// draining them, so a block leaves it here and finishes in the ordinary way.
#[derive(Clone, Default)]
pub(super) struct Failure(Shared<Option<anyhow::Error>>);

impl Failure {
    /// The value of `result`, or `None` after keeping its error.
    pub fn check<T>(&self, result: Result<T>) -> Option<T> {
        result.map_err(|error| _ = self.0.lock().get_or_insert(error)).ok()
    }
}

/// The link layer's time: the wall clock's, or in lockstep the air's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock(Option<Instant>);

impl Clock {
    pub fn new(lockstep: bool) -> Self {
        Self((!lockstep).then(Instant::now))
    }

    /// The time now, for a block whose samples have come to `air_seconds`.
    pub fn seconds(self, air_seconds: f64) -> f64 {
        self.0.map_or(air_seconds, |start| start.elapsed().as_secs_f64())
    }
}

/// A value that blocks update and other threads read or wait on.
#[derive(Default)]
pub struct Shared<T>(Arc<(Mutex<T>, Condvar)>);

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Shared<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new((Mutex::new(value), Condvar::new())))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Wakes the threads in [`Shared::wait_until`].
    pub fn announce(&self) {
        self.0.1.notify_all();
    }

    /// Whether `holds` came true within `patience`.
    pub fn wait_until(&self, patience: Duration, holds: impl Fn(&T) -> bool) -> bool {
        let waited = self.0.1.wait_timeout_while(self.lock(), patience, |value| !holds(value));
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }
}
