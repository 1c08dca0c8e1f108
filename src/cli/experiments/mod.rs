//! The subcommands that run experiments and keep their records.

mod ber;
mod control;
mod report;
mod results;
mod run;
mod sweep;

#[derive(clap::Subcommand)]
pub enum Command {
    Run(run::Arguments),
    Sweep(sweep::Arguments),
    Control(control::Arguments),
    Report(report::Arguments),
    Ber(ber::Arguments),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Run(arguments) => arguments.run(),
            Self::Sweep(arguments) => arguments.run(),
            Self::Control(arguments) => arguments.run(),
            Self::Report(arguments) => arguments.run(),
            Self::Ber(arguments) => arguments.run(),
        }
    }
}
