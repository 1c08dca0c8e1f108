//! Arguments, terminal output and exit codes.

mod console;
mod planning;
mod process;
mod radios;
mod toolbox;

pub use toolbox::main as toolbox_main;
