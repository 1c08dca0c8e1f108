//! Sensing reports in, masks out.
