//! Says why a stream gave no frames, or poor ones, by searching excerpts of it for a better reading.
//!
//! Flags are suggested only when a header decoded with them.

mod edges;
mod excerpt;
mod formats;
mod noise;
mod reading;
mod refine;
mod rivals;
mod search;
mod trial;

use serde::Serialize;

pub use self::excerpt::{Excerpt, ExcerptRecorder};
pub use self::reading::{Reading, every_waveform};
pub use self::rivals::OtherLink;
use self::rivals::find_rivals;
use self::search::search;
use crate::dsp::clipping::clipping_warning;
use crate::mac::Tally;
use crate::spectrum::{Decibels, Link};

/// The work that the searches of all excerpts share, in about the nanoseconds of the dev profile.
const SEARCH_WORK: f64 = 2e9;
/// Headers survive much more clipping than this share, so less does not explain why there is none.
const DEAFENING_CLIPPING: f64 = 0.05;
/// From this share of lost packets on, a clean other link is probably the one that was meant.
const HOPELESS_LOSS: f64 = 0.5;

/// What is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Cause {
    /// The input is empty or constant.
    Silence,
    /// There is only a receiver's own noise, with its DC and its filters' roll-off.
    Noise,
    /// Something is there, and no reading that was tried finds a frame in it.
    Signal,
    Clipping,
    /// Another reading decodes it.
    Settings,
}

#[derive(Clone, Debug, Serialize)]
pub struct Diagnosis {
    pub cause: Cause,
    /// For [`Cause::Settings`], the flags of the reading that decodes it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flags: Vec<String>,
    /// The cause in words, without the flags.
    pub message: String,
    #[serde(skip)]
    pub reading: Option<Reading>,
}

impl Diagnosis {
    fn new(cause: Cause, message: impl Into<String>) -> Self {
        Self { cause, flags: Vec::new(), message: message.into(), reading: None }
    }
}

/// What a receiver was told, and what it then saw.
pub struct Evidence<'a> {
    pub given: Reading,
    /// Whether a radio set the rate, so that only the bandwidth can be mistaken.
    pub is_rate_certain: bool,
    pub excerpts: &'a [Excerpt],
    pub tally: &'a Tally,
    pub clipped_share: f64,
    /// The version of any frame that came in a later air format.
    pub foreign_version: Option<u8>,
    /// Links that are known to be there, so that none of them can be what was meant instead.
    pub known_links: &'a [Link],
}

/// All that is worth saying of a run beside its counts.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Findings {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub diagnosis: Option<Diagnosis>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub other_link: Option<OtherLink>,
}

impl Evidence<'_> {
    /// There is always a diagnosis when no frame was found.
    pub fn diagnose(&self) -> Findings {
        let work = SEARCH_WORK / self.worth_searching().count().max(1) as f64;
        if self.tally.frames == 0 {
            return Findings { diagnosis: Some(self.explain_no_frames(work)), other_link: None };
        }
        let (snr, mut other_link) = (self.tally.snr().unwrap_or_default(), None);
        for excerpt in self.worth_searching() {
            let rivals = find_rivals(excerpt, &self.given, snr, self.tally.decodes_well(), work);
            if let Some(reading) = rivals.reading {
                return Findings { diagnosis: Some(self.settings(reading)), other_link: None };
            }
            other_link = other_link.or(rivals.link.filter(|other| !self.known_links.contains(&other.link)));
        }
        let clipping =
            clipping_warning(self.clipped_share).map(|warning| Diagnosis::new(Cause::Clipping, warning));
        let meant = other_link.filter(|other| other.is_cleaner && self.tally.loss() >= HOPELESS_LOSS);
        Findings { diagnosis: clipping.or(meant.map(|other| self.settings(other.reading))), other_link }
    }

    fn worth_searching(&self) -> impl Iterator<Item = &Excerpt> {
        self.excerpts.iter().filter(|excerpt| !excerpt.is_white_noise)
    }

    fn explain_no_frames(&self, work: f64) -> Diagnosis {
        if let Some(version) = self.foreign_version {
            let message = format!("the frames are of air format {version}, which this release does not read");
            return Diagnosis::new(Cause::Signal, message);
        }
        let may_be_meant =
            |link: &Link| *link == self.given.waveform.link() || !self.known_links.contains(link);
        let links: Vec<Link> = Link::EVERY.iter().copied().filter(may_be_meant).collect();
        let mut found =
            self.worth_searching().filter_map(|excerpt| search(excerpt, &self.given, &links, work));
        match found.find(|found| found.reading != self.given) {
            Some(found) => self.settings(found.reading),
            None => self.describe_content(),
        }
    }

    fn settings(&self, found: Reading) -> Diagnosis {
        let reading = if self.is_rate_certain { found.rescaled(self.given.rate_hz) } else { found };
        let mut remarks = reading.differences(&self.given);
        // In a mistaken format, what clips means nothing.
        remarks.extend(clipping_warning(self.clipped_share).filter(|_| reading.format == self.given.format));
        Diagnosis {
            cause: Cause::Settings,
            flags: reading.flags(),
            message: remarks.join("; "),
            reading: Some(reading),
        }
    }

    /// What is there, when no frame is.
    fn describe_content(&self) -> Diagnosis {
        let Some(likeliest) = self.excerpts.first() else {
            return Diagnosis::new(Cause::Silence, "the input is empty");
        };
        let format = likeliest.formats()[0];
        let clipping = clipping_warning(self.clipped_share).filter(|_| format.is_none());
        let excerpts: Vec<Excerpt> = self.excerpts.iter().map(|excerpt| excerpt.read_as(format)).collect();
        let signal = excerpts.iter().find(|excerpt| excerpt.holds_signal());
        let power = signal.unwrap_or(&excerpts[0]).varying_power();
        let level = format!("{}FS", Decibels::from_power(power));
        let (cause, content) = match (signal, &clipping) {
            _ if excerpts[0].is_absurd() => {
                (Cause::Signal, "the samples are NaN or absurdly large".to_owned())
            }
            (_, Some(warning)) if self.clipped_share >= DEAFENING_CLIPPING => {
                return Diagnosis::new(Cause::Clipping, warning);
            }
            (None, _) if power == 0.0 => {
                (Cause::Silence, "the input is silence (its samples never change)".to_owned())
            }
            (None, _) => (
                Cause::Noise,
                format!("there is only noise, at {level} (is the transmitter on, at this frequency?)"),
            ),
            (Some(_), _) if self.known_links.iter().any(|link| *link != self.given.waveform.link()) => (
                Cause::Signal,
                format!(
                    "there is a signal at {level}, which may be only this node's other links (is the transmitter on, at this frequency?)"
                ),
            ),
            (Some(_), _) => (
                Cause::Signal,
                format!(
                    "there is a signal at {level}, but it is foreign, too short or too weak: no format, rate, offset, link, sync or shaping that was tried finds a frame in it"
                ),
            ),
        };
        let misread = format.map(|format| format!("the bytes look like {format}, and were judged as that"));
        Diagnosis::new(
            cause,
            [Some(content), misread, clipping].into_iter().flatten().collect::<Vec<_>>().join("; "),
        )
    }
}
