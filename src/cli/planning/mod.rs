//! The subcommands that need no radio and no signal: `allocate` and `study`.

mod allocate;
mod map;
mod study;

use std::path::Path;

use anyhow::Result;

use crate::error::usage;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Share channels among links so that the poorest link gets the highest rate
    Allocate(allocate::Arguments),
    /// Reproduce the paper's simulation study, as figures, tables and a report
    Study(study::Arguments),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Command::Allocate(arguments) => allocate::run(&arguments),
            Command::Study(arguments) => study::run(&arguments),
        }
    }
}

/// Refuses to write `output`, which `flag` chose, over `input`.
fn protect_input(input: &Path, output: &Path, flag: &str) -> Result<()> {
    if same_file::is_same_file(input, output).unwrap_or(false) {
        return Err(usage(format!("{flag} would overwrite the input {}; name another", input.display())));
    }
    Ok(())
}
