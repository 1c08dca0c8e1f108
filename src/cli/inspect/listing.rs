//! The frames of a recording on standard output, printed as they are found.

use std::io::Write;

use anyhow::{Context, Result};
use serde::Serialize;

use super::csi_file::CsiFile;
use super::entry::{Entry, HEADINGS};
use crate::cli::console;
use crate::radio::diagnosis::Diagnosis;

/// What is said of the whole recording, after its frames.
#[derive(Serialize)]
pub struct Totals<'a> {
    #[serde(skip)]
    pub seconds: f64,
    #[serde(skip)]
    pub sample_rate_hz: f64,
    pub clipped_share: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diagnosis: Option<&'a Diagnosis>,
}

/// Prints frames one by one, as a table or as the list in a JSON object.
pub struct Listing {
    json: bool,
    csi: Option<CsiFile>,
    frames: u64,
    intact: u64,
}

impl Listing {
    const OPENING: &str = "{\"frames\":[";

    pub fn new(json: bool, csi: Option<CsiFile>) -> Self {
        Self { json, csi, frames: 0, intact: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.frames == 0
    }

    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        self.csi.iter_mut().try_for_each(|file| file.add(entry))?;
        let is_first = self.frames == 0;
        self.frames += 1;
        self.intact += u64::from(entry.intact);
        if self.json {
            let before = if is_first { Self::OPENING } else { "," };
            return write!(std::io::stdout(), "{before}{}", serde_json::to_string(entry)?)
                .context("cannot write to standard output");
        }
        if is_first {
            console::print(HEADINGS)?;
        }
        console::print(&entry.line())
    }

    pub fn close(&self, totals: &Totals) -> Result<()> {
        self.csi.iter().try_for_each(CsiFile::finish)?;
        let Self { frames, intact, .. } = self;
        let Totals { seconds, sample_rate_hz: rate_hz, .. } = totals;
        console::print(&if self.json {
            let opening = if *frames == 0 { Self::OPENING } else { "" };
            let fields = serde_json::to_string(totals)?;
            // A whole rate is printed without a point, which serde would add.
            format!(
                "{opening}],\"intact\":{intact},\"seconds\":{seconds},\"sample_rate_hz\":{rate_hz},{}",
                &fields[1..]
            )
        } else {
            format!("{frames} frames, {intact} of them intact, in {seconds:.3} s at {rate_hz} S/s")
        })
    }
}
