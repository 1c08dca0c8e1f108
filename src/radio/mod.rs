//! Sample sources and sinks: IQ files, USRPs, and the emulated air.

pub mod file;
pub mod resample;
mod stream;

pub use stream::{Annotation, Received, SampleSink, SampleSource, StreamHealth};
