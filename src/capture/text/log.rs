//! A log line as times, directions and bytes, read in the light of the lines before it.

use std::collections::HashSet;

use super::clock::{self, Clock, Taken};
use super::direction::{self, Strength};
use super::found::{Extent, Found, Printed, Problem, Role, Verdict};
use super::label::{Label, ends_clause, label_text};
use super::layouts::{self, Layout};
use super::rows::{self, ROW_UNIT, Row};
use super::runs::{self, Habits, Look, Radix, Run, SHORTEST_LIST, Writing};
use super::strace::{Call, Trace};
use super::strings;
use super::tokens::{Spelling, plain_pairs};
use crate::base::time::Stamp;
use crate::capture::framing::{LONGEST_MESSAGE, is_frame};

/// More forms than any program has print statements. It bounds memory.
const MOST_FORMS: usize = 256;

/// What the lines so far say about bytes that come next with no words of their own.
#[derive(Default)]
enum Expecting {
    #[default]
    Nothing,
    /// A line such as `TX:` has announced them. It holds no bytes yet.
    Heading(Printed),
    /// A known tool's heading, which speaks for the next bytes even if they have words in front.
    KnownHeading(Printed),
    /// The dump that follows is no traffic.
    IgnoredRows,
    /// This message, held back because its last row was full.
    MoreRows(Printed),
    /// This message has been given out, but it is no whole frame and its line may have been wrapped.
    Wrapped(Printed),
}

#[derive(Default)]
pub struct Log {
    clock: Clock,
    trace: Trace,
    habits: Habits,
    /// The forms of the entries that held bytes.
    forms: HashSet<String>,
    expecting: Expecting,
    has_bare_lines: bool,
    has_directions: bool,
    has_hex: bool,
}

/// Whether a logger's `...` follows the run.
fn is_shortened(after: &str) -> bool {
    let after = after.trim_start_matches([' ', ',']);
    ["...", "…", "[...]", "(truncated)", "[truncated]"].iter().any(|sign| after.starts_with(sign))
}

fn apply(layout: &Layout, printed: Printed) -> Option<Printed> {
    let meaning = layout.meaning?;
    let (role, extent, view) = (meaning.role, meaning.extent, meaning.view);
    Some(Printed { origin: meaning.origin, form: layout.pattern.to_owned(), role, extent, view, ..printed })
}

impl Log {
    pub fn new(radix: Option<Radix>) -> Self {
        Self { habits: Habits { radix, quotes_hex: false }, ..Self::default() }
    }

    pub fn name(&self) -> &'static str {
        match (self.habits.radix, self.forms.is_empty()) {
            (Some(Radix::Decimal), _) => "text log, decimal bytes",
            (_, false) => "text log, hex bytes",
            (_, true) => "hex text",
        }
    }

    pub fn warning(&self) -> Option<String> {
        self.clock.warning()
    }

    /// Whether `line` is a row of a dump that a heading has announced, and so has the heading's time and direction.
    pub fn awaits(&self, line: &str) -> bool {
        match &self.expecting {
            Expecting::Nothing | Expecting::Wrapped(_) => false,
            Expecting::Heading(heading) if heading.origin.is_none() && heading.time.is_none() => false,
            Expecting::MoreRows(_) => rows::find(line).is_some(),
            _ => rows::find(line).is_some_and(|row| row.offset.is_none_or(|offset| offset == 0)),
        }
    }

    /// Gives out any message that was held back for more rows.
    pub fn finish(&mut self, out: &mut Vec<Found>) {
        if let Expecting::MoreRows(message) = std::mem::take(&mut self.expecting) {
            out.push(Found::Bytes(message));
        }
    }

    pub fn parse(&mut self, line: &str, out: &mut Vec<Found>) -> Result<Verdict, Problem> {
        let is_indented = line.starts_with([' ', '\t']);
        if self.habits.radix != Some(Radix::Decimal)
            && let Some(bytes) = plain_pairs(line).filter(|bytes| bytes.len() > 1 || self.forms.is_empty())
        {
            self.has_hex = true;
            self.give(Printed { bytes, ..Printed::default() }, is_indented, out);
            return Ok(Verdict::Understood);
        }
        if line.trim_start().starts_with("//") || line.trim_start().starts_with("# ") {
            return Ok(Verdict::Unrelated);
        }
        let (mut verdict, mut start) = (Verdict::Unrelated, 0);
        for end in clock::entry_starts(line).into_iter().chain([line.len()]) {
            verdict = verdict.max(self.parse_entry(&line[start..end], is_indented, out)?);
            start = end;
        }
        Ok(verdict)
    }

    /// One time stamp and what follows it.
    fn parse_entry(&mut self, entry: &str, is_indented: bool, out: &mut Vec<Found>) -> Result<Verdict, Problem> {
        let (mut text, clock_before) = (entry.to_owned(), self.clock);
        let taken = self.clock.take(&mut text)?;
        let (messages, verdict) = match self.trace.follow(&text) {
            Some(Call::OnTheBus) => (traced(&text, taken.time), Verdict::Understood),
            Some(Call::Other) => (Vec::new(), Verdict::Unrelated),
            None => {
                if let Some(row) = rows::find(&text).filter(|row| self.is_row(row)) {
                    self.give_row(row, &text, &taken, out);
                    return Ok(Verdict::Understood);
                }
                self.messages_in(&text, &taken)?
            }
        };
        if !messages.is_empty() {
            messages.into_iter().for_each(|message| self.give(message, is_indented, out));
            return Ok(Verdict::Understood);
        }
        self.finish(out);
        self.expecting = announcement(&text, &taken);
        match self.expecting {
            Expecting::KnownHeading(_) | Expecting::IgnoredRows => return Ok(Verdict::Understood),
            // A time in a line about something else, such as an uptime, must not move the log's clock.
            Expecting::Nothing => self.clock = clock_before,
            _ => {}
        }
        Ok(verdict)
    }

    /// Whether a run with nothing else on its line is bytes. In a log of labelled bytes, a lone number is a value.
    fn accepts_alone(&self, run: &Run) -> bool {
        let is_expected = !matches!(self.expecting, Expecting::Nothing);
        match run.writing {
            Writing::Text => run.bytes.ends_with(b"\r") || run.bytes.ends_with(b"\n") || is_expected,
            Writing::Unpadded(Radix::Decimal) => !self.has_hex,
            _ => run.look != Look::Number || self.forms.is_empty() || self.has_bare_lines || is_expected,
        }
    }

    /// Whether `run` is bus bytes, for a tool with no row among the layouts.
    fn accepts(&self, run: &Run, label: &Label, form: &str, after: &str) -> bool {
        let only_comment_follows = match after.find(char::is_alphanumeric) {
            None => true,
            Some(gap) => {
                let is_annotated = run.writing == Writing::Hex(Spelling::Marked) && after[..gap].contains(['(', '[']);
                is_annotated || after[..gap].contains(['#', '/']) || is_shortened(after)
            }
        };
        let is_familiar =
            form.contains(char::is_alphabetic) && self.forms.contains(form) && run.writing != Writing::Text;
        let is_dumped = run.writing == Writing::Binary && run.bytes.len() > SHORTEST_LIST && !self.has_directions;
        let is_numbered = run.look < Look::List && label.text.ends_with(['#', '@', '+', '!', '%', '.']);
        label.vouches_for(run, after)
            || (!label.has_words() && !is_numbered && only_comment_follows && self.accepts_alone(run))
            || (is_familiar && ends_clause(after))
            || is_dumped
    }

    /// Every message in an entry, and what the entry is if there is none.
    fn messages_in(&mut self, text: &str, taken: &Taken) -> Result<(Vec<Printed>, Verdict), Problem> {
        let runs = runs::find(text, self.habits);
        let mut messages: Vec<Printed> = Vec::new();
        let mut verdict = Verdict::Unrelated;
        let mut previous: Option<&Run> = None;
        for (index, run) in runs.iter().enumerate() {
            let before = label_text(&text[previous.map_or(0, |run| run.span.end)..run.span.start]);
            let (label, after) = (Label::new(before), &text[run.span.end..]);
            let mut message = Printed { time: taken.time, ..Printed::default() };
            if let Some(layout) = layouts::of_label(before) {
                let Some(known) = apply(layout, message) else {
                    verdict =
                        verdict.max(if run.look >= Look::List { Verdict::Understood } else { Verdict::Unrelated });
                    continue;
                };
                message = known;
            } else {
                message.form = label.form(taken.end.saturating_sub(run.span.start - before.len()));
                let is_tail = messages.last().is_some_and(|last| last.extent == Extent::Head)
                    && !label.has_words()
                    && !after.trim_start().starts_with("more");
                let is_accepted = match previous {
                    Some(_) if label.mark.is_none() => run.look >= Look::List && label.vouches_for(run, after),
                    _ => self.accepts(run, &label, &message.form, after),
                };
                let is_meant_as_bytes = run.look != Look::Number && (label.mark.is_some() || !label.has_words());
                if let Some(slip) = run.slip.as_ref().filter(|_| is_accepted || is_meant_as_bytes) {
                    return Err(Problem::Unreadable(slip.clone()));
                }
                if !is_tail && (!is_accepted || is_counter(run, runs.get(index + 1), text)) {
                    if run.bytes.len() > 2 && run.look != Look::Number && run.writing != Writing::Text {
                        verdict = verdict.max(Verdict::Doubtful);
                    }
                    continue;
                }
                message.extent = if is_tail { Extent::Tail } else { Extent::Entry };
                message.origin = label.mark.as_ref().map(|mark| mark.origin);
                message.origin = message.origin.or_else(|| label.bracket_origin(&text[run.span.start..]));
                if label.is_quoting() {
                    (message.role, message.origin) = (Role::Quotation, None);
                }
                if let Some(last) = previous
                    && !relate(&mut messages, &mut message, &label, [last, run])
                {
                    previous = Some(run);
                    continue;
                }
            }
            if let Some(slip) = &run.slip {
                return Err(Problem::Unreadable(slip.clone()));
            }
            if is_shortened(after) && run.look != Look::Frame {
                message.extent = Extent::Head;
            }
            self.learn_from(run);
            messages.push(Printed { bytes: run.bytes.clone(), ..message });
            previous = Some(run);
        }
        // A mark after the bytes counts only if it is unmistakable.
        if let ([only @ Printed { origin: None, role: Role::Traffic, .. }], Some(run)) = (&mut messages[..], previous) {
            let after = text[run.span.end..].trim_start_matches('>');
            only.origin = direction::find(after).filter(|mark| !mark.is_weak()).map(|mark| mark.origin);
        }
        Ok((messages, verdict))
    }

    fn learn_from(&mut self, run: &Run) {
        match run.writing {
            // Digits below ten read the same either way, and settle nothing.
            Writing::Unpadded(radix) if run.bytes.iter().any(|byte| *byte > 9) => {
                self.habits.radix.get_or_insert(radix);
            }
            Writing::QuotedHex => self.habits.quotes_hex = true,
            Writing::Hex(_) => self.has_hex = true,
            _ => {}
        }
    }

    /// An offset alone could be any number, so it must be the one that the rows before it lead to.
    fn is_row(&self, row: &Row) -> bool {
        let rows_so_far = if let Expecting::MoreRows(message) = &self.expecting { message.bytes.len() } else { 0 };
        row.has_text_column
            || row.offset == Some(rows_so_far as u64)
            || matches!(self.expecting, Expecting::IgnoredRows)
    }

    /// Joins the rows of one dump, so that they can be compared with other entries as one message.
    fn give_row(&mut self, row: Row, text: &str, taken: &Taken, out: &mut Vec<Found>) {
        let label = Label::new(&text[..row.start]);
        let origin = label.mark.as_ref().filter(|mark| mark.strength != Strength::Sign || label.has_words());
        let own = Printed {
            time: taken.time,
            origin: origin.map(|mark| mark.origin),
            form: label.form(taken.end),
            ..Printed::default()
        };
        let mut message = match std::mem::take(&mut self.expecting) {
            Expecting::IgnoredRows => return self.expecting = Expecting::IgnoredRows,
            Expecting::MoreRows(message)
                if row.offset != Some(0) && own.origin.is_none_or(|it| Some(it) == message.origin) =>
            {
                message
            }
            Expecting::MoreRows(message) => {
                out.push(Found::Bytes(message));
                own
            }
            Expecting::Heading(heading) | Expecting::KnownHeading(heading) if own.origin.is_none() => heading,
            _ => own,
        };
        message.bytes.extend(&row.bytes);
        self.note_form(&message);
        if row.bytes.len().is_multiple_of(ROW_UNIT)
            && message.bytes.len() < LONGEST_MESSAGE
            && !is_frame(&message.bytes)
        {
            self.expecting = Expecting::MoreRows(message);
        } else {
            out.push(Found::Bytes(message));
        }
    }

    fn note_form(&mut self, message: &Printed) {
        self.has_directions |= message.origin.is_some();
        if !message.form.is_empty() && self.forms.len() < MOST_FORMS && !self.forms.contains(&message.form) {
            self.forms.insert(message.form.clone());
        }
    }

    /// Gives out a message, with what it lacks filled in from the lines before.
    fn give(&mut self, own: Printed, is_indented: bool, out: &mut Vec<Found>) {
        let is_bare = own.form.is_empty() && own.origin.is_none();
        self.has_bare_lines |= is_bare;
        self.note_form(&own);
        let mut earlier_rows = Vec::new();
        let message = match std::mem::take(&mut self.expecting) {
            Expecting::KnownHeading(heading) if own.origin.is_none() => under(heading, own),
            Expecting::Heading(heading) if is_bare => under(heading, own),
            Expecting::Wrapped(mut earlier)
                if is_bare && own.time.is_none() && (is_indented || earlier.bytes.len() >= 2 * ROW_UNIT) =>
            {
                earlier_rows = std::mem::take(&mut earlier.bytes);
                Printed { extent: Extent::Piece, ..under(earlier, own) }
            }
            Expecting::MoreRows(earlier) => {
                out.push(Found::Bytes(earlier));
                own
            }
            _ => own,
        };
        let says_something = message.origin.is_some() || message.time.is_some();
        if says_something
            && message.bytes.len() >= ROW_UNIT
            && message.bytes.len() + earlier_rows.len() < LONGEST_MESSAGE
        {
            earlier_rows.extend(&message.bytes);
            if !is_frame(&earlier_rows) {
                self.expecting =
                    Expecting::Wrapped(Printed { bytes: earlier_rows, form: message.form.clone(), ..message });
            }
        }
        out.push(Found::Bytes(message));
    }
}

/// The bytes of `own`, described by `heading`.
fn under(heading: Printed, own: Printed) -> Printed {
    Printed { bytes: own.bytes, time: own.time.or(heading.time), extent: own.extent, ..heading }
}

/// The strings of a system call on the port.
fn traced(text: &str, time: Option<Stamp>) -> Vec<Printed> {
    let mut origin = None;
    let message = |string: strings::Quoted| {
        origin =
            origin.or_else(|| direction::find(&text[..string.span.start].replace("v(", "(")).map(|mark| mark.origin));
        let extent = if is_shortened(&text[string.span.end..]) { Extent::Head } else { Extent::Entry };
        Printed { bytes: string.characters(), time, origin, form: "strace".into(), extent, ..Printed::default() }
    };
    strings::find(text).map(message).collect()
}

/// Whether a short run is a count or an index in front of the bytes, like the `08` of `tx 08: 01 03 00 00`.
fn is_counter(run: &Run, next: Option<&Run>, text: &str) -> bool {
    let Some(next) = next.filter(|_| run.look < Look::List && run.bytes.len() <= SHORTEST_LIST) else { return false };
    let between = &text[run.span.end..next.span.start];
    let is_number = matches!(run.writing, Writing::Hex(_) | Writing::Unpadded(_));
    is_number
        && !is_shortened(between)
        && (next.look > run.look || run.could_be_decimal)
        && direction::find(between).is_none()
        && !between.contains('(')
}

/// Settles how a later message on a line stands to the one before. False if it only spells that one another way.
fn relate(earlier: &mut [Printed], message: &mut Printed, label: &Label, [last_run, run]: [&Run; 2]) -> bool {
    let Some(last) = earlier.last_mut() else { return true };
    match &label.mark {
        // In `request -> reply`, the arrow says nothing about which side the log is from.
        Some(mark) if mark.strength == Strength::Sign && last.origin.is_none() => message.origin = None,
        Some(_) => {}
        None if message.origin.is_some() => {}
        None if run.bytes == last_run.bytes && (label.has_words() || run.writing != last_run.writing) => return false,
        None => message.origin = last.origin,
    }
    // Messages on one line come from one print statement, whatever stands before the first.
    message.form.clone_from(&last.form);
    true
}

/// What a line with no bytes says about the bytes that follow it.
fn announcement(text: &str, taken: &Taken) -> Expecting {
    let heading = Printed { time: taken.time, ..Printed::default() };
    if let Some(layout) = layouts::of_heading(text) {
        return apply(layout, heading).map_or(Expecting::IgnoredRows, Expecting::KnownHeading);
    }
    match direction::find(text).filter(|mark| !mark.is_weak() || text.trim_end().ends_with(':')) {
        Some(mark) => {
            let form = Label::new(label_text(text)).form(0);
            Expecting::Heading(Printed { origin: Some(mark.origin), form, ..heading })
        }
        None if taken.time.is_some() && !text.contains(char::is_alphanumeric) => Expecting::Heading(heading),
        None => Expecting::Nothing,
    }
}
