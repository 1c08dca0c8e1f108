//! Looks for a reading of an excerpt with which a header decodes.
//!
//! For each format that the bytes make plausible, it tries every link, air format, shaping and way up at the given rate
//! and offset. Then it takes the rate and the shaping from the cyclic prefix, and the offset from the edges
//! of the spectrum, if the link has a sync band there. Estimates only say what to try: the header's CRC decides.

use std::ops::Range;

use super::edges::Profile;
use super::excerpt::{Excerpt, LATEST_ONSET};
use super::reading::{Reading, SHAPINGS, every_waveform};
use super::refine::refine;
use super::trial::{Outcome, Trials};
use crate::dsp::cyclic_prefix::{SymbolClock, find_symbol_clocks};
use crate::dsp::whiten::whiten;
use crate::phy::SyncMode;
use crate::spectrum::Link;

/// The symbols of a quick trial, which hold the start of a frame on most masks, and of a thorough one, which
/// hold that of 1500 bytes at `qpsk-1/2` on a single channel.
const QUICK_SYMBOLS: f64 = 400.0;
const THOROUGH_SYMBOLS: f64 = 3400.0;
/// How many of the likeliest places for each link and way up get a thorough trial.
const LIKELY_PLACES: usize = 3;
const PROFILE_TRANSFORMS: usize = 256;
/// In the units of [`Trials::work_left`]: what estimating takes, at all and for each sample, and what a
/// reading that was found may take to be refined.
const ESTIMATING_WORK: f64 = 1.5e8;
const ESTIMATING_WORK_PER_SAMPLE: f64 = 70.0;
pub const REFINING_WORK: f64 = 8e8;

/// The best reading of one of `links` that `work` is enough to find. The given link is preferred.
pub fn search(excerpt: &Excerpt, given: &Reading, links: &[Link], work: f64) -> Option<Outcome> {
    let mut search = Search { trials: Trials { excerpt: excerpt.clone(), work_left: work }, given, links };
    let mut formats = excerpt.formats().into_iter();
    let Find { outcome, deviation } =
        formats.find_map(|format| search.find(Reading { format: format.or(given.format), ..*given }))?;
    search.trials.work_left = REFINING_WORK;
    let refined = refine(&mut search.trials, given, outcome, deviation);
    let has_own = |search: &mut Search| {
        let waveforms = every_waveform(refined.reading.waveform, &[given.waveform.link()]);
        search.trials.run_each(refined.reading, &waveforms, opening(&refined.reading, THOROUGH_SYMBOLS)).pop()
    };
    let is_own = refined.reading.waveform.link() == given.waveform.link();
    Some(if is_own { refined } else { has_own(&mut search).unwrap_or(refined) })
}

/// The samples that hold so many `symbols` of an excerpt's signal.
fn opening(reading: &Reading, symbols: f64) -> Range<usize> {
    0..LATEST_ONSET + (symbols * reading.symbol_samples()) as usize
}

/// A rate and a shaping, with where each link may then lie.
struct Hypothesis {
    /// That of the rate, if it was estimated.
    deviation: Option<f64>,
    /// For each link and way up, its readings from the likeliest down.
    placements: Vec<Vec<Reading>>,
}

/// A reading with which a header decoded, and the deviation of its rate if that was estimated.
struct Find {
    outcome: Outcome,
    deviation: Option<f64>,
}

struct Search<'a> {
    trials: Trials,
    given: &'a Reading,
    links: &'a [Link],
}

impl Search<'_> {
    /// A header in the format of `base`.
    fn find(&mut self, base: Reading) -> Option<Find> {
        let waveforms = every_waveform(base.waveform, self.links);
        let outcomes = [base, base.mirrored()]
            .map(|reading| self.trials.run_each(reading, &waveforms, opening(&base, QUICK_SYMBOLS)));
        let is_own = |outcome: &Outcome| outcome.reading.waveform.link() == self.given.waveform.link();
        let near = outcomes.into_iter().flatten().reduce(|best, next| {
            if (is_own(&next), next.beats(&best, 0.0)) > (is_own(&best), false) { next } else { best }
        });
        let is_settled = near.is_some_and(|near| near.is_clean() || near.longest_run.is_some());
        let far = if is_settled { None } else { self.find_far(base) };
        far.or(near.map(|outcome| Find { outcome, deviation: None }))
    }

    fn find_far(&mut self, base: Reading) -> Option<Find> {
        if self.trials.work_left <= 0.0 {
            return None;
        }
        let excerpt = self.trials.excerpt.read_as(base.format);
        let shapes =
            SHAPINGS.map(|shaping| Reading { waveform: base.waveform.with_shaping(shaping), ..base });
        self.trials.work_left -= ESTIMATING_WORK + ESTIMATING_WORK_PER_SAMPLE * excerpt.len() as f64;
        let mut hypotheses = self.estimate_rates(&excerpt, &shapes);
        if let Some(find) = self.try_places(&hypotheses, 0..LIKELY_PLACES, QUICK_SYMBOLS) {
            return Some(find);
        }
        if self.trials.work_left <= 0.0 || !excerpt.holds_signal() {
            return None;
        }
        // A signal that is too weak or too short to show its clock may still be at the given rate.
        let estimated = hypotheses.len();
        hypotheses.extend(shapes.map(|shape| self.hypothesis(&excerpt, 0..excerpt.len(), shape, None)));
        self.try_places(&hypotheses[..estimated], 0..LIKELY_PLACES, THOROUGH_SYMBOLS)
            .or_else(|| self.try_places(&hypotheses[estimated..], 0..LIKELY_PLACES, QUICK_SYMBOLS))
            .or_else(|| self.try_places(&hypotheses, LIKELY_PLACES..usize::MAX, QUICK_SYMBOLS))
    }

    /// Tries the places of these `ranks` on so many `symbols`, until a header decodes.
    fn try_places(&mut self, hypotheses: &[Hypothesis], ranks: Range<usize>, symbols: f64) -> Option<Find> {
        hypotheses.iter().find_map(|Hypothesis { deviation, placements }| {
            let longest = placements.iter().map(Vec::len).max().unwrap_or(0);
            let outcome = (ranks.start..ranks.end.min(longest))
                .flat_map(|rank| placements.iter().filter_map(move |readings| readings.get(rank)))
                .find_map(|reading| self.trials.run(*reading, opening(reading, symbols)))?;
            Some(Find { outcome, deviation: *deviation })
        })
    }

    /// The rates at which the cyclic prefix would be that of one of the `shapes`.
    fn estimate_rates(&self, excerpt: &Excerpt, shapes: &[Reading]) -> Vec<Hypothesis> {
        let ratio = |shape: &Reading| shape.symbol_samples() * shape.spacing_hz() / shape.rate_hz;
        let clocks = {
            let mut samples = excerpt.samples(0..excerpt.len());
            whiten(&mut samples);
            find_symbol_clocks(&samples, &shapes.iter().map(ratio).collect::<Vec<_>>())
        };
        let hypothesis = |clock: SymbolClock| {
            let shape = shapes[clock.ratio_index];
            let reading = shape.with_rate(shape.rate_hz * clock.period / shape.symbol_samples());
            self.hypothesis(excerpt, clock.window, reading, Some(clock.deviation))
        };
        clocks.into_iter().map(hypothesis).collect()
    }

    /// The given offset comes second: two links that fill the band leave no edge to find it by.
    fn hypothesis(
        &self,
        excerpt: &Excerpt,
        window: Range<usize>,
        reading: Reading,
        deviation: Option<f64>,
    ) -> Hypothesis {
        let profile = Profile::of(excerpt, window, &reading, PROFILE_TRANSFORMS);
        let at_edge = |&link: &Link| reading.waveform.with_link(link).with_sync(SyncMode::Edge).ok();
        let in_band = Some(reading.waveform).filter(|waveform| waveform.sync() == SyncMode::InBand);
        let linked = in_band
            .into_iter()
            .chain(self.links.iter().filter_map(at_edge))
            .map(|waveform| Reading { waveform, ..reading });
        let placed = |reading: Reading| {
            let has_edge = reading.waveform.sync() == SyncMode::Edge;
            let mut readings = if has_edge { profile.placements(&reading) } else { Vec::new() };
            readings.insert(readings.len().min(1), reading.with_offset(self.given.downconversion.offset_hz));
            readings
        };
        Hypothesis {
            deviation,
            placements: linked.flat_map(|reading| [reading, reading.mirrored()]).map(placed).collect(),
        }
    }
}
