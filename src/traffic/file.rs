//! Files and pipes as packets: a byte stream cut into equal pieces, and joined again.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::{Offer, PacketSink, PacketSource};
use crate::io::descriptor::{Input, Output};

/// Cuts a stream into packets of one size, however its bytes arrive. Only the last may be shorter.
pub struct FileSource {
    input: Input,
    packet: Vec<u8>,
    filled: usize,
    /// What is left of a regular file. It is sent as it was when opened, so that `total_packets` stays true.
    bytes_left: Option<u64>,
}

impl FileSource {
    pub fn open(path: &Path, packet_size: usize) -> Result<Self> {
        let input = Input::open(path)?;
        Ok(Self { bytes_left: input.length(), input, packet: vec![0; packet_size], filled: 0 })
    }
}

impl PacketSource for FileSource {
    fn next(&mut self, payload: &mut Vec<u8>, timeout: Duration) -> Result<Offer> {
        let start = Instant::now();
        while self.filled < self.packet.len() && self.bytes_left != Some(0) {
            let room = ((self.packet.len() - self.filled) as u64).min(self.bytes_left.unwrap_or(u64::MAX));
            let space = &mut self.packet[self.filled..][..room as usize];
            match (self.input.read_within(space, timeout.saturating_sub(start.elapsed()))?, self.bytes_left) {
                (None, _) => return Ok(Offer::Nothing),
                (Some(0), None) => self.bytes_left = Some(0),
                (Some(0), Some(left)) => {
                    bail!("{} lost its last {left} bytes while being read", self.input.name())
                }
                (Some(count), left) => {
                    self.filled += count;
                    self.bytes_left = left.map(|left| left - count as u64);
                }
            }
        }
        payload.clear();
        payload.extend_from_slice(&self.packet[..std::mem::take(&mut self.filled)]);
        Ok(if payload.is_empty() { Offer::End } else { Offer::Packet })
    }

    fn fingerprint(&mut self) -> Result<Option<u32>> {
        let Some(length) = self.bytes_left else { return Ok(None) };
        let read = |mut file: &File| {
            let (start, mut hasher) = (file.stream_position()?, crc32fast::Hasher::new());
            let mut reader = BufReader::with_capacity(1 << 16, file.take(length));
            while let bytes @ [_, ..] = reader.fill_buf()? {
                let count = bytes.len();
                hasher.update(bytes);
                reader.consume(count);
            }
            file.seek(SeekFrom::Start(start)).map(|_| Some(hasher.finalize()))
        };
        read(self.input.file()).with_context(|| format!("cannot read {}", self.input.name()))
    }

    fn take_remainder(&mut self) -> Option<Vec<u8>> {
        (self.filled > 0).then(|| self.packet[..std::mem::take(&mut self.filled)].to_vec())
    }

    fn total_packets(&self) -> Option<u64> {
        self.input.length().map(|bytes| bytes.div_ceil(self.packet.len() as u64))
    }
}

/// Nothing is held back: a pipe's reader has each packet at once, and a killed receiver loses none.
impl PacketSink for Output {
    fn deliver(&mut self, payload: &[u8]) -> Result<()> {
        self.write(payload)
    }
}
