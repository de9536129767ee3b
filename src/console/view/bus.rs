//! A row for each record, newest last.

use super::canvas::{Canvas, Spans, fit, scroll};
use crate::analysis::{Event, Record};
use crate::base::text::{counted, hex};
use crate::base::text_buffer::TextBuffer;
use crate::base::time::{Moment, Stamp};
use crate::capture::Happening;
use crate::console::app::{App, Source};
use crate::console::scrollback::{Row, Sieve};
use crate::console::theme::Role;
use crate::protocol::{Check, Kind, Origin};

const TIME_WIDTH: usize = 12;

fn time_of(event: &Event) -> Option<Stamp> {
    match event {
        Event::Record(record) => record.frame.time,
        Event::Unanswered(_) => None,
        Event::Note(note) => note.time,
    }
}

pub fn role_of(record: &Record) -> Role {
    match (record.frame.check, record.frame.kind) {
        (Check::Bad, _) => Role::Bad,
        (_, Kind::Noise | Kind::Exception) => Role::Warning,
        _ if record.is_late() => Role::Warning,
        _ if record.frame.origin == Origin::Sent => Role::Sent,
        (_, Kind::Reply) => Role::Reply,
        (_, Kind::Echo) => Role::Dim,
        _ => Role::Request,
    }
}

fn spans(row: &Row, time: String, hex_bytes: usize) -> Spans {
    let repeats = (if row.repeats > 0 { format!("×{} ", row.repeats + 1) } else { String::new() }, Role::Key);
    let note = |text: String, role| vec![(time.clone(), Role::Dim), repeats.clone(), (text, role)];
    match &row.event {
        Event::Record(record) => {
            let (bytes, role) = (&record.frame.bytes, role_of(record));
            let heading = TextBuffer::string(|out| record.write_heading(out));
            let meaning = TextBuffer::string(|out| {
                record.write_summary(out);
                record.write_latency(out);
            });
            let shown = if bytes.len() > hex_bytes { hex(&bytes[..hex_bytes - 1]) + " …" } else { hex(bytes) };
            vec![
                (time, Role::Dim),
                (heading, role),
                (format!(" {} ", fit(&shown, hex_bytes * 3 - 1)), Role::Text),
                repeats,
                (meaning, role),
            ]
        }
        Event::Unanswered(request) => note(format!("! {} (time-out)", request.text()), Role::Bad),
        Event::Note(noted) => match &noted.happening {
            Happening::Lost(reason) => note(format!("── GAP: {reason}; bytes may be missing from here ──"), Role::Bad),
            Happening::Line(line) => note(format!("── line set to {line} ──"), Role::Warning),
            _ => note("── reconnected ──".into(), Role::Good),
        },
    }
}

fn emptiness(app: &App) -> &'static str {
    match (&app.source, app.shown().scrollback.sieve()) {
        (_, Sieve::Filter(..) | Sieve::Evidence(..)) => {
            "No frame in the scrollback matches. Esc shows all; / changes the filter."
        }
        (Source::File { loader: Some(_), .. }, _) => "Reading…",
        (Source::Port { .. }, _) => {
            "No bytes yet. Check the wiring and that a master is polling. B finds the baud rate, : writes \
             a frame, and pasting a log decodes it."
        }
        _ => "This capture holds no bytes. Paste a log to decode it, or press q.",
    }
}

pub fn draw(app: &App, canvas: &mut Canvas) {
    let (scrollback, count, height) = (&app.shown().scrollback, app.row_count(), canvas.height() - 1);
    let cursor = app.row_position();
    let details = [
        app.cursors
            .row
            .and(cursor)
            .map(|at| format!("{} of {count}{}", at + 1, if app.session().is_some() { ", G follows" } else { "" })),
        match scrollback.sieve() {
            Sieve::Everything => None,
            Sieve::Filter(text, _) => Some(format!("filter: {text}")),
            Sieve::Evidence(fault, _) => Some(format!("evidence for {fault}")),
        },
        scrollback.is_folding().then(|| "repeats folded".to_owned()),
        app.shows_deltas.then(|| "delta times".to_owned()),
        (scrollback.dropped > 0)
            .then(|| format!("{} dropped from the scrollback", counted(scrollback.dropped, "older frame"))),
    ];
    canvas.title("Bus", &details.into_iter().flatten().collect::<Vec<_>>().join(" · "));
    let Some(cursor) = cursor else { return canvas.paragraph(emptiness(app), Role::Dim) };
    let previous_top = app.cursors.top_row.get().map_or(0, |top| scrollback.visible.partition_point(|id| *id < top));
    let top = scroll(previous_top, cursor, height, count);
    app.cursors.top_row.set(scrollback.visible.get(top).copied());
    let row_at = |position: usize| scrollback.get(scrollback.visible[position]);
    let is_timed = app.shown().statistics.first.is_some() || app.session().is_some() && app.pasted.is_none();
    let time_width = if app.shows_deltas { 8 } else { TIME_WIDTH };
    let hex_bytes = (canvas.width().saturating_sub(if is_timed { time_width + 40 } else { 40 }) / 3)
        .clamp(3, 9)
        .max(canvas.width().saturating_sub(60) / 5);
    let mut previous: Option<Moment> =
        (0..top).rev().take(4).find_map(|position| Some(time_of(&row_at(position)?.event)?.at));
    for (position, row) in (top..count.min(top + height)).filter_map(|position| Some((position, row_at(position)?))) {
        let time = time_of(&row.event).map(|time| match (app.shows_deltas, previous.replace(time.at)) {
            (false, _) => time.clock(),
            (true, previous) => format!("+{:.3}", time.at.since(previous.unwrap_or(time.at)).as_secs_f64()),
        });
        let time = if is_timed { format!("{:>time_width$} ", time.unwrap_or_default()) } else { String::new() };
        canvas.item(spans(row, time, hex_bytes), position == cursor && app.cursors.row.is_some());
    }
}
