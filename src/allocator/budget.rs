//! How long the solver may search, and the meter that holds it to that.

use std::time::{Duration, Instant};

/// When the solver must stop and return the best allocation that it has.
///
/// The search itself never looks at the clock, so its answer is the same on every machine and in
/// every run unless a [`Budget::time`] cuts it short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    steps: u64,
    time: Option<Duration>,
}

impl Budget {
    /// Enough to prove the optimum for two links on 28 channels; never more than a few frames.
    pub const REAL_TIME: Self = Self::work(20_000_000);

    /// A number of elementary steps, each of a few nanoseconds.
    pub const fn work(steps: u64) -> Self {
        Self { steps, time: None }
    }

    /// A limit by the wall clock.
    pub const fn time(limit: Duration) -> Self {
        Self { steps: u64::MAX, time: Some(limit) }
    }
}

impl Default for Budget {
    /// Two billion steps: about ten seconds, with the same answer everywhere.
    fn default() -> Self {
        Self::work(2_000_000_000)
    }
}

/// A search ran out of steps, time or room before it had an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Exhausted;

/// Counts steps against a [`Budget`].
pub(super) struct Meter {
    spent: u64,
    limit: u64,
    deadline: Option<Instant>,
    next_clock_reading: u64,
    late: bool,
}

impl Meter {
    const STEPS_PER_CLOCK_READING: u64 = 50_000;

    pub fn start(budget: Budget) -> Self {
        let deadline = budget.time.and_then(|limit| Instant::now().checked_add(limit));
        Self { spent: 0, limit: budget.steps, deadline, next_clock_reading: 0, late: false }
    }

    /// Records `steps`, and fails once the budget is gone.
    pub fn spend(&mut self, steps: usize) -> Result<(), Exhausted> {
        self.spent += steps as u64;
        if self.spent >= self.next_clock_reading {
            self.next_clock_reading = self.spent + Self::STEPS_PER_CLOCK_READING;
            self.late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        }
        if self.late || self.spent >= self.limit { Err(Exhausted) } else { Ok(()) }
    }

    /// Runs `task` on at most `steps` of what is left.
    pub fn ration<T>(&mut self, steps: u64, task: impl FnOnce(&mut Self) -> T) -> T {
        let limit = self.limit;
        self.limit = limit.min(self.spent.saturating_add(steps));
        let result = task(self);
        self.limit = limit;
        result
    }
}
