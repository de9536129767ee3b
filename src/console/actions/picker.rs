//! Opening or watching the port that is selected in the picker.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::source;
use crate::console::state::app::App;
use crate::console::state::options::Start;
use crate::console::state::overlay::{Overlay, Question};
use crate::console::state::source::Source;
use crate::console::wording::capitalised;
use crate::link::discover::ports::PortInfo;
use crate::link::watch::{self, Choice, Method, WatchRequest};
use crate::link::{OpenRefusal, PortName, PortOptions};

/// `None` for the demo, which comes after the ports.
fn selected(app: &App) -> Option<PortInfo> {
    let Source::Picker(ports) = &app.state.source else { return None };
    ports.get(app.panes.picker.cursor(ports.len() + 1)).cloned()
}

/// By its stable name, an adapter is found again even if it comes back as another ttyUSB.
fn path_of(port: &PortInfo) -> PathBuf {
    port.stable_path.as_ref().unwrap_or(&port.path).clone()
}

fn port_options(app: &App, path: &Path) -> PortOptions {
    PortOptions { name: PortName::Serial(path.into()), ..app.state.options.port.clone() }
}

pub fn open_selected(app: &mut App) -> Result<()> {
    let Some(port) = selected(app) else { return source::open(app, Start::Demo(Vec::new())) };
    let path = path_of(&port);
    if app.state.options.watch.is_some() {
        return watch(app, &path);
    }
    let holder = match port.holder.filter(|_| !app.state.options.port.share && !port.is_console) {
        Some(holder) => holder,
        None => match source::open(app, Start::Port(port_options(app, &path))) {
            Err(error) if matches!(error.downcast_ref(), Some(OpenRefusal::Held(_))) => "another program".to_owned(),
            result => return result,
        },
    };
    let offer = format!(
        "{} is in use by {holder}. tap485 can watch that program's traffic instead, without opening the port.",
        port.path.display()
    );
    app.state.overlay = Some(Overlay::Confirm(offer, Question::Watch(path)));
    Ok(())
}

pub fn watch_selected(app: &mut App) -> Result<()> {
    let port = selected(app).context("The demo has no program to watch; Enter opens it")?;
    watch(app, &path_of(&port))
}

/// Takes the kernel's way, or asks before tracing.
pub fn watch(app: &mut App, path: &Path) -> Result<()> {
    match watch::choose(path, app.state.options.watch.unwrap_or(WatchRequest::Auto))? {
        Choice::Ready(method) => watch_by(app, path, method)?,
        Choice::AskToTrace(why) => {
            app.state.overlay = Some(Overlay::Confirm(capitalised(&why), Question::Trace(path.into())))
        }
    }
    Ok(())
}

pub fn watch_by(app: &mut App, path: &Path, method: Method) -> Result<()> {
    let options = port_options(app, path);
    let watch = Some(watch::WatchOptions { method, expected: options.expected });
    source::open(app, Start::Port(PortOptions { watch, ..options }))
}
