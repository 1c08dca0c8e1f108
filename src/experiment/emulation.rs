//! An experiment on the emulated air, with the control loop closed.
//!
//! Air, flowgraphs and allocator move in lockstep on air time, so a seed gives the same run on any
//! machine under any load. The allocator hears only the nodes' reports, never the air's truth: until a
//! link is measured it assumes the same SNR, whatever the scene says.

use std::path::Path;

use anyhow::Result;

use super::air_node::{AirNode, Airs};
use super::file::Experiment;
use super::model::check_band;
use crate::control::thresholds::Thresholds;
use crate::control::{Coordinator, Hub};
use crate::emulator::air::{Air, Scene};
use crate::flowgraph::agent::INTERVAL;
use crate::spectrum::Link;

/// The air time of one [`Emulation::step`].
pub const STEP_SECONDS: f64 = TICKS as f64 * INTERVAL.as_secs_f64();
/// How many times in a step each node reports.
const TICKS: u64 = 2;

pub struct Emulation {
    /// On the experiment's own carrier.
    pub air: Air,
    /// On each other carrier that a link has, with the same radios and no interferer.
    other_airs: Vec<Air>,
    pub hub: Hub,
    /// One for each radio that is the end of a link.
    nodes: Vec<AirNode>,
    ticks: u64,
    /// Whether the transmitters work a tick ahead of the air and the receivers a tick behind. That keeps two cores
    /// busy, and delays what passes between the nodes and the allocator by a tick.
    is_pipelined: bool,
}

fn air_of(experiment: &Experiment, scene: &Scene, carrier_hz: f64) -> Result<Air> {
    let waveform = experiment.waveform(Link::L1)?;
    Air::new(scene, waveform.sample_rate_hz(), carrier_hz, waveform.bandwidth_hz(), experiment.seed)
}

impl Emulation {
    /// The air of `experiment`. Making it reads every recording that the interferers replay.
    pub fn air(experiment: &Experiment) -> Result<Air> {
        check_band(experiment)?;
        air_of(experiment, &experiment.air, experiment.carrier_hz())
    }

    /// The allocator of `experiment`, on air time.
    pub fn hub(experiment: &Experiment, thresholds: Thresholds) -> Hub {
        Hub::on_air_time(Coordinator::new(experiment.allocator, thresholds))
    }

    /// Starts the nodes. What they hear is recorded in the folder `recordings`, if there is one.
    pub fn start(experiment: &Experiment, mut air: Air, hub: Hub, recordings: Option<&Path>) -> Result<Self> {
        let (mut other_airs, mut radios) = (Vec::<Air>::new(), Vec::new());
        let calm = Scene { interferers: Vec::new(), ..experiment.air.clone() };
        for plan in &experiment.links {
            let carrier_hz = experiment.carrier_hz_of(plan);
            if other_airs.iter().chain([&air]).all(|air| air.band().carrier_hz != carrier_hz) {
                other_airs.push(air_of(experiment, &calm, carrier_hz)?);
            }
            for radio in plan.radios() {
                if !radios.contains(&radio) {
                    radios.push(radio);
                }
            }
        }
        let mut airs = Airs { own: &mut air, others: &mut other_airs };
        let start = |radio: &String| AirNode::start(radio, experiment, &mut airs, recordings);
        let nodes = radios.iter().map(start).collect::<Result<_>>()?;
        // The two directions of a reliable node share their state, so they must take turns.
        let is_pipelined = experiment.has_own_policy
            && experiment.links.iter().all(|plan| experiment.acknowledging(plan).is_none());
        Ok(Self { air, other_airs, hub, nodes, ticks: 0, is_pipelined })
    }

    /// The air time so far.
    pub fn seconds(&self) -> f64 {
        self.ticks as f64 * STEP_SECONDS / TICKS as f64
    }

    /// Packets that `link`'s transmitter has begun to send.
    pub fn packets_sent(&self, link: Link) -> u64 {
        self.nodes.iter().map(|node| node.packets_sent(link)).sum()
    }

    /// Moves on by [`STEP_SECONDS`], at the end of which the receivers report.
    pub fn step(&mut self) -> Result<()> {
        (0..TICKS).try_for_each(|_| self.tick())
    }

    /// The samples of the next tick.
    fn next_count(&self) -> usize {
        let at =
            |ticks: u64| (ticks as f64 * INTERVAL.as_secs_f64() * self.air.band().sample_rate_hz).round();
        (at(self.ticks + 1) - at(self.ticks)) as usize
    }

    fn tick(&mut self) -> Result<()> {
        let (count, is_prepared) = (self.next_count(), self.is_pipelined && self.ticks > 0);
        self.ticks += 1;
        let (later, next_count, hub) = (self.seconds(), self.next_count(), &self.hub);
        let mut airs = Airs { own: &mut self.air, others: &mut self.other_airs };
        if !is_prepared {
            self.nodes.iter_mut().try_for_each(|node| node.prepare(hub, &mut airs, count))?;
        }
        self.nodes.iter_mut().try_for_each(|node| node.transmit(hub, &mut airs, count))?;
        airs.advance(count);
        hub.set_air_time(later);
        let now = airs.own.seconds();
        if self.is_pipelined {
            self.nodes.iter_mut().try_for_each(|node| node.prepare(hub, &mut airs, next_count))?;
            self.nodes.iter_mut().try_for_each(|node| {
                node.listen(&mut airs);
                node.report(hub, now)?;
                node.pass_on()
            })
        } else {
            for node in &mut self.nodes {
                node.listen(&mut airs);
                node.pass_on()?;
            }
            self.nodes.iter_mut().try_for_each(|node| node.report(hub, now))
        }
    }

    /// Ends the nodes' samples. Gives the share of each link's that clip.
    pub fn finish(self) -> Result<Vec<(Link, f64)>> {
        let shares = self.nodes.into_iter().map(|node| node.finish(&self.hub));
        Ok(shares.collect::<Result<Vec<_>>>()?.concat())
    }
}
