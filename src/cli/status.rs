//! The live status line on stderr.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// The time between lines where stderr is not a terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

/// One line that a terminal shows in place; a log gets a new one every second.
pub struct StatusLine {
    bar: ProgressBar,
    logged_at: Instant,
}

impl StatusLine {
    pub fn new() -> Self {
        let style =
            ProgressStyle::with_template("{wide_msg}").unwrap_or_else(|_| ProgressStyle::default_spinner());
        Self { bar: ProgressBar::new_spinner().with_style(style), logged_at: Instant::now() }
    }

    pub fn show(&mut self, text: &str) {
        if !self.bar.is_hidden() {
            self.bar.set_message(text.to_owned());
        } else if self.logged_at.elapsed() >= LOG_INTERVAL {
            self.logged_at = Instant::now();
            log::info!("{text}");
        }
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// A bar for that `count` of `things`, which only a terminal shows.
pub fn progress_bar(count: usize, things: &str) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {pos}/{len}, {eta} left");
    ProgressBar::new(count as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_prefix(things.to_owned())
}
