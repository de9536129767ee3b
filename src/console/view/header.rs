//! The top line: the source, whether anything can be sent, and the totals.

use super::canvas::{Canvas, Spans, fit, width_of};
use crate::base::text::counted;
use crate::console::state::shared::State;
use crate::console::state::source::Source;
use crate::console::theme::Tone;
use crate::live::Session;

fn port_states(session: &Session) -> Spans {
    let sending = &session.sending;
    let states = [
        (!session.is_connected(), "DISCONNECTED", Tone::Bad),
        (!sending.policy.is_unlocked(), "LISTEN ONLY", Tone::Good),
        (sending.policy.is_unlocked(), "TX UNLOCKED", Tone::Warning),
        (session.is_searching_for_baud(), "FINDING BAUD", Tone::Warning),
        (sending.policy.is_listening(), "LISTENING FIRST", Tone::Warning),
        (sending.scanner().is_some(), "SCANNING", Tone::Warning),
        (sending.sweeper().is_some(), "SWEEPING", Tone::Warning),
        (sending.repeater().is_some(), "REPEATING", Tone::Warning),
        (sending.is_polling() && !sending.policy.is_listening(), "POLLING", Tone::Warning),
        (session.recording_failure.is_some(), "RECORDING FAILED", Tone::Bad),
        (session.recorder.is_some() && session.recording_failure.is_none(), "● REC", Tone::Good),
    ];
    states.into_iter().filter(|(applies, ..)| *applies).map(|(_, text, tone)| (text.to_owned(), tone)).collect()
}

pub fn draw(state: &State, canvas: &mut Canvas) {
    let model = state.shown();
    let (name, line, mut states) = match &state.source {
        Source::Picker(_) => ("tap485".to_owned(), state.options.line, Vec::new()),
        Source::Port { session, demo, .. } => (
            if demo.is_some() { "demo".to_owned() } else { session.name().to_string() },
            session.line(),
            port_states(session),
        ),
        Source::File { name, loader, .. } => (
            name.clone(),
            model.statistics.line,
            vec![loader.as_ref().map_or(("CAPTURE".to_owned(), Tone::Good), |it| (it.progress(), Tone::Warning))],
        ),
    };
    states.extend(state.pasted.is_some().then(|| ("PASTED".to_owned(), Tone::Warning)));
    states.extend(state.frozen.is_some().then(|| ("FROZEN".to_owned(), Tone::Warning)));
    let totals = state.frozen.as_ref().map_or(model.statistics.totals, |frozen| frozen.totals);
    let mut counts = Vec::new();
    if !state.is_picking() {
        counts.push((counted(totals.frames, "frame"), Tone::Text));
        counts.push((format!("{} bad", totals.damaged), if totals.damaged > 0 { Tone::Bad } else { Tone::Text }));
        counts.extend(
            model
                .statistics
                .load(model.now)
                .filter(|_| state.frozen.is_none())
                .map(|load| (format!("load {:.0}%", load * 100.0), Tone::Text)),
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
    let mut spans = vec![(format!(" {} {line}", fit(&name, width_of(&name))), Tone::Key)];
    for (text, tone) in states.into_iter().chain(counts) {
        if total(&spans) + width_of(&text) <= canvas.width() + 2 * spans.len() - 2 || tone != Tone::Text {
            spans.push((format!("  {text}"), tone));
        }
    }
    canvas.line(spans);
}
