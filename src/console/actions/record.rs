//! Recording a port, or saving what is shown of a file or a paste.

use std::path::Path;
use std::sync::mpsc;

use anyhow::{Result, bail};

use crate::capture::recorder;
use crate::console::state::overlay::Prompt;
use crate::console::state::shared::State;
use crate::console::state::source::Source;
use crate::console::theme::Tone;
use crate::live::start_recording;

pub fn toggle(state: &mut State) {
    match state.source.session_mut().and_then(|session| session.stop_recording()) {
        Some(path) => state.tell(Tone::Good, format!("Stopped recording to {}", path.display())),
        None => state.ask(Prompt::Record, &chrono::Local::now().format("tap485-%Y%m%d-%H%M%S.pcapng").to_string()),
    }
}

pub fn start(state: &mut State, path: &Path) -> Result<()> {
    let plan = recorder::Plan { path: path.into(), rotate_at: None, keep: None };
    let path = path.display();
    if let (Source::Port { session, .. }, None) = (&mut state.source, &state.pasted) {
        session.record(plan, state.model.scrollback.first_line, state.model.scrollback.events())?;
        state.tell(Tone::Good, format!("Recording to {path}, starting with the scrollback. R stops"));
        return Ok(());
    }
    let (report, failures) = mpsc::channel();
    let scrollback = &state.shown().scrollback;
    let recorder =
        start_recording(plan, scrollback.first_line, state.registry(), scrollback.events(), move |failure| {
            drop(report.send(failure))
        })?;
    // Dropping it waits until everything is written.
    drop(recorder);
    if let Some(failure) = failures.try_iter().flatten().next() {
        bail!(failure);
    }
    state.tell(Tone::Good, format!("Saved the scrollback to {path}"));
    Ok(())
}
