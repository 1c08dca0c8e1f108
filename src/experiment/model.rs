//! The paper's model of an experiment: the masks that the allocator would choose from the scene's mean levels,
//! and what they would carry. It is for checking a file and for reports. No run is steered by it.
//!
//! ```text
//! SINR(link, channel) = line-of-sight SNR / (1 + the interferers' power over the noise there)
//! goodput             = air rate(mask, MCS) * delivery(MCS, SINR on the mask)
//! ```
//!
//! It has no fading, no leakage, no quiet periods, and no time for a handover.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::file::{Experiment, LinkPlan, Phase};
use crate::control::information::effective_sinr;
use crate::control::messages::Masks;
use crate::control::policy::{Claim, Rules, allocate, beside_sync_bands, union};
use crate::control::thresholds::Thresholds;
use crate::dsp::statistics::greatest;
use crate::emulator::air::Interferer;
use crate::phy::{Mcs, SyncMode};
use crate::spectrum::{CHANNELS, Channel, ChannelMask, Decibels, Link};

/// What the model says of one phase.
pub struct Prediction<'a> {
    pub phase: &'a Phase,
    /// Those that are on in the middle of it.
    pub interferers: Vec<&'a Interferer>,
    pub goodput_bps: BTreeMap<Link, f64>,
}

/// One prediction for each phase, with the built-in thresholds.
pub fn predict(experiment: &Experiment) -> Result<Vec<Prediction<'_>>> {
    let (thresholds, mut start, mut masks) = (Thresholds::default(), 0.0, Masks::new());
    let mut predictions = Vec::new();
    for phase in &experiment.phases {
        let (middle, rules) = (start + phase.seconds / 2.0, experiment.rules_in(phase));
        start += phase.seconds;
        let interferers: Vec<_> = experiment.air.interferers.iter().filter(|one| one.is_on(middle)).collect();
        let links = present(experiment, middle);
        if rules.reallocate || !links.iter().all(|plan| masks.contains_key(&plan.name)) {
            masks = masks_of(experiment, &links, &interferers, &rules)?;
        }
        let goodput = |plan: &&LinkPlan| {
            let (waveform, mask) = (experiment.waveform(plan.name)?, masks[&plan.name]);
            let all = sinr(experiment, plan, &interferers);
            let used: Vec<Decibels> = mask.iter().map(|channel| all[channel.index()]).collect();
            let carried = |&mcs: &Mcs| {
                waveform.air_rate_bps(mask, mcs, plan.packet_bytes())
                    * thresholds.of(mcs).delivery(effective_sinr(mcs, &used))
            };
            Ok((plan.name, greatest(plan.mcs.among(waveform.sync()).iter().map(carried)).max(0.0)))
        };
        let goodput_bps = links.iter().map(goodput).collect::<Result<_>>()?;
        predictions.push(Prediction { phase, interferers, goodput_bps });
    }
    Ok(predictions)
}

/// Refuses windows that a radio could not have at once, and more in-band links than the band can serve.
pub fn check_band(experiment: &Experiment) -> Result<()> {
    for (index, plan) in experiment.links.iter().enumerate() {
        let waveform = experiment.waveform(plan.name)?;
        for other in &experiment.links[..index] {
            let shares_radio = plan.radios().iter().zip(other.radios()).any(|(own, others)| *own == others);
            ensure!(
                !shares_radio || experiment.waveform(other.name)?.window() == waveform.window(),
                "{} and {} share a radio, so they need the same window",
                other.name,
                plan.name
            );
        }
        if waveform.sync() == SyncMode::InBand {
            let links = present(experiment, plan.start_seconds);
            let masks = masks_of(experiment, &links, &[], &experiment.allocator)?;
            if let Some((link, _)) = masks.iter().find(|(_, mask)| mask.is_empty()) {
                anyhow::bail!(
                    "the band cannot serve {} links with these windows, pins and guardbands: {link} would get no channel",
                    links.len()
                );
            }
        }
    }
    Ok(())
}

fn present(experiment: &Experiment, seconds: f64) -> Vec<&LinkPlan> {
    let is_present =
        |plan: &&LinkPlan| (plan.start_seconds..plan.end_seconds.unwrap_or(f64::INFINITY)).contains(&seconds);
    experiment.links.iter().filter(is_present).collect()
}

fn sinr(experiment: &Experiment, plan: &LinkPlan, interferers: &[&Interferer]) -> [Decibels; CHANNELS] {
    let ([_, receiver], mut sinr) = (plan.radios(), [experiment.line_of_sight_snr(plan.name); CHANNELS]);
    for channel in Channel::all() {
        let on_it = interferers.iter().filter(|interferer| interferer.mask().contains(channel));
        let inr: f64 = on_it.map(|interferer| interferer.level_at(&receiver).power()).sum();
        sinr[channel.index()].0 -= Decibels::from_power(1.0 + inr).0;
    }
    sinr
}

fn masks_of(
    experiment: &Experiment,
    links: &[&LinkPlan],
    interferers: &[&Interferer],
    rules: &Rules,
) -> Result<Masks> {
    let mut masks: Masks = links.iter().filter_map(|plan| Some((plan.name, plan.channels?))).collect();
    let (thresholds, pinned) = (Thresholds::default(), rules.guarded(union(masks.values().copied())));
    let waveforms = links.iter().map(|plan| experiment.waveform(plan.name)).collect::<Result<Vec<_>>>()?;
    let at_edges =
        waveforms.iter().filter(|waveform| waveform.sync() == SyncMode::Edge).map(|waveform| waveform.link());
    let movable = links.iter().zip(&waveforms).filter(|(plan, _)| plan.channels.is_none());
    let claims: Vec<Claim> = movable
        .map(|(plan, waveform)| {
            let open: ChannelMask =
                waveform.window() - pinned - beside_sync_bands(plan.name, at_edges.clone());
            let schemes = plan.mcs.among(waveform.sync());
            Claim::flat(plan.name, open).rated(
                &sinr(experiment, plan, interferers),
                schemes,
                rules,
                &thresholds,
            )
        })
        .collect();
    masks.extend(claims.iter().map(|claim| claim.link).zip(allocate(&claims, rules)?));
    Ok(masks)
}
