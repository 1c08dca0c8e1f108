//! Automatic MCS: the scheme with the greatest expected goodput on the link's mask.
//!
//! Each frame says how every scheme `m` would have fared in its place:
//!
//! ```text
//! p(m)           = waterfall of m at (effective SINR - correction(m))
//! delivery(m)   += (p(m) - delivery(m)) / memory
//! correction(m) += step * (p(m) - 1 if the frame arrived, else p(m))      for the scheme that was sent
//! ```
//!
//! Averaging `p`, and not the SINR, allows for fading: a scheme is charged for the fades that it would not
//! survive. Several memories run side by side, and the one whose recent choices would have delivered most
//! decides. A short one wins where the channel changes slowly enough to follow, a long one where it does not.
//! The correction is outer-loop link adaptation: the waterfalls are for white noise that is steady over a frame.
//!
//! Where bursts destroy most frames, one frame says little of another scheme's, whose length differs. There each
//! scheme is judged by a tally of its own frames, as in Minstrel.
//!
//! Where failed frames are repeated and combined, `p` is the share of transmissions that deliver a packet. With
//! `p_k` the waterfall's value for the sum of `k` copies, of at most `K`,
//!
//! ```text
//! p = p_K / (1 + (1 - p_1) + ... + (1 - p_(K-1)))
//! ```

use super::information::effective_sinr;
use super::lifecycle::Request;
use super::messages::FrameReport;
use super::outcomes::{Outcome, Outcomes, PerScheme};
use super::thresholds::Thresholds;
use crate::phy::kernels::MOST_COPIES;
use crate::phy::{Mcs, Waveform};
use crate::spectrum::{ChannelMask, Decibels, Link};

/// In frames, the shortest first.
const MEMORIES: [f64; 3] = [1.5, 8.0, 64.0];
/// The frames over which a memory's choices are judged.
const SCORE_MEMORY: f64 = 32.0;
/// A memory decides only if it has done this many times better than the next longer one, which chance seldom gives.
const LONGER_MEMORY_BONUS: f64 = 1.03;
/// How far an unexpected outcome moves a correction. It doubles, up to `MOST_DOUBLINGS` times, while outcomes
/// that had less than the probability `UNEXPECTED` follow each other.
const STEP_DB: f64 = 0.1;
const MOST_DOUBLINGS: i32 = 5;
const UNEXPECTED: f64 = 0.1;
/// Losses that need more of a correction than this have a cause that no SINR would cure.
const CORRECTION_DB: (f64, f64) = (-3.0, 6.0);
/// The time in which an idle scheme's correction fades by 1/e, so that it is tried again.
const FORGETTING_SECONDS: f64 = 10.0;
/// The present scheme is kept unless another promises this many times more.
const HYSTERESIS: f64 = 1.02;
/// The share of the frames that bursts must destroy for the tally to decide. With less, following the channel does better.
const HEAVY_LOSS: f64 = 0.7;
/// Bursts have ended once no frame has met them for this long.
const BURSTS_END_SECONDS: f64 = 0.5;

/// The share of `10 log k` decibels that the soft bits of `k` copies gain, up to QPSK and above it. The channel's
/// estimate gains nothing, and the bits of a dense constellation are weighed apart.
const COMBINING_EFFICIENCY: (f64, f64) = (0.9, 0.65);
/// Only a scheme that is sent has its correction learnt. Where a failure costs just a repeat, one is therefore tried
/// this far below its threshold.
const OPTIMISM_DB: f64 = 0.4;

/// The goodput of `mcs` on `channels` if nothing is lost. It is for 1 MHz: only its ratios matter.
pub fn air_rate(channels: ChannelMask, mcs: Mcs, request: &Request) -> f64 {
    let waveform = Waveform::new(Link::L1).with_sync(request.sync).ok();
    let waveform = waveform.filter(|_| request.sync.schemes().contains(&mcs));
    waveform.map_or(0.0, |waveform| waveform.air_rate_bps(channels, mcs, request.packet_bytes))
}

/// The [`air_rate`] of each scheme. It is 0 for one that the link's air format lacks.
pub fn air_rates(channels: ChannelMask, request: &Request) -> PerScheme {
    std::array::from_fn(|index| air_rate(channels, Mcs::EVERY[index], request))
}

#[derive(Clone, Copy, Debug, Default)]
struct Predictor {
    delivery: PerScheme,
    /// Its last two choices, the older first. That one is judged, since a choice takes a frame to reach the air.
    choices: [Mcs; 2],
    /// The mean goodput that its choices would have had.
    score: f64,
}

/// How each scheme is forecast to get through bursty interference: on average, and in the best gap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gaps {
    pub delivery: PerScheme,
    pub at_best: PerScheme,
}

/// Interference that comes and goes within a slow frame.
#[derive(Clone, Copy, Debug)]
struct Bursts {
    /// The times of the first and the last frame that met it.
    first_at: f64,
    last_at: f64,
    gaps: Gaps,
}

#[derive(Clone, Debug, Default)]
pub struct Adaptation {
    /// Whether failed frames are repeated and combined.
    combines: bool,
    /// How much more than its threshold each scheme has been found to need.
    corrections_db: PerScheme,
    surprises: i32,
    /// When a frame that should have arrived was last lost.
    pub surprised_at: f64,
    /// The mask that the rest is about, and the frames that it rests on.
    channels: ChannelMask,
    frames: f64,
    rates: PerScheme,
    predictors: [Predictor; MEMORIES.len()],
    outcomes: Outcomes,
    bursts: Option<Bursts>,
    current: Mcs,
    chosen_at: f64,
}

impl Adaptation {
    pub fn with_combining() -> Self {
        Self { combines: true, ..Self::default() }
    }

    /// The share of `mcs`'s frames that arrive on channels with `sinr`, whose effective SINR is lowered by `penalty`.
    pub fn delivery(&self, mcs: Mcs, sinr: &[Decibels], penalty: Decibels, thresholds: &Thresholds) -> f64 {
        let optimism_db = if self.combines { OPTIMISM_DB } else { 0.0 };
        let corrected_db = effective_sinr(mcs, sinr).0 + optimism_db - self.corrections_db[mcs as usize];
        thresholds.of(mcs).delivery(Decibels(corrected_db - penalty.0))
    }

    pub fn channels(&self) -> ChannelMask {
        self.channels
    }

    /// Starts on another mask, from a `forecast` of each scheme's delivery there if there is one.
    pub fn restart(&mut self, channels: ChannelMask, request: &Request, forecast: Option<PerScheme>) {
        self.channels = channels;
        self.frames = if forecast.is_some() { 1.0 } else { 0.0 };
        self.rates = air_rates(channels, request);
        self.outcomes = Outcomes::default();
        let delivery =
            forecast.unwrap_or(std::array::from_fn(|index| f64::from(Mcs::EVERY[index] == self.current)));
        let choices = [self.best(&delivery); 2];
        self.predictors.fill(Predictor { delivery, choices, score: 0.0 });
    }

    fn deliveries(&self, sinr: &[Decibels], thresholds: &Thresholds) -> PerScheme {
        std::array::from_fn(|index| self.delivery(Mcs::EVERY[index], sinr, Decibels(0.0), thresholds))
    }

    /// Takes a frame that is too short for its fate to say anything of a full one's.
    pub fn sound(&mut self, sinr: &[Decibels], thresholds: &Thresholds) {
        self.predict(self.deliveries(sinr, thresholds), sinr, thresholds);
    }

    /// `gaps` are those of bursty interference, if there is any.
    pub fn learn(&mut self, frame: &FrameReport, gaps: Option<Gaps>, thresholds: &Thresholds, now: f64) {
        self.bursts.take_if(|bursts| now - bursts.last_at > BURSTS_END_SECONDS);
        let first_at = self.bursts.map_or(now, |bursts| bursts.first_at);
        self.bursts = gaps.map(|gaps| Bursts { first_at, last_at: now, gaps }).or(self.bursts);

        let expected = self.deliveries(&frame.sinr_db, thresholds);
        let error = expected[frame.mcs as usize] - f64::from(frame.intact);

        self.surprises =
            if error.abs() > 1.0 - UNEXPECTED { (self.surprises + 1).min(MOST_DOUBLINGS) } else { 0 };
        if self.surprises > 0 && !frame.intact {
            self.surprised_at = now;
        }
        let step = STEP_DB * 2f64.powi(self.surprises);
        let correction = &mut self.corrections_db[frame.mcs as usize];
        *correction = (*correction + step * error).clamp(CORRECTION_DB.0, CORRECTION_DB.1);
        if frame.channels != self.channels {
            return;
        }

        // A slower scheme would have arrived if this frame did, and a faster one been lost if this was.
        let fates: PerScheme = std::array::from_fn(|index| match (Mcs::EVERY[index], frame.intact) {
            (mcs, true) if mcs <= frame.mcs => 1.0,
            (mcs, false) if mcs >= frame.mcs => 0.0,
            _ => expected[index],
        });
        // But its shorter frame may have fitted between bursts. Without that hope, a link that had once
        // fallen to a slow scheme would stay there.
        let time_saved = |index: usize| (1.0 - self.rates[frame.mcs as usize] / self.rates[index]).max(0.0);
        let in_gaps = gaps.unwrap_or_default().delivery;
        let fates = std::array::from_fn(|index| fates[index].max(in_gaps[index] * time_saved(index)));
        self.predict(fates, &frame.sinr_db, thresholds);
        self.outcomes.push(Outcome { seconds: now, mcs: frame.mcs, intact: frame.intact });
    }

    /// The share of `mcs`'s transmissions that deliver a packet, if the share `first` of first copies do.
    fn with_repeats(&self, mcs: Mcs, first: f64, sinr: &[Decibels], thresholds: &Thresholds) -> f64 {
        let efficiency = if mcs <= Mcs::Qpsk34 { COMBINING_EFFICIENCY.0 } else { COMBINING_EFFICIENCY.1 };
        let (mut arrived, mut transmissions) = (first, 1.0);
        for copies in 2..=MOST_COPIES {
            let gain_db = efficiency * Decibels::from_power(copies as f64).0;
            let summed: Vec<Decibels> = sinr.iter().map(|sinr| Decibels(sinr.0 + gain_db)).collect();
            transmissions += 1.0 - arrived;
            arrived = arrived.max(self.delivery(mcs, &summed, Decibels(0.0), thresholds));
        }
        arrived / transmissions
    }

    /// Takes how each scheme would have fared in the place of a frame with `sinr`.
    fn predict(&mut self, mut fates: PerScheme, sinr: &[Decibels], thresholds: &Thresholds) {
        for (&mcs, fate) in
            Mcs::EVERY.iter().zip(&mut fates).filter(|(_, fate)| self.combines && **fate < 1.0)
        {
            *fate = self.with_repeats(mcs, *fate, sinr, thresholds);
        }
        self.frames += 1.0;
        for (index, memory) in MEMORIES.into_iter().enumerate() {
            let Predictor { delivery, choices, score } = self.predictors[index];
            let earned = self.rates[choices[0] as usize] * fates[choices[0] as usize];
            let delivery =
                std::array::from_fn(|m| delivery[m] + (fates[m] - delivery[m]) / memory.min(self.frames));
            let score = score + (earned - score) / SCORE_MEMORY;
            self.predictors[index] =
                Predictor { delivery, choices: [choices[1], self.best(&delivery)], score };
        }
    }

    /// Of equals the most robust wins, as when short packets fill the shortest frame at several rates.
    fn best(&self, delivery: &PerScheme) -> Mcs {
        let goodput = |mcs: Mcs| {
            self.rates[mcs as usize]
                * delivery[mcs as usize]
                * if mcs == self.current { HYSTERESIS } else { 1.0 }
        };
        Mcs::EVERY
            .iter()
            .rev()
            .copied()
            .max_by(|&a, &b| goodput(a).total_cmp(&goodput(b)))
            .unwrap_or(self.current)
    }

    /// The scheme for the next frames.
    pub fn choose(&mut self, now: f64) -> Mcs {
        let kept = ((self.chosen_at - now) / FORGETTING_SECONDS).exp();
        self.chosen_at = now;
        for &idle in Mcs::EVERY.iter().filter(|&&mcs| mcs != self.current) {
            self.corrections_db[idle as usize] *= kept;
        }
        self.current = self.by_tally(now).or_else(|| self.by_leader()).unwrap_or(self.current);
        self.current
    }

    /// The choice under heavy bursts. The prior is hopeful, so that a scheme that could arrive is tried.
    fn by_tally(&self, now: f64) -> Option<Mcs> {
        let Bursts { first_at, gaps, .. } = self.bursts.filter(|_| self.outcomes.loss() >= HEAVY_LOSS)?;
        let [.., longest] = &self.predictors;
        let hope = |index: usize| gaps.delivery[index].midpoint(gaps.at_best[index]);
        let prior = std::array::from_fn(|index| hope(index).midpoint(longest.delivery[index]));
        Some(self.best(&self.outcomes.tally(prior, first_at, now)))
    }

    /// The choice of the memory that has done best.
    fn by_leader(&self) -> Option<Mcs> {
        let handicapped =
            |index: usize| self.predictors[index].score * LONGER_MEMORY_BONUS.powi(index as i32);
        let leader = (0..MEMORIES.len()).max_by(|&a, &b| handicapped(a).total_cmp(&handicapped(b)))?;
        Some(self.predictors[leader].choices[1])
    }

    /// Whether most frames on the present mask are being lost.
    pub fn is_losing_most(&self) -> bool {
        self.outcomes.is_measured() && self.outcomes.loss() >= HEAVY_LOSS
    }

    /// The goodput, on the scale of [`air_rates`], of the frames on the present mask after the time `since`.
    pub fn measured_goodput(&self, since: f64) -> Option<f64> {
        self.outcomes.goodput(&self.rates, since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spectrum::CHANNELS;

    /// A link on the full mask, which sends frame `n` at `sinr_db` and says with which scheme.
    fn link() -> impl FnMut(u32, f64, &dyn Fn(Mcs) -> bool) -> Mcs {
        let (mut adaptation, thresholds) = (Adaptation::default(), Thresholds::default());
        adaptation.restart(ChannelMask::FULL, &Request { packet_bytes: 1500, ..Request::default() }, None);
        move |n, sinr_db, works| {
            let (now, sinr_db) = (f64::from(n) * 0.01, vec![Decibels(sinr_db); CHANNELS]);
            let mcs = adaptation.choose(now);
            let frame = FrameReport { channels: ChannelMask::FULL, mcs, intact: works(mcs), sinr_db };
            adaptation.learn(&frame, None, &thresholds, now);
            mcs
        }
    }

    #[test]
    fn losses_that_the_sinr_does_not_explain_step_the_scheme_down_and_time_steps_it_up() {
        let mut send = link();
        send(0, 22.0, &|_| true);
        assert_eq!(send(1, 22.0, &|_| true), Mcs::Qam64_56);
        let lost = (2..400).filter(|&n| send(n, 22.0, &|mcs| mcs < Mcs::Qam64_56) == Mcs::Qam64_56).count();
        assert!(lost < 40, "{lost}");
        assert_eq!((400..3000).map(|n| send(n, 22.0, &|_| true)).last(), Some(Mcs::Qam64_56));
    }

    #[test]
    fn fast_fades_are_ridden_out_and_slow_ones_followed() {
        let schemes = |frames_per_fade: u32| {
            let mut send = link();
            let sent = (0..600).map(|n| {
                let sinr_db = if (n / frames_per_fade).is_multiple_of(2) { 22.0 } else { 12.0 };
                send(n, sinr_db, &|mcs| Thresholds::default().of(mcs).sinr_db.0 < sinr_db)
            });
            sent.skip(200).filter(|&mcs| mcs == Mcs::Qam64_56).count()
        };
        assert!(schemes(2) < 20, "{}", schemes(2));
        assert!((170..230).contains(&schemes(50)), "{}", schemes(50));
    }
}
