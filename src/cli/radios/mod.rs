//! The radio flags, and the subcommands that look after radios.

mod arguments;
mod interfere;

pub use arguments::RadioArguments;

#[derive(clap::Subcommand)]
pub enum Command {
    Interfere(Box<interfere::Arguments>),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Interfere(arguments) => arguments.run(),
        }
    }
}
