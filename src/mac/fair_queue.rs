//! A queue for each flow, in the manner of fq_codel (RFC 8290).
//!
//! Flows take turns by deficit round robin. One that has just become active goes before the others, so a ping
//! waits for no upload. Each has its own [`Codel`].

use std::collections::VecDeque;

use super::codel::Codel;

/// The most packets that wait.
pub const QUEUE_PACKETS: usize = 1024;
/// The most bytes that wait: 24 full packets, under a second at 300 kbit/s.
pub const QUEUE_BYTES: usize = 36_000;
/// Flows whose hashes agree modulo this share a queue.
const FLOWS: usize = 1024;
/// The bytes that a flow may send in one turn. On a slow link, less than a full packet favours small ones.
const QUANTUM: isize = 300;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct QueueCounts {
    pub dropped: u64,
    /// The packets that have left, and how long they had waited in all.
    pub passed: u64,
    pub waited_seconds: f64,
}

#[derive(Clone, Default)]
struct Flow {
    /// Each with the time that it came.
    packets: VecDeque<(f64, Vec<u8>)>,
    bytes: usize,
    deficit: isize,
    codel: Codel,
    /// Whether it is among the new or the old flows.
    is_active: bool,
}

pub struct FairQueue {
    flows: Vec<Flow>,
    new_flows: VecDeque<usize>,
    old_flows: VecDeque<usize>,
    packets: usize,
    bytes: usize,
    /// How long a full frame takes on the link.
    pub frame_seconds: f64,
    pub counts: QueueCounts,
}

impl Default for FairQueue {
    fn default() -> Self {
        let (new_flows, old_flows, counts) = Default::default();
        Self {
            flows: vec![Flow::default(); FLOWS],
            new_flows,
            old_flows,
            packets: 0,
            bytes: 0,
            frame_seconds: 0.0,
            counts,
        }
    }
}

impl FairQueue {
    pub fn is_empty(&self) -> bool {
        self.packets == 0
    }

    /// Takes a packet of the flow with that `hash`. If there is no room, the longest queue loses its oldest.
    pub fn push(&mut self, hash: u64, packet: Vec<u8>, now: f64) {
        let index = (hash % FLOWS as u64) as usize;
        let flow = &mut self.flows[index];
        self.packets += 1;
        self.bytes += packet.len();
        flow.bytes += packet.len();
        flow.packets.push_back((now, packet));
        if !std::mem::replace(&mut flow.is_active, true) {
            flow.deficit = QUANTUM;
            self.new_flows.push_back(index);
        }
        while self.packets > QUEUE_PACKETS || self.bytes > QUEUE_BYTES {
            let length = |&index: &usize| self.flows[index].bytes + self.flows[index].packets.len();
            let longest = self.new_flows.iter().chain(&self.old_flows).copied().max_by_key(length);
            self.take(longest.unwrap_or(index));
            self.counts.dropped += 1;
        }
    }

    /// The packet whose turn it is, unless it has more than `room` bytes.
    pub fn pop(&mut self, room: usize, now: f64) -> Option<Vec<u8>> {
        let index = self.next_flow(now)?;
        self.flows[index].packets.front().filter(|(_, packet)| packet.len() <= room)?;
        let (came_at, packet) = self.take(index)?;
        self.flows[index].deficit -= packet.len().max(1) as isize;
        self.counts.passed += 1;
        self.counts.waited_seconds += now - came_at;
        Some(packet)
    }

    /// The flow whose turn it is, with a packet at its head that is to be sent.
    fn next_flow(&mut self, now: f64) -> Option<usize> {
        loop {
            let index = *self.new_flows.front().or(self.old_flows.front())?;
            let has_credit = self.flows[index].deficit > 0;
            if has_credit && self.drop_stale(index, now) {
                return Some(index);
            }
            let was_new = self.new_flows.pop_front().is_some();
            if !was_new {
                self.old_flows.pop_front();
            }
            let flow = &mut self.flows[index];
            if !has_credit {
                flow.deficit += QUANTUM;
            }
            // A new flow that is empty passes through the old ones, or it could be new for ever.
            flow.is_active = was_new || !has_credit;
            self.old_flows.extend(flow.is_active.then_some(index));
        }
    }

    /// Drops what has stood too long at a flow's head, but never its last packet. Says whether it has any.
    fn drop_stale(&mut self, index: usize, now: f64) -> bool {
        loop {
            let Flow { packets, codel, .. } = &mut self.flows[index];
            let waited = if packets.len() > 1 { now - packets[0].0 } else { 0.0 };
            if !codel.drops(waited, self.frame_seconds, now) {
                return !packets.is_empty();
            }
            self.take(index);
            self.counts.dropped += 1;
        }
    }

    fn take(&mut self, index: usize) -> Option<(f64, Vec<u8>)> {
        let (came_at, packet) = self.flows[index].packets.pop_front()?;
        self.flows[index].bytes -= packet.len();
        self.bytes -= packet.len();
        self.packets -= 1;
        Some((came_at, packet))
    }
}
