//! The `ncofdm` binary: one subcommand a module.

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use super::{experiments, inspect, link, planning, process, radios};

const EXAMPLES: &str = "\
Examples:
  ncofdm run paper-orbit
  ncofdm run adaptive --dashboard 8080 --keep-running
  ncofdm inspect capture.sigmf-meta
  ncofdm allocate rates.csv --span 10";

/// Allocate spectrum, run experiments and look after radios.
#[derive(Parser)]
#[command(name = "ncofdm", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Experiments(experiments::Command),
    Inspect(inspect::Arguments),
    Node(Box<link::node::Arguments>),
    #[command(flatten)]
    Planning(planning::Command),
    #[command(flatten)]
    Radios(radios::Command),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  ncofdm completions bash > ~/.local/share/bash-completion/completions/ncofdm"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Runs `ncofdm`.
pub fn main() -> ExitCode {
    process::run(|arguments: Arguments| match arguments.command {
        Command::Experiments(command) => command.run(),
        Command::Completions { shell } => process::print_completions::<Arguments>(shell),
        Command::Inspect(arguments) => arguments.run(),
        Command::Node(arguments) => arguments.run(),
        Command::Planning(command) => command.run(),
        Command::Radios(command) => command.run(),
    })
}
