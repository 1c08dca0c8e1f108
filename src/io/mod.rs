//! Users' text files, their errors and versions, and file descriptors.

pub(crate) mod config_error;
pub(crate) mod descriptor;
pub mod document;
pub mod error;
pub(crate) mod file_kind;
pub(crate) mod interrupt;
pub(crate) mod message;
