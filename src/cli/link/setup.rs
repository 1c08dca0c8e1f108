//! The flags that every node takes, whichever way its links go.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::reading::resolve_radio;
use crate::cli::process::parse_duration;
use crate::cli::radios::RadioArguments;
use crate::cli::serving::TokenArgument;
use crate::control::http::{Client, Token};
use crate::io::error::usage;
use crate::phy::{Shaping, SyncMode, Waveform};
use crate::radio::{Coverage, NodeFile, RadioSettings};
use crate::spectrum::{ChannelMask, Link};
use crate::traffic::Endpoint;

pub const STDIN: &str = "/dev/stdin";
pub const STDOUT: &str = "/dev/stdout";

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct NodeArguments {
    /// standard, or deep for a much lower leakage at 81% of the rate; both ends must agree
    #[arg(long, default_value_t)]
    shaping: Shaping,
    /// Where preamble and header ride: edge (air format 1) or inband (2); both ends must agree
    /// [default: edge for L1 and L2, inband for the others]
    #[arg(long, value_name = "edge|inband")]
    sync: Option<SyncMode>,
    /// With inband, tune the radio to this run of channels, such as 9-15, and sample only that
    #[arg(long, value_name = "RUN")]
    window: Option<ChannelMask>,
    /// Stop after this much air time
    #[arg(long, value_name = "SECONDS", value_parser = parse_duration, allow_negative_numbers = true)]
    duration: Option<Duration>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    /// Join the allocator at HOST:PORT, or none [default for a device: the node file's]
    #[arg(long, value_name = "HOST:PORT")]
    allocator: Option<String>,
    #[command(flatten)]
    token: TokenArgument,
    /// Use the portable kernels even where the processor has AVX2
    #[arg(long)]
    portable: bool,
}

/// The flags of a binary that is one end of one link.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct OneLinkArguments {
    /// L1 to L8 [default: the node file's, else L1]
    #[arg(long)]
    pub link: Option<Link>,
    /// Print a completion script for a shell, and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    pub completions: Option<clap_complete::Shell>,
}

/// A node before anything is opened.
pub struct Setup {
    pub radio: RadioSettings,
    /// The node file's link, or L1.
    pub link: Link,
    /// What the links have in common, at the bandwidth; see [`crate::radio::convert::at_modem_rate`].
    pub waveform: Waveform,
    sync: Option<SyncMode>,
    pub duration: Option<Duration>,
    pub json: bool,
    pub token: Option<Token>,
    allocator: Option<String>,
}

impl NodeArguments {
    pub fn resolve(&self, radio: &RadioArguments) -> Result<Setup> {
        let (radio, NodeFile { link, allocator, token_file, .. }, waveform) =
            resolve_radio(radio, self.window)?;
        let mut waveform = waveform.with_shaping(self.shaping);
        if self.portable {
            waveform = waveform.with_portable_kernels();
        }
        // A file that is made or read on a node has nothing to do with the node's network.
        let is_the_nodes = radio.is_real_time();
        let allocator = self.allocator.clone().or(allocator.filter(|_| is_the_nodes));
        Ok(Setup {
            link: link.unwrap_or(Link::L1),
            waveform,
            sync: self.sync,
            duration: self.duration,
            json: self.json,
            allocator: allocator.filter(|address| address != "none"),
            token: self.token.find(token_file.filter(|_| is_the_nodes).as_deref())?,
            radio,
        })
    }
}

impl Setup {
    /// The waveform of `link`, at the rate of `common`.
    pub fn waveform_of(&self, link: Link, common: Waveform) -> Result<Waveform> {
        let sync = self.sync.unwrap_or(SyncMode::default_for(link));
        common.with_link(link).with_sync(sync).map_err(|error| usage(format!("{error} (--sync inband)")))
    }

    /// What the radio is tuned to for a carrier at `frequency_hz`, or at the usual one.
    pub fn tuning_hz(&self, frequency_hz: Option<f64>) -> f64 {
        frequency_hz.map_or(self.radio.frequency_hz, |hz| hz + Coverage::of(&self.waveform).centre_hz)
    }

    /// A new way to the allocator that it is to join, if there is one.
    pub fn client(&self) -> Result<Option<Client>> {
        self.allocator.as_ref().map(|address| Client::new(address, self.token.clone())).transpose()
    }

    /// The radio's files, with `standard` for `file:-`.
    pub fn radio_files(&self, standard: &str) -> Vec<PathBuf> {
        if self.radio.is_standard() { vec![standard.into()] } else { self.radio.files() }
    }
}

/// The endpoint's file, with `standard` for `-`.
pub fn endpoint_file(endpoint: &Endpoint, standard: &str) -> Option<PathBuf> {
    match endpoint {
        Endpoint::File(path) => Some(path.clone()),
        Endpoint::Standard => Some(standard.into()),
        _ => None,
    }
}
