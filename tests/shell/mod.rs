//! Runs command lines as a user would type them, in a scratch folder.

// Each test binary uses its own part of this.
#![allow(dead_code)]

use std::path::PathBuf;
use std::process::{Command, Stdio};

use crate::netns::{Outcome, binaries};

pub struct Shell(tempfile::TempDir);

impl Shell {
    pub fn new() -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        // The node file of the machine that runs the tests must not steer them.
        shell.write("no-node.toml", "version = 1");
        shell
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// Runs `line` in bash with our binaries on `PATH`. A hang is killed, and so fails its test.
    pub fn run(&self, line: &str) -> Outcome {
        let output = Command::new("timeout")
            .args(["--signal=KILL", "480", "bash", "-o", "pipefail", "-c", line])
            .current_dir(self.0.path())
            .env("PATH", format!("{}:{}", binaries().display(), std::env::var("PATH").unwrap()))
            .env("PROJECT", env!("CARGO_MANIFEST_DIR"))
            .env("NCOFDM_NODE", self.path("no-node.toml"))
            .env_remove("NCOFDM_RADIO")
            .env_remove("NCOFDM_TOKEN")
            .env_remove("NCOFDM_LOG")
            .stdin(Stdio::null())
            .output()
            .unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Outcome { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

/// The samples of a cf32 file.
pub fn samples_of(bytes: &[u8]) -> Vec<ncofdm::Complex32> {
    bytes.chunks_exact(8).map(bytemuck::pod_read_unaligned).collect()
}

/// `cases` cases from a fixed seed, with nothing kept between runs.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(2026);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}
