//! A network namespace with only loopback, for tests that run libuhd, and the processes inside it.
//!
//! Nothing that UHD sends can leave it, and each test has the virtual radios' fixed ports to itself. Only
//! one exists at a time, across test binaries, because real-time tests must not fight for the cores.

// Each test binary uses its own part of this.
#![allow(dead_code)]

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde_json::Value;

/// No test waits longer than this for anything, however slow the machine.
const PATIENCE: Duration = Duration::from_secs(90);
const SET_UP: &str = "ip link set lo up && ip addr add 127.0.0.2/8 dev lo && echo ready >&2 && exec cat";

/// A namespace and a scratch folder, which is its processes' working directory and home.
pub struct Namespace {
    /// Keeps the namespace alive until its standard input closes.
    holder: Process,
    folder: tempfile::TempDir,
    _turn: Option<File>,
}

impl Namespace {
    pub fn new() -> Self {
        let turn = File::create(Path::new(env!("CARGO_TARGET_TMPDIR")).join("netns.lock")).unwrap();
        turn.lock().unwrap();
        Self::with_turn(Some(turn))
    }

    /// A second namespace, for a test that needs two at once.
    pub fn another(&self) -> Self {
        Self::with_turn(None)
    }

    fn with_turn(turn: Option<File>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        // The node file of the machine that runs the tests must not steer them.
        std::fs::write(folder.path().join("no-node.toml"), "version = 1").unwrap();
        let mut unshare = Command::new("unshare");
        unshare.args([if is_root() { "-n" } else { "-rn" }, "sh", "-c", SET_UP]).stdin(Stdio::piped());
        let mut holder = Process::start(unshare, folder.path());
        holder.wait_for("ready");
        Self { holder, folder, _turn: turn }
    }

    /// Where `name` lies in the scratch folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts a command line, split at spaces. Its program is one of ours, one of UHD's examples, or on `PATH`.
    pub fn start(&self, line: &str) -> Process {
        let mut words = line.split_whitespace();
        let program = words.next().unwrap();
        let folders = [binaries(), "/usr/libexec/uhd/examples".into(), "/usr/lib/uhd/examples".into()];
        let found = folders.iter().map(|folder| folder.join(program)).find(|path| path.exists());
        self.start_program(&found.unwrap_or(program.into()), words)
    }

    fn start_program<'a>(&self, program: &Path, words: impl IntoIterator<Item = &'a str>) -> Process {
        let mut command = Command::new("nsenter");
        command.args(["--target", &self.holder.child.id().to_string(), "--net"]);
        if !is_root() {
            command.args(["--user", "--preserve-credentials"]);
        }
        command.arg(program).env(INSIDE, "1").args(words).stdin(Stdio::null());
        command.env("HOME", self.folder.path()).env_remove("XDG_CONFIG_HOME").env_remove("NCOFDM_RADIO");

        command.env("NCOFDM_NODE", "no-node.toml").env_remove("NCOFDM_LOG");
        Process::start(command, self.folder.path())
    }

    /// Runs a command line to its end.
    pub fn run(&self, line: &str) -> Outcome {
        self.start(line).finish()
    }

    /// Starts `ncofdm air` with these arguments and waits until its radios answer. It is as patient as
    /// it can be, so that a stalled machine slows a test and does not fail it.
    pub fn air(&self, arguments: &str) -> Process {
        let mut air = self.start(&format!("ncofdm air --json --patience 2 {arguments}"));
        air.wait_for("ready:");
        air
    }
}

/// Set for every process in a namespace.
const INSIDE: &str = "NCOFDM_TEST_INSIDE";

/// Runs `body`, which opens radios itself, in a namespace with `ncofdm air` and these arguments. For that
/// the test, whose full name is `test`, is run again in there.
pub fn inside(test: &str, air: &str, body: impl FnOnce()) {
    if std::env::var_os(INSIDE).is_some() {
        return body();
    }
    let net = Namespace::new();
    let _air = net.air(air);
    let outcome =
        net.start_program(&std::env::current_exe().unwrap(), ["--exact", test]).finish().succeeded();
    assert!(outcome.stdout.contains(" 1 passed"), "{outcome:?}");
}

/// Names a folder of binaries to test in place of those that were just built, such as a release's.
pub const OTHER_BINARIES: &str = "NCOFDM_TEST_BINARIES";

/// The folder of the binaries under test.
pub fn binaries() -> PathBuf {
    let built = || Path::new(env!("CARGO_BIN_EXE_ncofdm")).with_file_name("");
    std::env::var_os(OTHER_BINARIES).map_or_else(built, PathBuf::from)
}

fn is_root() -> bool {
    std::os::unix::fs::MetadataExt::uid(&std::fs::metadata("/proc/self").unwrap()) == 0
}

/// The `--radio` value of the virtual radio at 127.0.0.`host`.
pub fn radio(host: u8) -> String {
    format!("usrp:type=usrp2,addr=127.0.0.{host}")
}

/// A running process, which is killed if it is dropped.
pub struct Process {
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Process {
    fn start(mut command: Command, folder: &Path) -> Self {
        static STARTED: AtomicUsize = AtomicUsize::new(0);
        let number = STARTED.fetch_add(1, Ordering::Relaxed);
        let [stdout, stderr] = ["out", "err"].map(|kind| folder.join(format!("{number}.{kind}")));
        command
            .current_dir(folder)
            .stdout(File::create(&stdout).unwrap())
            .stderr(File::create(&stderr).unwrap());
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self { child, stdout, stderr }
    }

    /// Waits until its standard error holds `text`.
    pub fn wait_for(&mut self, text: &str) {
        self.wait_until(text, |process, has_ended| {
            let is_there = read(&process.stderr).contains(text);
            assert!(is_there || !has_ended, "ended before {text:?}: {}", read(&process.stderr));
            is_there
        });
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal such as `libc::SIGINT`.
    pub fn signal(&self, signal: i32) {
        // SAFETY: FFI. The child has not been waited for, so the id is still its own.
        assert_eq!(unsafe { libc::kill(self.child.id() as i32, signal) }, 0);
    }

    /// Presses Ctrl-C and waits for the end.
    pub fn interrupt(self) -> Outcome {
        self.signal(libc::SIGINT);
        self.finish()
    }

    /// Waits for the end.
    pub fn finish(mut self) -> Outcome {
        self.wait_until("the end", |_, has_ended| has_ended);
        Outcome {
            code: self.child.wait().unwrap().code(),
            stdout: read(&self.stdout),
            stderr: read(&self.stderr),
        }
    }

    fn wait_until(&mut self, what: &str, is_done: impl Fn(&Self, bool) -> bool) {
        let start = Instant::now();
        loop {
            let has_ended = self.child.try_wait().unwrap().is_some();
            if is_done(self, has_ended) {
                return;
            }
            assert!(start.elapsed() < PATIENCE, "waited in vain for {what:?}: {}", read(&self.stderr));
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap()).into_owned()
}

/// How a process ended.
#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal killed it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }

    /// Checks the exit code, and that the last line is an error that holds `cause`.
    #[track_caller]
    pub fn failed(self, code: i32, cause: &str) -> Self {
        let last = self.stderr.lines().last().unwrap_or_default();
        assert!(
            self.code == Some(code) && last.starts_with("error: ") && last.contains(cause),
            "not {cause:?}: {self:?}"
        );
        self
    }

    /// Its standard output, which must be exactly one JSON value.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}
