//! What the sync path asks of an air format.

use crate::phy::header::{Header, HeaderError};
use crate::phy::layout::Layout;
use crate::phy::sensor::QUIET_SYMBOLS;
use crate::phy::timing::Timing;
use crate::phy::window::SampleSpan;

/// The lock is tested at a frame's end, and after at most this many symbols.
pub const LOCK_INTERVAL: usize = 128;
/// A frame is due both right after the last one and after a quiet period. An attempt that waits this many symbols
/// longer than another comes after that one has been made at both places.
pub const TURN: usize = QUIET_SYMBOLS + 1;

/// Why a frame may be at a place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// The search saw a preamble of this many symbols.
    Seen { preamble: usize },
    /// The last frame ended there, and had a head of this many symbols.
    Due { head: usize },
    /// The same, and this would be its header if it went on like the last.
    Expected(Header),
}

/// A place where a frame may be.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// Of the frame's start, or of as much of the preamble as was seen.
    pub timing: Timing,
    pub origin: Origin,
    /// How many attempts to read its header have failed.
    pub failures: usize,
}

impl Candidate {
    pub fn is_due(&self) -> bool {
        matches!(self.origin, Origin::Due { .. })
    }
}

/// A header, and what its symbols showed of the timing that they were read at.
pub struct Reading {
    pub header: Header,
    /// How many samples after the candidate's place the frame certainly starts.
    pub offset: i64,
    /// How many samples later still it seems to lie.
    pub timing_error: i64,
    /// How much higher it lies, in cycles per sample.
    pub frequency_error: f64,
}

pub trait SyncFormat: Send + Sync {
    /// Searches on to the end of `stream`, and appends what it finds.
    fn search(&mut self, stream: SampleSpan, found: &mut Vec<Candidate>);

    /// How far the search has got.
    fn searched(&self) -> i64;

    /// Forgets all that the search has seen, and has it go on from `position`.
    fn restart(&mut self, position: i64);

    /// How many symbols from its place the next attempt at `candidate` needs. `None` if none is left.
    fn symbols_needed(&self, candidate: &Candidate) -> Option<usize>;

    /// Makes that attempt.
    fn read(&mut self, stream: SampleSpan, candidate: &Candidate) -> Result<Reading, HeaderError>;

    /// If the frame at `timing` is still there just before its symbol `end`, the first symbol that shows it.
    fn test_lock(&mut self, stream: SampleSpan, timing: Timing, layout: &Layout, end: usize)
    -> Option<usize>;

    /// The header to expect after `last`, where a frame can be recognised without its own.
    fn successor(&self, _last: &Header) -> Option<Header> {
        None
    }
}
