//! Follows each frame through its segments as their samples arrive.

use std::ops::Range;

use super::quality::Quality;
use super::segment::SegmentReceiver;
use crate::phy::estimation::SEGMENT_SYMBOLS;
use crate::phy::layout::{Layout, PILOT_PERIOD};
use crate::phy::ldpc::Llr;
use crate::phy::symbol::{DATA_WIDTH, Plane};
use crate::phy::sync::{Acquisition, Synchronizer};
use crate::phy::sync_band::SyncSignal;
use crate::phy::sync_mode::SyncMode;
use crate::phy::timing::Timing;
use crate::phy::waveform::{Geometry, Waveform};
use crate::phy::window::SampleSpan;

/// A frame that starts within this many symbols of the last one's end may be on the same symbol clock.
const SAME_CLOCK_SYMBOLS: i64 = 8;

/// A frame as soft bits.
#[derive(Clone, Debug)]
pub struct SoftFrame {
    /// Its place in the input stream.
    pub span: Range<i64>,
    pub layout: Layout,
    pub planes: Vec<Plane<Llr>>,
    pub quality: Quality,
}

/// The frame under way.
struct Reception {
    frame: SoftFrame,
    /// Of the payload's first symbol.
    timing: Timing,
    signal: Option<SyncSignal>,
    /// How many of its segments are done.
    segments: usize,
}

impl Reception {
    /// The next of the nearly equal runs of whole pilot periods that the frame is cut into.
    fn next_segment(&self) -> Range<usize> {
        let symbols = self.frame.layout.symbols;
        let (periods, segments) = (symbols.div_ceil(PILOT_PERIOD), symbols.div_ceil(SEGMENT_SYMBOLS));
        let boundary = |index: usize| (index * periods / segments * PILOT_PERIOD).min(symbols);
        boundary(self.segments)..boundary(self.segments + 1)
    }
}

/// The data path up to the soft bits. The caller keeps the samples.
pub struct Demodulator {
    waveform: Waveform,
    geometry: Geometry,
    receiver: SegmentReceiver,
    current: Option<Reception>,
    /// Where the last frame ended, by the timing of all its channels.
    last_end: Option<i64>,
}

impl Demodulator {
    pub fn new(waveform: &Waveform) -> Self {
        let (geometry, receiver) = (waveform.geometry(), SegmentReceiver::new(waveform));
        Self { waveform: *waveform, geometry, receiver, current: None, last_end: None }
    }

    /// How many of the latest samples the caller must keep, for this and for the sync path.
    pub fn memory(waveform: &Waveform) -> usize {
        Synchronizer::lag(waveform).max((SEGMENT_SYMBOLS + 2) * waveform.geometry().period())
    }

    /// Starts on the frame that the sync path has found, and appends any that this ends.
    pub fn acquire(&mut self, stream: SampleSpan, acquisition: Acquisition, frames: &mut Vec<SoftFrame>) {
        let Acquisition { mut timing, header, found_at } = acquisition;
        // A segment that ends just there cannot have been read yet, however the stream was cut.
        self.run_until(stream, found_at - 1, frames);
        // A link cannot overlap itself, so an earlier frame that is still under way has lost samples.
        self.finish(stream.until(timing.start), frames);
        timing.start -= self.distance_from_last_clock(timing.start).unwrap_or(0);
        let layout = Layout::new(header);
        let planes = vec![[Llr(0); DATA_WIDTH]; layout.planes()];
        timing.start = self.position(timing, layout.head);
        let span = self.span(timing, &layout);
        let frame = SoftFrame { span, layout, planes, quality: Quality::default() };
        let signal = (header.sync == SyncMode::Edge).then(|| SyncSignal::new(self.waveform.link(), &header));
        self.current = Some(Reception { frame, timing, signal, segments: 0 });
    }

    /// Does all that `stream` allows, and appends the frame if that completes it.
    pub fn advance(&mut self, stream: SampleSpan, frames: &mut Vec<SoftFrame>) {
        self.run_until(stream, stream.end(), frames);
    }

    /// Completes the frame as if silence followed `stream`.
    pub fn finish(&mut self, stream: SampleSpan, frames: &mut Vec<SoftFrame>) {
        self.run_until(stream, i64::MAX, frames);
    }

    /// How far `start` is from a symbol boundary of the last frame, if it is near enough to be meant for one.
    /// A few subcarriers time a frame badly while they fade, so the boundary is the better guess.
    fn distance_from_last_clock(&self, start: i64) -> Option<i64> {
        let (period, gap) = (self.geometry.period() as i64, start - self.last_end?);
        let distance = (gap + period / 2).rem_euclid(period) - period / 2;
        (gap.abs() < SAME_CLOCK_SYMBOLS * period && distance.abs() <= self.geometry.pull_in())
            .then_some(distance)
    }

    fn position(&self, timing: Timing, symbol: usize) -> i64 {
        timing.start + (symbol * self.geometry.period()) as i64
    }

    /// The whole of the frame whose payload starts at `timing`.
    fn span(&self, timing: Timing, layout: &Layout) -> Range<i64> {
        timing.start - (layout.head * self.geometry.period()) as i64..self.position(timing, layout.symbols)
    }

    fn run_until(&mut self, stream: SampleSpan, end: i64, frames: &mut Vec<SoftFrame>) {
        while let Some(mut reception) = self.current.take() {
            let symbols = reception.next_segment();
            let needed = self.position(reception.timing, symbols.end);
            if needed > end {
                self.current = Some(reception);
                return;
            }
            // Samples past the segment's end may or may not have arrived, so no result may depend on them.
            self.read_segment(stream.until(needed), &mut reception, symbols.clone());
            reception.segments += 1;
            if symbols.end < reception.frame.layout.symbols {
                self.current = Some(reception);
            } else {
                self.last_end = Some(self.position(reception.timing, symbols.end));
                frames.push(reception.frame);
            }
        }
    }

    fn read_segment(&mut self, stream: SampleSpan, reception: &mut Reception, symbols: Range<usize>) {
        let Reception { frame: SoftFrame { layout, planes, quality, span }, timing, signal, segments } =
            reception;
        let slack = self.geometry.slack() as f32;
        // If the first segment lies further off than the cyclic prefix has room for, start once more.
        let mut may_retime = *segments == 0;
        while self.receiver.grid.fill(stream, *timing, symbols.clone(), layout.header.channels) {
            let moments = self.receiver.survey(layout, signal.as_ref());
            let limit = if may_retime { self.geometry.pull_in() as f32 } else { 4.0 * slack };
            let error = self.geometry.timing_error(moments.slope).clamp(-limit, limit);
            timing.start += error.round() as i64;
            timing.cycles_per_sample += f64::from(moments.frequency) / self.geometry.period() as f64;
            if !(std::mem::take(&mut may_retime) && error.abs() > 0.8 * slack) {
                self.receiver.demap(layout, &moments, planes, quality);
                break;
            }
        }
        if *segments == 0 {
            *span = self.span(*timing, layout);
        }
        let share = symbols.len() as f64 / layout.symbols as f64;
        quality.frequency_offset_hz +=
            (share * timing.cycles_per_sample * self.waveform.sample_rate_hz()) as f32;
    }
}
