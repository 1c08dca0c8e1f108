//! What every binary does around its command: arguments, logging, signals and the exit code.

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;
use clap::error::ErrorKind;
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

use crate::io::error::UsageError;
use crate::io::interrupt;
use crate::io::message::in_plain_words;

const FAILED: u8 = 1;
const BAD_USAGE: u8 = 2;
/// Signals that follow each other within this time are one.
const REPEAT_WINDOW: Duration = Duration::from_millis(200);

/// Parses the command line, runs `command`, and turns its error into one line and an exit code.
pub fn run<Arguments: Parser>(command: impl FnOnce(Arguments) -> Result<()>) -> ExitCode {
    start_logging();
    exit_on_panic();
    // With a handler, a write past `ulimit -f` fails like any other instead of killing the process.
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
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

/// A new flag that Ctrl-C or SIGTERM raises, as they do [`interrupt::flag`]. A later signal ends the process at once.
pub fn interrupt_flag() -> Result<Arc<AtomicBool>> {
    let (flag, is_impatient) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, FAILED.into(), is_impatient.clone())
            .and_then(|_| signal_hook::flag::register(signal, interrupt::flag()))
            .and_then(|_| signal_hook::flag::register(signal, flag.clone()))
            .context("cannot handle signals")?;
    }
    // `timeout` signals both a process and its group, which must count as one request.
    std::thread::spawn(move || {
        while !interrupt::is_requested() {
            std::thread::sleep(REPEAT_WINDOW);
        }
        std::thread::sleep(REPEAT_WINDOW);
        is_impatient.store(true, Ordering::Relaxed);
    });
    Ok(flag)
}

/// A clap parser for a number of seconds above zero.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let seconds = text.trim().parse().ok().filter(|seconds| *seconds > 0.0 && *seconds <= 1e9);
    seconds.map(Duration::from_secs_f64).ok_or_else(|| "give a number of seconds above 0".to_owned())
}

/// Prints the script that completes a binary's arguments in `shell`.
pub fn print_completions<Arguments: Parser>(shell: clap_complete::Shell) -> Result<()> {
    let (mut command, mut script) = (Arguments::command(), Vec::new());
    let name = command.get_name().to_owned();
    clap_complete::generate(shell, &mut command, name, &mut script);
    super::console::print(String::from_utf8_lossy(&script).trim_end())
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
    let _ = writeln!(std::io::stderr(), "{}", in_plain_words(line));
}

/// A block that panics would leave the rest of its flowgraph waiting for ever.
fn exit_on_panic() {
    let describe = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        describe(panic);
        std::process::exit(FAILED.into());
    }));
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
