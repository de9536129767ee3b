//! Counts and timings for each device and for the bus.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::{Event, Record};
use crate::base::bytes::Bytes;
use crate::base::text::counted;
use crate::base::time::{MICROS_PER_SECOND, Moment, median, percentile, span_text};
use crate::capture::Happening;
use crate::link::{Line, LineErrors};
use crate::protocol::{Check, Kind, Station};

const MOST_LATENCIES: usize = 512;
const MOST_PERIODS: usize = 16;
const MOST_BINS: usize = 120;

fn push_bounded<T>(queue: &mut VecDeque<T>, value: T, most: usize) {
    if queue.len() == most {
        queue.pop_front();
    }
    queue.push_back(value);
}

#[derive(Clone, Copy)]
pub struct Latency {
    pub median: Duration,
    pub p95: Duration,
    pub worst: Duration,
}

#[derive(Default)]
pub struct DeviceStatistics {
    pub requests: u64,
    pub replies: u64,
    pub timeouts: u64,
    pub exceptions: u64,
    pub damaged: u64,
    pub late: u64,
    latencies_us: VecDeque<u32>,
    worst: Duration,
    /// One request, whose repeats give the polling period of a device that is asked several things a round.
    reference: Option<(Bytes, Moment, u8)>,
    periods: VecDeque<Duration>,
}

impl DeviceStatistics {
    /// Heads [`row`](Self::row).
    pub const HEADING: &str = "asked replies no-reply  exc   bad  median    p95  worst  period";

    pub fn row(&self) -> String {
        let span = |span: Option<Duration>| span.map_or("-".to_owned(), span_text);
        let [median, p95, worst] =
            self.latency().map_or([None; 3], |it| [it.median, it.p95, it.worst].map(Some)).map(span);
        let Self { requests, replies, timeouts, exceptions, damaged, .. } = self;
        format!(
            "{requests:>5} {replies:>7} {timeouts:>8} {exceptions:>4} {damaged:>5} {median:>7} {p95:>6} \
             {worst:>6} {:>7}",
            span(self.period())
        )
    }

    /// Median and 95th percentile of the last 512 replies; the worst of all.
    pub fn latency(&self) -> Option<Latency> {
        let mut sorted: Vec<u32> = self.latencies_us.iter().copied().collect();
        sorted.sort_unstable();
        let at = |share| percentile(&sorted, share).map(|micros| Duration::from_micros(micros.into()));
        Some(Latency { median: at(0.5)?, p95: at(0.95)?, worst: self.worst })
    }

    pub fn period(&self) -> Option<Duration> {
        median(self.periods.iter().copied())
    }

    fn count_request(&mut self, record: &Record) {
        const MOST_OTHERS: u8 = 64;
        self.requests += 1;
        let Some(now) = record.frame.at().filter(|_| record.frame.as_request().is_read()) else { return };
        match &mut self.reference {
            Some((bytes, then, others)) if *bytes == record.frame.bytes => {
                push_bounded(&mut self.periods, now.since(*then), MOST_PERIODS);
                (*then, *others) = (now, 0);
            }
            Some((.., others)) if *others < MOST_OTHERS => *others += 1,
            _ => self.reference = Some((record.frame.bytes.clone(), now, 0)),
        }
    }
}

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
    pub devices: BTreeMap<Station, DeviceStatistics>,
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
            format!("{} framing, {} parity, {} overrun", it.framing, it.parity, it.overrun)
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
        let history = self.history(now, 5);
        let whole = history.split_last().map(|(_, whole)| whole).filter(|whole| !whole.is_empty())?;
        Some(whole.iter().map(|(load, _)| load).sum::<f64>() / whole.len() as f64)
    }

    pub fn observe(&mut self, event: &Event) {
        self.totals.observe(event);
        match event {
            Event::Record(record) => self.count(record),
            Event::Unanswered(request) => {
                request.time.inspect(|time| self.bin(time.at).errors += 1);
                request.station().inspect(|station| self.devices.entry(*station).or_default().timeouts += 1);
            }
            Event::Note(note) => match note.happening {
                Happening::Line(line) => self.line = line,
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
            (bin.busy, bin.errors) = (bin.busy + busy, bin.errors + u32::from(!frame.is_sound()));
            (self.busy, self.last) = (self.busy + busy, self.last.max(frame.end));
        }
        // A damaged frame's own address may be the damaged part, so it starts no new row.
        let is_trusted =
            |station: &Station| frame.is_sound() || record.answers.is_some() || self.devices.contains_key(station);
        let Some(station) = record.station().filter(is_trusted) else { return };
        let device = self.devices.entry(station).or_default();
        match frame.kind {
            _ if frame.check == Check::Bad => device.damaged += 1,
            Kind::Request => device.count_request(record),
            Kind::Reply => device.replies += 1,
            Kind::Exception => device.exceptions += 1,
            _ => {}
        }
        device.late += u64::from(record.is_late());
        if let Some(latency) = record.latency() {
            device.worst = device.worst.max(latency);
            push_bounded(&mut device.latencies_us, latency.as_micros().try_into().unwrap_or(u32::MAX), MOST_LATENCIES);
        }
    }
}
