//! Working out an unknown protocol from what was heard, and putting the result to use.

use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{paste, source};
use crate::analysis::learn::{Effort, Learned, Samples, learn};
use crate::archive::Position;
use crate::base::settings_file::SettingsFile;
use crate::console::state::app::App;
use crate::console::state::overlay::Prompt;
use crate::console::state::panes::Pane;
use crate::console::state::shared::State;
use crate::console::theme::Tone;
use crate::console::wake::Wake;
use crate::protocol::custom;

/// How many rows either side of the selected one are learned from. The learner keeps no more bytes than these hold.
const ROWS_EACH_SIDE: u64 = 10_000;

fn samples(state: &State) -> Samples {
    let archive = &state.shown().archive;
    let middle = state.selected_row().unwrap_or(state.end());
    let first = archive.reach().start.max(Position(middle.0.saturating_sub(ROWS_EACH_SIDE)));
    let mut samples = Samples::new(archive.line_at(middle));
    for entry in archive.events(first).take(2 * ROWS_EACH_SIDE as usize) {
        if let Some(record) = entry.record() {
            samples.add_frame(&record.frame);
        }
    }
    samples
}

/// The search can take seconds on a small box, so it runs beside the port and the keys.
pub fn start(app: &mut App) {
    if app.state.focus == Pane::Learn && app.state.lesson.is_none() {
        return;
    }
    let (samples, waker) = (samples(&app.state), app.waker.clone());
    (app.state.lesson, app.state.focus, app.panes.page.top) = (None, Pane::Learn, 0);
    std::thread::spawn(move || waker.send(Wake::Learned(learn(&samples, Effort::Full).into())).is_ok());
}

fn learned(state: &State) -> Result<&Learned> {
    let lesson = state.lesson.as_ref().context("The search is still running")?;
    let learned = lesson.learned().context("No framing was found, so there is none to use or save")?;
    if let Some(protocol) = learned.already_known {
        bail!("These frames are {}, which needs no framing", protocol.name());
    }
    Ok(learned)
}

/// Applies the framing just adopted to as much as can be read again, and says to what.
fn apply(app: &mut App) -> Result<&'static str> {
    app.state.focus = Pane::Bus;
    if let Some(text) = app.state.pasted.as_ref().map(|pasted| pasted.text.clone()) {
        paste::decode(app, &text)?;
        return Ok("the paste was decoded again with it");
    }
    Ok(if source::read_again(app) {
        "the file is read again with it"
    } else {
        "frames from now on are checked with it"
    })
}

pub fn put_to_use(app: &mut App) -> Result<()> {
    custom::adopt(learned(&app.state)?.framing.clone());
    let effect = apply(app)?;
    app.state.tell(Tone::Good, format!("The framing is in use until you quit: {effect}"));
    Ok(())
}

pub fn ask_to_save(state: &mut State) -> Result<()> {
    learned(state)?;
    state.ask(Prompt::SaveFraming, "framing.toml");
    Ok(())
}

pub fn save(app: &mut App, path: &Path) -> Result<()> {
    learned(&app.state)?.framing.save(path)?;
    custom::adopt_file(SettingsFile::read(path)?)?;
    let (effect, path) = (apply(app)?, path.display());
    app.state.tell(Tone::Good, format!("Saved the framing, and {effect}. Next time, add --framing {path}"));
    Ok(())
}
