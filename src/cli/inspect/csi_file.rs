//! Each frame's channel estimate, as a structured array in NumPy's `.npy` format (version 1.0).
//!
//! Rows are written as the frames are found, and the header's count of them is brought up to date at the end.

use std::path::Path;

use anyhow::{Result, ensure};

use super::entry::Entry;
use crate::io::descriptor::Output;

/// The version of the rows' fields, which each row holds.
const VERSION: u8 = 1;
const FIELDS: &str = "[('version', '|u1'), ('link', '<U2'), ('mcs', '<U10'), ('intact', '|b1'), ('start_seconds', '<f8'), \
    ('snr_db', '<f8'), ('cfo_hz', '<f8'), ('csi', '<c8', (128,)), ('noise', '<f4', (128,))]";
const MAGIC: &[u8] = b"\x93NUMPY\x01\x00";
/// Room for any count. With the magic and its own length, it ends on a multiple of 64 bytes.
const HEADER_BYTES: usize = 310;

pub struct CsiFile {
    output: Output,
    rows: u64,
}

impl CsiFile {
    pub fn create(path: &Path) -> Result<Self> {
        let mut file = Self { output: Output::create(path)?, rows: 0 };
        ensure!(file.output.is_regular(), "cannot write {}: --csi needs a regular file", path.display());
        file.output.write(&file.header()).map(|()| file)
    }

    fn header(&self) -> Vec<u8> {
        let fields = format!("{{'descr': {FIELDS}, 'fortran_order': False, 'shape': ({},)}}", self.rows);
        let padded = format!("{fields:width$}\n", width = HEADER_BYTES - 1);
        [MAGIC, &(HEADER_BYTES as u16).to_le_bytes(), padded.as_bytes()].concat()
    }

    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        let mut row = vec![VERSION];
        for (text, width) in [(entry.link.to_string(), 2), (entry.mcs.to_string(), 10)] {
            row.extend(
                format!("{text:\0<width$}").chars().flat_map(|letter| u32::from(letter).to_le_bytes()),
            );
        }
        row.push(entry.intact.into());
        row.extend([entry.start_seconds, entry.snr_db.0, entry.cfo_hz].map(f64::to_le_bytes).as_flattened());
        let values =
            entry.csi.iter().flat_map(|value| [value.re, value.im]).chain(entry.noise.iter().copied());
        row.extend(values.flat_map(f32::to_le_bytes));
        self.output.write(&row).map(|()| self.rows += 1)
    }

    pub fn finish(&self) -> Result<()> {
        self.output.write_at(&self.header(), 0)
    }
}
