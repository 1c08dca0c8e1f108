//! `ncofdm-rx`.

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use super::hearing::{HeardChoice, Hearing, ReceiveArguments};
use super::reading::PlacementArguments;
use super::run::Request;
use super::setup::{NodeArguments, OneLinkArguments};
use crate::cli::process;
use crate::cli::radios::RadioArguments;
use crate::cli::serving::DashboardArgument;
use crate::flowgraph::isolate_runtime;
use crate::traffic::Endpoint;

const EXAMPLES: &str = "\
Examples:
  ncofdm-rx --radio file:air.cf32 --output photo.jpg --strict
  ncofdm-rx --link L2 --radio file:capture.cu8 --rate 2.4M --offset 250k --json
  ncofdm-rx --radio usrp:addr=192.168.10.2 --allocator node1-1:7470 --token-file token";

/// Receive one NC-OFDM link. Frames describe themselves, so it takes no mask and no MCS.
#[derive(Parser)]
#[command(name = "ncofdm-rx", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(flatten)]
    link: OneLinkArguments,
    /// Where the payloads go: FILE, - for standard output, udp:ADDR:PORT or tun:NAME
    #[arg(long)]
    output: Option<Endpoint>,
    #[command(flatten)]
    hearing: ReceiveArguments,
    #[command(flatten)]
    node: NodeArguments,
    #[command(flatten)]
    placement: PlacementArguments,
    #[command(flatten)]
    dashboard: DashboardArgument,
    #[command(flatten)]
    radio: RadioArguments,
}

/// Runs `ncofdm-rx`.
pub fn main() -> ExitCode {
    process::run(|arguments: Arguments| match arguments.link.completions {
        Some(shell) => process::print_completions::<Arguments>(shell),
        None => arguments.run(),
    })
}

impl Arguments {
    fn run(self) -> Result<()> {
        isolate_runtime();
        let setup = self.node.resolve(&self.radio)?;
        let hearing = Hearing {
            radio: setup.radio.clone(),
            frequency_hz: self.radio.frequency,
            placement: &self.placement,
            flags: &self.hearing,
            links: vec![HeardChoice { link: self.link.link.unwrap_or(setup.link), output: self.output }],
        };
        let dashboard = self.dashboard.address;
        Request {
            setup: &setup,
            sending: None,
            hearing: Some(hearing),
            reliability: None,
            dashboard,
            is_one_link: true,
        }
        .run()
    }
}
