//! The control loop: its protocol, its HTTP face, and whole runs on the emulated air.

mod closed_loop;
mod emulated;
mod http;
mod many_links;
#[path = "../netns/mod.rs"]
mod netns;
mod protocol;
mod recovery;
mod reliable;
mod reporting;
mod runs;
mod scenes;
#[path = "../shell/mod.rs"]
mod shell;
mod sweeps;
