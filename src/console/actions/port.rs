//! The keys that set the port up.

use anyhow::{Context, Error, Result, ensure};

use crate::console::state::overlay::Prompt;
use crate::console::state::shared::State;
use crate::console::state::source::Source;
use crate::link::line::settings::Expected;
use crate::live::Session;

pub fn session(state: &mut State) -> Result<&mut Session> {
    state.source.session_mut().context("This is a capture, not a port; open a port to do that")
}

pub fn ask_line(state: &mut State) -> Result<()> {
    let line = match state.source {
        Source::Picker(_) => state.options.port.line,
        _ => {
            let session = session(state)?;
            session.can_retune()?;
            session.line()
        }
    };
    state.ask(Prompt::Line, &format!("{line} "));
    Ok(())
}

pub fn set_line(state: &mut State, words: &str) -> Result<()> {
    if matches!(state.source, Source::Picker(_)) {
        let port = &mut state.options.port;
        port.line = port.line.changed_by(words).map_err(Error::msg)?;
        port.expected = Expected { baud: Some(port.line.baud), format: Some(port.line.format) };
        return Ok(());
    }
    if words.ends_with("auto") {
        return toggle_baud_search(state);
    }
    let session = session(state)?;
    session.set_line(session.line().changed_by(words).map_err(Error::msg)?)
}

pub fn toggle_baud_search(state: &mut State) -> Result<()> {
    let session = session(state)?;
    if session.is_searching_for_baud() {
        return session.stop_baud_search();
    }
    let sending = &session.sending;
    ensure!(
        !sending.is_polling() && !sending.has_long_job() && !sending.has_lines(),
        "Stop transmitting first: T locks it"
    );
    session.start_baud_search()
}
