//! How many frames and errors each device had in each stretch of the whole run, in bounded memory.

use std::collections::BTreeMap;
use std::ops::Range;

use super::rows::Position;
use crate::analysis::Event;
use crate::base::bins::{Bins, Count};
use crate::base::time::{Moment, Stamp};
use crate::protocol::Station;

/// When the run outgrows this many bins, they merge in pairs. Half of it still gives a wide terminal a bin a column.
const MOST_BINS: usize = 384;
/// Devices beyond this many count only in the line of the whole bus. No sound bus has so many.
const MOST_DEVICES: usize = 300;
/// In microseconds. Finer bins would show the pauses between polls as silences.
const NARROWEST_BIN: u64 = 1_000_000;

#[derive(Clone, Copy, Default)]
struct TimelineBin {
    frames: u32,
    errors: u32,
    /// The first error, or else the first frame. It means nothing in an empty bin.
    target: Position,
}

impl TimelineBin {
    fn is_empty(self) -> bool {
        self.frames == 0 && self.errors == 0
    }
}

impl Count for TimelineBin {
    fn followed_by(self, later: Self) -> Self {
        let later_leads = self.is_empty() || (self.errors == 0 && later.errors > 0);
        Self {
            frames: self.frames.saturating_add(later.frames),
            errors: self.errors.saturating_add(later.errors),
            target: if later_leads { later.target } else { self.target },
        }
    }
}

/// One stretch of the run, for one device or the whole bus.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    /// `None` where the source has no times.
    pub from: Option<Stamp>,
    pub frames: u32,
    /// Damaged frames, noise, exceptions, late replies, unanswered requests and gaps in the capture.
    pub errors: u32,
    /// Where to look: the first error, or else the first frame.
    pub target: Option<Position>,
}

#[derive(Default)]
pub struct Timeline {
    /// The first time seen. Until there is one, the axis counts events instead of microseconds.
    origin: Option<Stamp>,
    /// How far along the axis the latest event with a time was.
    latest: u64,
    /// The bins have merged this many times.
    merges: u32,
    bus: Bins<TimelineBin>,
    devices: BTreeMap<Station, Bins<TimelineBin>>,
}

impl Timeline {
    fn bin_width(&self) -> u64 {
        let narrowest = if self.origin.is_some() { NARROWEST_BIN } else { 1 };
        narrowest << self.merges
    }

    fn distance_to(&self, at: Moment) -> Option<u64> {
        Some(at.0.saturating_sub(self.origin?.at.0).max(0) as u64)
    }

    pub(super) fn observe(&mut self, position: Position, event: &Event) {
        let (time, is_error) = (event.time(), event.is_error());
        let (station, frames) = match event {
            // What our own scans and sweeps fail at counts against no device.
            Event::Record(record) if record.purpose().is_some() => (None, 1),
            Event::Unanswered(request) if request.purpose.is_some() => (None, 0),
            // A damaged frame's own address may be the damaged part, so it starts no new lane.
            Event::Record(record) => {
                let is_trusted = |it: &Station| record.frame.is_sound() || self.devices.contains_key(it);
                (record.station().filter(is_trusted), 1)
            }
            Event::Unanswered(request) => (request.station(), 0),
            Event::Note(_) if is_error => (None, 0),
            Event::Note(_) => return,
        };
        if self.origin.is_none() && time.is_some() {
            self.start_clock(time);
        }
        self.latest = match time {
            Some(time) => self.distance_to(time.at).unwrap_or(0),
            None if self.origin.is_some() => self.latest,
            None => position.0,
        };
        while self.latest / self.bin_width() >= MOST_BINS as u64 {
            self.merge_each(2);
            self.merges += 1;
        }
        let index = (self.latest / self.bin_width()) as usize;
        let bin = TimelineBin { frames, errors: is_error.into(), target: position };
        self.bus.add(index, bin);
        let has_room = self.devices.len() < MOST_DEVICES;
        if let Some(station) = station.filter(|station| has_room || self.devices.contains_key(station)) {
            self.devices.entry(station).or_default().add(index, bin);
        }
    }

    /// Whatever came without a time is counted at the start.
    fn start_clock(&mut self, origin: Option<Stamp>) {
        self.merge_each(MOST_BINS);
        self.origin = origin;
        self.merges = 0;
    }

    fn merge_each(&mut self, count: usize) {
        for lane in self.devices.values_mut().chain([&mut self.bus]) {
            lane.merge_each(count);
        }
    }

    pub fn stations(&self) -> impl Iterator<Item = Station> {
        self.devices.keys().copied()
    }

    fn column_count(&self, most: usize) -> usize {
        most.min(self.bus.end())
    }

    fn bins_of(&self, column: usize, count: usize) -> Range<usize> {
        let start = |column: usize| (column * self.bus.end()).div_ceil(count);
        start(column)..start(column + 1)
    }

    /// The whole run in at most `most` columns, for one device or for the whole bus. A short run has fewer.
    pub fn columns(&self, station: Option<Station>, most: usize) -> Vec<Column> {
        let lane = station.map_or(Some(&self.bus), |station| self.devices.get(&station));
        let start_of = |bin: usize| {
            let distance = std::time::Duration::from_micros(self.bin_width().saturating_mul(bin as u64));
            self.origin.map(|origin| origin.moved_to(origin.at + distance))
        };
        let count = self.column_count(most);
        let column = |column| {
            let Range { start, end } = self.bins_of(column, count);
            let bin = lane.map(|lane| lane.sum(start..end)).unwrap_or_default();
            let target = (!bin.is_empty()).then_some(bin.target);
            Column { from: start_of(start), frames: bin.frames, errors: bin.errors, target }
        };
        (0..count).map(column).collect()
    }

    /// Which of the [`columns`](Self::columns) holds `at`.
    pub fn column_of(&self, at: Moment, most: usize) -> Option<usize> {
        let last_bin = self.bus.end().checked_sub(1)?;
        let bin = (self.distance_to(at)? / self.bin_width()).min(last_bin as u64) as usize;
        Some(bin * self.column_count(most) / self.bus.end())
    }
}
