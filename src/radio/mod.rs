//! Real sample sources and sinks, IQ files, ZeroMQ sockets and hardware radios, their calibration, and what is wrong with their samples.

pub mod agc;
pub mod calibration;
pub mod convert;
mod coverage;
pub mod device;
pub mod diagnosis;
mod encoding;
pub mod file;
pub mod limits;
mod node;
mod open;
mod pmt;
mod settings;
mod soapy;
mod spec;
mod stream;
pub mod usrp;
mod zmq;

pub use coverage::Coverage;
pub use node::NodeFile;
pub use settings::RadioSettings;
pub use spec::{RADIO_CHOICES, RadioSpec};
pub use stream::{Annotation, GainControl, GainStep, Received, SampleSink, SampleSource, StreamHealth};
