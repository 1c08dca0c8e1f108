//! IQ files and pipes.
