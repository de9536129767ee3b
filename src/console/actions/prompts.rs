//! Typing at a prompt, and acting on the answer.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use crossterm::event::KeyEvent;
use tui_textarea::TextArea;

use super::{devices, navigate, port, record, transmit};
use crate::console::keys::{self, Action};
use crate::console::state::app::App;
use crate::console::state::overlay::{Overlay, Prompt};
use crate::console::state::panes::Pane;

/// No shell has been over it, so `~/` is still to be expanded.
fn typed_path(text: &str) -> PathBuf {
    match text.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((rest, home)) => home.join(rest),
        None => text.into(),
    }
}

fn answer(app: &mut App, prompt: Prompt, text: &str) -> Result<()> {
    ensure!(!text.is_empty() || matches!(prompt, Prompt::Filter | Prompt::Scan), "Type an answer, or press Esc");
    let state = &mut app.state;
    match prompt {
        Prompt::Filter => navigate::filter(state, text),
        Prompt::Line => port::set_line(state, text),
        Prompt::Scan => transmit::scan(state, text),
        Prompt::Sweep => transmit::sweep(state, text),
        Prompt::Repeat => transmit::repeat(state, text),
        Prompt::SendFile => transmit::send_file(state, &typed_path(text)),
        Prompt::Name => devices::name(state, text),
        Prompt::SaveBus => devices::save_bus(state, &typed_path(text)),
        Prompt::Record => record::start(state, &typed_path(text)),
    }
}

pub fn handle_key(app: &mut App, prompt: Prompt, mut area: Box<TextArea<'static>>, key: KeyEvent) -> Result<()> {
    let mut result = Ok(());
    match keys::action(key, Pane::Command) {
        Some(Action::Back) => return Ok(()),
        Some(Action::Send) => match answer(app, prompt, area.lines()[0].trim()) {
            Ok(()) => return Ok(()),
            // A wrong answer stays, to be corrected.
            Err(error) => result = Err(error),
        },
        Some(Action::ClearLine) => drop(area.delete_line_by_head()),
        Some(Action::NewLine | Action::Complete) => {}
        _ => drop(area.input(key)),
    }
    app.state.overlay = Some(Overlay::Prompt(prompt, area));
    result
}
