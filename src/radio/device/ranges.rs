//! The values that a device has for a setting.

use std::ops::RangeInclusive;

/// Ranges that may have gaps between them, or be single values.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ranges(Vec<RangeInclusive<f64>>);

impl Ranges {
    /// Messages spell out this many ranges at the most.
    const MOST_LISTED: usize = 3;

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, value: f64) -> bool {
        self.0.iter().any(|range| range.contains(&value))
    }

    /// From the lowest value to the highest; zero alone if there are none.
    pub fn span(&self) -> RangeInclusive<f64> {
        let lowest = self.0.iter().map(|range| *range.start()).reduce(f64::min);
        let highest = self.0.iter().map(|range| *range.end()).reduce(f64::max);
        lowest.unwrap_or(0.0)..=highest.unwrap_or(0.0)
    }

    /// The lowest value that is not below `wanted`, or else the highest.
    pub fn at_least(&self, wanted: f64) -> f64 {
        let reaching = self.0.iter().filter(|range| *range.end() >= wanted);
        reaching.map(|range| range.start().max(wanted)).reduce(f64::min).unwrap_or(*self.span().end())
    }

    pub fn nearest(&self, wanted: f64) -> f64 {
        let candidates = self.0.iter().map(|range| wanted.clamp(*range.start(), *range.end()));
        candidates.min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs())).unwrap_or(wanted)
    }

    /// In words, and in units of `scale`.
    pub fn describe(&self, scale: f64, unit: &str) -> String {
        let words =
            |range: &RangeInclusive<f64>| format!("{} to {}", range.start() / scale, range.end() / scale);
        match self.0.len() {
            1..=Self::MOST_LISTED => {
                format!("{} {unit}", self.0.iter().map(words).collect::<Vec<_>>().join(" and "))
            }
            _ => format!("{} {unit} in steps", words(&self.span())),
        }
    }
}

impl FromIterator<RangeInclusive<f64>> for Ranges {
    /// Leaves out what a driver reports upside down or as not a number.
    fn from_iter<I: IntoIterator<Item = RangeInclusive<f64>>>(ranges: I) -> Self {
        Self(ranges.into_iter().filter(|range| !range.is_empty()).collect())
    }
}

impl From<RangeInclusive<f64>> for Ranges {
    fn from(range: RangeInclusive<f64>) -> Self {
        [range].into_iter().collect()
    }
}
