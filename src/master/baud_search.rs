//! Finds the baud rate and parity by listening at one setting after another.

use std::time::Duration;

use crate::analysis::Record;
use crate::base::time::{Moment, millis};
use crate::link::line::settings::COMMON_BAUDS;
use crate::link::{Format, Line, LineErrors, Parity};
use crate::protocol::Check;

/// One frame can pass by chance; two in one listen do not.
const FRAMES_NEEDED: u32 = 2;

const FEWEST_BYTES: usize = 3;

pub enum BaudStep {
    Listen(Line),
    Found(FoundLine),
}

#[derive(Clone, Copy)]
pub struct FoundLine {
    pub line: Line,
    pub is_parity_known: bool,
}

impl FoundLine {
    pub fn text(self) -> String {
        match self.is_parity_known {
            true => format!("found {}", self.line),
            false => format!(
                "found {} baud; parity cannot be told on this port, so {} is assumed (check it before sending)",
                self.line.baud, self.line.format
            ),
        }
    }
}

pub struct BaudSearch {
    /// The settings to go back to if the search is called off.
    pub start: Line,
    line: Line,
    tries: usize,
    /// Once the baud is found: the settings it was found at, and how many parities have been tried.
    found: Option<(Line, usize)>,
    since: Moment,
    frames: u32,
    bytes: usize,
    errors_at_start: Option<LineErrors>,
}

impl BaudSearch {
    pub fn new(line: Line, now: Moment, errors: Option<LineErrors>) -> Self {
        Self { start: line, line, tries: 0, found: None, since: now, frames: 0, bytes: 0, errors_at_start: errors }
    }

    pub fn observe(&mut self, record: &Record) {
        self.frames +=
            u32::from(record.frame.check == Check::Ok && record.frame.at().is_some_and(|at| at >= self.since));
    }

    pub fn hear(&mut self, count: usize) {
        self.bytes += count;
    }

    /// Each pass listens longer, for a bus that is seldom polled. So does a listen that has had its first frame.
    pub fn deadline(&self) -> Moment {
        let pass = (self.tries.saturating_sub(1) / COMMON_BAUDS.len()).min(3) as u32;
        let listen: Duration = millis(550) * 2u32.pow(pass) + self.line.wire_time(40);
        // With nothing heard yet, a master that polls once a second gets its chance.
        self.since + listen * if self.frames > 0 { 4 } else { 1 + u32::from(self.bytes < FEWEST_BYTES) }
    }

    fn next_baud(&mut self) -> Line {
        let (pass, baud) = (self.tries / COMMON_BAUDS.len(), COMMON_BAUDS[self.tries % COMMON_BAUDS.len()]);
        self.tries += 1;
        // Without parity most UARTs read a bus that has it too; the reverse never works.
        let format = [
            Format::eight(Parity::None),
            if self.start.format.parity == Parity::None { Format::eight(Parity::Even) } else { self.start.format },
        ][pass % 2];
        Line { baud, format }
    }

    pub fn step(&mut self, now: Moment, errors: Option<LineErrors>) -> Option<BaudStep> {
        let has_frames = self.frames >= FRAMES_NEEDED;
        (has_frames || now >= self.deadline()).then_some(())?;
        let is_clean = errors.zip(self.errors_at_start).map(|(now, start)| now.since(start).misshapen() <= 1);
        self.line = match (self.found, has_frames, is_clean) {
            (_, true, Some(true)) => {
                return Some(BaudStep::Found(FoundLine { line: self.line, is_parity_known: true }));
            }
            // With no error counts, the format that the user had is kept if it reads too.
            (None, true, None) if self.line.format != self.start.format => {
                self.found = Some((self.line, Parity::ALL.len()));
                Line { baud: self.line.baud, ..self.start }
            }
            (_, true, None) => return Some(BaudStep::Found(FoundLine { line: self.line, is_parity_known: false })),
            (None, false, _) => {
                Some(self.next_baud()).filter(|next| *next != self.line).unwrap_or_else(|| self.next_baud())
            }
            (found, ..) => {
                let (line, tried) = found.unwrap_or((self.line, 0));
                let Some(&parity) = Parity::ALL.get(tried) else {
                    return Some(BaudStep::Found(FoundLine { line, is_parity_known: false }));
                };
                self.found = Some((line, tried + 1));
                Line { format: Format::eight(parity), ..line }
            }
        };
        self.since = now;
        self.frames = 0;
        self.bytes = 0;
        self.errors_at_start = errors;
        Some(BaudStep::Listen(self.line))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::records_of;
    use crate::base::time::{Calendar, Stamp};

    /// A port that counts errors, on a bus with ten frames a second.
    fn search_for(bus: Line) -> (FoundLine, Duration) {
        let (mut errors, mut record) = (LineErrors::default(), records_of(&[1, 3, 0, 0, 0, 2, 0xC4, 0x0B]).remove(0));
        let (mut search, mut line) = (BaudSearch::new(Line::default(), Moment(0), Some(errors)), Line::default());
        for now in (1..300).map(|tick| Moment(tick * 100_000)) {
            search.hear(8);
            errors.framing += if line == bus { 0 } else { 4 };
            record.frame.time = Some(Stamp::new(now.0, Calendar::Utc));
            if line.baud == bus.baud && (line.format.parity == Parity::None || bus.format.parity != Parity::None) {
                search.observe(&record);
            }
            match search.step(now, Some(errors)) {
                Some(BaudStep::Listen(next)) => line = next,
                Some(BaudStep::Found(found)) => return (found, now.since(Moment(0))),
                None => {}
            }
        }
        panic!("{bus} was not found");
    }

    #[test]
    fn every_common_baud_and_parity_is_found_within_ten_simulated_seconds() {
        for bus in COMMON_BAUDS
            .into_iter()
            .flat_map(|baud| Parity::ALL.map(|parity| Line { baud, format: Format::eight(parity) }))
        {
            let (found, took) = search_for(bus);
            assert_eq!((found.line, found.is_parity_known), (bus, true));
            assert!(took <= millis(10_000), "{bus} took {took:?}");
        }
    }
}
