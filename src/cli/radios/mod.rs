//! The radio flags, and the subcommands that look after radios.

mod air;
mod arguments;
mod calibrate;
mod doctor;
mod hertz;
mod interfere;
mod streams;

pub use arguments::{GainChoice, RadioArguments, number_in};
pub use hertz::{hertz, hertz_in};
pub use interfere::SignalArguments;

#[derive(clap::Subcommand)]
pub enum Command {
    Air(air::Arguments),
    Interfere(Box<interfere::Arguments>),
    Calibrate(Box<calibrate::Arguments>),
    Doctor(Box<doctor::Arguments>),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Air(arguments) => arguments.run(),
            Self::Interfere(arguments) => arguments.run(),
            Self::Calibrate(arguments) => arguments.run(),
            Self::Doctor(arguments) => arguments.run(),
        }
    }
}
