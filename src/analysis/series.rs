//! The history of one measured quantity, in bounded memory however long it runs.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::time::{Moment, millis};
use crate::device::Reading;

const MOST_POINTS: usize = 160;
const MOST_RECENT: usize = 32;
/// Thinning stops here, and the oldest points are dropped instead: about a day is kept.
const WIDEST_SPACING: Duration = Duration::from_secs(600);
const TICK: Duration = millis(100);

#[derive(Clone, Copy, Debug)]
pub struct Point {
    /// Since the series began.
    ticks: u32,
    pub value: f32,
    /// Readings were missed between the point before and this one.
    pub after_gap: bool,
}

impl Point {
    pub fn offset(self) -> Duration {
        TICK * self.ticks
    }
}

pub struct Series {
    pub latest: Reading,
    pub at: Option<Moment>,
    pub began: Option<Moment>,
    pub least: f64,
    pub most: f64,
    /// The last few readings; NaN where one was missed.
    recent: VecDeque<f32>,
    pub points: Vec<Point>,
    spacing: Duration,
    intervals: [Duration; 3],
    is_broken: bool,
}

impl Series {
    pub fn new(reading: Reading, at: Option<Moment>) -> Self {
        let value = reading.amount.value();
        let (recent, points, spacing, intervals) = Default::default();
        let mut series = Self {
            latest: reading,
            at: None,
            began: at,
            least: value,
            most: value,
            recent,
            points,
            spacing,
            intervals,
            is_broken: false,
        };
        series.push(reading, at);
        series
    }

    /// How long a value stays fresh: three of its own periods. One long pause does not stretch it.
    fn shelf_life(&self) -> Duration {
        let mut sorted = self.intervals;
        sorted.sort();
        match sorted {
            [.., Duration::ZERO] => millis(10_000),
            [_, Duration::ZERO, period] | [_, period, _] => (period * 3).max(millis(5000)),
        }
    }

    pub fn is_stale(&self, now: Option<Moment>) -> bool {
        self.is_broken || now.zip(self.at).is_some_and(|(now, at)| now.since(at) > self.shelf_life())
    }

    fn remember(&mut self, value: f32) {
        if self.recent.len() == MOST_RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back(value);
    }

    /// A request that should have refreshed this value did not.
    pub fn miss(&mut self) {
        self.is_broken = true;
        self.remember(f32::NAN);
    }

    pub fn push(&mut self, reading: Reading, at: Option<Moment>) {
        if !self.is_broken && self.intervals[0] > Duration::ZERO && self.is_stale(at) {
            self.miss();
        }
        let value = reading.amount.value();
        self.remember(value as f32);
        if let Some((now, before)) = at.zip(self.at) {
            self.intervals = [now.since(before), self.intervals[0], self.intervals[1]];
        }
        (self.latest, self.at, self.began) = (reading, at, self.began.or(at));
        (self.least, self.most) = (self.least.min(value), self.most.max(value));
        // With no clock, each reading is one step along the axis.
        let next_step = || self.points.last().map_or(0, |last| last.ticks.saturating_add(1));
        let ticks =
            at.zip(self.began).map_or_else(next_step, |(now, began)| now.since(began).div_duration_f64(TICK) as u32);
        let mut point = Point { ticks, value: value as f32, after_gap: std::mem::take(&mut self.is_broken) };
        // The newest point always shows the newest value, and settles once it is far enough from the one before.
        if let [.., before, last] = self.points[..]
            && last.offset().saturating_sub(before.offset()) < self.spacing
            && !point.after_gap
        {
            point.after_gap = last.after_gap;
            self.points.pop();
        }
        if self.points.len() == MOST_POINTS {
            self.thin();
        }
        self.points.reserve_exact(usize::from(self.points.len() == self.points.capacity()) * 16);
        self.points.push(point);
    }

    fn thin(&mut self) {
        if self.spacing >= WIDEST_SPACING {
            self.points.remove(0);
            return;
        }
        let merge = |pair: &[Point]| Point { after_gap: pair[0].after_gap || pair[1].after_gap, ..pair[1] };
        let span = self.points[MOST_POINTS - 1].offset().saturating_sub(self.points[0].offset());
        self.spacing = (span / (MOST_POINTS as u32 / 2)).max(TICK).min(WIDEST_SPACING);
        self.points = self.points.chunks_exact(2).map(merge).collect();
    }

    /// The last few readings, oldest first; `None` where one was missed.
    pub fn recent(&self) -> impl Iterator<Item = Option<f32>> {
        self.recent.iter().map(|value| Some(*value).filter(|value| !value.is_nan()))
    }
}
