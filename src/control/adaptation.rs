//! Automatic MCS: the scheme with the greatest expected goodput on the link's mask.
//!
//! The channels' SINRs are merged through the mutual information that each gives the constellation.
//! The thresholds hold for white noise, so each scheme also learns a correction from its own losses.

use super::messages::FrameReport;
use super::thresholds::Thresholds;
use crate::phy::{Mcs, Waveform};
use crate::spectrum::{CHANNELS, ChannelMask, Decibels, Link};

/// The weight of one frame in a channel's SINR, unless the SINR has jumped by more than `JUMP_DB`.
const FRAME_WEIGHT: f64 = 0.2;
const JUMP_DB: f64 = 2.0;
/// A channel's SINR from frames is preferred to the sensed one for this long.
const FRESH_SECONDS: f64 = 2.0;
/// How far one unexpected loss moves a correction; it doubles while such losses follow each other.
const STEP_DB: f64 = 0.08;
/// The time in which an idle scheme's correction fades, so that it is tried again.
const FORGET_SECONDS: f64 = 10.0;
/// The present scheme is kept unless another promises this much more.
const LOYALTY: f64 = 1.02;

#[derive(Clone, Debug)]
pub struct Adaptation {
    /// Each channel's SINR in frames, and when it was last measured.
    measured: [Option<(Decibels, f64)>; CHANNELS],
    /// How much more than its threshold each scheme has been found to need.
    corrections_db: Vec<f64>,
    surprises: i32,
    current: Mcs,
    chosen_at: f64,
}

impl Default for Adaptation {
    fn default() -> Self {
        let corrections_db = vec![0.0; Mcs::ALL.len()];
        Self {
            measured: [None; CHANNELS],
            corrections_db,
            surprises: 0,
            current: Mcs::default(),
            chosen_at: 0.0,
        }
    }
}

impl Adaptation {
    pub fn learn(&mut self, frame: &FrameReport, thresholds: &Thresholds, now: f64) {
        let changes = frame
            .channels
            .iter()
            .zip(&frame.sinr_db)
            .map(|(channel, sinr)| self.fresh(channel.index(), now).map_or(0.0, |old| sinr.0 - old.0));
        let has_jumped = (changes.sum::<f64>() / frame.channels.len() as f64).abs() > JUMP_DB;
        for (channel, &sinr) in frame.channels.iter().zip(&frame.sinr_db) {
            let old = self
                .fresh(channel.index(), now)
                .filter(|old| !has_jumped && (sinr.0 - old.0).abs() < 3.0 * JUMP_DB)
                .unwrap_or(sinr);
            self.measured[channel.index()] = Some((Decibels(old.0 + FRAME_WEIGHT * (sinr.0 - old.0)), now));
        }
        let expected = self.delivery(frame.mcs, &frame.sinr_db, thresholds);
        self.surprises = if !frame.intact && expected > 0.9 { (self.surprises + 1).min(6) } else { 0 };
        let step = STEP_DB * 2f64.powi((self.surprises - 1).max(0));
        self.corrections_db[frame.mcs as usize] += step * (expected - f64::from(u8::from(frame.intact)));
    }

    /// The scheme for packets of `packet_bytes` on `channels`. `sensed` stands in where no frame has been lately.
    pub fn choose(
        &mut self,
        channels: ChannelMask,
        sensed: Option<[Decibels; CHANNELS]>,
        packet_bytes: usize,
        thresholds: &Thresholds,
        now: f64,
    ) -> Mcs {
        let kept = (-(now - std::mem::replace(&mut self.chosen_at, now)) / FORGET_SECONDS).exp();
        for (_, correction) in
            self.corrections_db.iter_mut().enumerate().filter(|(index, _)| *index != self.current as usize)
        {
            *correction *= kept;
        }
        let sinr_of = |index: usize| self.fresh(index, now).or(sensed.map(|sensed| sensed[index]));
        let Some(sinr) = channels
            .iter()
            .map(|channel| sinr_of(channel.index()))
            .collect::<Option<Vec<_>>>()
            .filter(|sinr| !sinr.is_empty())
        else {
            return self.current;
        };
        let waveform = Waveform::new(Link::L1);
        let goodput = |mcs: Mcs| {
            let loyalty = if mcs == self.current { LOYALTY } else { 1.0 };
            loyalty
                * self.delivery(mcs, &sinr, thresholds)
                * waveform.air_rate_bps(channels, mcs, packet_bytes)
        };
        // Of equals the most robust wins, as when short packets fill the shortest frame at several rates.
        let best = Mcs::ALL.iter().rev().map(|&mcs| (mcs, goodput(mcs))).max_by(|a, b| a.1.total_cmp(&b.1));
        self.current = best.map_or(self.current, |(mcs, _)| mcs);
        self.current
    }

    fn fresh(&self, index: usize, now: f64) -> Option<Decibels> {
        self.measured[index].filter(|(_, at)| now - at < FRESH_SECONDS).map(|(sinr, _)| sinr)
    }

    fn delivery(&self, mcs: Mcs, sinr: &[Decibels], thresholds: &Thresholds) -> f64 {
        thresholds.of(mcs).delivery(Decibels(effective_sinr(mcs, sinr).0 - self.corrections_db[mcs as usize]))
    }
}

/// The SINR of a flat channel that carries as much information as these do on average. A
/// constellation's information is taken as a soft minimum of the capacity and its own bits.
fn effective_sinr(mcs: Mcs, sinr: &[Decibels]) -> Decibels {
    let ceiling = (mcs.modulation_bits() as f64).powi(-4);
    let information = |sinr: &Decibels| (sinr.power().ln_1p() / std::f64::consts::LN_2).powi(-4);
    let mean =
        sinr.iter().map(|sinr| (information(sinr) + ceiling).powf(-0.25)).sum::<f64>() / sinr.len() as f64;
    Decibels::from_power((mean.powi(-4) - ceiling).max(1e-9).powf(-0.25).exp2() - 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(mcs: Mcs, sinr_db: f64, intact: bool) -> FrameReport {
        FrameReport { channels: ChannelMask::FULL, mcs, intact, sinr_db: vec![Decibels(sinr_db); CHANNELS] }
    }

    #[test]
    fn a_flat_channel_is_its_own_effective_sinr_and_a_hole_lowers_it() {
        let mut sinr = [Decibels(12.0); 8];
        assert!((effective_sinr(Mcs::Qam16_34, &sinr).0 - 12.0).abs() < 1e-6);
        sinr[0] = Decibels(-20.0);
        assert!((9.0..11.0).contains(&effective_sinr(Mcs::Qam16_34, &sinr).0));
    }

    #[test]
    fn losses_that_the_sinr_does_not_explain_step_the_scheme_down_and_time_steps_it_up() {
        let (mut adaptation, thresholds) = (Adaptation::default(), Thresholds::default());
        let mut send = |now: f64, works: fn(Mcs) -> bool| {
            let mcs = adaptation.choose(ChannelMask::FULL, None, 1500, &thresholds, now);
            adaptation.learn(&frame(mcs, 22.0, works(mcs)), &thresholds, now);
            mcs
        };
        send(0.0, |_| true);
        assert_eq!(send(0.01, |_| true), Mcs::Qam64_56);
        let lost = (2..400)
            .filter(|&n| send(f64::from(n) * 0.01, |mcs| mcs < Mcs::Qam64_56) == Mcs::Qam64_56)
            .count();
        assert!(lost < 40, "{lost}");
        assert_eq!((400..3000).map(|n| send(f64::from(n) * 0.01, |_| true)).last(), Some(Mcs::Qam64_56));
    }
}
