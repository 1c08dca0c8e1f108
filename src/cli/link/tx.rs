//! `ncofdm-tx`.

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use super::reading::PlacementArguments;
use super::run::Request;
use super::sending::{Input, SendArguments, Sending, SentChoice};
use super::setup::{NodeArguments, OneLinkArguments};
use crate::cli::process;
use crate::cli::radios::RadioArguments;
use crate::control::messages::McsChoice;
use crate::flowgraph::isolate_runtime;
use crate::spectrum::ChannelMask;
use crate::traffic::Endpoint;

const EXAMPLES: &str = "\
Examples:
  ncofdm-tx --link L1 --radio file:air.cf32 --input photo.jpg
  ncofdm-tx --link L2 --radio file:- --channels 5-10,15-20 --mcs 16qam-3/4 --packets 100 | ncofdm-rx --link L2 --radio file:-
  ncofdm-tx --link L1 --radio usrp:addr=192.168.10.2 --serve --mcs auto";

/// Send packets over one NC-OFDM link.
#[derive(Parser)]
#[command(name = "ncofdm-tx", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(flatten)]
    link: OneLinkArguments,
    /// Channels from 1 to 28, such as 5-10,15-20 [default: the allocator's choice]
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    channels: Option<ChannelMask>,
    /// bpsk-1/2, qpsk-1/2, qpsk-3/4, 16qam-1/2, 16qam-3/4, 64qam-2/3, 64qam-3/4, 64qam-5/6 or auto;
    /// with in-band sync also 256qam-3/4 and 256qam-5/6
    #[arg(long, default_value_t)]
    mcs: McsChoice,
    /// FILE, - for standard input, udp:ADDR:PORT or tun:NAME [default: a test pattern]
    #[arg(long)]
    input: Option<Endpoint>,
    #[command(flatten)]
    node: NodeArguments,
    #[command(flatten)]
    placement: PlacementArguments,
    #[command(flatten)]
    sending: SendArguments,
    #[command(flatten)]
    radio: RadioArguments,
}

/// Runs `ncofdm-tx`.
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
        let link = SentChoice {
            link: self.link.link.unwrap_or(setup.link),
            channels: self.channels,
            mcs: self.mcs,
            input: self.input.map_or(Input::Pattern, Input::From),
        };
        let sending = Sending {
            radio: setup.radio.clone(),
            place: self.placement.of_transmitter(),
            flags: &self.sending,
            links: vec![link],
            interferer: None,
            aggregates: false,
            is_reliable: false,
        };
        Request {
            setup: &setup,
            sending: Some(sending),
            hearing: None,
            reliability: None,
            dashboard: None,
            is_one_link: true,
        }
        .run()
    }
}
