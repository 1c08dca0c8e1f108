//! Rates in, channel sets out.
