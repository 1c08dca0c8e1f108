//! The control network of an emulated run, which may delay and lose messages.
//!
//! As over HTTP, a node has several exchanges under way, as many as its agent allows. One whose report or answer
//! is lost keeps its place among them until the HTTP client would give up.

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::Deserialize;

use crate::control::http::TIMEOUT;
use crate::control::{Port, Report};
use crate::emulator::air::derive_seed;
use crate::flowgraph::agent::{Agent, Answer};
use crate::io::config_error::{Checked, within};

/// A longer delay would outlast the HTTP client's patience.
const LONGEST_DELAY_SECONDS: f64 = 0.2;
/// The air rounds times to whole samples, so a message may be due this much after the tick that it is meant for.
const ROUNDING_SECONDS: f64 = 1e-4;

/// The `[network]` table of an experiment file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Network {
    /// How long each report, and each answer, is on its way.
    pub delay_seconds: f64,
    /// The share of reports, and of answers, that never arrive.
    pub loss: f64,
}

impl Network {
    pub(super) fn check(&self) -> Checked {
        within("delay_seconds", self.delay_seconds, 0.0..=LONGEST_DELAY_SECONDS)?;
        within("loss", self.loss, 0.0..=1.0)
    }
}

/// What an exchange is waiting for.
enum Stage<A: Agent> {
    Report(A::Report),
    /// With the sequence number of its report.
    Answer(u64, Answer<A>),
    Timeout,
}

struct Exchange<A: Agent> {
    /// When the message under way was sent. After a loss, when the report was.
    sent_at: f64,
    stage: Stage<A>,
}

/// An agent, and its way to the allocator.
pub struct Connection<A: Agent> {
    pub agent: A,
    network: Network,
    rng: Xoshiro256PlusPlus,
    /// The oldest first.
    exchanges: Vec<Exchange<A>>,
}

impl<A: Agent> Connection<A> {
    /// `end` tells the link's two connections apart.
    pub fn new(agent: A, end: &str, network: Network, seed: u64) -> Self {
        let rng =
            Xoshiro256PlusPlus::seed_from_u64(derive_seed(seed, &format!("network {} {end}", agent.link())));
        Self { agent, network, rng, exchanges: Vec::new() }
    }

    /// Takes the agent's turn at the time `now`: it follows the answers that have come, and then sends a `report`
    /// if it may.
    pub fn exchange(
        &mut self,
        allocator: &dyn Port,
        now: f64,
        report: impl FnOnce(&mut A) -> A::Report,
    ) -> Result<()> {
        self.deliver(allocator, now)?;
        if self.exchanges.len() < self.agent.most_exchanges() {
            let report = Stage::Report(report(&mut self.agent));
            let stage = self.unless_lost(report);
            self.exchanges.push(Exchange { sent_at: now, stage });
        }
        self.deliver(allocator, now)
    }

    fn unless_lost(&mut self, message: Stage<A>) -> Stage<A> {
        if self.rng.random_bool(self.network.loss) { Stage::Timeout } else { message }
    }

    /// Hands over every message that has arrived by `now`.
    fn deliver(&mut self, allocator: &dyn Port, now: f64) -> Result<()> {
        for Exchange { mut sent_at, mut stage } in std::mem::take(&mut self.exchanges) {
            let has_passed = |seconds: f64, since: f64| now + ROUNDING_SECONDS >= since + seconds;
            if let Stage::Report(report) = &stage
                && has_passed(self.network.delay_seconds, sent_at)
            {
                let answer = report.post(self.agent.link(), allocator)?;
                stage = self.unless_lost(Stage::Answer(report.sequence(), answer));
                if !matches!(stage, Stage::Timeout) {
                    sent_at = now;
                }
            }
            match stage {
                Stage::Answer(sequence, answer) if has_passed(self.network.delay_seconds, sent_at) => {
                    self.agent.follow(sequence, answer)
                }
                Stage::Timeout if has_passed(TIMEOUT.as_secs_f64(), sent_at) => {}
                stage => self.exchanges.push(Exchange { sent_at, stage }),
            }
        }
        Ok(())
    }
}
