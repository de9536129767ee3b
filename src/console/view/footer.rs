//! The bottom lines: the top finding, and then a message, a question or the keys.

use super::canvas::{Canvas, Spans, plain, width_of};
use crate::analysis::doctor::Verdict;
use crate::analysis::filter::Filter;
use crate::base::text::wrap;
use crate::console::keys::{self, Action};
use crate::console::state::overlay::{Overlay, Prompt};
use crate::console::state::panes::Pane;
use crate::console::state::shared::State;
use crate::console::theme::Tone;
use crate::console::wording::capitalised;

/// Leaves a terminal of 24 rows its header, and the lines around a question.
const MOST_MESSAGE_LINES: usize = 19;

/// A prompt's label, and what to type.
fn wording(prompt: Prompt) -> (&'static str, &'static str) {
    match prompt {
        Prompt::Filter => (
            "filter: ",
            "Like: errors · t26 · address 5 · function 3 · bytes 01 03 · temperature > 25 · and, or, not. \
             Empty shows all",
        ),
        Prompt::Line => ("line: ", "A baud rate, a format like 8E1, or both; the last word of each kind counts"),
        Prompt::Scan => (
            "scan: ",
            "Enter tries everything (4 min). Narrow it with: modbus hh655 t26 m5000 · 1-20 · 19200 \
             all-bauds · even odd",
        ),
        Prompt::Sweep => (
            "sweep: ",
            "The device's address, then if you like a table and a range: 1 input 0-199. Without them it is holding \
             0-999. It only reads",
        ),
        Prompt::Repeat => ("repeat: ", "A frame, sent once a second. For another period, add it: every 200ms"),
        Prompt::SendFile => (
            "send file: ",
            "A file with one frame a line. All are checked before any is sent, and sending stops at the first failure",
        ),
        Prompt::Name => ("device: ", "PROFILE:ADDRESS and, if you like, a name: ts-com:1 Cold room"),
        Prompt::SaveBus => ("save devices to: ", "An existing file is never overwritten"),
        Prompt::Record => ("record to: ", "The scrollback is saved too. An existing file is never overwritten"),
    }
}

fn wrapped(text: &str, tone: Tone, width: usize) -> Vec<Spans> {
    let mut lines: Vec<String> = text.lines().flat_map(|line| wrap(line, width.saturating_sub(2))).collect();
    if lines.len() > MOST_MESSAGE_LINES {
        let hidden = lines.split_off(MOST_MESSAGE_LINES - 1).len();
        lines.push(format!("… and {hidden} more lines"));
    }
    lines.into_iter().map(|line| plain(format!(" {line}"), tone)).collect()
}

fn top_finding(state: &State) -> Spans {
    let diagnosis = state.diagnosis();
    let more = diagnosis.findings.len().saturating_sub(1);
    match (diagnosis.findings.first(), diagnosis.verdict) {
        (Some(finding), _) => {
            let more = if more > 0 { format!(", +{more}") } else { String::new() };
            vec![
                (format!(" ! {}", finding.title), Tone::Bad),
                (format!(" [{}{more}] h: why", finding.fault.name()), Tone::Text),
            ]
        }
        (None, Verdict::Healthy) => plain(format!(" {}", diagnosis.headline()), Tone::Good),
        (None, Verdict::Silent) => plain(format!(" {}; h lists what to check", diagnosis.headline()), Tone::Dim),
        (None, _) => plain(" Listening; too little heard to judge the bus", Tone::Dim),
    }
}

fn job_progress(state: &State) -> Option<String> {
    let sending = &state.session()?.sending;
    let is_editing = state.focus == Pane::Command;
    let key = match (sending.has_long_job(), is_editing) {
        (false, true) => "Ctrl-G",
        (false, false) => "F",
        (true, true) => "Ctrl-R",
        (true, false) if sending.scanner().is_some() => "s",
        (true, false) if sending.sweeper().is_some() => "S",
        (true, false) => "P",
    };
    Some(format!("{}; {key} stops", capitalised(&sending.progress()?)))
}

fn key_line(state: &State, width: usize) -> Spans {
    let applies = |action: Action| match action {
        Action::Help | Action::Quit => true,
        Action::Lock | Action::Poll | Action::Scan | Action::Sweep | Action::Repeat | Action::SendAll => {
            state.session().is_some()
        }
        _ => !state.is_picking(),
    };
    let mut labelled: Vec<_> =
        keys::active(state.focus).filter(|binding| !binding.label.is_empty() && applies(binding.action)).collect();
    let size = |binding: &&keys::Binding| width_of(binding.keys[0]) + binding.label.len() + 3;
    // The last two are the way out, and stay.
    while labelled.len() > 2 && labelled.iter().map(size).sum::<usize>() > width + 1 {
        labelled.remove(labelled.len() - 3);
    }
    let gap = |index| if index == 0 { " " } else { "  " };
    labelled
        .iter()
        .enumerate()
        .flat_map(|(index, it)| {
            [(format!("{}{}", gap(index), it.keys[0]), Tone::Key), (format!(" {}", it.label), Tone::Text)]
        })
        .collect()
}

/// With a prompt open, the last is left blank for it.
pub fn lines(state: &State, width: usize) -> Vec<Spans> {
    let mut lines = Vec::new();
    if !state.is_picking() {
        lines.push(top_finding(state));
    }
    if let Some(progress) = job_progress(state) {
        lines.extend(wrapped(&progress, Tone::Warning, width));
    }
    let failure =
        state.session().and_then(|session| session.recording_failure.as_ref()).filter(|_| state.message.is_none());
    lines.extend(failure.into_iter().flat_map(|failure| wrapped(failure, Tone::Bad, width)));
    match (&state.overlay, &state.message) {
        (Some(Overlay::Confirm(consequence, _)), _) => {
            lines.extend(wrapped(consequence, Tone::Warning, width));
            lines.push(plain(" Go ahead? y confirms, any other key cancels [y/N]", Tone::Key));
        }
        (Some(Overlay::Prompt(prompt, area)), message) => {
            let ((label, hint), text) = (wording(*prompt), &area.lines()[0]);
            let mistake =
                if *prompt == Prompt::Filter { Filter::parse(text, &state.options.library).err() } else { None };
            match (&mistake, message) {
                (Some(mistake), None) if mistake.is_unfinished() => {
                    lines.extend(wrapped(&mistake.message, Tone::Dim, width))
                }
                (Some(mistake), _) => {
                    lines.extend(wrapped(&mistake.message, Tone::Bad, width));
                    lines.push(plain(
                        format!(" {:1$}{2}", "", label.len(), mistake.pointer(text).replace('^', "v")),
                        Tone::Bad,
                    ));
                }
                (None, Some((text, tone))) => lines.extend(wrapped(text, *tone, width)),
                (None, None) => lines.extend(wrapped(hint, Tone::Dim, width)),
            }
            lines.push(Vec::new());
        }
        (_, Some((text, tone))) if *tone == Tone::Dim || *tone == Tone::Text => {
            lines[..].last_mut().into_iter().for_each(|last| last.push((format!("  ({text})"), Tone::Dim)));
            lines.push(key_line(state, width));
        }
        (_, Some((text, tone))) => lines.extend(wrapped(text, *tone, width)),
        _ => lines.push(key_line(state, width)),
    }
    lines
}

pub fn draw(state: &State, lines: Vec<Spans>, canvas: &mut Canvas) {
    let hidden = lines.len().saturating_sub(canvas.height());
    for spans in lines.into_iter().skip(hidden) {
        match &state.overlay {
            Some(Overlay::Prompt(prompt, area)) if spans.is_empty() => {
                canvas.text_area(&format!(" {}", wording(*prompt).0), area, 1)
            }
            _ => canvas.line(spans),
        }
    }
}
