//! The retransmission timeout, as in RFC 6298. A round trip `r` is timed from the end of a frame.
//!
//! ```text
//! variation += (|smoothed - r| - variation) / 4
//! smoothed  += (r - smoothed) / 8
//! timeout    = smoothed + max(4 variation, LEAST_MARGIN_SECONDS)
//! ```

const FIRST_TIMEOUT_SECONDS: f64 = 0.3;
/// An acknowledgement may have to wait for a frame of the reverse link that was not there before.
const LEAST_MARGIN_SECONDS: f64 = 0.05;
/// Timeouts in a row double it up to this. The link is not shared, so more would only slow a lossy one down.
const LONGEST_BACKOFF_SECONDS: f64 = 0.5;

#[derive(Clone, Copy, Debug)]
pub struct RoundTrip {
    pub smoothed: Option<f64>,
    variation: f64,
    /// Zero until it is measured.
    pub least: f64,
    pub timeout: f64,
    backed_off_at: f64,
}

impl Default for RoundTrip {
    fn default() -> Self {
        Self {
            smoothed: None,
            variation: 0.0,
            least: 0.0,
            timeout: FIRST_TIMEOUT_SECONDS,
            backed_off_at: f64::MIN,
        }
    }
}

impl RoundTrip {
    pub fn measure(&mut self, seconds: f64) {
        let smoothed = match self.smoothed {
            Some(before) => {
                self.variation += ((before - seconds).abs() - self.variation) / 4.0;
                self.least = self.least.min(seconds);
                before + (seconds - before) / 8.0
            }
            None => {
                self.variation = seconds / 2.0;
                self.least = seconds;
                seconds
            }
        };
        self.smoothed = Some(smoothed);
        self.timeout = smoothed + LEAST_MARGIN_SECONDS.max(4.0 * self.variation);
    }

    /// Notes that a timer ran out. Those that do so together count once.
    pub fn back_off(&mut self, now: f64) {
        if now - self.backed_off_at >= self.timeout {
            self.backed_off_at = now;
            self.timeout = self.timeout.max(LONGEST_BACKOFF_SECONDS.min(2.0 * self.timeout));
        }
    }
}
