//! Everything that has been heard from one source.

use std::time::{Duration, Instant};

use super::scrollback::Scrollback;
use crate::analysis::Event;
use crate::analysis::doctor::{Diagnosis, Doctor};
use crate::analysis::sensors::Sensors;
use crate::analysis::statistics::Statistics;
use crate::base::time::{Moment, millis};
use crate::device::Registry;
use crate::link::Line;
use crate::protocol::Origin;

pub struct Model {
    pub scrollback: Scrollback,
    pub sensors: Sensors,
    pub statistics: Statistics,
    pub diagnosis: Diagnosis,
    doctor: Doctor,
    is_live: bool,
    next_diagnosis: Moment,
    has_news: bool,
    /// What ages are measured against: the clock on a port, the last frame in a file.
    pub now: Option<Moment>,
}

impl Model {
    pub fn new(line: Line, registry: &Registry, is_live: bool) -> Self {
        let mut doctor = Doctor::new(line, is_live);
        Self {
            scrollback: Scrollback::new(line),
            sensors: Sensors::new(registry),
            statistics: Statistics::new(line, is_live),
            diagnosis: doctor.overall(),
            doctor,
            is_live,
            next_diagnosis: Moment::default(),
            has_news: false,
            now: None,
        }
    }

    /// While `is_scanning`, our requests to empty addresses are not devices in trouble.
    pub fn observe(&mut self, event: Event, registry: &Registry, is_scanning: bool) {
        let is_probe = is_scanning
            && event
                .record()
                .map_or(matches!(event, Event::Unanswered(_)), |record| record.frame.origin == Origin::Sent);
        if is_probe {
            self.statistics.totals.frames += u64::from(event.record().is_some());
        } else {
            self.sensors.observe(&event, registry);
            self.statistics.observe(&event);
            self.doctor.observe(&event);
        }
        self.now = if self.is_live { self.now } else { self.statistics.last };
        self.has_news = true;
        self.scrollback.push(event);
    }

    pub fn observe_all(&mut self, events: impl IntoIterator<Item = Event>, registry: &Registry) {
        events.into_iter().for_each(|event| self.observe(event, registry, false));
    }

    /// Judges everything observed, as `tap485 doctor` would.
    pub fn conclude(&mut self) {
        self.diagnosis = self.doctor.overall();
    }

    /// Brings ages and the diagnosis up to `now`. True if the headline has changed.
    pub fn refresh(&mut self, now: Moment) -> bool {
        const SHARE_OF_TIME: u32 = 100;
        self.now = if self.is_live { Some(now) } else { self.now };
        if now < self.next_diagnosis || !(self.has_news || self.is_live) {
            return false;
        }
        let (began, before) = (Instant::now(), self.diagnosis.headline());
        self.diagnosis = if self.is_live { self.doctor.current(now) } else { self.doctor.overall() };
        // Searching garbled bytes is costly, and a small box has other work.
        let rest = (began.elapsed() * SHARE_OF_TIME).clamp(millis(700), Duration::from_secs(4));
        (self.next_diagnosis, self.has_news) = (now + rest, false);
        before != self.diagnosis.headline()
    }
}
