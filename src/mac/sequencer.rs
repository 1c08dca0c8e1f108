//! The sending end of a link with no way back. It numbers the frames, so that a [`Tally`](super::Tally) can tell
//! what it missed.

use super::aggregate;
use super::repair::RepairEncoder;
use super::sender::{IDLE_SECONDS, Outgoing, Sender, SentCounts, Supply, Turn};
use crate::phy::kernels::{Content, Envelope, Role};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Sending,
    /// The input has had nothing since this time.
    Idle(f64),
    /// Only repair packets and the end of the stream are left.
    Ending,
    Ended,
}

pub struct Sequencer {
    /// With the sequence number of the next frame.
    envelope: Envelope,
    stage: Stage,
    sends_fillers: bool,
    repair: Option<RepairEncoder>,
    counts: SentCounts,
}

impl Sequencer {
    /// `total` is the number of packets in the whole stream, where that is known.
    pub fn new(content: Content, stream: u32, total: Option<u64>, sends_fillers: bool) -> Self {
        let total = total.and_then(|total| u32::try_from(total).ok());
        let envelope = Envelope { content, stream, total, ..Envelope::default() };
        Self { envelope, stage: Stage::Sending, sends_fillers, repair: None, counts: SentCounts::default() }
    }

    /// For a file, with that `share` of repair packets.
    pub fn with_repair(self, share: f64) -> Self {
        let envelope = Envelope { content: Content::Repairable, ..self.envelope };
        Self { envelope, repair: Some(RepairEncoder::new(share)), ..self }
    }

    fn frame(&self, role: Role, payload: Vec<u8>, turn: Turn) -> Outgoing {
        let mcs = if role.carries_data() { turn.mcs } else { turn.mcs.for_empty_frames() };
        Outgoing { envelope: Envelope { role, ..self.envelope }, payload, mcs }
    }

    fn send(&mut self, mut packets: Vec<Vec<u8>>, turn: Turn) -> Outgoing {
        let count = packets.len() as u32;
        self.stage = Stage::Sending;
        self.counts.add(&packets);
        self.repair.iter_mut().for_each(|repair| repair.push(&packets[0]));
        let frame = match count {
            1 => self.frame(Role::Packet, packets.swap_remove(0), turn),
            _ => self.frame(Role::Aggregate, aggregate::pack(&packets), turn),
        };
        self.envelope.sequence = self.envelope.sequence.wrapping_add(count);
        self.counts.is_whole = self.envelope.total == Some(self.envelope.sequence);
        frame
    }

    fn idle(&mut self, turn: Turn) -> Option<Outgoing> {
        let is_due = turn.seconds >= self.deadline();
        if is_due || self.stage == Stage::Sending {
            self.stage = Stage::Idle(turn.seconds);
        }
        is_due.then(|| self.frame(Role::Filler, Vec::new(), turn))
    }
}

impl Sender for Sequencer {
    fn next_frame(&mut self, turn: Turn, input: &mut dyn FnMut() -> Supply) -> Option<Outgoing> {
        if let Some(payload) = self.repair.as_mut().and_then(RepairEncoder::next_payload) {
            self.counts.repair_packets += 1;
            return Some(self.frame(Role::Repair, payload, turn));
        }
        match self.stage {
            Stage::Ended => None,
            Stage::Ending => {
                self.stage = Stage::Ended;
                Some(self.frame(Role::End, Vec::new(), turn))
            }
            Stage::Sending | Stage::Idle(_) => match input() {
                Supply::Packets(packets) => Some(self.send(packets, turn)),
                Supply::Nothing => self.idle(turn),
                Supply::End => {
                    self.stage = Stage::Ending;
                    self.counts.is_whole = true;
                    if let Some(repair) = &mut self.repair {
                        repair.end_file();
                        self.envelope.total = Some(self.envelope.sequence);
                    }
                    self.next_frame(turn, input)
                }
            },
        }
    }

    fn deadline(&self) -> f64 {
        match self.stage {
            Stage::Idle(since) if self.sends_fillers => since + IDLE_SECONDS,
            _ => f64::INFINITY,
        }
    }

    /// A file of unknown length then announces one packet more than was sent, so that it does not pass
    /// for whole at the receiver.
    fn stop(&mut self) {
        if self.stage == Stage::Ended {
            return;
        }
        if self.envelope.content.is_file() && !self.counts.is_whole {
            self.envelope.total.get_or_insert(self.envelope.sequence.wrapping_add(1));
        }
        self.repair = None;
        self.stage = Stage::Ending;
    }

    fn has_ended(&self) -> bool {
        self.stage == Stage::Ended
    }

    fn counts(&self) -> SentCounts {
        self.counts
    }
}
