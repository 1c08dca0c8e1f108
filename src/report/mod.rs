//! Figures, HTML reports and the live dashboard.

pub mod figure;
pub mod page;
pub mod study;
pub mod waterfall;
