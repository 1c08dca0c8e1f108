//! Controlled delay (CoDel, RFC 8289): when to drop from the head of one queue.
//!
//! Once every packet for a whole interval has waited longer than the target, one is dropped. The `n`th after it
//! follows `interval / sqrt(n)` later, until a packet has waited less than the target.

/// The RFC's target and interval, which suit links on which a packet takes less than a few milliseconds.
const LEAST_TARGET_SECONDS: f64 = 0.005;
const LEAST_INTERVAL_SECONDS: f64 = 0.1;
/// On a slower link the target is this many full frames, and the interval, which stands for a round trip, that many.
const TARGET_FRAMES: f64 = 2.0;
const INTERVAL_FRAMES: f64 = 6.0;
/// Dropping that starts again within this many intervals goes on at the pace that it had reached.
const MEMORY_INTERVALS: f64 = 16.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Codel {
    above_since: Option<f64>,
    is_dropping: bool,
    drop_at: f64,
    count: u32,
    /// The count with which the last spell of dropping began.
    first_count: u32,
}

impl Codel {
    /// Whether to drop a packet that has `waited` so long, on a link whose full frames take `frame_seconds`.
    pub fn drops(&mut self, waited: f64, frame_seconds: f64, now: f64) -> bool {
        if waited < LEAST_TARGET_SECONDS.max(TARGET_FRAMES * frame_seconds) {
            self.above_since = None;
            self.is_dropping = false;
            return false;
        }
        let interval = LEAST_INTERVAL_SECONDS.max(INTERVAL_FRAMES * frame_seconds);
        if now < *self.above_since.get_or_insert(now) + interval || (self.is_dropping && now < self.drop_at) {
            return false;
        }
        if std::mem::replace(&mut self.is_dropping, true) {
            self.count = self.count.saturating_add(1);
        } else {
            let is_recent = now - self.drop_at < MEMORY_INTERVALS * interval;
            self.count = if is_recent { (self.count - self.first_count).max(1) } else { 1 };
            self.first_count = self.count;
            self.drop_at = now;
        }
        self.drop_at += interval / f64::from(self.count).sqrt();
        true
    }
}
