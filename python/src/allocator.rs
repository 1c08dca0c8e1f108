//! Rates to channel sets.

use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, bounded};
use ncofdm::allocator::{Budget, Problem};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::error::exception;

/// The time between looks for Ctrl-C.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// `spans` has a limit for each link, or is empty.
#[pyfunction]
pub fn allocate(
    py: Python,
    rates: Vec<Vec<f64>>,
    spans: Vec<usize>,
    guard: &str,
    time_limit: Option<f64>,
) -> PyResult<String> {
    let problem = Problem::new(rates).map_err(exception)?.with_guard(guard.parse().map_err(exception)?);
    let problem = spans
        .iter()
        .enumerate()
        .try_fold(problem, |problem, (link, &span)| problem.with_link_span(link, span));
    let limit = time_limit.map(Duration::try_from_secs_f64).transpose();
    let limit = limit.map_err(|_| PyValueError::new_err("time_limit must be a number of seconds"))?;
    let (problem, (sender, solved)) = (problem.map_err(exception)?, bounded(1));
    // The search cannot be broken off, so after Ctrl-C its thread runs its budget out.
    std::thread::spawn(move || {
        sender.send(problem.solve(limit.map_or_else(Budget::default, Budget::time))).is_ok()
    });
    let allocation = loop {
        match py.detach(|| solved.recv_timeout(POLL_INTERVAL)) {
            Ok(allocation) => break allocation,
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("the solver has failed"));
            }
        }
    };
    let fields = serde_json::json!({
        "channels": (0..allocation.rates().len()).map(|link| allocation.channels(link)).collect::<Vec<_>>(),
        "rates": allocation.rates(),
        "min_rate": allocation.min_rate(),
        "optimal": allocation.is_optimal(),
        "upper_bound": allocation.upper_bound(),
        "guard_channels": allocation.guard_channels(),
        "shortfall": allocation.shortfall().map(|(link, cause)| format!("link {link} cannot be served: {cause}")),
    });
    Ok(fields.to_string())
}
