//! The top line: the source, whether anything can be sent, and the totals.

use super::canvas::{Canvas, Spans, fit, width_of};
use crate::base::text::counted;
use crate::console::app::{App, Source};
use crate::console::theme::Role;
use crate::live::Session;

fn port_states(app: &App, session: &Session) -> Spans {
    let sending = &session.sending;
    let states = [
        (!session.is_connected(), "DISCONNECTED", Role::Bad),
        (!app.options.may_transmit, "LISTEN ONLY", Role::Good),
        (app.options.may_transmit, "TX UNLOCKED", Role::Warning),
        (session.is_searching_for_baud(), "FINDING BAUD", Role::Warning),
        (app.postponed.is_some(), "LISTENING FIRST", Role::Warning),
        (sending.scanner.is_some(), "SCANNING", Role::Warning),
        (sending.poller.is_some(), "POLLING", Role::Warning),
        (session.recording_failure.is_some(), "RECORDING FAILED", Role::Bad),
        (session.recorder.is_some() && session.recording_failure.is_none(), "● REC", Role::Good),
    ];
    states.into_iter().filter(|(applies, ..)| *applies).map(|(_, text, role)| (text.to_owned(), role)).collect()
}

pub fn draw(app: &App, canvas: &mut Canvas) {
    let model = app.shown();
    let (name, line, mut states) = match &app.source {
        Source::Picker(_) => ("tap485".to_owned(), app.options.line, Vec::new()),
        Source::Port { session, demo, .. } => (
            if demo.is_some() { "demo".to_owned() } else { session.name().to_string() },
            session.line(),
            port_states(app, session),
        ),
        Source::File { name, loader, .. } => (
            name.clone(),
            model.statistics.line,
            vec![loader.as_ref().map_or(("CAPTURE".to_owned(), Role::Good), |it| (it.progress(), Role::Warning))],
        ),
    };
    states.extend(app.pasted.is_some().then(|| ("PASTED".to_owned(), Role::Warning)));
    states.extend(app.frozen.is_some().then(|| ("FROZEN".to_owned(), Role::Warning)));
    let totals = app.frozen.as_ref().map_or(model.statistics.totals, |frozen| frozen.totals);
    let mut counts = Vec::new();
    if !app.is_picking() {
        counts.push((counted(totals.frames, "frame"), Role::Text));
        counts.push((format!("{} bad", totals.damaged), if totals.damaged > 0 { Role::Bad } else { Role::Text }));
        counts.extend(
            model
                .statistics
                .load(model.now)
                .filter(|_| app.frozen.is_none())
                .map(|load| (format!("load {:.0}%", load * 100.0), Role::Text)),
        );
    }
    // What matters most survives a narrow screen: the states, then the name's end, then the counts.
    let total = |spans: &Spans| spans.iter().map(|(text, _)| width_of(text) + 2).sum::<usize>();
    let room = canvas.width().saturating_sub(total(&states) + line.to_string().len() + 2);
    let room = room.saturating_sub(total(&counts)).max(room.min(14));
    let cut = (0..=name.len())
        .find(|&at| name.is_char_boundary(at) && width_of(&name[at..]) + usize::from(at > 0) <= room)
        .unwrap_or(name.len());
    let name = if cut > 0 { format!("…{}", &name[cut..]) } else { name };
    let mut spans = vec![(format!(" {} {line}", fit(&name, width_of(&name))), Role::Key)];
    for (text, role) in states.into_iter().chain(counts) {
        if total(&spans) + width_of(&text) <= canvas.width() + 2 * spans.len() - 2 || role != Role::Text {
            spans.push((format!("  {text}"), role));
        }
    }
    canvas.line(spans);
}
