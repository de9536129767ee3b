//! The editor, with the bytes and meaning of its current line, or what is wrong, or what comes next.

use super::canvas::{Canvas, plain};
use crate::analysis::preview;
use crate::base::text::hex;
use crate::command::{self, Mistake, Next, Order, Setting, risk};
use crate::console::app::{App, Pane};
use crate::console::theme::Role;

const PROMPT: &str = " : ";
const MOST_LINES: usize = 5;
/// Room under the text for a pointer and a two-line message.
const ADVICE_ROWS: usize = 3;
const EXAMPLES: &str = "Like: hh655 23 temp-alarm 25 45 · modbus 1 read-holding 0 2 · t26 5 read";

pub fn height(app: &App) -> u16 {
    if app.focus == Pane::Command {
        (1 + app.editor.area.lines().len().min(MOST_LINES) + ADVICE_ROWS) as u16
    } else {
        2
    }
}

fn draw_hint(Next { description, choices }: &Next, canvas: &mut Canvas) {
    let text = match (description.strip_suffix(", or"), choices.join(", ")) {
        (alone, choices) if choices.is_empty() => alone.unwrap_or(description).to_owned(),
        (Some(_), choices) => format!("{description} {choices}"),
        (None, choices) => format!("{description}: {choices}"),
    };
    canvas.paragraph(&format!("Next, {text}"), Role::Text);
}

fn draw_order(app: &App, order: &Order, canvas: &mut Canvas) {
    let meaning = |frame: &crate::protocol::Frame| match &order.setting {
        Some(Setting::Register { register, words, .. }) => {
            format!("set {} to {}", register.name, register.text(register.decode(words)))
        }
        _ => preview(frame.clone()).summary(),
    };
    for frame in order.frames.iter().take(2) {
        canvas.paragraph(&format!("{} → {}", hex(&frame.bytes), meaning(frame)), Role::Good);
    }
    match risk::consequence(order, app.source.registry()) {
        Some(consequence) => canvas.paragraph(&consequence, Role::Warning),
        None if app.session().is_none() => canvas.paragraph("This is a capture, so nothing can be sent.", Role::Dim),
        None if !app.options.may_transmit => {
            canvas.paragraph("Listen only: Ctrl-T unlocks transmitting, then Enter sends.", Role::Dim)
        }
        None => {}
    }
}

fn draw_advice(app: &App, canvas: &mut Canvas) {
    let (line, library) = (app.editor.line(), &app.options.library);
    let suggestion = app.editor.suggestion(library);
    // A word that is still being typed is not a mistake yet.
    let is_unfinished = |mistake: &Mistake| {
        mistake.is_unfinished()
            || suggestion.as_ref().is_some_and(|(word, next)| {
                !word.is_empty() && (!next.choices.is_empty() || word == "-" || word == "0x")
            })
    };
    match command::parse(line, library) {
        Ok(order) => draw_order(app, &order, canvas),
        Err(mistake) if is_unfinished(&mistake) => {
            let next =
                if mistake.is_unfinished() { command::next(line, library) } else { suggestion.map(|(_, next)| next) };
            next.inspect(|next| draw_hint(next, canvas));
            if command::is_empty(line) {
                canvas.paragraph(EXAMPLES, Role::Dim);
            }
        }
        Err(mistake) => {
            let is_above =
                app.editor.cursor().0 + 1 == app.editor.area.lines().len() && app.editor.area.scroll_offset().1 == 0;
            if is_above {
                canvas.line(plain(" ".repeat(PROMPT.len()) + &mistake.pointer(line), Role::Bad));
            }
            canvas.paragraph(&mistake.message, Role::Bad);
        }
    }
}

pub fn draw(app: &App, canvas: &mut Canvas) {
    let lines = app.editor.area.lines().len();
    canvas.title(
        "Command",
        &if lines > 1 { format!("line {} of {lines}", app.editor.cursor().0 + 1) } else { String::new() },
    );
    if !canvas.is_focused {
        let line = app.editor.line();
        return canvas.line(plain(
            if line.is_empty() { " Press : to write a frame".to_owned() } else { format!("{PROMPT}{line}") },
            Role::Dim,
        ));
    }
    canvas.text_area(PROMPT, &app.editor.area, lines.min(canvas.height().saturating_sub(ADVICE_ROWS).max(1)));
    if app.overlay.is_none() {
        draw_advice(app, canvas);
    }
}
