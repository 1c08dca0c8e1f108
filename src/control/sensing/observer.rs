//! Puts a receiver's measurements together with the allocator's word on who is where, and makes its reports.

use std::collections::VecDeque;

use super::background::{Background, WINDOW, noise_floor};
use super::interference::{Expected, Interference};
use super::links::Links;
use super::own_signal::OwnSignal;
use crate::control::leakage::{GROUPS, group_of, sync_groups};
use crate::control::messages::{
    Counters, Detail, FrameReport, LIST_LIMIT, Masks, Plan, ReceiverReport, Sender, Sensing, View, level,
};
use crate::control::policy::union;
use crate::dsp::statistics::{greatest, least, quantile};
use crate::phy::kernels::{Measurement, Sensor, holds_line};
use crate::phy::{Frame, SyncMode, Waveform};
use crate::spectrum::{Channel, ChannelMask, Link, column};

/// The first report waits for this many measurements, in which a link that is on the air has a quiet period.
const FIRST_MEASUREMENTS: usize = 6;
/// A sync band below this many times the floor, in each of the last few measurements, is silent.
const AUDIBLE: f64 = 2.2;
const SILENT_MEASUREMENTS: usize = 3;
/// The weight of one measurement in the noise floor. A step by more than the factor `FLOOR_STEP` is a
/// change of the radio's gain, and is followed at once.
const FLOOR_WEIGHT: f64 = 0.05;
const FLOOR_STEP: f64 = 2.0;
/// Reports remembered while their answers are awaited: more than can be under way.
const UNANSWERED: usize = 64;
/// Samples may be this much older than the receiver's clock says, having waited in the radio.
const LATENCY_SECONDS: f64 = 0.01;

pub struct Observer {
    link: Link,
    sync: SyncMode,
    window: ChannelMask,
    sender: Sender,
    sample_rate_hz: f64,
    measurement_seconds: f64,
    /// The allocator's last answer, and since when its answers have been the same.
    plan: Plan,
    plan_since: f64,
    background: Background,
    own: OwnSignal,
    /// The lower quartile of the last frame's noise, which the floor cannot be above.
    frame_noise: f64,
    links: Links,
    /// `None` before the first measurement.
    expected: Option<Expected>,
    /// A link that has begun on a channel since the last answer passes for interference. So readings count
    /// as `vouched` only once the answer to a later report has shown that none did.
    tentative: Interference,
    /// What was tentative at each report that has not been answered, with its sequence number.
    unanswered: VecDeque<(u64, Interference)>,
    vouched: Interference,
    frames: Vec<FrameReport>,
    view: View,
}

impl Observer {
    pub fn new(waveform: &Waveform, node: u32) -> Self {
        Self {
            link: waveform.link(),
            sync: waveform.sync(),
            window: waveform.window(),
            sender: Sender::new(node),
            sample_rate_hz: waveform.sample_rate_hz(),
            measurement_seconds: Sensor::measurement_seconds(waveform),
            plan: Plan::UNKNOWN,
            plan_since: 0.0,
            background: Background::default(),
            own: OwnSignal::default(),
            frame_noise: f64::INFINITY,
            links: Links::new(waveform.link(), Sensor::leakage(waveform).map(f64::from)),
            expected: None,
            tentative: Interference::default(),
            unanswered: VecDeque::new(),
            vouched: Interference::default(),
            frames: Vec::new(),
            view: View::default(),
        }
    }

    /// The receiver's own time at the sample `position`.
    pub fn seconds(&self, position: i64) -> f64 {
        position as f64 / self.sample_rate_hz
    }

    /// Takes a frame, after the measurements that it overlaps.
    pub fn hear(&mut self, frame: &Frame) {
        let seconds = self.seconds(frame.samples().start as i64)..self.seconds(frame.samples().end as i64);
        let (quality, indices) = (&frame.quality, || frame.channels().iter().map(Channel::index));
        self.own.hear(frame, seconds.end);
        let noises = indices().map(|index| f64::from(quality.noise[index])).filter(|noise| noise.is_normal());
        self.frame_noise = quantile(noises, 0.25).unwrap_or(f64::INFINITY);
        if let Some(expected) = self.expected.as_ref().filter(|_| seconds.start >= self.plan_since) {
            self.tentative.read_frame(frame, expected, seconds);
        }

        if self.frames.len() < LIST_LIMIT {
            self.frames.push(FrameReport::of(frame));
        }
        let rounded = |value: f32| (value.clamp(-9.0, 9.0) * 100.0).round() / 100.0;
        let cells = quality.constellation.iter().filter(|cell| cell.is_finite());
        self.view.constellation = cells.map(|cell| [rounded(cell.re), rounded(cell.im)]).collect();
        self.view.snr_db = Some(level(quality.snr().into()));
        self.view.cfo_hz = Some(frame.frequency_offset_hz().round()).filter(|hz| hz.is_finite());
    }

    /// Takes a measurement that ended at `seconds`.
    pub fn measure(&mut self, measurement: &Measurement, seconds: f64) {
        self.view.spectrum_dbfs = measurement.spectrum.iter().map(|&power| level(power.into())).collect();
        self.background.push(measurement);
        let follows_plan = seconds - self.measurement_seconds >= self.plan_since + LATENCY_SECONDS;
        let expected = self.expect(tones(measurement), follows_plan);
        if follows_plan {
            let own = self.own.channels & self.granted(self.link);
            for channel in Channel::all() {
                let power = self.background.newest(group_of(channel));
                if own.contains(channel) {
                    self.tentative.read_own(channel, power, self.own.peak, &expected, seconds);
                } else if !(self.plan.in_use | self.last_frame_channels(seconds)).contains(channel) {
                    self.tentative.read_free(channel, power, &expected, seconds);
                }
            }
        }
        self.expected = Some(expected);
    }

    fn window_seconds(&self) -> f64 {
        WINDOW as f64 * self.measurement_seconds
    }

    /// The mask of the last frame, if that was recent.
    fn last_frame_channels(&self, seconds: f64) -> ChannelMask {
        if seconds - self.own.heard_at < self.window_seconds() {
            self.own.channels
        } else {
            ChannelMask::EMPTY
        }
    }

    /// Each link's channels. An allocator that does not give them has two links, so what is not ours is the other's.
    fn masks(&self) -> Masks {
        let guess = |&link: &Link| {
            (link, if link == self.link { self.own.channels } else { self.plan.in_use - self.own.channels })
        };
        self.plan.links.clone().unwrap_or_else(|| Link::ALL.iter().map(guess).collect())
    }

    /// Brings the floor and the links' powers up to the newest measurement.
    fn expect(&mut self, tones: ChannelMask, follows_plan: bool) -> Expected {
        let masks = self.masks();
        let found = self.background.powers(&masks, &self.plan.in_band);
        let (background, has_gap) = (found.map(|(power, _)| power), found.map(|(_, has_gap)| has_gap));
        let unexplained = self.expected.as_ref().map_or(background, |last| last.without_leakage(background));
        let newest = noise_floor(&unexplained, self.window).min(self.frame_noise);
        let floor = match &self.expected {
            Some(Expected { floor, .. }) if (1.0 / FLOOR_STEP..FLOOR_STEP).contains(&(newest / floor)) => {
                floor + FLOOR_WEIGHT * (newest - floor)
            }
            _ => newest,
        };
        let mut expected = Expected {
            floor,
            background,
            has_gap,
            hidden: [0.0; GROUPS],
            leakage: [0.0; GROUPS],
            of_neighbours: [0.0; GROUPS],
            tones,
        };
        self.links.measure(&masks, &self.plan.in_band, &self.background, follows_plan, &mut expected);
        expected
    }

    /// Takes the allocator's answer to the report numbered `sequence`, unless it has had a later one.
    pub fn follow(&mut self, sequence: u64, plan: Plan, seconds: f64) {
        while self.unanswered.pop_front_if(|(report, _)| *report < sequence).is_some() {}
        let Some((_, mut then)) = self.unanswered.pop_front_if(|(report, _)| *report == sequence) else {
            return;
        };
        if plan != self.plan {
            let taken_by = |(link, &channels): (&Link, &ChannelMask)| channels - self.granted(*link);
            let taken = union(plan.links.iter().flatten().map(taken_by)) | (plan.in_use - self.plan.in_use);
            // A strong link leaks above the noise two channels away.
            let since = self.unanswered.iter_mut().map(|(_, readings)| readings);
            for readings in since.chain([&mut then, &mut self.tentative]) {
                readings.restore(&self.vouched, taken.widened().widened());
            }
            self.plan = plan;
            self.plan_since = seconds;
        }
        self.vouched = then;
    }

    /// Where the allocator says that `link` may be radiating. Empty if it does not say.
    fn granted(&self, link: Link) -> ChannelMask {
        self.plan.links.as_ref().and_then(|links| links.get(&link).copied()).unwrap_or_default()
    }

    pub fn report(&mut self, counters: Counters, seconds: f64) -> ReceiverReport {
        let (sender, sensing) = (self.sender.advance(), self.sense(seconds));
        if self.unanswered.len() == UNANSWERED {
            self.unanswered.pop_front();
        }
        self.unanswered.push_back((sender.sequence, self.tentative.clone()));
        ReceiverReport {
            sender,
            counters,
            sensing,
            frames: std::mem::take(&mut self.frames),
            view: self.view.clone(),
        }
    }

    fn sense(&mut self, seconds: f64) -> Option<Sensing> {
        let expected =
            self.expected.as_ref().filter(|_| self.background.measurements() >= FIRST_MEASUREMENTS)?;
        let (floor, hold_seconds) = (expected.floor, self.window_seconds());
        // An allocator that gives each link's channels also checks that they have not changed since.
        let interference = if self.plan.links.is_some() { &mut self.tentative } else { &mut self.vouched };
        let (levels, unconfirmed) = interference.levels(expected, hold_seconds, seconds);
        let detail = self.plan.links.clone().map(|links| {
            let felt = |leakage: f64| level(interference.coupling * leakage / floor);
            let (leakage_db, ripple_db) = (self.links.neighbours())
                .map(|(link, kernel, ripple)| {
                    let ripple = ripple.over(links.get(&link).copied().unwrap_or_default());
                    ((link, kernel.map(felt)), (link, ripple.map(level)))
                })
                .unzip();
            let (in_band, distortion_db) = (self.plan.in_band.clone(), level(interference.distortion));
            Detail { links, in_band, unconfirmed, distortion_db, leakage_db, ripple_db }
        });
        Some(Sensing {
            noise_dbfs: level(floor),
            gain_db: self.own.powers.map(|power| power.map(|power| level(power / floor))),
            interference_db: levels.map(level),
            heard: self
                .in_view()
                .filter_map(|link| Some((link, self.heard(link, expected, seconds)?)))
                .collect(),
            silent: self.in_view().filter(|&link| self.is_silent(link, floor)).collect(),
            detail,
        })
    }

    /// The links that can be told from others: its own, and those whose sync bands it covers.
    fn in_view(&self) -> impl Iterator<Item = Link> {
        let has_band = |link: &Link| {
            self.window == ChannelMask::FULL && !sync_groups(*link, &self.plan.in_band).is_empty()
        };
        Link::EVERY.iter().copied().filter(move |link| *link == self.link || has_band(link))
    }

    /// Whether there is only noise on part of the sync band of `link`, or with none, on most of its channels.
    fn is_silent(&self, link: Link, floor: f64) -> bool {
        let loudest = |group| greatest(self.background.means(group).take(SILENT_MEASUREMENTS));
        let level = match self.sync {
            SyncMode::InBand if link == self.link => {
                quantile(self.granted(link).iter().map(group_of).map(loudest), 0.5)
            }
            _ => Some(least(sync_groups(link, &[]).map(loudest))),
        };
        level.is_none_or(|level| level <= AUDIBLE * floor)
    }

    /// The channels that `link` seems to be on, if its sync band or else its frames show that it is there at all.
    fn heard(&self, link: Link, expected: &Expected, seconds: f64) -> Option<ChannelMask> {
        let holds_a_link = |group: usize| self.background.holds_a_link(group, expected.leakage[group]);
        let own = self.last_frame_channels(seconds);
        if link == self.link && self.sync == SyncMode::InBand {
            return (!own.is_empty()).then_some(own);
        }
        let others = || (!own).iter().filter(|&channel| holds_a_link(group_of(channel))).collect();
        sync_groups(link, &[]).all(holds_a_link).then(|| if link == self.link { own } else { others() })
    }
}

/// The channels with a spectral line, and those that its skirts reach.
fn tones(measurement: &Measurement) -> ChannelMask {
    let is_line = |subcarrier| holds_line(&measurement.spectrum, column(subcarrier));
    Channel::all().filter(|channel| channel.subcarriers().any(is_line)).collect::<ChannelMask>().widened()
}
