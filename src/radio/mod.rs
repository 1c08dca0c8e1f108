//! Sample sources and sinks: IQ files, USRPs, and the emulated air.

pub mod air;
pub mod file;
pub(crate) mod mistake;
pub mod resample;
pub mod spectrum;
mod stream;

pub use stream::{Annotation, Received, SampleSink, SampleSource, StreamHealth};
