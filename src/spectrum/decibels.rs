//! Power ratios on the logarithmic scale.

use serde::{Deserialize, Serialize};

/// A power ratio in decibels.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Decibels(pub f64);

impl Decibels {
    /// From a ratio of powers.
    pub fn from_power(ratio: f64) -> Self {
        Self(10.0 * ratio.log10())
    }

    /// As a ratio of powers.
    pub fn power(self) -> f64 {
        10f64.powf(self.0 / 10.0)
    }

    /// As a ratio of amplitudes.
    pub fn amplitude(self) -> f64 {
        10f64.powf(self.0 / 20.0)
    }
}

impl std::fmt::Display for Decibels {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:.*} dB", f.precision().unwrap_or(1), self.0)
    }
}
