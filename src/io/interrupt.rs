//! The user's request to stop, for waits that no flowgraph watches over.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

/// There is one for the process, as there is one Ctrl-C.
static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The flag itself, for a signal handler to raise.
pub fn flag() -> Arc<AtomicBool> {
    FLAG.clone()
}

pub fn is_requested() -> bool {
    FLAG.load(Ordering::Relaxed)
}
