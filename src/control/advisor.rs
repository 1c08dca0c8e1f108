//! Automatic MCS with no allocator: a reliable link's receiver runs the [adaptation](super::adaptation), and its
//! acknowledgements carry the result. So no frame's measurement is lost with an acknowledgement.

use super::adaptation::Adaptation;
use super::information::effective_sinr;
use super::lifecycle::Request;
use super::messages::FrameReport;
use super::thresholds::Thresholds;
use crate::mac::arq::Measurement;
use crate::phy::{Frame, Mcs, SyncMode};
use crate::traffic::DEFAULT_PACKET_SIZE;

/// A shorter frame's code is shortened so much that it arrives well below its scheme's threshold.
const FULL_FRAME_BYTES: usize = 500;

pub struct Advisor {
    adaptation: Adaptation,
    request: Request,
    thresholds: Thresholds,
}

impl Advisor {
    pub fn new(sync: SyncMode) -> Self {
        let request = Request { sync, packet_bytes: DEFAULT_PACKET_SIZE, ..Request::default() };
        Self { adaptation: Adaptation::with_combining(), request, thresholds: Thresholds::default() }
    }

    pub fn hear(&mut self, frame: &Frame, now: f64) -> Measurement {
        let report = FrameReport::of(frame);
        if report.channels != self.adaptation.channels() {
            self.adaptation.restart(report.channels, &self.request, None);
        }
        if frame.payload_bytes() >= FULL_FRAME_BYTES {
            self.adaptation.learn(&report, None, &self.thresholds, now);
        } else {
            self.adaptation.sound(&report.sinr_db, &self.thresholds);
        }
        let sinr_db = effective_sinr(Mcs::Qpsk12, &report.sinr_db).0.round() as i8;
        Measurement { sinr_db, mcs: self.adaptation.choose(now) }
    }
}
