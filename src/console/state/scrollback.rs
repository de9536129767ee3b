//! The rows of the Bus pane: bounded in memory, and filtered and folded as they arrive.

use std::collections::{HashMap, VecDeque};

use crate::analysis::filter::Filter;
use crate::analysis::{Event, Record, RecordId};
use crate::base::bytes::Bytes;
use crate::capture::Happening;
use crate::device::Reading;
use crate::link::Line;
use crate::protocol::Kind;

const MOST_BYTES: usize = 14 << 20;
const MOST_POLLS: usize = 1024;
/// How far from its reply or time-out a request is looked for.
const NEARBY: usize = 64;

/// Counts every row there has been, so that a selection stays put as old rows leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RowId(u64);

pub struct Row {
    pub event: Event,
    /// How many later, identical polls are folded into this row.
    pub repeats: u32,
}

/// What the Bus pane is narrowed to.
#[derive(Clone, Default)]
pub enum RowFilter {
    #[default]
    Everything,
    Filter(String, Filter),
    /// A finding's name, and its records in order.
    Evidence(String, Vec<RecordId>),
}

pub struct Scrollback {
    rows: VecDeque<Row>,
    /// How many rows have left.
    pub dropped: u64,
    bytes: usize,
    /// The settings at the oldest row.
    pub first_line: Line,
    pub visible: VecDeque<RowId>,
    row_filter: RowFilter,
    is_folding: bool,
    /// For each request, its last reply (empty for none) and the two rows that stand for that exchange.
    polls: HashMap<Bytes, (Bytes, [RowId; 2])>,
    /// A known request, kept out of view until its outcome shows whether it is a repeat.
    deferred: Option<RowId>,
}

fn weight(event: &Event) -> usize {
    const ALLOCATION: usize = 32;
    let heap = |record: &Record| {
        let request = record.answers.as_ref().map_or(0, |answered| answered.bytes.allocated());
        let readings = record.readings.capacity() * size_of::<Reading>();
        let parts = [record.frame.bytes.allocated(), request, readings, size_of_val(&record.settings[..])];
        parts.into_iter().filter(|&size| size > 0).map(|size| size + ALLOCATION).sum()
    };
    // The queue may have as much again in spare capacity.
    2 * size_of::<Row>() + event.record().map_or(0, heap) + ALLOCATION
}

impl Scrollback {
    pub fn new(first_line: Line) -> Self {
        let (rows, visible, row_filter, polls) = Default::default();
        Self { rows, dropped: 0, bytes: 0, first_line, visible, row_filter, is_folding: false, polls, deferred: None }
    }

    /// The id that the next row will have.
    pub fn end(&self) -> RowId {
        RowId(self.dropped + self.rows.len() as u64)
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn get(&self, id: RowId) -> Option<&Row> {
        self.rows.get(id.0.checked_sub(self.dropped)? as usize)
    }

    fn record(&self, id: RowId) -> Option<&Record> {
        self.get(id)?.event.record()
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.rows.iter().map(|row| &row.event)
    }

    /// The row of the request that the row `id` answers or gives up on.
    pub fn request_of(&self, id: RowId) -> Option<RowId> {
        let wanted = match &self.get(id)?.event {
            Event::Record(record) => record.answers.as_ref()?.id,
            Event::Unanswered(request) => request.id,
            Event::Note(_) => return None,
        };
        (self.dropped..id.0)
            .rev()
            .take(NEARBY)
            .map(RowId)
            .find(|&row| self.record(row).is_some_and(|record| record.id == wanted))
    }

    /// The reply to the request in row `id`, or failing that its time-out.
    pub fn outcome_of(&self, id: RowId) -> Option<RowId> {
        let outcomes =
            || (id.0 + 1..self.end().0).take(NEARBY).map(RowId).filter(|&row| self.request_of(row) == Some(id));
        outcomes().find(|&row| self.record(row).is_some()).or_else(|| outcomes().next())
    }

    /// The frame that row `id` shows or is about.
    pub fn frame_of(&self, id: RowId) -> Option<&Record> {
        self.record(id).or_else(|| self.record(self.request_of(id)?))
    }

    pub fn push(&mut self, event: Event) {
        if matches!(&event, Event::Note(note) if matches!(note.happening, Happening::Errors(_) | Happening::Device(_)))
        {
            return;
        }
        self.bytes += weight(&event);
        self.rows.push_back(Row { event, repeats: 0 });
        self.admit(RowId(self.end().0 - 1));
        while self.bytes > MOST_BYTES {
            let Some(Row { event, .. }) = self.rows.pop_front() else { break };
            (self.bytes, self.dropped) = (self.bytes - weight(&event), self.dropped + 1);
            if let Event::Note(crate::capture::Note { happening: Happening::Line(line), .. }) = event {
                self.first_line = line;
            }
            while self.visible.front().is_some_and(|id| id.0 < self.dropped) {
                self.visible.pop_front();
            }
        }
    }

    pub fn row_filter(&self) -> &RowFilter {
        &self.row_filter
    }

    pub fn is_folding(&self) -> bool {
        self.is_folding
    }

    pub fn show(&mut self, row_filter: RowFilter, is_folding: bool) {
        (self.row_filter, self.is_folding, self.deferred) = (row_filter, is_folding, None);
        self.visible.clear();
        self.polls.clear();
        self.rows.iter_mut().for_each(|row| row.repeats = 0);
        (self.dropped..self.end().0).for_each(|id| self.admit(RowId(id)));
    }

    fn passes(&self, id: RowId) -> bool {
        match (self.get(id).map(|row| &row.event), &self.row_filter) {
            (None, _) => false,
            // A gap in the bytes matters whatever is being looked for.
            (Some(Event::Note(note)), _) => {
                note.time.is_some() && !matches!(note.happening, Happening::GaveUp)
                    || matches!(note.happening, Happening::Lost(_))
            }
            (_, RowFilter::Everything) => true,
            (_, RowFilter::Evidence(_, ids)) => {
                self.frame_of(id).is_some_and(|record| ids.binary_search(&record.id).is_ok())
            }
            (Some(Event::Record(record)), RowFilter::Filter(_, filter)) => filter.matches(record),
            (Some(Event::Unanswered(_)), RowFilter::Filter(_, filter)) => {
                self.frame_of(id).is_some_and(|request| filter.matches_unanswered(request))
            }
        }
    }

    /// True if the exchange that row `id` completes is the same as the last time it was asked.
    fn folds(&mut self, id: RowId) -> Option<bool> {
        let request_row = self.request_of(id)?;
        let request =
            self.record(request_row).filter(|request| request.frame.as_request().is_read())?.frame.bytes.clone();
        let reply = self.record(id).map(|reply| reply.frame.bytes.clone()).unwrap_or_default();
        let same = self
            .polls
            .get(&request)
            .filter(|(last, rows)| *last == reply && rows[0].0 >= self.dropped && rows[0] != request_row);
        if let Some((_, rows)) = same {
            rows.iter().for_each(|row| self.rows[(row.0 - self.dropped) as usize].repeats += 1);
            return Some(true);
        }
        if self.polls.len() >= MOST_POLLS {
            self.polls.clear();
        }
        self.polls.insert(request, (reply, [request_row, id]));
        Some(false)
    }

    fn admit(&mut self, id: RowId) {
        if !self.passes(id) {
            return;
        }
        if self.is_folding && self.folds(id) == Some(true) {
            let request = self.request_of(id);
            self.deferred.take_if(|deferred| Some(*deferred) == request);
            return;
        }
        self.visible.extend(self.deferred.take().filter(|deferred| deferred.0 >= self.dropped));
        let is_known =
            |record: &Record| record.frame.kind == Kind::Request && self.polls.contains_key(&record.frame.bytes);
        if self.is_folding && self.record(id).is_some_and(is_known) {
            self.deferred = Some(id)
        } else {
            self.visible.push_back(id)
        }
    }
}
