//! The native part of the Python package. Settings come in and results go out as JSON, and samples as numpy arrays.
//! The package's own modules give them their types, defaults and documentation.

mod allocator;
mod error;
mod link;
mod receiver;
mod simulation;
mod transmitter;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use super::{allocator::allocate, receiver::Receiver, simulation::Simulation, transmitter::transmit};
}
