//! Opening a source, taking in what comes from it, and closing it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use super::transmit;
use crate::analysis::Analyzer;
use crate::base::time::{Moment, millis};
use crate::capture::Summary;
use crate::console::state::app::App;
use crate::console::state::loader::{Loader, Piece};
use crate::console::state::model::Model;
use crate::console::state::options::Start;
use crate::console::state::scrollback::RowFilter;
use crate::console::state::shared::State;
use crate::console::state::source::Source;
use crate::console::theme::Tone;
use crate::console::wake::Wake;
use crate::device::{Device, Registry};
use crate::link::{Line, PortName, PortOptions};
use crate::live::{Notice, Session, Update, signals};
use crate::master::report::Status;
use crate::sim::{self, Scenario, Server};

/// How often to look again at something that is waiting for time to pass.
const RECHECK: Duration = millis(100);

fn open_port(app: &App, name: PortName, line: Line, devices: &[Device], demo: Option<Server>) -> Result<Source> {
    let (options, waker) = (&app.state.options, app.waker.clone());
    let port = PortOptions { name, line, ..options.port.clone() };
    let post = Arc::new(move |notice| drop(waker.send(Wake::Notice(notice))));
    let mut session = Box::new(Session::open(port, Registry::new(devices), options.recording.clone(), post)?);
    session.sending.policy.agrees = options.agrees;
    if options.starts_unlocked {
        session.unlock()?;
    }
    if options.finds_baud {
        session.start_baud_search()?;
    }
    Ok(Source::Port { session, demo })
}

pub fn open(app: &mut App, start: Start) -> Result<()> {
    let (devices, line) = (&app.state.options.devices, app.state.options.line);
    let source = match start {
        Start::Picker(ports) => Source::Picker(ports),
        Start::Port(name) => open_port(app, name, line, devices, None)?,
        Start::Demo(fault) => {
            let devices = if devices.is_empty() { sim::all_five() } else { devices.clone() };
            let scenario = Scenario { devices, line, has_master: true, fault, seed: 0 };
            let server = Server::start(&scenario)?;
            let name = PortName::Serial(server.port.clone());
            open_port(app, name, scenario.adapter_line(), &scenario.devices, Some(server))?
        }
        Start::File { name, file, format } => {
            let analyzer = Box::new(Analyzer::new(line, Registry::new(devices)));
            Source::File { name, analyzer, loader: Some(Loader::start(file, format, app.waker.clone())) }
        }
    };
    let state = &mut app.state;
    let line = source.session().map_or(line, Session::line);
    state.model = Model::new(line, source.registry(), source.session().is_some());
    state.source = source;
    if let Some((text, filter)) = state.options.filter.clone() {
        state.model.scrollback.show(RowFilter::Filter(text, filter), false);
    }
    Ok(())
}

pub fn open_picked(app: &mut App) -> Result<()> {
    let Source::Picker(ports) = &app.state.source else { return Ok(()) };
    let start = match ports.get(app.panes.picker.cursor(ports.len() + 1)) {
        // By its stable name, an adapter is found again even if it comes back as another ttyUSB.
        Some(port) => Start::Port(PortName::Serial(port.stable_path.as_ref().unwrap_or(&port.path).clone())),
        None => Start::Demo(None),
    };
    open(app, start)
}

pub fn handle_notice(app: &mut App, notice: Notice) {
    if let Some(session) = app.state.source.session_mut() {
        session.handle(notice);
    }
}

fn end_of_file_message(name: &str, summary: Result<Summary>) -> (String, Tone) {
    match summary {
        Ok(summary) if summary.warnings.is_empty() => (format!("Read as {}", summary.format), Tone::Dim),
        Ok(summary) => (format!("Read as {}; {}", summary.format, summary.warnings.join("; ")), Tone::Warning),
        Err(error) => (format!("{name}: {error:#}"), Tone::Bad),
    }
}

pub fn load_more(app: &mut App) {
    let State { source: Source::File { name, analyzer, loader }, model, message, .. } = &mut app.state else { return };
    let (mut events, now) = (Vec::new(), Moment::now());
    match loader.as_ref().and_then(Loader::next) {
        Some(Piece::Inputs(inputs)) => {
            inputs.into_iter().for_each(|input| analyzer.feed_live(input, now, &mut events));
            model.observe_all(events, &analyzer.registry);
        }
        Some(Piece::End(summary)) => {
            analyzer.finish(&mut events);
            model.observe_all(events, &analyzer.registry);
            model.conclude();
            (*loader, *message) = (None, Some(end_of_file_message(name, summary)));
        }
        None => {}
    }
}

/// True if there were any.
fn take_updates(state: &mut State) -> bool {
    let Source::Port { session, .. } = &mut state.source else { return false };
    let updates = std::mem::take(&mut session.updates);
    let has_news = !updates.is_empty();
    for update in updates {
        state.message = Some(match update {
            Update::Event(event) => {
                signals::panic_if_asked(&event);
                state.model.observe(event, &session.analyzer.registry, session.sending.scanner().is_some());
                continue;
            }
            Update::PollFailed(..) | Update::DeviceFound(_) => continue,
            Update::Report(report) => match report.status {
                Status::Done => (report.text, Tone::Good),
                Status::Unconfirmed => (report.text, Tone::Warning),
                _ => (report.text, Tone::Bad),
            },
            Update::LineFound(found) => (found.text(), Tone::Good),
            Update::Alarm(text) => (text, Tone::Bad),
            Update::Info(text) => (text, Tone::Warning),
        });
    }
    has_news
}

#[derive(Default)]
pub struct Progress {
    /// There is something new to draw.
    pub has_news: bool,
    /// When to advance again.
    pub due: Option<Moment>,
}

/// Acts on the time.
pub fn advance(app: &mut App, now: Moment) -> Progress {
    if !app.state.source.is_running() {
        return Progress::default();
    }
    let mut has_news = false;
    let state = &mut app.state;
    let due = match &mut state.source {
        Source::Port { session, .. } => session.advance(),
        Source::File { analyzer, .. } => {
            let mut events = Vec::new();
            analyzer.settle_if_quiet(now, &mut events);
            has_news |= !events.is_empty();
            state.model.observe_all(events, &analyzer.registry);
            analyzer.is_withholding().then(|| now + RECHECK)
        }
        Source::Picker(_) => None,
    };
    has_news |= take_updates(state)
        | transmit::conclude_long_job(state)
        | transmit::update_question(state)
        | state.model.refresh(now);
    Progress { has_news, due }
}

/// Closes the port and the recording. `notices` gives those still on the channel.
pub fn close(app: &mut App, notices: impl Fn() -> Vec<Notice>) -> Result<Vec<String>> {
    let state = &mut app.state;
    if let (Source::File { .. }, Some((failure, Tone::Bad))) = (&state.source, state.message.take())
        && state.model.scrollback.is_empty()
    {
        bail!(failure);
    }
    let Some(session) = state.source.session_mut() else { return Ok(Vec::new()) };
    let path = session.recorder.as_ref().map(|recorder| recorder.path.clone());
    session.close(notices);
    if session.has_lost_recording {
        bail!("part of the recording could not be written; check the free space on its disk");
    }
    Ok(path.map(|path| format!("recorded to {}", path.display())).into_iter().collect())
}
