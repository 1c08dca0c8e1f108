//! `ncofdm-tx` and `ncofdm-rx`, and the flags that they share.

pub mod reading;
pub mod rx;
mod rx_summary;
pub mod tx;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::radios::RadioArguments;
use super::serving::TokenArgument;
use super::status::StatusLine;
use crate::control::http::{Client, Token};
use crate::io::error::usage;
use crate::phy::{Shaping, Waveform};
use crate::radio::{NodeFile, RadioSettings};
use crate::spectrum::Link;
use crate::traffic::Endpoint;

/// What both ends of a link take.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct LinkArguments {
    /// L1 or L2 [default: the node file's, else L1]
    #[arg(long)]
    link: Option<Link>,
    /// standard, or deep for a much lower leakage at 81% of the rate; both ends must agree
    #[arg(long, default_value_t)]
    shaping: Shaping,
    /// Stop after this much air time
    #[arg(long, value_name = "SECONDS", value_parser = super::process::parse_duration, allow_negative_numbers = true)]
    duration: Option<Duration>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    /// Join the allocator at HOST:PORT, or none [default for a USRP: the node file's]
    #[arg(long, value_name = "HOST:PORT")]
    allocator: Option<String>,
    #[command(flatten)]
    token: TokenArgument,
    /// Use the portable kernels even where the processor has AVX2
    #[arg(long)]
    portable: bool,
    /// Print a completion script for a shell, and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    completions: Option<clap_complete::Shell>,
}

/// One end of a link, before anything is opened.
struct LinkEnd {
    radio: RadioSettings,
    /// At the bandwidth; see [`reading::at_modem_rate`].
    waveform: Waveform,
    allocator: Option<String>,
    token: Option<Token>,
}

impl LinkArguments {
    fn resolve(&self, radio: &RadioArguments) -> Result<LinkEnd> {
        let (radio, node) = radio.resolve()?;
        let NodeFile { link, allocator, token_file, .. } = node;
        let mut waveform = Waveform::new(self.link.or(link).unwrap_or(Link::L1)).with_shaping(self.shaping);
        if self.portable {
            waveform = waveform.with_portable_kernels();
        }
        // A file that is made or read on a node has nothing to do with the node's network.
        let is_the_nodes = radio.is_real_time();
        Ok(LinkEnd {
            waveform: waveform.with_rates(radio.bandwidth_hz, radio.bandwidth_hz)?,
            allocator: self
                .allocator
                .clone()
                .or(allocator.filter(|_| is_the_nodes))
                .filter(|address| address != "none"),
            token: self.token.find(token_file.filter(|_| is_the_nodes).as_deref())?,
            radio,
        })
    }
}

impl LinkEnd {
    fn client(&self) -> Result<Option<Client>> {
        self.allocator.as_ref().map(|address| Client::new(address, self.token.clone())).transpose()
    }

    /// Whether the radio is standard input or output.
    fn radio_is_standard(&self) -> bool {
        self.radio.is_standard()
    }

    /// The radio's files, with `standard` for `file:-`.
    fn radio_files(&self, standard: &str) -> Vec<PathBuf> {
        if self.radio_is_standard() { vec![standard.into()] } else { self.radio.files() }
    }
}

/// The endpoint's file, with `standard` for `-`.
fn endpoint_file(endpoint: Option<&Endpoint>, standard: &str) -> Vec<PathBuf> {
    match endpoint {
        Some(Endpoint::File(path)) => vec![path.clone()],
        Some(Endpoint::Standard) => vec![standard.into()],
        _ => Vec::new(),
    }
}

/// Whether one of `outputs` is standard output, so that the summary must go elsewhere.
fn takes_stdout(outputs: &[PathBuf], json: bool, flag: &str) -> Result<bool> {
    let is_taken = outputs.iter().any(|path| path.as_os_str() == STDOUT);
    if is_taken && json {
        return Err(usage(format!("--json and {flag} both need standard output")));
    }
    Ok(is_taken)
}

/// Shows a link's `status` until it `has_finished`. If the status stands still after a `stop`, the
/// output has a reader that does not read, and would never let the flowgraph drain.
fn watch(
    has_finished: impl Fn(Duration) -> bool,
    stop: &AtomicBool,
    status: impl Fn() -> String,
) -> Result<()> {
    let (mut line, mut shown, mut moved_at) = (StatusLine::new(), String::new(), Instant::now());
    while !has_finished(Duration::from_millis(250)) {
        let before = std::mem::replace(&mut shown, status());
        line.show(&shown);
        if shown != before || !stop.load(Ordering::Relaxed) {
            moved_at = Instant::now();
        }
        ensure!(
            moved_at.elapsed() < STALL,
            "stopped with data still queued, because nothing reads the output"
        );
    }
    Ok(())
}

/// Longer than a radio takes to close, or to be given up for gone.
const STALL: Duration = Duration::from_secs(5);
const STDIN: &str = "/dev/stdin";
const STDOUT: &str = "/dev/stdout";
