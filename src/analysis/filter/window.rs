//! `--from` and `--to`: lets through the events of one stretch of a source.

use std::ops::Range;

use super::time::{Extent, Period, local_text};
use crate::analysis::Event;
use crate::base::time::{MICROS_PER_DAY, Stamp};
use crate::capture::NoteKind;

#[derive(Clone, Copy, PartialEq, Eq)]
enum WindowSide {
    Before,
    Inside,
    After,
}

pub struct Window {
    period: Period,
    /// How far the source is known to go, if it was looked at beforehand.
    known_last: Option<Stamp>,
    /// From the source's first time on: the local times that the period covers, or why it cannot be told.
    placed: Option<Result<Range<i64>, String>>,
    heard: Option<Extent>,
    /// Of the latest time. An event without one goes with the event before it.
    side: WindowSide,
}

impl Window {
    pub fn new(period: Period, known_last: Option<Stamp>) -> Self {
        Self { period, known_last, placed: None, heard: None, side: WindowSide::Before }
    }

    /// Takes note that the source has come as far as `time`.
    pub fn reach(&mut self, time: Stamp) {
        let heard = self.heard.get_or_insert(Extent { first: time, last: None });
        if heard.last.is_none_or(|last| time.wall > last.wall) {
            heard.last = Some(time);
        }
        let place = || self.period.within(Extent { first: time, last: self.known_last });
        self.side = match (self.placed.get_or_insert_with(place), time.local_micros()) {
            (Ok(range), now) if range.contains(&now) => WindowSide::Inside,
            (Ok(range), now) if now >= range.end => WindowSide::After,
            _ => WindowSide::Before,
        };
    }

    pub fn admits_time(&mut self, time: Option<Stamp>) -> bool {
        if self.period.is_open() {
            return true;
        }
        if let Some(time) = time {
            self.reach(time);
        }
        self.side == WindowSide::Inside
    }

    pub fn admits(&mut self, event: &Event) -> bool {
        if self.admits_time(event.time()) {
            return true;
        }
        match (self.side, event) {
            // Other notes, such as the settings and the devices, still hold inside.
            (WindowSide::Before, Event::Note(note)) => {
                !matches!(note.kind, NoteKind::Lost(_) | NoteKind::Restored | NoteKind::Errors(_) | NoteKind::GaveUp)
            }
            _ => false,
        }
    }

    /// At the end of the source: what the user should know about how the times were taken, or why they chose nothing.
    pub fn conclude(&self) -> Result<Option<String>, String> {
        if self.period.is_open() {
            return Ok(None);
        }
        let (Some(placed), Some(heard @ Extent { first, last: Some(last) })) = (&self.placed, self.heard) else {
            return Err("it has no times, so --from and --to cannot choose from it; leave them out".to_owned());
        };
        let range = placed.clone()?;
        let text = |micros| local_text(micros, first.calendar);
        let asked = match (&self.period.from, &self.period.until) {
            (Some(_), Some(_)) => format!("from {} to {}", text(range.start), text(range.end)),
            (Some(_), None) => format!("from {} on", text(range.start)),
            (None, _) => format!("up to {}", text(range.end)),
        };
        let (first, last) = (first.local_micros(), last.local_micros());
        if range.end <= first || range.start > last {
            return Err(format!("it runs from {heard}, and so has nothing {asked}; change --from or --to"));
        }
        let lacks_date = ![&self.period.from, &self.period.until].into_iter().flatten().any(|time| time.has_date());
        let edge = if self.period.from.is_some() { range.start } else { range.end };
        if lacks_date && edge + MICROS_PER_DAY <= last {
            return Ok(Some(format!(
                "taken {asked}, but it runs from {heard}; add a date to the time for a later day"
            )));
        }
        Ok(None)
    }
}
