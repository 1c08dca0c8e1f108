//! Runs an [`Agent`] on the wall clock, with a pooled thread for each report that awaits its answer.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, bounded, select_biased, unbounded};

use super::agent::{Agent, Answer, INTERVAL};
use crate::control::http::TIMEOUT;
use crate::control::{Port, Report};

/// The time between attempts while the allocator does not answer.
const RETRY: Duration = Duration::from_millis(100);
/// The time between reports is at least this many times what one spends in queues.
const QUEUEING_INTERVALS: u32 = 3;

/// An agent that reports from a thread of its own.
pub struct Reporting {
    stop: Sender<()>,
    thread: JoinHandle<()>,
}

impl Reporting {
    /// While the allocator does not answer, the link carries on as it is; `meanwhile` tells the user so.
    pub fn start(agent: impl Agent, port: Box<dyn Port>, meanwhile: &'static str) -> Self {
        let (stop, stopped) = bounded(1);
        let reporter = Reporter {
            agent,
            port: port.into(),
            meanwhile,
            under_way: 0,
            pace: Pace::default(),
            touch: Touch::Unknown,
        };
        Self { stop, thread: std::thread::spawn(move || reporter.run(&stopped)) }
    }

    /// Sends the last report, and waits for its answer.
    pub fn finish(self) {
        // Both fail only after a panic there, which has been reported already.
        let _ = self.stop.send(()).map(|()| self.thread.join());
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Touch {
    Unknown,
    AnsweredAt(Instant),
    Lost,
}

/// A report's sequence number, when it was sent, and what became of it.
type Outcome<A> = (u64, Instant, Result<Answer<A>>);

/// Spaces reports by the time that they spend in queues, so that they do not swamp a busy host. That is what
/// their round trips take beyond the shortest, so a network that is merely slow changes nothing.
#[derive(Default)]
struct Pace {
    shortest: Option<Duration>,
    queueing: Duration,
}

impl Pace {
    fn learn(&mut self, round_trip: Duration) {
        let shortest = *self.shortest.insert(self.shortest.unwrap_or(round_trip).min(round_trip));
        self.queueing = (7 * self.queueing + (round_trip - shortest).min(RETRY)) / 8;
    }

    fn interval(&self) -> Duration {
        (QUEUEING_INTERVALS * self.queueing).clamp(INTERVAL, RETRY)
    }
}

struct Reporter<A> {
    agent: A,
    port: Arc<dyn Port>,
    meanwhile: &'static str,
    under_way: usize,
    pace: Pace,
    touch: Touch,
}

impl<A: Agent> Reporter<A> {
    fn run(mut self, stopped: &Receiver<()>) {
        let (done, outcomes) = unbounded();
        let mut due = Instant::now();
        loop {
            let now = Instant::now();
            if now >= due {
                self.send(&done);
                let interval = if self.touch == Touch::Lost { RETRY } else { self.pace.interval() };
                // After a stall, reports that follow each other closely would only overtake each other.
                due = (due + interval).max(now + interval / 2);
            }
            select_biased! {
                recv(stopped) -> word => match word {
                    Ok(()) => break,
                    // Nobody has said that the link is off the air, so it keeps its channels.
                    Err(_) => return,
                },
                recv(outcomes) -> outcome => outcome.into_iter().for_each(|outcome| self.take(outcome)),
                default(due.saturating_duration_since(Instant::now())) => {}
            }
        }
        drop(done);
        outcomes.iter().for_each(|outcome| self.take(outcome));
        if let (Err(error), Touch::AnsweredAt(_)) = (self.agent.leave(&*self.port), self.touch) {
            log::warn!("could not take leave: {error:#}");
        }
    }

    /// Sends a report, unless too many await their answers.
    fn send(&mut self, done: &Sender<Outcome<A>>) {
        if self.under_way >= self.agent.most_exchanges() {
            return;
        }
        let (link, report, port, done) =
            (self.agent.link(), self.agent.report(), self.port.clone(), done.clone());
        let (sequence, sent_at) = (report.sequence(), Instant::now());
        self.under_way += 1;
        blocking::unblock(move || drop(done.send((sequence, sent_at, report.post(link, &*port))))).detach();
    }

    fn take(&mut self, (sequence, sent_at, answer): Outcome<A>) {
        self.under_way -= 1;
        match (answer, self.touch) {
            (Ok(answer), touch) => {
                if touch == Touch::Lost {
                    log::info!("in touch with the allocator");
                }
                self.touch = Touch::AnsweredAt(Instant::now());
                self.pace.learn(sent_at.elapsed());
                self.agent.follow(sequence, answer);
            }
            // One report may be lost, or overtaken and so refused, while the others are answered.
            (Err(_), Touch::AnsweredAt(at)) if at.elapsed() < TIMEOUT => {}
            (Err(_), Touch::Lost) => {}
            (Err(error), _) => {
                log::warn!("{error:#}; {}", self.meanwhile);
                self.touch = Touch::Lost;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_slow_down_for_a_queue_and_not_for_a_long_way() {
        let mut pace = Pace::default();
        let mut after = |milliseconds: u64| {
            (0..60).for_each(|_| pace.learn(Duration::from_millis(milliseconds)));
            (pace.interval().as_secs_f64() * 1e3).round()
        };
        assert_eq!([40, 42, 60, 390, 40].map(&mut after), [10.0, 10.0, 60.0, 100.0, 10.0]);
    }
}
