//! What every binary does around its command: arguments, logging, signals and the exit code.

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::{Context, Result};
use clap::Parser;
use clap::error::ErrorKind;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::error::UsageError;

const FAILED: u8 = 1;
const BAD_USAGE: u8 = 2;

/// Parses the command line, runs `command`, and turns its error into one line and an exit code.
pub fn run<Arguments: Parser>(command: impl FnOnce(Arguments) -> Result<()>) -> ExitCode {
    start_logging();
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) => return refuse_arguments(&error),
    };
    match command(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            complain(&format!("error: {error:#}"));
            let bad_usage = error.downcast_ref::<UsageError>().is_some();
            ExitCode::from(if bad_usage { BAD_USAGE } else { FAILED })
        }
    }
}

/// A flag that Ctrl-C or SIGTERM raises. A second signal ends the process at once.
pub fn interrupt_flag() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, FAILED.into(), flag.clone())
            .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
            .context("cannot handle signals")?;
    }
    Ok(flag)
}

fn refuse_arguments(error: &clap::Error) -> ExitCode {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        // Nothing useful is left to do if the help cannot be printed.
        let _ = error.print();
        return ExitCode::from(if error.use_stderr() { BAD_USAGE } else { 0 });
    }
    let text = error.render().to_string();
    let cause = text.lines().take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    complain(&cause.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" "));
    ExitCode::from(BAD_USAGE)
}

fn complain(line: &str) {
    // Unlike `eprintln!`, this survives a closed stderr.
    let _ = writeln!(std::io::stderr(), "{line}");
}

fn start_logging() {
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("NCOFDM_LOG", "warn,ncofdm=info"))
        .format(|out, record| match record.level() {
            log::Level::Error => writeln!(out, "error: {}", record.args()),
            log::Level::Warn => writeln!(out, "warning: {}", record.args()),
            _ => writeln!(out, "{}", record.args()),
        })
        .init();
}
