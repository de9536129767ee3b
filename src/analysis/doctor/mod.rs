//! Names what is wrong with the bus, from listening alone.
//!
//! - [`lone_bytes`]: requests to T26s and M5000s that have never answered
//! - [`survey`]: one pass over the records, sorting them into exchanges, strays and [`incident`]s
//! - [`unreadable`]: nothing can be read, so the fault is at this adapter; [`misread`] and [`unscramble`] prove which
//! - [`wiring`], [`drivers`]: some frames are damaged
//! - [`timing`], [`collisions`], [`late_reply`], [`no_reply`]: frames come at the wrong time, or not at all
//! - [`finding`]: the result
//! - this file: which records are looked at, and the order of the findings

#[cfg(test)]
mod accuracy;
mod collisions;
mod drivers;
mod exchange;
mod finding;
mod incident;
mod late_reply;
mod lone_bytes;
mod misread;
mod no_reply;
mod survey;
mod thresholds;
mod timing;
mod unreadable;
mod unscramble;
mod wiring;

use std::collections::VecDeque;
use std::time::Duration;

pub use finding::{Diagnosis, SILENT_CHECKS, Verdict};

use super::{Event, Record};
use crate::base::text::counted;
use crate::base::time::{Moment, millis};
use crate::capture::Happening;
use crate::link::{Line, LineErrors};
use crate::protocol::Check;
use finding::Finding;
use survey::Survey;

/// A long capture is examined in stretches of this many records, which bounds memory and keeps a brief fault in view.
const STRETCH: usize = 3000;
const LIVE_WINDOW: Duration = millis(30_000);
/// A slow bus keeps this many records however old they are.
const FEWEST_LIVE_RECORDS: usize = 120;
const FEWEST_FRAMES_TO_JUDGE: u64 = 8;

#[derive(Default)]
pub struct Doctor {
    line: Line,
    /// A live doctor forgets; any other sums up everything it was shown.
    is_live: bool,
    records: VecDeque<Record>,
    /// The driver's counts, from when the records began until now.
    errors: VecDeque<(Option<Moment>, LineErrors)>,
    /// The findings of the stretches already examined.
    past: Examination,
    /// The next record may be the tail of a frame whose start was missed.
    is_mid_stream: bool,
}

#[derive(Clone, Default)]
struct Examination {
    findings: Vec<Finding>,
    notes: Vec<String>,
    bytes: u64,
    good_frames: u64,
    incidents: u64,
}

fn examine(records: &[Record], line: Line, errors: Option<LineErrors>) -> Examination {
    let (records, presumed) = lone_bytes::as_requests(records);
    let records = &records[..];
    // A line that has just turned unreadable is judged by the unreadable part.
    let tail =
        &records[records.iter().rposition(|record| record.frame.check == Check::Ok).map_or(0, |last| last + 1)..];
    let survey = Survey::of(records, line);
    let mut findings = unreadable::findings(&survey, errors);
    if findings.is_empty() && tail.len() >= 6 && tail.len() < records.len() {
        findings = unreadable::findings(&Survey::of(tail, line), errors);
    }
    if findings.is_empty() {
        findings = timing::findings(&survey);
        findings.extend(wiring::findings(&survey, &findings));
        findings.extend(unreadable::flagged_parity(&survey, errors));
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.count));
        // Silence is a symptom of most other faults, so it comes last, and only where they do not explain it.
        findings.extend(no_reply::findings(&survey, &findings));
    }
    for station in presumed {
        findings
            .iter_mut()
            .filter(|finding| finding.address == Some(station.address))
            .for_each(|finding| finding.soften(station));
    }
    let mut notes = wiring::notes(&survey);
    notes.extend(errors.filter(|errors| errors.overrun > 0).map(|errors| {
        format!(
            "This computer lost bytes to {}, so some damage may not be on the wire.",
            counted(errors.overrun, "overrun")
        )
    }));
    Examination {
        findings,
        notes,
        bytes: survey.bytes as u64,
        good_frames: survey.good_frames as u64,
        incidents: survey.incidents.len() as u64,
    }
}

/// Without the readings, which are bulky. One is kept to show that an ignored checksum was.
fn slim(record: &Record) -> Record {
    let readings = record.readings.iter().copied().filter(|reading| reading.unverified).take(1).collect();
    let Record { id, address, .. } = *record;
    Record {
        id,
        frame: record.frame.clone(),
        address,
        answers: record.answers.clone(),
        follows_unanswered: None,
        readings,
        settings: Vec::new(),
    }
}

impl Examination {
    fn absorb(&mut self, later: Examination) {
        for finding in later.findings {
            match self
                .findings
                .iter_mut()
                .find(|known| (known.fault, known.address) == (finding.fault, finding.address))
            {
                Some(known) if known.count < finding.count => *known = finding,
                Some(_) => {}
                None => self.findings.push(finding),
            }
        }
        self.notes = if later.notes.is_empty() { std::mem::take(&mut self.notes) } else { later.notes };
        (self.bytes, self.good_frames, self.incidents) =
            (self.bytes + later.bytes, self.good_frames + later.good_frames, self.incidents + later.incidents);
    }

    fn conclude(mut self, line: Line) -> Diagnosis {
        let verdict = match self.findings.is_empty() {
            false => Verdict::Faulty,
            true if self.bytes == 0 => Verdict::Silent,
            true if self.good_frames < FEWEST_FRAMES_TO_JUDGE.max(self.incidents * 20) => Verdict::Unclear,
            true => Verdict::Healthy,
        };
        if verdict != Verdict::Faulty && self.incidents > 0 {
            self.notes.push(format!("{}: too few to point to a cause.", counted(self.incidents, "damaged frame")));
        }
        Diagnosis { verdict, line, findings: self.findings, notes: self.notes, good_frames: self.good_frames }
    }
}

impl Doctor {
    pub fn new(line: Line, is_live: bool) -> Self {
        Self { line, is_live, ..Self::default() }
    }

    pub fn observe(&mut self, event: &Event) {
        match event {
            Event::Record(record) => {
                if std::mem::take(&mut self.is_mid_stream) && !record.frame.is_sound() {
                    return;
                }
                if self.records.len() >= STRETCH && self.is_live {
                    self.records.pop_front();
                } else if self.records.len() >= STRETCH
                    && (record.frame.kind.is_answer() || self.records.len() > STRETCH + 16)
                {
                    self.records.push_back(slim(record));
                    return self.close_stretch();
                }
                self.records.push_back(slim(record));
            }
            Event::Note(note) => match note.happening {
                // What was heard at other settings says nothing about these.
                Happening::Line(line) if line != self.line => {
                    let errors = self.errors.pop_back().into_iter().collect();
                    *self = Self { errors, is_mid_stream: !self.records.is_empty(), ..Self::new(line, self.is_live) };
                }
                Happening::Errors(counts) => {
                    if self.errors.len() >= STRETCH {
                        self.errors.remove(1);
                    }
                    self.errors.push_back((note.time.map(|time| time.at), counts));
                }
                Happening::Lost(_) => {
                    self.records.truncate(
                        self.records.len()
                            - usize::from(self.records.back().is_some_and(|last| !last.frame.is_sound())),
                    );
                    self.is_mid_stream = true;
                }
                _ => {}
            },
            Event::Unanswered(_) => {}
        }
    }

    fn examine(&mut self) -> Examination {
        let errors = self.errors.front().zip(self.errors.back()).map(|((_, start), (_, now))| now.since(*start));
        examine(self.records.make_contiguous(), self.line, errors)
    }

    fn forget(&mut self, count: usize) {
        let until = self.records.drain(..count).next_back().and_then(|record| record.frame.end);
        while self.errors.get(1).is_some_and(|(at, _)| *at <= until) {
            self.errors.pop_front();
        }
    }

    fn close_stretch(&mut self) {
        let examination = self.examine();
        self.past.absorb(examination);
        self.forget(self.records.len());
    }

    /// The verdict on everything observed.
    pub fn overall(&mut self) -> Diagnosis {
        let mut all = self.past.clone();
        all.absorb(self.examine());
        if self.past.bytes > 0 {
            all.findings.sort_by_key(|finding| {
                (finding.fault == crate::link::Fault::NoReply, std::cmp::Reverse(finding.count))
            });
            all.notes.extend(
                (!all.findings.is_empty())
                    .then(|| format!("Each finding's counts are from the {STRETCH} frames in which it was worst.")),
            );
        }
        all.conclude(self.line)
    }

    /// The verdict on the bus as it is at `now`. A finding goes once its evidence has stopped coming.
    pub fn current(&mut self, now: Moment) -> Diagnosis {
        let older_than = |records: &VecDeque<Record>, moment: Moment| {
            records.iter().take_while(|it| it.frame.at().is_none_or(|at| at <= moment)).count()
        };
        let spare = self.records.len().saturating_sub(FEWEST_LIVE_RECORDS);
        self.forget(older_than(&self.records, now - LIVE_WINDOW).min(spare));
        let times: Vec<Moment> = self.records.iter().filter_map(|record| record.frame.at()).collect();
        let longest_pause = times.windows(2).map(|pair| pair[1].since(pair[0])).max().unwrap_or_default();
        let latest = times.last().copied().unwrap_or(now);
        if now.since(latest) > (longest_pause * 3).max(millis(10_000)) {
            return Examination::default().conclude(self.line);
        }
        let mut examination = self.examine();
        if let Some(last) =
            examination.findings.first().filter(|finding| finding.has_stopped(latest)).and_then(|finding| finding.last)
        {
            self.forget(older_than(&self.records, last));
            examination = self.examine();
        }
        examination.findings.retain(|finding| !finding.has_stopped(latest));
        examination.conclude(self.line)
    }
}
