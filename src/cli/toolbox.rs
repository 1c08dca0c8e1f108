//! The `ncofdm` binary: one subcommand a module.

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use super::{planning, process, radios};

/// Allocate spectrum, run experiments and look after radios.
#[derive(Parser)]
#[command(name = "ncofdm", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Planning(planning::Command),
    #[command(flatten)]
    Radios(radios::Command),
}

/// Runs `ncofdm`.
pub fn main() -> ExitCode {
    process::run(|arguments: Arguments| match arguments.command {
        Command::Planning(command) => command.run(),
        Command::Radios(command) => command.run(),
    })
}
