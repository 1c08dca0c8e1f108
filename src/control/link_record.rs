//! What the allocator knows of one link.

use super::adaptation::Adaptation;
use super::air_estimate::{AirEstimate, HARMLESS_LEAKAGE};
use super::forecast::Forecast;
use super::grant_log::GrantLog;
use super::lifecycle::Lifecycle;
use super::messages::{
    Counters, FrameReport, Masks, McsChoice, ReceiverReport, Refusal, Sensing, SentCounters, View,
};
use super::session::Session;
use super::state::LinkState;
use super::thresholds::Thresholds;
use crate::phy::{Mcs, SyncMode};
use crate::spectrum::{ChannelMask, Decibels, Link};

#[derive(Clone, Debug)]
pub struct LinkRecord {
    pub link: Link,
    /// Whether it is in the band plan. L1 and L2 always are, and any other from when it is first heard of.
    pub is_listed: bool,
    /// As its transmitter last said.
    pub sync: SyncMode,
    pub lifecycle: Lifecycle,
    pub transmitter: Session,
    pub sent: SentCounters,
    pub grants: GrantLog,
    pub receiver: ReceiverRecord,
    /// The last time at which the receivers could not vouch that it was off the air.
    pub heard_at: f64,
    /// An operator's pin.
    pub pinned: Option<ChannelMask>,
    /// The scheme in its last grant.
    pub mcs: Option<Mcs>,
    pub adaptation: Adaptation,
    /// Its receiver's last, unless the masks changed while that was being made.
    pub sensing: Option<Sensing>,
    pub estimate: AirEstimate,
    /// Where the links were when its last frame was reported.
    last_on_air: Masks,
}

/// What a link's receivers have reported.
#[derive(Clone, Debug, Default)]
pub struct ReceiverRecord {
    pub session: Session,
    /// What they have decoded in this allocator's time.
    counters: Counters,
    /// The present one's own count, as it last reported it.
    reported: Counters,
    view: View,
}

impl ReceiverRecord {
    pub fn accept(&mut self, report: &ReceiverReport, now: f64) -> Result<(), Refusal> {
        if self.session.accept(report.sender, now)? {
            // What a receiver decoded before it reached this allocator is no part of this run.
            self.reported = if report.sender.sequence > 1 { report.counters } else { Counters::default() };
        }
        let news = report.counters.zip(self.reported, u64::saturating_sub);
        self.counters = self.counters.zip(news, u64::saturating_add);
        self.reported = report.counters;
        self.view = report.view.clone();
        Ok(())
    }
}

impl LinkRecord {
    pub fn new(link: Link, prior: Decibels) -> Self {
        Self {
            link,
            is_listed: Link::ALL.contains(&link),
            sync: SyncMode::default_for(link),
            lifecycle: Lifecycle::default(),
            transmitter: Session::default(),
            sent: SentCounters::default(),
            grants: GrantLog::default(),
            receiver: ReceiverRecord::default(),
            heard_at: 0.0,
            pinned: None,
            mcs: None,
            adaptation: Adaptation::default(),
            sensing: None,
            estimate: AirEstimate::new(prior),
            last_on_air: Masks::new(),
        }
    }

    /// An operator's pin, or else the transmitter's own.
    pub fn pin(&self) -> Option<ChannelMask> {
        self.pinned.or(self.lifecycle.lease().and_then(|lease| lease.request.wanted))
    }

    /// The pin of a link whose transmitter is reporting.
    pub fn active_pin(&self) -> Option<ChannelMask> {
        self.lifecycle.lease().and(self.pin())
    }

    /// The channels outside its transmitter's window.
    pub fn out_of_reach(&self) -> ChannelMask {
        self.lifecycle.lease().map_or(ChannelMask::EMPTY, |lease| lease.request.out_of_reach)
    }

    /// Whether the planner chooses its mask.
    pub fn is_movable(&self) -> bool {
        self.lifecycle.lease().is_some() && self.pin().is_none()
    }

    /// Whether its transmitter joined in the last `seconds`.
    pub fn is_new(&self, seconds: f64, now: f64) -> bool {
        self.lifecycle.lease().is_some_and(|lease| now - lease.joined_at < seconds)
    }

    /// Whether it loses most frames on a mask of the planner's, and not to fading.
    pub fn is_failing(&self, now: f64) -> bool {
        self.is_movable() && self.adaptation.is_losing_most() && !self.estimate.is_fading(now)
    }

    /// Learns from its receiver's report. `on_air` is where the links may be radiating.
    pub fn learn(&mut self, report: &ReceiverReport, on_air: &Masks, thresholds: &Thresholds, now: f64) {
        for frame in &report.frames {
            let has_gaps = on_air[&self.link] == frame.channels && self.estimate.is_bursty(now);
            let forecast = has_gaps.then(|| self.forecast(thresholds, now)).flatten();
            let gaps = forecast
                .filter(|forecast| forecast.request.mcs == McsChoice::Auto)
                .map(|forecast| forecast.gaps(on_air));
            self.adaptation.learn(frame, gaps, thresholds, now);
        }
        let detail = report.sensing.as_ref().and_then(|sensing| sensing.detail.as_ref());
        if self.sensing.is_none() || detail.is_none_or(|detail| detail.links == *on_air) {
            self.sensing = report.sensing.clone();
        }
        if let Some((sensing, frame)) = report.sensing.as_ref().zip(report.frames.last()) {
            self.estimate.update_link(sensing, frame.channels, now);
            if on_air[&self.link] == frame.channels {
                self.learn_drowning(frame, sensing, on_air, thresholds, now);
                self.learn_allowance(frame, on_air, thresholds, now);
            }
            self.last_on_air.clone_from(on_air);
        }
    }

    /// Compares a frame that had channels under the interference with what was forecast for it.
    fn learn_drowning(
        &mut self,
        frame: &FrameReport,
        sensing: &Sensing,
        on_air: &Masks,
        thresholds: &Thresholds,
        now: f64,
    ) {
        let sinr = sensing.sinr(self.estimate.prior);
        if frame.channels.iter().all(|channel| sinr[channel.index()].0 > 0.0) {
            return;
        }
        let Some(forecast) = self.forecast(thresholds, now) else { return };
        let delivery = forecast.delivery_at(frame.mcs, on_air);
        self.estimate.drowning.update(delivery, frame.intact, 1.0);
        if !frame.intact && delivery > 0.5 {
            self.adaptation.surprised_at = now;
        }
    }

    /// The same for a frame that had leakage, on a scheme that the link cannot step down from. One with a drowned
    /// channel may have been lost to that, and the first after a move may have met the neighbour's old mask.
    fn learn_allowance(&mut self, frame: &FrameReport, on_air: &Masks, thresholds: &Thresholds, now: f64) {
        let is_telling = self.lifecycle.lease().is_some_and(|lease| lease.request.schemes()[0] == frame.mcs)
            && frame.sinr_db.iter().all(|sinr| sinr.0 >= 0.0)
            && self.last_on_air == *on_air
            && self.estimate.worst_leakage(self.link, on_air) >= HARMLESS_LEAKAGE;
        let Some(forecast) = is_telling.then(|| self.forecast(thresholds, now)).flatten() else { return };
        let delivery = forecast.delivery_at(frame.mcs, on_air);
        let sensitivity = forecast.sensitivity_to_leakage(frame.mcs, on_air);
        self.estimate.allowance_db.update(delivery, frame.intact, sensitivity);
    }

    /// `None` unless its transmitter is reporting.
    pub fn forecast<'a>(&'a self, thresholds: &'a Thresholds, now: f64) -> Option<Forecast<'a>> {
        let request = self.lifecycle.lease()?.request;
        Some(Forecast::new(self.link, request, &self.estimate, &self.adaptation, thresholds, now))
    }

    /// The scheme for the channels that it has been granted, when the links will be on `targets`.
    pub fn choose_mcs(&mut self, mut targets: Masks, thresholds: &Thresholds, now: f64) -> Option<Mcs> {
        let (request, channels) = self.lifecycle.lease().map(|lease| (lease.request, lease.granted))?;
        if !channels.is_empty() && channels != self.adaptation.channels() {
            targets.insert(self.link, channels);
            let forecast = self.forecast(thresholds, now).filter(|_| !self.sounded().is_empty());
            let delivery = forecast.map(|forecast| forecast.gaps(&targets).delivery);
            self.adaptation.restart(channels, &request, delivery);
        }
        Some(match request.mcs {
            McsChoice::Fixed(mcs) => mcs,
            McsChoice::Auto => self.adaptation.choose(now),
        })
    }

    /// The channels on which its gain has been measured.
    pub fn sounded(&self) -> ChannelMask {
        let is_known =
            |index: usize| self.sensing.as_ref().is_some_and(|sensing| sensing.gain_db[index].is_some());
        ChannelMask::FULL.iter().filter(|channel| is_known(channel.index())).collect()
    }

    /// Whether its own receiver is reporting, and finds it off the air.
    pub fn is_silent(&self, now: f64) -> bool {
        self.receiver.session.is_open(now)
            && self.sensing.as_ref().is_some_and(|sensing| sensing.silent.contains(&self.link))
    }

    pub fn state(&self, now: f64) -> LinkState {
        LinkState {
            transmitter: self.lifecycle.presence(),
            receiver: self.receiver.session.is_open(now),
            channels: self.lifecycle.granted(),
            target: self.lifecycle.target(),
            reserved: self.lifecycle.reserved(),
            pinned: self.pin(),
            sync: self.sync,
            window: Some(!self.out_of_reach()).filter(|&window| window != ChannelMask::FULL),
            mcs: self.mcs,
            counters: self.receiver.counters,
            sent: self.sent,
            sinr_db: self
                .sensing
                .as_ref()
                .map_or(Vec::new(), |sensing| sensing.sinr(self.estimate.prior).to_vec()),
            sensing: self.sensing.clone(),
            view: self.receiver.view.clone(),
        }
    }
}
