//! Where a recording's frames and channels lie in its spectrogram.

use std::ops::Range;

use crate::radio::convert::Downconversion;
use crate::spectrum::{ChannelMask, Link, SUBCARRIERS};

/// When there are this many marks, those that start within the same of so many parts of the time are merged.
const MOST_MARKS: usize = 8192;
const TIME_PARTS: f64 = 512.0;

/// A frame, or several of one link that are too close in time to be drawn apart.
#[derive(Clone, Debug)]
pub struct Mark {
    pub link: Link,
    pub has_sync_band: bool,
    pub seconds: Range<f64>,
    pub channels: ChannelMask,
    pub is_damaged: bool,
}

impl Mark {
    /// The subcarriers of each run of its channels.
    pub(super) fn runs(&self) -> impl Iterator<Item = Range<i32>> {
        self.channels.runs().map(|(first, last)| first.subcarriers().start..last.subcarriers().end)
    }

    pub(super) fn sync_band(&self) -> Option<Range<i32>> {
        self.has_sync_band.then(|| self.link.sync_band().subcarriers())
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.seconds = self.seconds.start.min(other.seconds.start)..self.seconds.end.max(other.seconds.end);
        self.channels = self.channels | other.channels;
        self.has_sync_band |= other.has_sync_band;
        self.is_damaged |= other.is_damaged;
    }
}

/// The frames of a recording, in the same memory however many they are.
pub(super) struct Marks {
    sample_rate_hz: f64,
    bandwidth_hz: f64,
    downconversion: Downconversion,
    marks: Vec<Mark>,
}

impl Marks {
    pub fn new(sample_rate_hz: f64, bandwidth_hz: f64, downconversion: Downconversion) -> Self {
        Self { sample_rate_hz, bandwidth_hz, downconversion, marks: Vec::new() }
    }

    pub fn add(&mut self, mark: Mark) {
        if self.marks.len() >= MOST_MARKS {
            let place =
                |other: &Mark| (other.link, (other.seconds.start / mark.seconds.end * TIME_PARTS) as u64);
            self.marks.sort_by_key(place);
            self.marks.dedup_by(|later, earlier| {
                let is_close = place(later) == place(earlier);
                if is_close {
                    earlier.merge(later);
                }
                is_close
            });
        }
        self.marks.push(mark);
    }

    pub fn of(&self, link: Link) -> impl Iterator<Item = &Mark> {
        self.marks.iter().filter(move |mark| mark.link == link)
    }

    /// The links that have a frame.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        Link::ALL.iter().copied().filter(|&link| self.of(link).next().is_some())
    }

    /// One mark for all the frames of `link` that reach into `seconds`.
    pub fn during(&self, link: Link, seconds: Range<f64>) -> Option<Mark> {
        let mut within =
            self.of(link).filter(|mark| mark.seconds.start < seconds.end && seconds.start < mark.seconds.end);
        let mut all = within.next()?.clone();
        within.for_each(|mark| all.merge(mark));
        Some(all)
    }

    /// The columns that `subcarriers` cover, when `columns` show the recording's band. At least one, from the
    /// left, and going round at the edge as the band does.
    pub fn columns(&self, subcarriers: Range<i32>, columns: usize) -> Vec<usize> {
        let Downconversion { invert, offset_hz } = self.downconversion;
        let [low, high] = [subcarriers.start, subcarriers.end].map(|edge| {
            let hz = offset_hz + (f64::from(edge) - 0.5) * self.bandwidth_hz / SUBCARRIERS as f64;
            ((0.5 + if invert { -hz } else { hz } / self.sample_rate_hz) * columns as f64).round() as i64
        });
        let left = low.min(high);
        (left..low.max(high).max(left + 1)).map(|column| column.rem_euclid(columns as i64) as usize).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn very_many_frames_keep_their_times_and_their_damage_in_bounded_memory() {
        let mut marks = Marks::new(2e6, 1e6, Downconversion::default());
        for frame in (0..40_000).chain(60_000..100_000) {
            let seconds = f64::from(frame)..f64::from(frame + 1);
            marks.add(Mark {
                has_sync_band: true,
                link: Link::L2,
                seconds,
                channels: ChannelMask::FULL,
                is_damaged: frame == 20_000,
            });
        }
        assert!(marks.marks.len() <= MOST_MARKS);
        let damage = [0.0, 19_500.0, 50_000.0, 99_000.0]
            .map(|start| Some(marks.during(Link::L2, start..start + 1e3)?.is_damaged));
        assert_eq!(damage, [Some(false), Some(true), None, Some(false)]);
    }
}
