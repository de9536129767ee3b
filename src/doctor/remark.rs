//! Something that was seen and is no fault that the doctor can name.

use std::sync::Arc;

use super::episode::clock_seconds;
use crate::analysis::Record;
use crate::base::time::Stamp;
use crate::protocol::Station;

/// Remarks of different stretches are one remark if they have the same topic and device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Text,
    OtherProtocol,
    OwnChecksum,
    Unreadable,
    UnknownBursts,
    SameDamage,
    SameStrays,
    UniformDamage,
    WrongReplies,
    OnlyReplies,
    LeftoverDamage,
}

#[derive(Clone)]
pub struct Remark {
    pub topic: Topic,
    pub station: Option<Station>,
    /// How many records or bursts show it.
    pub count: usize,
    first_seen: Option<Stamp>,
    /// The report's summary, where there is no finding.
    pub headline: String,
    /// Writes what was seen, given the count of the whole capture.
    seen: Arc<dyn Fn(usize) -> String + Send + Sync>,
    /// A remark with a next test leaves the verdict unclear.
    pub next_test: Option<String>,
}

impl Remark {
    /// `first` is the first of the `count` records that show it.
    pub fn new(
        topic: Topic,
        station: Option<Station>,
        first: &Record,
        count: usize,
        headline: impl Into<String>,
    ) -> Self {
        let (first_seen, seen) = (first.frame.time, Arc::new(|_| String::new()));
        Self { topic, station, count, first_seen, headline: headline.into(), seen, next_test: None }
    }

    pub fn seen(self, write: impl Fn(usize) -> String + Send + Sync + 'static) -> Self {
        Self { seen: Arc::new(write), ..self }
    }

    pub fn next_test(self, test: impl Into<String>) -> Self {
        Self { next_test: Some(test.into()), ..self }
    }

    /// What was seen, without saying when.
    pub fn sentence(&self) -> String {
        (self.seen)(self.count)
    }

    pub fn note(&self) -> String {
        match self.first_seen.filter(|_| self.next_test.is_some()) {
            Some(time) => format!("{} First seen at {}.", self.sentence(), clock_seconds(time)),
            None => self.sentence(),
        }
    }
}
