//! When to draw. Each picture's bytes are paid for by a wait, at a rate that depends on what asked for the next.

use std::time::Duration;

use crate::base::time::{Moment, millis};

/// Least urgent first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// Only ages have changed.
    Clock,
    Bus,
    Key,
}

const IDLE_BYTES_PER_SECOND: f64 = 60.0;
const BUSY_BYTES_PER_SECOND: f64 = 5000.0;
const FASTEST: Duration = millis(100);

pub struct Pace {
    wanted: Option<Cause>,
    /// The last picture: when, and how many bytes, and whether only the clock asked for it.
    last: (Moment, usize, bool),
}

impl Default for Pace {
    fn default() -> Self {
        Self { wanted: Some(Cause::Key), last: Default::default() }
    }
}

impl Pace {
    pub fn want(&mut self, cause: Cause) {
        self.wanted = self.wanted.max(Some(cause));
    }

    pub fn due(&self) -> Option<Moment> {
        let (at, bytes, was_idle) = self.last;
        let after = |rate: f64| at + Duration::from_secs_f64(bytes as f64 / rate).max(FASTEST);
        Some(match self.wanted? {
            Cause::Key => at,
            Cause::Clock if was_idle => after(IDLE_BYTES_PER_SECOND),
            Cause::Bus | Cause::Clock => after(BUSY_BYTES_PER_SECOND),
        })
    }

    pub fn spend(&mut self, bytes: usize, now: Moment) {
        self.last = (now, bytes, self.wanted.take() == Some(Cause::Clock));
    }
}
