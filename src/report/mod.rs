//! Figures, HTML reports, spectrograms and the live dashboard.

pub mod dashboard;
pub mod figure;
mod model;
pub mod page;
pub mod run;
pub mod spectrogram;
pub mod study;
pub mod sweep;
pub mod waterfall;
