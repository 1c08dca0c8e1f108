//! The allocator's protocol: who is there, and handing channels over so that two links never hold one.
//!
//! A transmitter says what it holds, and is granted only what no other link has reserved. A channel
//! stays reserved from its grant until its holder reports that its last sample there has left the
//! radio: release, confirm, then grant. Time is an argument, so this runs on air time or on the clock.

use super::claims::targets;
use super::grant_log::GrantLog;
use super::lifecycle::{Event, Lifecycle};
use super::link_record::LinkRecord;
use super::messages::{Grant, Masks, PROTOCOL_VERSION, Plan, ReceiverReport, Refusal, TransmitterReport};
use super::planner::Planner;
use super::policy::{Cause, Rules, union};
use super::session::TIMEOUT_SECONDS;
use super::state::{Pins, Presence, RuleChange, State};
use super::thresholds::Thresholds;
use crate::phy::SyncMode;
use crate::spectrum::{ChannelMask, Decibels, Link};

/// A cut-off link is gone once its receiver, and every other, has heard nothing of it for this long.
/// An idle transmitter sends ten fillers in that time.
const GONE_SECONDS: f64 = 2.0;
/// A link that must give up channels waits for all of its new ones, since a frame on part of them is long and would
/// hold up the change. It waits no longer than this, which is two slow frames and a round trip.
const HANDOVER_TIMEOUT_SECONDS: f64 = 0.2;

/// The SNR per subcarrier that is assumed for a link until its first frame is measured. Little rests on it,
/// since links start on the even split whatever their SNR.
const PRIOR_SNR: Decibels = Decibels(20.0);

pub struct Coordinator {
    rules: Rules,
    thresholds: Thresholds,
    /// One for each of [`Link::EVERY`].
    links: Vec<LinkRecord>,
    planner: Planner,
    /// Whether a receiver has reported since the last tick.
    has_news: bool,
    /// Before this time nothing new is granted, so that links already on the air can report first.
    opens_at: f64,
}

impl Coordinator {
    pub fn new(rules: Rules, thresholds: Thresholds) -> Self {
        let links = Link::EVERY.iter().map(|&link| LinkRecord::new(link, PRIOR_SNR)).collect();
        Self { rules, thresholds, links, planner: Planner::default(), has_news: false, opens_at: 0.0 }
    }

    /// With another SNR to assume for `link` until its receiver has measured one.
    pub fn with_prior(mut self, link: Link, snr: Decibels) -> Self {
        self.links[link.index()].estimate.prior = snr;
        self
    }

    /// For an allocator that may be a restart of an earlier one.
    pub fn with_grace(self) -> Self {
        Self { opens_at: TIMEOUT_SECONDS / 2.0, ..self }
    }

    /// Takes `link`'s life a step on.
    fn advance(&mut self, link: Link, event: Event, now: f64) {
        let record = &mut self.links[link.index()];
        if record.lifecycle.advance(event, now) {
            self.planner.force(Cause::Membership);
        }
        if record.lifecycle.presence() == Presence::Absent {
            record.mcs = None;
        } else {
            record.is_listed = true;
        }
    }

    fn listed(&self) -> impl Iterator<Item = &LinkRecord> {
        self.links.iter().filter(|record| record.is_listed)
    }

    fn others(&self, link: Link) -> impl Iterator<Item = &LinkRecord> {
        self.links.iter().filter(move |other| other.link != link)
    }

    pub fn transmitter(
        &mut self,
        link: Link,
        report: &TransmitterReport,
        now: f64,
    ) -> Result<Grant, Refusal> {
        report.check().map_err(Refusal::Invalid)?;
        let sync = report.sync.unwrap_or_default();
        if sync == SyncMode::Edge && SyncMode::default_for(link) != sync {
            return Err(Refusal::Invalid(format!("{link} has no sync band, so its sync must be inband")));
        }
        let wanted_before = self.links[link.index()].lifecycle.lease().and_then(|lease| lease.request.wanted);
        if let Some(wanted) = report.wanted.filter(|_| wanted_before != report.wanted) {
            self.check_pin(link, wanted, LinkRecord::pin)?;
        }
        let record = &mut self.links[link.index()];
        let is_new = record.transmitter.accept(report.sender, now)?;
        record.sync = sync;
        record.sent = report.sent;
        if is_new {
            record.grants = GrantLog::default();
        }
        let holding = report.holding | record.grants.under_way(report);
        let report = &TransmitterReport { holding, ..report.clone() };
        self.advance(link, Event::Reported { report, is_new }, now);
        // A node that comes from an earlier allocator may know of links that this one has never met.
        for (&peer, &channels) in report.peers.iter().filter(|_| is_new) {
            self.advance(peer, Event::Named(channels - report.holding), now);
            self.links[peer.index()].heard_at = now;
        }
        if report.leaving {
            self.links[link.index()].transmitter.close();
            self.advance(link, Event::Left, now);
        }
        self.tick(now);
        Ok(self.grant(link, report, now))
    }

    fn grant(&mut self, link: Link, report: &TransmitterReport, now: f64) -> Grant {
        let claims = self.others(link).map(|other| (other.link, other.lifecycle.claimed()));
        // A node of the first release would refuse an answer that names a link it does not know.
        let is_known = |peer: &Link| report.sync.is_some() || Link::ALL.contains(peer);
        let peers = claims.filter(|(peer, claimed)| is_known(peer) && !claimed.is_empty()).collect();
        let blocked = union(self.others(link).map(|LinkRecord { lifecycle, .. }| {
            lifecycle.reserved() | self.rules.guarded(lifecycle.reserved() - lifecycle.target())
        }));

        let is_overdue =
            self.planner.log.back().is_none_or(|last| now - last.seconds > HANDOVER_TIMEOUT_SECONDS);
        if let Some(lease) = self.links[link.index()].lifecycle.lease_mut() {
            // What it holds already is not being handed over, so it need not wait for that.
            let free = lease.target - (blocked - lease.reserved);
            let carries_on = !lease.granted.is_empty() && (lease.granted - free).is_empty();
            let must_wait = free != lease.target && !carries_on && !is_overdue;
            lease.granted = if must_wait { ChannelMask::EMPTY } else { free };
            lease.reserved = lease.reserved | lease.granted;
        }
        let targets = targets(&self.links);
        let record = &mut self.links[link.index()];
        record.mcs =
            record.choose_mcs(targets, &self.thresholds, now).map(|mcs| report.own_mcs.unwrap_or(mcs));
        let channels = record.lifecycle.lease().map_or(ChannelMask::EMPTY, |lease| lease.granted);
        record.grants.note(report, channels);
        Grant { channels, mcs: record.mcs.unwrap_or(report.mcs.initial()), peers, outlasts_reports: true }
    }

    /// The channels that each link may be radiating on.
    fn on_air(&self) -> Masks {
        self.listed().map(|record| (record.link, record.lifecycle.reserved())).collect()
    }

    pub fn receiver(&mut self, link: Link, report: &ReceiverReport, now: f64) -> Result<Plan, Refusal> {
        report.check().map_err(Refusal::Invalid)?;
        self.links[link.index()].receiver.accept(report, now)?;
        self.links[link.index()].is_listed = true;
        let on_air = self.on_air();
        self.links[link.index()].learn(report, &on_air, &self.thresholds, now);
        self.has_news = true;
        for frame in &report.frames {
            self.links[link.index()].heard_at = now;
            self.advance(link, Event::Decoded { channels: frame.channels, intact: frame.intact }, now);
        }
        let leases = self.links.iter().filter_map(|record| record.lifecycle.lease());
        let leased = union(leases.map(|lease| lease.reserved));
        let heard = report.sensing.iter().flat_map(|sensing| &sensing.heard);
        for (&heard, &channels) in heard.filter(|(_, channels)| !channels.is_empty()) {
            self.links[heard.index()].heard_at = now;
            self.advance(heard, Event::Overheard(channels - leased), now);
        }
        let in_use = union(self.links.iter().map(|record| record.lifecycle.claimed()));
        let in_band =
            self.listed().filter(|record| record.sync == SyncMode::InBand).map(|record| record.link);
        Ok(Plan { in_use, links: Some(self.on_air()), in_band: in_band.collect() })
    }

    /// Notes who has fallen silent, and lets the planner act.
    pub fn tick(&mut self, now: f64) {
        for &link in Link::EVERY {
            let record = &mut self.links[link.index()];
            // A link that is only overheard must go on being heard. Any other must be found silent.
            if !matches!(record.lifecycle, Lifecycle::Unconfirmed { .. }) && !record.is_silent(now) {
                record.heard_at = now;
            }
            if record.lifecycle.presence() == Presence::Absent && !record.receiver.session.is_open(now) {
                record.sensing = None;
            }
            let is_gone = now - record.heard_at > GONE_SECONDS;
            if !record.transmitter.is_open(now) {
                self.advance(link, Event::TimedOut, now);
            }
            if is_gone {
                self.advance(link, Event::Silent, now);
            }
        }
        if std::mem::take(&mut self.has_news) {
            for &link in Link::EVERY {
                let in_touch = self.others(link).filter(|other| other.receiver.session.is_open(now));
                let others: Vec<_> = in_touch.filter_map(|other| other.sensing.clone()).collect();
                let LinkRecord { sensing: Some(own), estimate, .. } = &mut self.links[link.index()] else {
                    continue;
                };
                estimate.update_interference(link, own, &others, now);
            }
        }
        if now >= self.opens_at {
            self.planner.update(&mut self.links, &self.rules, &self.thresholds, now);
        }
    }

    pub fn change_rules(&mut self, change: RuleChange) -> Result<(), Refusal> {
        let rules = change.applied_to(self.rules);
        rules.check().map_err(|error| Refusal::Invalid(error.message().to_owned()))?;
        let shape = |rules: Rules| (rules.span, rules.guard, rules.rates);
        if shape(std::mem::replace(&mut self.rules, rules)) != shape(rules) {
            self.planner.force(Cause::Operator);
        }
        Ok(())
    }

    /// Fixes `link`'s channels, or with `None` leaves them to the allocator again.
    pub fn pin(&mut self, link: Link, channels: Option<ChannelMask>) -> Result<(), Refusal> {
        self.pin_all(&Pins::from([(link, channels)]))
    }

    /// The same for several links in one step, so that they may trade channels.
    pub fn pin_all(&mut self, pins: &Pins) -> Result<(), Refusal> {
        let wanted = |record: &LinkRecord| record.lifecycle.lease().and_then(|lease| lease.request.wanted);
        let after =
            |record: &LinkRecord| pins.get(&record.link).map_or(record.pin(), |pin| pin.or(wanted(record)));
        for (&link, &channels) in pins.iter().filter_map(|(link, pin)| Some((link, pin.as_ref()?))) {
            let shared = |(&other, pin): (&Link, &Option<ChannelMask>)| Some((other, channels & (*pin)?));
            if let Some((other, shared)) =
                pins.iter().filter_map(shared).find(|(other, shared)| *other != link && !shared.is_empty())
            {
                return Err(Refusal::Invalid(format!(
                    "the masks of {link} and {other} overlap on channels {shared}"
                )));
            }
        }
        for &link in pins.keys() {
            after(&self.links[link.index()])
                .map_or(Ok(()), |channels| self.check_pin(link, channels, after))?;
        }
        for (link, &pin) in pins {
            let record = &mut self.links[link.index()];
            record.is_listed |= pin.is_some();
            if std::mem::replace(&mut record.pinned, pin) != pin {
                self.planner.force(Cause::Operator);
            }
        }
        Ok(())
    }

    /// Whether `link` can have `channels`, when `pin_of` gives the others' pins.
    fn check_pin(
        &self,
        link: Link,
        channels: ChannelMask,
        pin_of: impl Fn(&LinkRecord) -> Option<ChannelMask>,
    ) -> Result<(), Refusal> {
        if channels.is_empty() {
            return Err(Refusal::Invalid(format!("a pin needs at least one channel, and {link}'s has none")));
        }
        let outside = channels & self.links[link.index()].out_of_reach();
        if !outside.is_empty() {
            return Err(Refusal::Conflict(format!("channels {outside} are outside {link}'s window")));
        }
        for other in self.others(link) {
            let shared = channels & (pin_of(other).unwrap_or_default() | other.lifecycle.frozen());
            if !shared.is_empty() {
                let other = other.link;
                return Err(Refusal::Conflict(format!("{other} is pinned or cut off on channels {shared}")));
            }
        }
        Ok(())
    }

    /// Takes an operator's word that a cut-off link is off the air.
    pub fn release(&mut self, link: Link, now: f64) -> Result<(), Refusal> {
        let record = &self.links[link.index()];
        if !record.transmitter.is_open(now) {
            self.advance(link, Event::TimedOut, now);
        } else if record.lifecycle.frozen().is_empty() {
            return Err(Refusal::Conflict(format!("{link}'s transmitter is still reporting; stop it first")));
        }
        self.advance(link, Event::Released, now);
        self.planner.force(Cause::Operator);
        Ok(())
    }

    pub fn state(&self, now: f64) -> State {
        let granted = || self.links.iter().map(|record| record.lifecycle.granted());
        let between = |channel| granted().filter(|channels| channels.widened().contains(channel)).count() > 1;
        State {
            version: PROTOCOL_VERSION,
            seconds: now,
            rules: self.rules,
            links: self.listed().map(|record| (record.link, record.state(now))).collect(),
            guards: (!union(granted())).iter().filter(|&channel| between(channel)).collect(),
            reallocations: self.planner.log.iter().cloned().collect(),
        }
    }
}
