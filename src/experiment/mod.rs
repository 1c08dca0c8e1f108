//! Experiment files, timelines, run records and the study of the paper.

pub mod study;
