//! Counts and timings for each device and for the bus.
//!
//! - [`devices`]: each device's row of the table
//! - [`scans`]: which rows are only addresses that a scan tried
//! - this file: the totals, and load and errors over time

pub mod devices;
pub mod scans;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

pub use devices::{DeviceStatistics, Devices};

use super::{Event, Record};
use crate::base::text::counted;
use crate::base::time::{MICROS_PER_SECOND, Moment};
use crate::capture::Happening;
use crate::link::{Line, LineErrors};
use crate::protocol::{Check, Kind, Station};

/// Two minutes of seconds, which is about as wide as a terminal gets.
const MOST_BINS: usize = 120;
/// A live load is the mean of this many seconds, less the one that is still filling.
const LOAD_BINS: usize = 5;

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub frames: u64,
    pub damaged: u64,
    pub noise_bytes: u64,
    pub timeouts: u64,
    pub gaps: u64,
}

impl Totals {
    pub fn observe(&mut self, event: &Event) {
        match event {
            Event::Record(Record { frame, .. }) if frame.kind == Kind::Noise => {
                self.noise_bytes += frame.bytes.len() as u64
            }
            Event::Record(Record { frame, .. }) => {
                self.frames += 1;
                self.damaged += u64::from(frame.check == Check::Bad);
            }
            Event::Unanswered(_) => self.timeouts += 1,
            Event::Note(note) => self.gaps += u64::from(matches!(note.happening, Happening::Lost(_))),
        }
    }

    pub fn text(self) -> String {
        let (frames, noise) = (counted(self.frames, "frame"), counted(self.noise_bytes, "noise byte"));
        let gaps = if self.gaps > 0 {
            format!(", {} where bytes were missed", counted(self.gaps, "gap"))
        } else {
            String::new()
        };
        format!("{frames}, {} damaged, {} unanswered, {noise}{gaps}", self.damaged, self.timeouts)
    }
}

/// One stretch of time on the bus.
#[derive(Clone, Copy, Default)]
pub struct Bin {
    busy: Duration,
    pub errors: u32,
}

#[derive(Default)]
pub struct Statistics {
    pub line: Line,
    pub totals: Totals,
    /// `None` where the driver does not count.
    pub line_errors: Option<LineErrors>,
    pub devices: Devices,
    pub first: Option<Moment>,
    pub last: Option<Moment>,
    busy: Duration,
    /// A live view keeps the last two minutes; otherwise the bins widen to hold everything.
    pub is_rolling: bool,
    bins: VecDeque<Bin>,
    first_bin: i64,
    /// A bin is this power of two seconds wide.
    widenings: u32,
}

impl Statistics {
    pub fn new(line: Line, is_rolling: bool) -> Self {
        Self { line, is_rolling, ..Self::default() }
    }

    pub fn line_errors_text(&self) -> String {
        self.line_errors.map_or("unavailable".into(), |it| {
            let breaks = if it.breaks > 0 { format!(", {}", counted(it.breaks, "break")) } else { String::new() };
            format!("{} framing, {} parity, {} overrun{breaks}", it.framing, it.parity, it.overrun)
        })
    }

    pub fn bin_width(&self) -> Duration {
        Duration::from_secs(1 << self.widenings)
    }

    fn bin_number(&self, at: Moment) -> i64 {
        (at.since(self.first.unwrap_or(at)).as_micros() as i64 / MICROS_PER_SECOND) >> self.widenings
    }

    fn bin(&mut self, at: Moment) -> &mut Bin {
        self.first.get_or_insert(at);
        while !self.is_rolling && self.bin_number(at) >= MOST_BINS as i64 {
            let sum = |pair: &[Bin]| Bin {
                busy: pair.iter().map(|bin| bin.busy).sum(),
                errors: pair.iter().map(|bin| bin.errors).sum(),
            };
            self.bins = self.bins.make_contiguous().chunks(2).map(sum).collect();
            self.widenings += 1;
        }
        let number = self.bin_number(at).max(self.first_bin);
        let expired = (number - self.first_bin + 1 - MOST_BINS as i64).max(0);
        self.bins.drain(..self.bins.len().min(expired as usize));
        self.first_bin += expired;
        let index = (number - self.first_bin) as usize;
        self.bins.resize(self.bins.len().max(index + 1), Bin::default());
        &mut self.bins[index]
    }

    /// Load, from 0 to 1, and errors in each of the last `count` bins up to `now`.
    pub fn history(&self, now: Moment, count: usize) -> Vec<(f64, u32)> {
        let last = self.bin_number(now);
        let bin = |number: i64| {
            usize::try_from(number - self.first_bin)
                .ok()
                .and_then(|index| self.bins.get(index))
                .copied()
                .unwrap_or_default()
        };
        let numbers = (last + 1 - count as i64).max(0)..=last;
        numbers.map(bin).map(|bin| (bin.busy.div_duration_f64(self.bin_width()).min(1.0), bin.errors)).collect()
    }

    /// The share of the time that the line was in use: over the last few seconds if rolling, else over everything.
    pub fn load(&self, now: Option<Moment>) -> Option<f64> {
        let (now, first) = (now?, self.first?);
        if !self.is_rolling {
            return (now > first).then(|| self.busy.div_duration_f64(now.since(first)).min(1.0));
        }
        let history = self.history(now, LOAD_BINS);
        let whole = history.split_last().map(|(_, whole)| whole).filter(|whole| !whole.is_empty())?;
        Some(whole.iter().map(|(load, _)| load).sum::<f64>() / whole.len() as f64)
    }

    pub fn observe(&mut self, event: &Event) {
        self.totals.observe(event);
        match event {
            Event::Record(record) => self.count(record),
            Event::Unanswered(request) => {
                if let Some(time) = request.time {
                    self.bin(time.at).errors += 1;
                }
                if let Some(station) = request.station() {
                    devices::count_timeout(&mut self.devices, station);
                }
            }
            Event::Note(note) => match note.happening {
                Happening::Line(line) if line != self.line => {
                    self.line = line;
                    self.devices.values_mut().for_each(DeviceStatistics::forget_rounds);
                }
                Happening::Errors(errors) => self.line_errors = Some(errors),
                _ => {}
            },
        }
    }

    fn count(&mut self, record: &Record) {
        let frame = &record.frame;
        if let Some(at) = frame.at() {
            let busy = if frame.kind == Kind::Echo { Duration::ZERO } else { self.line.wire_time(frame.bytes.len()) };
            let bin = self.bin(at);
            bin.busy += busy;
            bin.errors += u32::from(!frame.is_sound());
            self.busy += busy;
            self.last = self.last.max(frame.end);
        }
        devices::count_record(&mut self.devices, record);
    }

    /// The addresses that a scan asked and that never answered. They are not devices, and no table should list them.
    pub fn only_probed(&self) -> BTreeSet<Station> {
        scans::only_probed(&self.devices)
    }

    /// The rows of the table.
    pub fn listed(&self) -> Vec<(Station, &DeviceStatistics)> {
        let probed = self.only_probed();
        self.devices.iter().filter(|(station, _)| !probed.contains(station)).map(|(it, row)| (*it, row)).collect()
    }
}
