//! The SINR that each MCS needs, as `ncofdm ber` measures it.

use std::path::Path;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::io::config_error::{Checked, ConfigError, check_version_in, within};
use crate::io::document::{CONFIG_LIMIT, parse_toml, read_text};
use crate::phy::Mcs;
use crate::spectrum::Decibels;

const VERSION: u32 = 1;

/// Two points on one scheme's waterfall, as SINR per subcarrier.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Threshold {
    pub name: Mcs,
    /// Where half of the packets arrive.
    pub half_db: Decibels,
    /// Where 90% do.
    pub sinr_db: Decibels,
}

impl Threshold {
    /// The share of packets that arrive at `sinr`: the logistic curve through the two points.
    pub fn delivery(&self, sinr: Decibels) -> f64 {
        1.0 / (1.0 + 9f64.powf((self.half_db.0 - sinr.0) / (self.sinr_db.0 - self.half_db.0)))
    }
}

/// A threshold for every scheme. A file may leave out those of 256-QAM, and then the built-in ones stand in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Thresholds {
    version: u32,
    mcs: Vec<Threshold>,
}

/// Those in `calib/`.
static BUILT_IN: LazyLock<Thresholds> = LazyLock::new(|| {
    Thresholds::parse(include_str!("../../calib/mcs-thresholds.toml"))
        .expect("a test reads the built-in thresholds")
});

impl Default for Thresholds {
    fn default() -> Self {
        BUILT_IN.clone()
    }
}

impl Thresholds {
    pub fn new(mcs: Vec<Threshold>) -> Result<Self> {
        let thresholds = Self { version: VERSION, mcs };
        thresholds.check().map_err(|error| anyhow::anyhow!("{}", error.message()))?;
        Ok(thresholds)
    }

    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path, CONFIG_LIMIT)?).with_context(|| path.display().to_string())
    }

    fn parse(text: &str) -> Result<Self> {
        check_version_in("MCS threshold file", text, VERSION)?;
        let thresholds: Self = parse_toml(text)?;
        thresholds.check().map_err(|error| error.located_in(text))?;
        Ok(thresholds)
    }

    fn check(&self) -> Checked {
        ConfigError::in_each("mcs", &self.mcs, |_, threshold| {
            within("half_db", threshold.half_db.0, -30.0..=60.0)?;
            within("sinr_db", threshold.sinr_db.0, threshold.half_db.0 + 0.001..=70.0)
        })?;
        let is_wrong = |mcs: &&Mcs| match self.mcs.iter().filter(|threshold| threshold.name == **mcs).count()
        {
            0 => Mcs::ALL.contains(mcs),
            count => count > 1,
        };
        match Mcs::EVERY.iter().find(is_wrong) {
            Some(mcs) => {
                Err(ConfigError::new("mcs", format!("there must be exactly one threshold for {mcs}")))
            }
            None => Ok(()),
        }
    }

    pub fn of(&self, mcs: Mcs) -> &Threshold {
        let mut thresholds = self.mcs.iter().chain(&BUILT_IN.mcs);
        thresholds.find(|threshold| threshold.name == mcs).expect("the built-in thresholds have every scheme")
    }
}
