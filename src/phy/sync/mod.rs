//! The receiver's sync path, which finds a link's frames and reads their headers.
//!
//! The [`Synchronizer`] decides when to search, to read and to rest, and hands the data path an
//! [`Acquisition`] for each frame. What it looks at is up to the air format: the link's eight subcarriers at
//! the band's `edge`, or a head on the link's own channels, `inband`.

mod edge;
mod format;
mod inband;
mod synchronizer;

pub use edge::PreambleDetector;
pub use synchronizer::{Acquisition, Synchronizer};
