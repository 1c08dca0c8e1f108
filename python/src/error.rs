//! Rust's errors as Python's exceptions.

use std::io;

use pyo3::PyErr;
use pyo3::exceptions::PyValueError;
use serde::de::DeserializeOwned;

/// A failure of the system is the `OSError` of its kind. Anything else comes of the arguments.
pub fn exception(error: impl Into<anyhow::Error>) -> PyErr {
    let error = error.into();
    let message = format!("{error:#}");
    match error.chain().find_map(|cause| cause.downcast_ref::<io::Error>()) {
        Some(cause) => io::Error::new(cause.kind(), message).into(),
        None => PyValueError::new_err(message),
    }
}

/// By way of a `Value`, so that an error names no place in a text that the user never wrote.
pub fn parse<T: DeserializeOwned>(json: &str) -> Result<T, PyErr> {
    serde_json::from_str(json).and_then(serde_json::from_value).map_err(exception)
}
