//! Whether a frame with a given header is at a given place, by a sequential test on its pilots.
//!
//! With the pilots' signs taken out, a channel's four cells `z` in one symbol turn evenly from one to the next:
//!
//! ```text
//! v = (z[1] conj z[0] + z[2] conj z[1] + z[3] conj z[2]) / |z|^2
//! ```
//!
//! has the same phase on every channel and in every symbol, whatever fading and phase noise do. After `n`
//! of them the evidence is `|sum of v|^2 / (n var v)`, and anything but that frame reaches `e` about once in
//! `exp(e)` times.

use num_complex::Complex32;

use crate::phy::layout::Layout;
use crate::phy::pn;
use crate::phy::symbol::{DATA_COLUMNS, OfdmSymbol};
use crate::phy::sync::format::LOCK_INTERVAL;
use crate::phy::timing::Timing;
use crate::phy::waveform::Waveform;
use crate::phy::window::{SampleSpan, SymbolWindow};
use crate::spectrum::CHANNEL_WIDTH;

/// The variance of `v` on other cells of one size. In noise it is a fifth less.
const VARIANCE: f32 = 3.0 / 16.0;

pub struct PilotTest {
    waveform: Waveform,
    window: SymbolWindow,
}

impl PilotTest {
    pub fn new(waveform: &Waveform) -> Self {
        Self { waveform: *waveform, window: SymbolWindow::of(waveform) }
    }

    /// Goes back from the frame's symbol `end` until there is that much `evidence`, and gives the symbol it came to.
    pub fn run(
        &mut self,
        stream: SampleSpan,
        timing: Timing,
        layout: &Layout,
        end: usize,
        evidence: f32,
    ) -> Option<usize> {
        let (geometry, mut row) = (self.waveform.geometry(), OfdmSymbol::ZERO);
        let (mut sum, mut count) = (Complex32::ZERO, 0.0);
        self.window.tune(timing.cycles_per_sample);
        let symbols = (0..end - layout.head).rev().take(LOCK_INTERVAL);
        for symbol in symbols.filter(|&symbol| layout.pilot_columns(symbol).len() > 0) {
            self.window.row(
                stream,
                geometry.window_start(timing.start, layout.head + symbol),
                Complex32::ONE,
                &mut row,
            );
            let signs = layout.scrambler(self.waveform.link(), symbol);
            for first in layout.pilot_columns(symbol).step_by(CHANNEL_WIDTH) {
                let cells: [Complex32; CHANNEL_WIDTH] = std::array::from_fn(|index| {
                    row.get(first + index) * pn::sign(signs[first + index - DATA_COLUMNS.start])
                });
                let power = cells.iter().map(Complex32::norm_sqr).sum::<f32>() + f32::MIN_POSITIVE;
                sum += cells.windows(2).map(|pair| pair[1] * pair[0].conj()).sum::<Complex32>() / power;
                count += 1.0;
            }
            if sum.norm_sqr() > evidence * VARIANCE * count {
                return Some(layout.head + symbol);
            }
        }
        None
    }
}
