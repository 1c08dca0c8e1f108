//! The allocator's protocol: who is there, and handing channels over so that two links never hold one.
//!
//! A transmitter says what it holds, and is granted only what no other link has reserved. A channel
//! stays reserved from its grant until its holder reports that its last sample there has left the
//! radio: release, confirm, then grant. Time is an argument, so this runs on air time or on the clock.

use std::collections::BTreeMap;

use super::member::{Member, TIMEOUT_SECONDS};
use super::messages::{Grant, McsChoice, PROTOCOL_VERSION, Plan, ReceiverReport, TransmitterReport};
use super::planner::Planner;
use super::policy::Rules;
use super::state::{Cause, Presence, RuleChange, State};
use super::thresholds::Thresholds;
use crate::spectrum::{ChannelMask, Decibels, Link};

/// A cut-off link is gone once its receiver, and every other, has heard nothing of it for this long.
/// An idle transmitter sends fillers far more often.
const GONE_SECONDS: f64 = 2.0;
/// With less than this share of its target free, a link waits for the rest: a frame on few channels
/// is long, and would hold up the change.
const LEAST_SHARE: f64 = 0.7;

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// It could never be right.
    #[error("{0}")]
    Invalid(String),
    /// It does not fit the present state.
    #[error("{0}")]
    Conflict(String),
}

pub struct Coordinator {
    rules: Rules,
    thresholds: Thresholds,
    members: Vec<Member>,
    planner: Planner,
    /// Before this time nothing new is granted, so that links already on the air can report first.
    opens_at: f64,
}

impl Coordinator {
    /// `prior` gives the SNR to assume for a link until its receiver has measured one.
    pub fn new(rules: Rules, thresholds: Thresholds, prior: impl Fn(Link) -> Decibels) -> Self {
        let members = Link::ALL.iter().map(|&link| Member::new(prior(link))).collect();
        Self { rules, thresholds, members, planner: Planner::default(), opens_at: 0.0 }
    }

    /// For an allocator that may be a restart of an earlier one.
    pub fn with_grace(self) -> Self {
        Self { opens_at: TIMEOUT_SECONDS / 2.0, ..self }
    }

    pub fn transmitter(
        &mut self,
        link: Link,
        report: &TransmitterReport,
        now: f64,
    ) -> Result<Grant, Refusal> {
        report.check().map_err(Refusal::Invalid)?;
        if let Some(wanted) = report.wanted.filter(|_| self.members[link.index()].wanted != report.wanted) {
            self.check_pin(link, wanted)?;
        }
        let member = &mut self.members[link.index()];
        let is_new = member.transmitter.accept(report.sender, now)?;
        if report.leaving {
            member.leave(now);
            self.planner.force(Cause::Membership);
        } else {
            self.register(link, report, is_new, now);
        }
        self.tick(now);
        Ok(self.grant(link, report, now))
    }

    fn register(&mut self, link: Link, report: &TransmitterReport, is_new: bool, now: f64) {
        let member = &mut self.members[link.index()];
        if is_new || member.presence != Presence::Active || member.wanted != report.wanted {
            (member.presence, member.joined_at, member.target) = (Presence::Active, now, report.holding);
            self.planner.force(Cause::Membership);
        }
        (member.reserved, member.wanted, member.mcs_choice) = (report.holding, report.wanted, report.mcs);
        // Only an allocator that has just started can know less than its nodes do.
        if now < self.opens_at {
            for (&peer, &channels) in report.peers.iter().filter(|(peer, _)| **peer != link) {
                self.protect(peer, channels - report.holding, now);
            }
        }
    }

    /// Keeps `channels` for a link that is not in touch but may be on the air there.
    fn protect(&mut self, link: Link, channels: ChannelMask, now: f64) {
        let member = &mut self.members[link.index()];
        if member.presence != Presence::Active && !(channels - member.reserved).is_empty() {
            (member.presence, member.heard_at) = (Presence::CutOff, now);
            member.reserved = member.reserved | channels;
            (member.target, member.granted) = (member.reserved, member.reserved);
            self.planner.force(Cause::Membership);
        }
    }

    fn grant(&mut self, link: Link, report: &TransmitterReport, now: f64) -> Grant {
        let others = || Link::ALL.iter().copied().zip(&self.members).filter(move |(other, _)| *other != link);
        let peers: BTreeMap<_, _> = others()
            .map(|(other, member)| (other, member.claimed()))
            .filter(|(_, claimed)| !claimed.is_empty())
            .collect();
        let blocked = others().fold(ChannelMask::EMPTY, |blocked, (_, other)| {
            blocked | other.reserved | self.rules.guarded(other.reserved - other.target)
        });

        let member = &mut self.members[link.index()];
        // What it holds already is not being handed over, so it need not wait for that.
        let free = member.target - (blocked - member.reserved);
        let is_enough = free.len() as f64 >= LEAST_SHARE * member.target.len() as f64;
        member.granted = if is_enough { free } else { ChannelMask::EMPTY };
        member.reserved = member.reserved | member.granted;
        let mcs = match report.mcs {
            McsChoice::Fixed(mcs) => mcs,
            McsChoice::Auto => {
                let sensed = (!member.sounded().is_empty()).then(|| member.sinr());
                member.adaptation.choose(member.granted, sensed, report.packet_bytes, &self.thresholds, now)
            }
        };
        member.mcs = (!report.leaving).then_some(mcs);
        Grant { channels: member.granted, mcs, peers }
    }

    pub fn receiver(&mut self, link: Link, report: &ReceiverReport, now: f64) -> Result<Plan, Refusal> {
        report.check().map_err(Refusal::Invalid)?;
        let member = &mut self.members[link.index()];
        if member.receiver.accept(report.sender, now)? {
            member.counters[0] = member.counters[0].zip(member.counters[1], u64::saturating_add);
            member.was_received = false;
        }
        member.counters[1] = report.counters;
        member.set_sensing(report.sensing.clone(), now);
        member.view = report.view.clone();
        for frame in &report.frames {
            member.adaptation.learn(frame, &self.thresholds, now);
            (member.heard_at, member.was_received) = (now, true);
        }
        // A link that is on the air without this allocator's leave still keeps its channels.
        let is_settled = |member: &Member| {
            member.presence != Presence::Absent || member.left_at.is_none_or(|at| now - at > TIMEOUT_SECONDS)
        };
        if let Some(frame) = report.frames.last().filter(|_| is_settled(member)) {
            self.protect(link, frame.channels, now);
        }
        for (&heard, &channels) in report
            .sensing
            .iter()
            .flat_map(|sensing| &sensing.heard)
            .filter(|(_, channels)| !channels.is_empty())
        {
            self.members[heard.index()].heard_at = now;
            if now < self.opens_at && self.members[heard.index()].presence == Presence::Absent {
                self.protect(heard, channels - self.active_channels(), now);
            }
        }
        Ok(Plan {
            in_use: self.members.iter().fold(ChannelMask::EMPTY, |in_use, member| in_use | member.claimed()),
        })
    }

    fn active_channels(&self) -> ChannelMask {
        let active = self.members.iter().filter(|member| member.presence == Presence::Active);
        active.fold(ChannelMask::EMPTY, |channels, member| channels | member.reserved)
    }

    /// Notes who has fallen silent, and lets the planner act.
    pub fn tick(&mut self, now: f64) {
        for member in &mut self.members {
            if !member.receiver.is_taken(now) {
                // Without its receiver, silence proves nothing.
                member.heard_at = now;
            }
            match member.presence {
                Presence::Active if !member.transmitter.is_taken(now) => {
                    (member.presence, member.target) = (Presence::CutOff, member.reserved);
                }
                Presence::CutOff
                    if member.reserved.is_empty()
                        || (member.was_received && now - member.heard_at > GONE_SECONDS) =>
                {
                    member.leave(now)
                }
                _ => continue,
            }
            self.planner.force(Cause::Membership);
        }
        if now >= self.opens_at {
            self.planner.update(&mut self.members, &self.rules, &self.thresholds, now);
        }
    }

    pub fn change_rules(&mut self, change: RuleChange) -> Result<(), Refusal> {
        let rules = change.applied_to(self.rules);
        rules.check().map_err(|mistake| Refusal::Invalid(mistake.message().to_owned()))?;
        let shape = |rules: Rules| (rules.span, rules.guard, rules.rates);
        if shape(std::mem::replace(&mut self.rules, rules)) != shape(rules) {
            self.planner.force(Cause::Operator);
        }
        Ok(())
    }

    /// Fixes `link`'s channels, or with `None` leaves them to the allocator again.
    pub fn pin(&mut self, link: Link, channels: Option<ChannelMask>) -> Result<(), Refusal> {
        channels.map_or(Ok(()), |channels| self.check_pin(link, channels))?;
        self.members[link.index()].pinned = channels;
        self.planner.force(Cause::Operator);
        Ok(())
    }

    fn check_pin(&self, link: Link, channels: ChannelMask) -> Result<(), Refusal> {
        if channels.is_empty() {
            return Err(Refusal::Invalid("a pin needs at least one channel".to_owned()));
        }
        for (other, member) in Link::ALL.iter().zip(&self.members).filter(|(other, _)| **other != link) {
            let frozen =
                if member.presence == Presence::CutOff { member.reserved } else { ChannelMask::EMPTY };
            let shared = channels & (member.pin().unwrap_or_default() | frozen);
            if !shared.is_empty() {
                return Err(Refusal::Conflict(format!("{other} is pinned or cut off on channels {shared}")));
            }
        }
        Ok(())
    }

    /// Takes an operator's word that a cut-off link is off the air.
    pub fn release(&mut self, link: Link, now: f64) -> Result<(), Refusal> {
        let member = &mut self.members[link.index()];
        if member.transmitter.is_taken(now) {
            return Err(Refusal::Conflict(format!("{link}'s transmitter is still reporting; stop it first")));
        }
        member.leave(now);
        self.planner.force(Cause::Operator);
        Ok(())
    }

    pub fn state(&self, now: f64) -> State {
        let granted = || self.members.iter().map(|member| member.granted);
        let used = granted().fold(ChannelMask::EMPTY, |used, channels| used | channels);
        let between = |channel| granted().filter(|channels| channels.widened().contains(channel)).count() > 1;
        State {
            version: PROTOCOL_VERSION,
            seconds: now,
            rules: self.rules,
            links: Link::ALL
                .iter()
                .copied()
                .zip(self.members.iter().map(|member| member.state(now)))
                .collect(),
            guards: (!used).iter().filter(|&channel| between(channel)).collect(),
            reallocations: self.planner.log.iter().cloned().collect(),
        }
    }
}
