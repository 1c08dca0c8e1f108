//! Arguments, terminal output and exit codes.

mod console;
mod experiments;
mod inspect;
mod link;
mod planning;
mod process;
mod radios;
mod serving;
mod status;
mod toolbox;

pub use link::rx::main as rx_main;
pub use link::tx::main as tx_main;
pub use toolbox::main as toolbox_main;
