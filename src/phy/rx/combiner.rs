//! Chase combining: the soft bits of a frame that failed are kept, and added to those of its repeat.
//!
//! A repeat has the same coded bits on any mask and constellation, as long as its code rate is the same. Its
//! header names it: the same sequence number and length. A wrong match only wastes a try, since the CRC decides.

use std::collections::VecDeque;

use crate::phy::layout::{Group, Layout};
use crate::phy::ldpc::{CodeRate, Llr};

/// The most failed frames that are kept: 17 MB of the longest.
const MOST_FRAMES: usize = 256;
/// A sum of this many copies that still fails is dropped, in case one of them has spoilt it.
pub const MOST_COPIES: usize = 8;
/// A sum is dropped after this many other frames, before its sequence number can come round again.
const MOST_AGE: u64 = 512;

struct Sum {
    name: (u16, usize, CodeRate),
    soft: Vec<Group<Llr>>,
    copies: usize,
    /// The number of the frame that was last added.
    heard: u64,
}

#[derive(Default)]
pub struct Combiner {
    /// The least recently heard first.
    sums: VecDeque<Sum>,
    frames: u64,
}

impl Combiner {
    /// Takes the `coded` soft bits of a frame that failed. If it has failed before, they become the sum of
    /// all its copies, and the result is true.
    pub fn combine(&mut self, layout: &Layout, coded: &mut [Group<Llr>]) -> bool {
        let earlier = self.remove(layout);
        let mut sum = Sum { name: name(layout), soft: coded.to_vec(), copies: 1, heard: self.frames };
        if let Some(earlier) = &earlier {
            let pairs = sum.soft.as_flattened_mut().iter_mut().zip(earlier.soft.as_flattened());
            for ((total, before), limited) in pairs.zip(coded.as_flattened_mut()) {
                total.0 = total.0.saturating_add(before.0);
                limited.0 = total.0.clamp(-Llr::CHANNEL_LIMIT, Llr::CHANNEL_LIMIT);
            }
            sum.copies += earlier.copies;
        }
        if sum.copies < MOST_COPIES {
            self.sums.push_back(sum);
        }
        earlier.is_some()
    }

    /// Ends the work on a frame. One that `is_intact` needs its copies no more.
    pub fn finish(&mut self, layout: &Layout, is_intact: bool) {
        if is_intact {
            self.remove(layout);
        }
        self.frames += 1;
        let stale = self.sums.partition_point(|sum| self.frames - sum.heard > MOST_AGE);
        self.sums.drain(..stale.max(self.sums.len().saturating_sub(MOST_FRAMES)));
    }

    fn remove(&mut self, layout: &Layout) -> Option<Sum> {
        self.sums.remove(self.sums.iter().position(|sum| sum.name == name(layout))?)
    }
}

fn name(layout: &Layout) -> (u16, usize, CodeRate) {
    (layout.header.sequence, layout.header.payload_bytes, layout.code_rate())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phy::header::Header;
    use crate::phy::{Mcs, SyncMode};
    use crate::spectrum::ChannelMask;

    #[test]
    fn only_the_latest_failures_are_kept() {
        let mut combiner = Combiner::default();
        let mut fail = |sequence: usize| {
            let layout =
                Layout::new(Header::new(SyncMode::Edge, Mcs::Qpsk12, ChannelMask::FULL, 9, sequence as u32));
            let mut coded = [[Llr(3); 4]];
            combiner.combine(&layout, &mut coded);
            combiner.finish(&layout, false);
            coded[0][0].0
        };
        assert!((0..=MOST_FRAMES).all(|sequence| fail(sequence) == 3));
        assert_eq!([fail(1), fail(0)], [6, 3]);
        assert_eq!([1; 8].map(fail), [9, 12, 15, 18, 21, 24, 3, 6]);
    }
}
