//! The bottom lines: the top finding, and then a message, a question or the keys.

use super::canvas::{Canvas, Spans, plain, width_of};
use crate::analysis::doctor::Verdict;
use crate::analysis::filter::Filter;
use crate::base::text::wrap;
use crate::console::app::{App, Overlay, Question};
use crate::console::keys::{self, Action};
use crate::console::theme::Role;

const MOST_MESSAGE_LINES: usize = 4;

/// A question's label, and what to type.
fn wording(question: Question) -> (&'static str, &'static str) {
    match question {
        Question::Filter => (
            "filter: ",
            "Like: errors · t26 · address 5 · function 3 · bytes 01 03 · temperature > 25 · and, or, not. \
             Empty shows all",
        ),
        Question::Line => ("line: ", "A baud rate, a format like 8E1, or both; the last word of each kind counts"),
        Question::Scan => (
            "scan: ",
            "Enter tries everything (4 min). Narrow it with: modbus hh655 t26 m5000 · 1-20 · 19200 \
             all-bauds · even odd",
        ),
        Question::Name => ("device: ", "PROFILE:ADDRESS and, if you like, a name: ts-com:1 Cold room"),
        Question::SaveBus => ("save devices to: ", "An existing file is never overwritten"),
        Question::Record => ("record to: ", "The scrollback is saved too. An existing file is never overwritten"),
    }
}

fn wrapped(text: &str, role: Role, width: usize) -> impl Iterator<Item = Spans> + use<> {
    wrap(text, width.saturating_sub(2))
        .into_iter()
        .take(MOST_MESSAGE_LINES)
        .map(move |line| plain(format!(" {line}"), role))
}

fn top_finding(app: &App) -> Spans {
    let diagnosis = super::diagnosis(app);
    let more = diagnosis.findings.len().saturating_sub(1);
    match (diagnosis.findings.first(), diagnosis.verdict) {
        (Some(finding), _) => {
            let more = if more > 0 { format!(", +{more}") } else { String::new() };
            vec![
                (format!(" ! {}", finding.title), Role::Bad),
                (format!(" [{}{more}] h: why", finding.fault.name()), Role::Text),
            ]
        }
        (None, Verdict::Healthy) => plain(format!(" {}", diagnosis.headline()), Role::Good),
        (None, Verdict::Silent) => plain(format!(" {}; h lists what to check", diagnosis.headline()), Role::Dim),
        (None, _) => plain(" Listening; too little heard to judge the bus", Role::Dim),
    }
}

fn key_line(app: &App, width: usize) -> Spans {
    let applies = |action: Action| match action {
        Action::Help | Action::Quit => true,
        Action::Lock | Action::Poll | Action::Scan => app.session().is_some(),
        _ => !app.is_picking(),
    };
    let mut labelled: Vec<_> =
        keys::active(app.focus).filter(|binding| !binding.label.is_empty() && applies(binding.action)).collect();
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
            [(format!("{}{}", gap(index), it.keys[0]), Role::Key), (format!(" {}", it.label), Role::Text)]
        })
        .collect()
}

/// With a prompt open, the last is left blank for it.
pub fn lines(app: &App, width: usize) -> Vec<Spans> {
    let mut lines = Vec::new();
    if !app.is_picking() {
        lines.push(top_finding(app));
    }
    let scanner = app.session().and_then(|session| session.sending.scanner.as_ref());
    lines.extend(scanner.map(|scanner| plain(format!(" Scan {}; s stops", scanner.progress()), Role::Warning)));
    let failure =
        app.session().and_then(|session| session.recording_failure.as_ref()).filter(|_| app.message.is_none());
    lines.extend(failure.into_iter().flat_map(|failure| wrapped(failure, Role::Bad, width)));
    match (&app.overlay, &app.message) {
        (Some(Overlay::Confirm(consequence, _)), _) => {
            lines.extend(wrapped(consequence, Role::Warning, width));
            lines.push(plain(" Go ahead? y confirms, any other key cancels [y/N]", Role::Key));
        }
        (Some(Overlay::Prompt(question, area)), message) => {
            let ((label, hint), text) = (wording(*question), &area.lines()[0]);
            let mistake =
                if *question == Question::Filter { Filter::parse(text, &app.options.library).err() } else { None };
            match (&mistake, message) {
                (Some(mistake), None) if mistake.is_unfinished() => {
                    lines.extend(wrapped(&mistake.message, Role::Dim, width))
                }
                (Some(mistake), _) => {
                    lines.extend(wrapped(&mistake.message, Role::Bad, width));
                    lines.push(plain(
                        format!(" {:1$}{2}", "", label.len(), mistake.pointer(text).replace('^', "v")),
                        Role::Bad,
                    ));
                }
                (None, Some((text, role))) => lines.extend(wrapped(text, *role, width)),
                (None, None) => lines.extend(wrapped(hint, Role::Dim, width)),
            }
            lines.push(Vec::new());
        }
        (_, Some((text, role))) if *role == Role::Dim || *role == Role::Text => {
            lines[..].last_mut().into_iter().for_each(|last| last.push((format!("  ({text})"), Role::Dim)));
            lines.push(key_line(app, width));
        }
        (_, Some((text, role))) => lines.extend(wrapped(text, *role, width)),
        _ => lines.push(key_line(app, width)),
    }
    lines
}

pub fn draw(app: &App, lines: Vec<Spans>, canvas: &mut Canvas) {
    let hidden = lines.len().saturating_sub(canvas.height());
    for spans in lines.into_iter().skip(hidden) {
        match &app.overlay {
            Some(Overlay::Prompt(question, area)) if spans.is_empty() => {
                canvas.text_area(&format!(" {}", wording(*question).0), area, 1)
            }
            _ => canvas.line(spans),
        }
    }
}
