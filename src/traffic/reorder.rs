//! Puts a file's packets in order. Those that come after a gap wait in a temporary file, so memory does not grow.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};

use super::PacketSink;

/// The most runs of packets that wait.
const MOST_RUNS: usize = 500_000;
const NO_ROOM: &str =
    "cannot keep the packets after a gap in a temporary file (set TMPDIR to another folder)";

/// Packets of one size that follow each other, in the file and in the spool.
#[derive(Clone, Copy)]
struct Run {
    position: u64,
    packets: u32,
    packet_bytes: u32,
}

impl Run {
    fn position_of(self, packet: u32) -> u64 {
        self.position + u64::from(packet) * u64::from(self.packet_bytes)
    }
}

#[derive(Default)]
pub struct Reorder {
    /// The number of the packet that the output is waiting for.
    next: u32,
    spool: Option<File>,
    spooled_bytes: u64,
    /// By the number of their first packets.
    runs: BTreeMap<u32, Run>,
}

impl Reorder {
    /// Takes packet `number`, which must be new, and delivers all that is then in order.
    pub fn put(&mut self, number: u32, packet: &[u8], output: &mut dyn PacketSink) -> Result<()> {
        if number != self.next {
            return self.keep(number, packet);
        }
        output.deliver(packet)?;
        self.next += 1;
        while let Some(run) = self.runs.remove(&self.next) {
            self.deliver(run, output)?;
            self.next += run.packets;
        }
        if self.runs.is_empty() {
            self.spool = None;
            self.spooled_bytes = 0;
        }
        Ok(())
    }

    /// Ends the file, and delivers what is left of it with its gaps closed up.
    pub fn flush(self, output: &mut dyn PacketSink) -> Result<()> {
        self.runs.values().try_for_each(|&run| self.deliver(run, output))
    }

    fn keep(&mut self, number: u32, packet: &[u8]) -> Result<()> {
        let (position, packet_bytes) = (self.spooled_bytes, packet.len() as u32);
        let spool = self.spool.take().map_or_else(tempfile::tempfile, Ok).context(NO_ROOM)?;
        self.spool.insert(spool).write_all_at(packet, position).context(NO_ROOM)?;
        self.spooled_bytes += u64::from(packet_bytes);
        match self.runs.range_mut(..number).next_back() {
            Some((first, run))
                if first + run.packets == number
                    && run.position_of(run.packets) == position
                    && run.packet_bytes == packet_bytes =>
            {
                run.packets += 1
            }
            _ => _ = self.runs.insert(number, Run { position, packets: 1, packet_bytes }),
        }
        ensure!(
            self.runs.len() <= MOST_RUNS,
            "the file has come in over {MOST_RUNS} pieces, which is too many"
        );
        Ok(())
    }

    fn deliver(&self, run: Run, output: &mut dyn PacketSink) -> Result<()> {
        let (Some(spool), mut packet) = (&self.spool, vec![0; run.packet_bytes as usize]) else {
            return Ok(());
        };
        (0..run.packets).try_for_each(|index| {
            spool.read_exact_at(&mut packet, run.position_of(index)).context(NO_ROOM)?;
            output.deliver(&packet)
        })
    }
}
