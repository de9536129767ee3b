//! When to draw. The larger the last picture was, the longer the wait for the next, unless a key asked for it.

use std::time::Duration;

use crate::base::time::{Moment, millis};

/// Least urgent first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RedrawCause {
    /// Only ages have changed.
    Clock,
    Bus,
    Key,
}

/// While nothing but ages change, the console takes almost none of the link.
const IDLE_BYTES_PER_SECOND: f64 = 60.0;
/// Leaves room on a 64 kbit/s link for the echo of keys.
const BUSY_BYTES_PER_SECOND: f64 = 5000.0;
/// Nobody reads more than ten pictures a second.
const SHORTEST_WAIT: Duration = millis(100);

pub struct RedrawLimit {
    wanted: Option<RedrawCause>,
    last_sent: Moment,
    last_size: usize,
    last_cause: Option<RedrawCause>,
}

impl Default for RedrawLimit {
    fn default() -> Self {
        Self { wanted: Some(RedrawCause::Key), last_sent: Moment::default(), last_size: 0, last_cause: None }
    }
}

impl RedrawLimit {
    pub fn want(&mut self, cause: RedrawCause) {
        self.wanted = self.wanted.max(Some(cause));
    }

    pub fn due(&self) -> Option<Moment> {
        let rate = match self.wanted? {
            RedrawCause::Key => return Some(self.last_sent),
            RedrawCause::Clock if self.last_cause == Some(RedrawCause::Clock) => IDLE_BYTES_PER_SECOND,
            RedrawCause::Bus | RedrawCause::Clock => BUSY_BYTES_PER_SECOND,
        };
        Some(self.last_sent + Duration::from_secs_f64(self.last_size as f64 / rate).max(SHORTEST_WAIT))
    }

    pub fn spend(&mut self, bytes: usize, now: Moment) {
        self.last_sent = now;
        self.last_size = bytes;
        self.last_cause = self.wanted.take();
    }
}
