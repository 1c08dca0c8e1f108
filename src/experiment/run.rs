//! An [`Emulation`] taken through its experiment's phases, a step at a time, and into its record.

use anyhow::{Result, ensure};

use super::antenna::radio_rate_hz;
use super::emulation::{Emulation, STEP_SECONDS};
use super::file::Experiment;
use super::record::Sampling;
use super::recorder::Recorder;
use crate::control::Coordinator;
use crate::control::state::{Pins, RuleChange, State};
use crate::io::error::usage;
use crate::study::{Converters, DEFAULT_CONVERTERS};

pub struct Run {
    experiment: Experiment,
    pub emulation: Emulation,
    recorder: Option<Recorder>,
    /// How many phases have begun, and when the last of them ends.
    phases: usize,
    end_seconds: f64,
}

impl Run {
    pub fn new(
        experiment: &Experiment,
        emulation: Emulation,
        mut recorder: Option<Recorder>,
    ) -> Result<Self> {
        if let Some(recorder) = &mut recorder {
            recorder.has_scripted_spans = experiment.has_scripted_spans();
            let converters = Converters::parse(DEFAULT_CONVERTERS)?;
            for plan in &experiment.links {
                let sample_rate_hz = radio_rate_hz(&experiment.waveform(plan.name)?);
                let converter_watts = converters.link_watts(sample_rate_hz);
                recorder.sampling.insert(plan.name, Sampling { sample_rate_hz, converter_watts });
            }
        }
        Ok(Self { experiment: experiment.clone(), emulation, recorder, phases: 0, end_seconds: 0.0 })
    }

    /// With the built-in thresholds and no recordings.
    pub fn start(
        experiment: &Experiment,
        recorder: impl FnOnce() -> Result<Option<Recorder>>,
    ) -> Result<Self> {
        let (air, hub) = (Emulation::air(experiment)?, Emulation::hub(experiment, Default::default()));
        Self::new(experiment, Emulation::start(experiment, air, hub, None)?, recorder()?)
    }

    fn is_phase_over(&self) -> bool {
        self.emulation.seconds() + STEP_SECONDS / 2.0 > self.end_seconds
    }

    pub fn is_over(&self) -> bool {
        self.is_phase_over() && self.phases == self.experiment.phases.len()
    }

    /// Moves on by [`STEP_SECONDS`], unless it is over.
    pub fn step(&mut self) -> Result<()> {
        while self.is_phase_over() {
            let Some(phase) = self.experiment.phases.get(self.phases) else { return Ok(()) };
            let (rules, hub) = (self.experiment.rules_in(phase), &self.emulation.hub);
            // Where no phase has a span, an operator's stands.
            let span = self.experiment.has_scripted_spans().then_some(rules.span);
            let change = RuleChange { span, reallocate: Some(rules.reallocate), ..RuleChange::default() };
            hub.with(|coordinator, _| coordinator.change_rules(change))?;
            let state = hub.state();
            self.recorder.iter_mut().try_for_each(|recorder| recorder.begin_phase(&phase.name, &state))?;
            self.phases += 1;
            self.end_seconds += phase.seconds;
        }
        self.emulation.step()?;
        let Some(recorder) = &mut self.recorder else {
            self.emulation.hub.with(Coordinator::tick);
            return Ok(());
        };
        recorder.observe(&self.emulation.hub.state())
    }

    /// What the nodes have reported. Looking does not change the run.
    pub fn state(&self) -> State {
        let mut state = self.emulation.hub.with(|coordinator, now| coordinator.state(now));
        state.links.retain(|link, _| self.experiment.links.iter().any(|plan| plan.name == *link));
        state
    }

    /// Has the allocator hand the channels over to these masks.
    pub fn pin(&mut self, pins: &Pins) -> Result<()> {
        for (&link, pin) in pins {
            let is_there = self.experiment.links.iter().any(|plan| plan.name == link);
            ensure!(is_there, usage(format!("the experiment has no link {link}")));
            // The allocator learns of a window only once the link has joined.
            let outside = pin.unwrap_or_default() - self.experiment.waveform(link)?.window();
            ensure!(outside.is_empty(), usage(format!("channels {outside} are outside {link}'s window")));
        }
        self.emulation.hub.with(|coordinator, _| coordinator.pin_all(pins)).map_err(usage)
    }

    /// Ends the run wherever it is, and gives back its recorder, if it has one.
    pub fn finish(mut self) -> Result<Option<Recorder>> {
        let (is_complete, hub) = (self.is_over(), self.emulation.hub.clone());
        let clipped_shares = self.emulation.finish()?;
        if let Some(recorder) = &mut self.recorder {
            recorder.summary.clipped_share.extend(clipped_shares);
            recorder.finish(&hub.state(), is_complete)?;
        }
        Ok(self.recorder)
    }
}
