//! The figures and report of the study.
