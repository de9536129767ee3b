//! How far a long job has got: a line that is redrawn on a terminal, and otherwise a message now and then.

use std::cell::Cell;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::terminal::{print, say};

pub struct JobProgress {
    bar: ProgressBar,
    /// How often to write a message where there is no terminal to redraw.
    period: Duration,
    last_said: Cell<Option<Instant>>,
}

impl JobProgress {
    fn new(template: &str, period: Duration) -> Self {
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        Self { bar: ProgressBar::new(0).with_style(style.progress_chars("#>-")), period, last_said: None.into() }
    }

    /// For a job with a known end.
    pub fn bar() -> Self {
        Self::new("{bar:16} {wide_msg}", Duration::from_secs(10))
    }

    /// For a running count.
    pub fn count() -> Self {
        Self::new("{wide_msg}", Duration::from_secs(1))
    }

    /// For a job too short to show any.
    pub fn none() -> Self {
        Self { bar: ProgressBar::hidden(), period: Duration::MAX, last_said: None.into() }
    }

    pub fn set_extent(&self, (done, all): (usize, usize)) {
        self.bar.update(|state| {
            state.set_len(all as u64);
            state.set_pos(done as u64);
        });
    }

    pub fn show(&self, text: impl FnOnce() -> String) {
        if !self.bar.is_hidden() {
            self.bar.set_message(text());
        } else if self.last_said.get().is_none_or(|at| at.elapsed() >= self.period) {
            self.last_said.set(Some(Instant::now()));
            say(text());
        }
    }

    /// Adds a result to `out`, or prints it at once where it could land in the middle of the redrawn line.
    pub fn print(&self, text: Vec<u8>, out: &mut Vec<u8>) {
        if io::stdout().is_terminal() && !self.bar.is_hidden() {
            let _ = self.bar.suspend(|| print(text));
        } else {
            out.extend(text);
        }
    }

    pub fn say(&self, message: &str) {
        self.bar.suspend(|| say(message));
    }
}

impl Drop for JobProgress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
