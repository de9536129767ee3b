//! Text to bytes: logs, dumps, tables and the exports of logic analysers.
//!
//! Each of the [`lines`] goes to the first reader that knows it, and each reader hands on what it has [`found`]:
//!
//! - [`analyser`]: one byte a row; [`table`]: JSON Lines and CSV; [`dump`]: xxd, hexdump and od
//! - [`log`]: anything else. It takes out the [`clock`], and knows [`strace`] and the [`rows`] of a dump inside a log
//! - [`messages`]: finds the [`runs`] of [`tokens`] and the [`strings`] that could be bytes, and asks the known
//!   [`layouts`], or else each run's [`label`], whether they are and in which [`direction`]
//!
//! Then [`repeats`] drops bytes that were printed twice, and [`delivery`] marks what the log left out. [`skipped`]
//! counts the lines that gave nothing.

mod analyser;
mod clock;
mod delivery;
mod direction;
mod dump;
mod found;
mod label;
mod layouts;
mod lines;
mod log;
mod messages;
mod repeats;
mod rows;
mod runs;
mod skipped;
mod strace;
mod strings;
mod table;
mod tokens;

use std::io::BufRead;

use anyhow::{Result, anyhow, bail};

use super::detect::FileFormat;
use super::input::{Deliver, NoteKind, Summary};
use crate::base::encoding::decode_line;
use crate::base::text::counted;
use found::{FoundBytes, LineVerdict, Printed, Problem};
use runs::Radix;

struct LogReader<'a> {
    analyser: analyser::Analyser,
    table: table::CsvTable,
    dump: dump::Dump,
    log: log::Log,
    found: Vec<FoundBytes>,
    repeats: repeats::Repeats,
    fresh: Vec<Printed>,
    delivery: delivery::Delivery<'a>,
    skipped: skipped::Skipped,
    line_number: u64,
}

impl LogReader<'_> {
    /// A table is given the `text` as it stands, since full-width punctuation in a cell divides nothing.
    fn parse(&mut self, text: &str, line: &str) -> Result<LineVerdict, Problem> {
        let out = &mut self.found;
        if let Some(verdict) = self.analyser.parse(line, out).or_else(|| self.table.parse(text, out)) {
            return verdict;
        }
        if !self.log.awaits(line)
            && let Some(verdict) = self.dump.parse(line, out)
        {
            return verdict;
        }
        self.log.parse(line, out)
    }

    fn read_line(&mut self, raw: &[u8]) -> Result<()> {
        let text = decode_line(raw);
        let (line, number) = (lines::clean(&text), self.line_number);
        if line.trim().is_empty() {
            return Ok(());
        }
        match self.parse(&text, &line) {
            Ok(LineVerdict::Understood) => {}
            Ok(LineVerdict::Doubtful) => self.skipped.doubtful.add_line(number, &line),
            Ok(LineVerdict::Unrelated) => self.skipped.unrelated.add_line(number, &line),
            Err(Problem::Fatal(cause)) => bail!("line {number}: {cause}"),
            Err(Problem::Unreadable(cause)) => {
                self.skipped.unreadable.add(|| format!("line {number}: {cause}"));
                self.log.finish(&mut self.found);
                self.pass_on()?;
                // The line may have held the reply, so the request before it must not count as unanswered.
                return self.mark_gap(format!("line {number} could not be read"));
            }
        }
        self.pass_on()
    }

    fn mark_gap(&mut self, reason: String) -> Result<()> {
        self.repeats.finish(&mut self.fresh);
        self.deliver_fresh()?;
        if self.delivery.byte_count == 0 { Ok(()) } else { self.delivery.note(None, NoteKind::Lost(reason)) }
    }

    fn deliver_fresh(&mut self) -> Result<()> {
        self.fresh.drain(..).try_for_each(|printed| self.delivery.give(printed))
    }

    fn pass_on(&mut self) -> Result<()> {
        let mut found = std::mem::take(&mut self.found);
        for item in found.drain(..) {
            match item {
                FoundBytes::Bytes(printed) => {
                    self.repeats.sift(printed, &mut self.fresh);
                    self.deliver_fresh()?;
                }
                FoundBytes::Errors(time, errors) => self.delivery.note(time, NoteKind::Errors(errors))?,
                FoundBytes::Gap(reason) => {
                    self.skipped.gaps.add(|| format!("line {}: {reason}", self.line_number));
                    self.mark_gap(reason)?;
                }
            }
        }
        self.found = found;
        Ok(())
    }

    /// Gives out all that is held back.
    fn flush(&mut self) -> Result<()> {
        self.analyser.finish(&mut self.found);
        self.dump.finish(&mut self.found);
        self.log.finish(&mut self.found);
        self.pass_on()?;
        self.repeats.finish(&mut self.fresh);
        self.deliver_fresh()?;
        self.delivery.finish()
    }

    fn summary(&self) -> Result<Summary> {
        if let Some(refusal) = self.skipped.refusal().filter(|_| self.delivery.byte_count == 0) {
            bail!(refusal);
        }
        let mut warnings = self.skipped.warnings();
        if self.repeats.count > 0 {
            warnings
                .push(format!("skipped {} repeating the bytes of another line", counted(self.repeats.count, "line")));
        }
        warnings.extend(self.delivery.warnings());
        warnings.extend(self.log.warning().or(self.table.warning()));
        warnings.extend(self.analyser.warning());
        let format = self.analyser.name().or(self.table.name()).or(self.dump.name()).unwrap_or(self.log.name());
        Ok(Summary { format: format.to_owned(), warnings })
    }
}

pub fn read(source: &mut dyn BufRead, format: FileFormat, deliver: Deliver) -> Result<Summary> {
    let radix = match format {
        FileFormat::Hex => Some(Radix::Hex),
        FileFormat::Decimal => Some(Radix::Decimal),
        _ => None,
    };
    let mut reader = LogReader {
        analyser: analyser::Analyser::new(radix),
        table: table::CsvTable::default(),
        dump: dump::Dump::default(),
        log: log::Log::new(radix),
        found: Vec::new(),
        repeats: repeats::Repeats::default(),
        fresh: Vec::new(),
        delivery: delivery::Delivery::new(deliver),
        skipped: skipped::Skipped::default(),
        line_number: 0,
    };
    let mut lines = lines::Lines::new(source);
    while let Some(raw) = lines.next().map_err(|error| anyhow!("line {}: {error}", reader.line_number + 1))? {
        reader.line_number += 1;
        reader.read_line(raw)?;
    }
    reader.flush()?;
    reader.summary()
}
