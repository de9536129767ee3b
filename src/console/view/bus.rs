//! A row for each record, newest last.

use super::canvas::{Canvas, Spans, fit};
use crate::analysis::{Event, Record};
use crate::base::text::{counted, hex, written};
use crate::base::time::{Moment, Stamp};
use crate::capture::Happening;
use crate::console::state::list::scroll;
use crate::console::state::panes::BusPane;
use crate::console::state::scrollback::{Row, RowFilter};
use crate::console::state::shared::State;
use crate::console::state::source::Source;
use crate::console::theme::Tone;
use crate::protocol::{Check, Kind, Origin};

const TIME_WIDTH: usize = 12;

fn time_of(event: &Event) -> Option<Stamp> {
    match event {
        Event::Record(record) => record.frame.time,
        Event::Unanswered(_) => None,
        Event::Note(note) => note.time,
    }
}

pub fn tone_of(record: &Record) -> Tone {
    match (record.frame.check, record.frame.kind) {
        (Check::Bad, _) => Tone::Bad,
        (_, Kind::Noise | Kind::Exception) => Tone::Warning,
        _ if record.is_late() => Tone::Warning,
        _ if record.frame.origin == Origin::Sent => Tone::Sent,
        (_, Kind::Reply) => Tone::Reply,
        (_, Kind::Echo) => Tone::Dim,
        _ => Tone::Request,
    }
}

fn spans(row: &Row, time: String, hex_bytes: usize) -> Spans {
    let repeats = (if row.repeats > 0 { format!("×{} ", row.repeats + 1) } else { String::new() }, Tone::Key);
    let note = |text: String, tone| vec![(time.clone(), Tone::Dim), repeats.clone(), (text, tone)];
    match &row.event {
        Event::Record(record) => {
            let (bytes, tone) = (&record.frame.bytes, tone_of(record));
            let heading = written(|out| record.write_heading(out));
            let meaning = written(|out| {
                record.write_summary(out);
                record.write_latency(out);
            });
            let shown = if bytes.len() > hex_bytes { hex(&bytes[..hex_bytes - 1]) + " …" } else { hex(bytes) };
            vec![
                (time, Tone::Dim),
                (heading, tone),
                (format!(" {} ", fit(&shown, hex_bytes * 3 - 1)), Tone::Text),
                repeats,
                (meaning, tone),
            ]
        }
        Event::Unanswered(request) => note(format!("! {} (time-out)", request.text()), Tone::Bad),
        Event::Note(noted) => match &noted.happening {
            Happening::Lost(reason) => note(format!("── GAP: {reason}; bytes may be missing from here ──"), Tone::Bad),
            Happening::Line(line) => note(format!("── line set to {line} ──"), Tone::Warning),
            _ => note("── reconnected ──".into(), Tone::Good),
        },
    }
}

fn emptiness(state: &State) -> &'static str {
    match (&state.source, state.shown().scrollback.row_filter()) {
        (_, RowFilter::Filter(..) | RowFilter::Evidence(..)) => {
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

pub fn draw(state: &State, pane: &mut BusPane, canvas: &mut Canvas) {
    let (scrollback, count, height) = (&state.shown().scrollback, state.row_count(), canvas.height() - 1);
    let cursor = state.row_position();
    let details = [
        state
            .picked_row
            .and(cursor)
            .map(|at| format!("{} of {count}{}", at + 1, if state.session().is_some() { ", G follows" } else { "" })),
        match scrollback.row_filter() {
            RowFilter::Everything => None,
            RowFilter::Filter(text, _) => Some(format!("filter: {text}")),
            RowFilter::Evidence(fault, _) => Some(format!("evidence for {fault}")),
        },
        scrollback.is_folding().then(|| "repeats folded".to_owned()),
        pane.shows_deltas.then(|| "delta times".to_owned()),
        (scrollback.dropped > 0)
            .then(|| format!("{} dropped from the scrollback", counted(scrollback.dropped, "older frame"))),
    ];
    canvas.title("Bus", &details.into_iter().flatten().collect::<Vec<_>>().join(" · "));
    let Some(cursor) = cursor else { return canvas.paragraph(emptiness(state), Tone::Dim) };
    let previous_top = pane.top.map_or(0, |top| scrollback.visible.partition_point(|id| *id < top));
    let top = scroll(previous_top, cursor, height, count);
    (pane.top, pane.page) = (scrollback.visible.get(top).copied(), height.saturating_sub(1));
    let row_at = |position: usize| scrollback.get(scrollback.visible[position]);
    let is_timed = state.shown().statistics.first.is_some() || state.session().is_some() && state.pasted.is_none();
    let time_width = if pane.shows_deltas { 8 } else { TIME_WIDTH };
    let hex_bytes = (canvas.width().saturating_sub(if is_timed { time_width + 40 } else { 40 }) / 3)
        .clamp(3, 9)
        .max(canvas.width().saturating_sub(60) / 5);
    let mut previous: Option<Moment> =
        (0..top).rev().take(4).find_map(|position| Some(time_of(&row_at(position)?.event)?.at));
    for (position, row) in (top..count.min(top + height)).filter_map(|position| Some((position, row_at(position)?))) {
        let time = time_of(&row.event).map(|time| match (pane.shows_deltas, previous.replace(time.at)) {
            (false, _) => time.clock(),
            (true, previous) => format!("+{:.3}", time.at.since(previous.unwrap_or(time.at)).as_secs_f64()),
        });
        let time = if is_timed { format!("{:>time_width$} ", time.unwrap_or_default()) } else { String::new() };
        canvas.item(spans(row, time, hex_bytes), position == cursor && state.picked_row.is_some());
    }
}
