//! Sample sources and sinks: IQ files, USRPs, and the emulated air.

pub mod air;
pub mod calibration;
pub mod file;
pub(crate) mod mistake;
pub mod n210;
mod node;
pub mod resample;
mod settings;
mod spec;
pub mod spectrum;
mod stream;
pub mod usrp;

pub use node::NodeFile;
pub use settings::{RadioSettings, limits};
pub use spec::{RADIO_CHOICES, RadioSpec, UsrpArguments};
pub use stream::{Annotation, Received, SampleSink, SampleSource, StreamHealth};
