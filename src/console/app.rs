//! The console's state, and how the source changes it.

use std::cell::Cell;
use std::fs::File;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use anyhow::{Result, bail};
use tui_textarea::TextArea;

use super::Wake;
use super::editor::Editor;
use super::loader::{Loader, Piece};
use super::model::Model;
use super::operate::Deed;
use super::pace::{Cause, Pace};
use super::scrollback::{RowId, Sieve};
use super::theme::{Role, Themes};
use super::view::Frozen;
use crate::analysis::Analyzer;
use crate::analysis::filter::Filter;
use crate::base::time::{Moment, millis};
use crate::capture::{Format, recorder};
use crate::device::{Device, Library, Registry};
use crate::link::ports::PortInfo;
use crate::link::{Direction, Fault, Line, PortName, PortOptions};
use crate::live::{Notice, Session, Update, journal, signals};
use crate::master::script::Status;
use crate::protocol::Station;
use crate::sim::{self, Scenario, Server};

pub struct Options {
    pub library: Library,
    pub devices: Vec<Device>,
    pub line: Line,
    pub finds_baud: bool,
    pub direction: Direction,
    pub share: bool,
    pub recording: Option<recorder::Plan>,
    pub may_transmit: bool,
    pub agrees: bool,
    pub themes: Themes,
    pub filter: Option<(String, Filter)>,
    pub is_ascii: bool,
}

pub enum Start {
    Picker(Vec<PortInfo>),
    Port(PortName),
    Demo(Option<Fault>),
    File { name: String, file: File, format: Option<Format> },
}

pub enum Source {
    /// The demo comes after the ports.
    Picker(Vec<PortInfo>),
    /// The session is declared first, so that it lets go of the demo's port before that disappears.
    Port {
        session: Box<Session>,
        demo: Option<Server>,
        opened: Moment,
    },
    File {
        name: String,
        analyzer: Box<Analyzer>,
        loader: Option<Loader>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pane {
    Sensors,
    Bus,
    Frame,
    Command,
    Health,
    Device,
    Registers,
}

/// A row of the Sensors pane: a device, or one channel of it.
pub type SensorKey = (Station, Option<u16>);

/// Where the cursor is in each pane.
#[derive(Default)]
pub struct Cursors {
    pub sensor: Option<SensorKey>,
    /// `None` follows the newest row.
    pub row: Option<RowId>,
    pub field: usize,
    pub health: usize,
    pub quantity: usize,
    pub register: usize,
    pub port: usize,
    /// The first line showing, which drawing moves only as far as it must.
    pub top_sensor: Cell<usize>,
    pub top_row: Cell<Option<RowId>>,
    /// How many rows the focused pane had when it was last drawn.
    pub page: Cell<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Question {
    Filter,
    Line,
    Scan,
    Name,
    SaveBus,
    Record,
}

pub enum Overlay {
    /// With the first line showing.
    Help(usize),
    Prompt(Question, Box<TextArea<'static>>),
    Confirm(String, Deed),
}

pub struct App {
    pub options: Options,
    pub source: Source,
    pub model: Model,
    /// A pasted log, shown in place of the source until Esc. It never mixes with what was heard.
    pub pasted: Option<(Model, Registry)>,
    pub focus: Pane,
    pub cursors: Cursors,
    pub editor: Editor,
    pub overlay: Option<Overlay>,
    pub message: Option<(String, Role)>,
    pub frozen: Option<Frozen>,
    pub is_zoomed: bool,
    pub shows_deltas: bool,
    pub is_quitting: bool,
    /// Waits until the port has been listened to for long enough to know of another master.
    pub postponed: Option<Deed>,
    /// Escape sequences that are no part of the picture.
    pub for_terminal: Vec<u8>,
    waker: Sender<Wake>,
    next_tick: Moment,
}

impl App {
    pub(super) fn new(options: Options, waker: Sender<Wake>) -> Self {
        Self {
            source: Source::Picker(Vec::new()),
            model: Model::new(options.line, &Registry::default(), false),
            pasted: None,
            focus: Pane::Bus,
            cursors: Cursors::default(),
            editor: Editor::new(journal::load_history()),
            overlay: None,
            message: None,
            frozen: None,
            is_zoomed: false,
            shows_deltas: false,

            is_quitting: false,
            postponed: None,
            for_terminal: Vec::new(),
            waker,
            next_tick: Moment::default(),
            options,
        }
    }

    fn open_port(&self, name: PortName, line: Line, devices: &[Device], demo: Option<Server>) -> Result<Source> {
        let (options, waker) = (&self.options, self.waker.clone());
        let port = PortOptions { name, line, direction: options.direction, share: options.share };
        let post = Arc::new(move |notice| drop(waker.send(Wake::Notice(notice))));
        let mut session = Box::new(Session::open(port, Registry::new(devices), options.recording.clone(), post)?);
        if options.finds_baud {
            session.start_baud_search()?;
        }
        Ok(Source::Port { session, demo, opened: Moment::now() })
    }

    pub fn open(&mut self, start: Start) -> Result<()> {
        let Options { devices, line, .. } = &self.options;
        self.source = match start {
            Start::Picker(ports) => Source::Picker(ports),
            Start::Port(name) => self.open_port(name, *line, devices, None)?,
            Start::Demo(fault) => {
                let devices = if devices.is_empty() { sim::all_five() } else { devices.clone() };
                let scenario = Scenario { devices, line: *line, has_master: true, fault, seed: 0 };
                let server = Server::start(&scenario)?;
                self.open_port(
                    PortName::Serial(server.port.clone()),
                    scenario.adapter_line(),
                    &scenario.devices,
                    Some(server),
                )?
            }
            Start::File { name, file, format } => {
                let analyzer = Box::new(Analyzer::new(*line, Registry::new(devices)));
                Source::File { name, analyzer, loader: Some(Loader::start(file, format, self.waker.clone())) }
            }
        };
        let line = self.session().map_or(*line, Session::line);
        self.model = Model::new(line, self.source.registry(), self.session().is_some());
        if let Some((text, filter)) = self.options.filter.clone() {
            self.model.scrollback.show(Sieve::Filter(text, filter), false);
        }
        Ok(())
    }

    pub fn session(&self) -> Option<&Session> {
        if let Source::Port { session, .. } = &self.source { Some(session) } else { None }
    }

    pub fn session_mut(&mut self) -> Option<&mut Session> {
        if let Source::Port { session, .. } = &mut self.source { Some(session) } else { None }
    }

    /// The list of ports is showing; a paste would cover it.
    pub fn is_picking(&self) -> bool {
        matches!(self.source, Source::Picker(_)) && self.pasted.is_none()
    }

    /// What the panes show.
    pub fn shown(&self) -> &Model {
        self.pasted.as_ref().map_or(&self.model, |(model, _)| model)
    }

    pub fn shown_mut(&mut self) -> &mut Model {
        self.pasted.as_mut().map_or(&mut self.model, |(model, _)| model)
    }

    pub fn registry(&self) -> &Registry {
        self.pasted.as_ref().map_or(self.source.registry(), |(_, registry)| registry)
    }

    /// Stays until the next key.
    pub fn tell(&mut self, role: Role, text: impl Into<String>) {
        self.message = Some((text.into(), role));
    }

    pub fn notice(&mut self, notice: Notice) {
        if let Some(session) = self.session_mut() {
            session.handle(notice);
        }
    }

    pub(super) fn load_more(&mut self, pace: &mut Pace) {
        let Source::File { name, analyzer, loader } = &mut self.source else { return };
        let (mut events, mut message, now) = (Vec::new(), None, Moment::now());
        match loader.as_ref().and_then(Loader::next) {
            Some(Piece::Inputs(inputs)) => {
                inputs.into_iter().for_each(|input| analyzer.feed_live(input, now, &mut events))
            }
            Some(Piece::End(summary)) => {
                analyzer.finish(&mut events);
                *loader = None;
                message = Some(match summary {
                    Ok(summary) if summary.warnings.is_empty() => (format!("Read as {}", summary.format), Role::Dim),
                    Ok(summary) => {
                        (format!("Read as {}; {}", summary.format, summary.warnings.join("; ")), Role::Warning)
                    }
                    Err(error) => (format!("{name}: {error:#}"), Role::Bad),
                });
            }
            None => {}
        }
        events.into_iter().for_each(|event| self.model.observe(event, &analyzer.registry, false));
        if message.is_some() {
            self.model.conclude();
            self.message = message;
        }
        pace.want(Cause::Bus);
    }

    fn take_updates(&mut self) -> bool {
        let Source::Port { session, .. } = &mut self.source else { return false };
        let updates = std::mem::take(&mut session.updates);
        let has_news = !updates.is_empty();
        for update in updates {
            self.message = match update {
                Update::Event(event) => {
                    signals::panic_if_asked(&event);
                    self.model.observe(event, &session.analyzer.registry, session.sending.scanner.is_some());
                    continue;
                }
                Update::PollFailed(..) | Update::DeviceFound(_) => continue,
                Update::Report(report) => Some((
                    report.text,
                    match report.status {
                        Status::Done => Role::Good,
                        Status::Unconfirmed => Role::Warning,
                        Status::Refused | Status::Failed => Role::Bad,
                    },
                )),
                Update::LineFound(found) => Some((found.text(), Role::Good)),
                Update::Alarm(text) => Some((text, Role::Bad)),
                Update::Info(text) => Some((text, Role::Warning)),
            };
        }
        has_news
    }

    /// Acts on the time, and gives when to do so next.
    pub(super) fn advance(&mut self, now: Moment, pace: &mut Pace) -> Option<Moment> {
        let mut has_news = self.run_postponed(now);
        let due = match &mut self.source {
            Source::Port { session, .. } => session.advance(),
            Source::File { analyzer, loader: Some(loader), .. } if loader.is_pipe() => {
                let mut events = Vec::new();
                analyzer.settle_if_quiet(now, &mut events);
                has_news |= !events.is_empty();
                events.into_iter().for_each(|event| self.model.observe(event, &analyzer.registry, false));
                analyzer.is_withholding().then(|| now + millis(100))
            }
            _ => return None,
        };
        has_news |= self.take_updates() | self.conclude_scan() | self.model.refresh(now);
        if has_news {
            pace.want(Cause::Bus);
        }
        if now >= self.next_tick {
            self.next_tick = now + millis(if self.postponed.is_some() { 200 } else { 1000 });
            pace.want(Cause::Clock);
        }
        due.into_iter().chain([self.next_tick]).min()
    }

    /// Closes the port and the recording. `notices` gives those still on the channel.
    pub fn close(&mut self, notices: impl Fn() -> Vec<Notice>) -> Result<Vec<String>> {
        let failure = self.message.take().filter(|(_, role)| *role == Role::Bad && self.model.scrollback.is_empty());
        if let (Source::File { .. }, Some((text, _))) = (&self.source, failure) {
            bail!(text);
        }
        let Some(session) = self.session_mut() else { return Ok(Vec::new()) };
        let path = session.recorder.as_ref().map(|recorder| recorder.path.clone());
        session.close(notices);
        if session.has_lost_recording {
            bail!("part of the recording could not be written; check the free space on its disk");
        }
        Ok(path.map(|path| format!("recorded to {}", path.display())).into_iter().collect())
    }
}

impl Source {
    pub fn registry(&self) -> &Registry {
        static EMPTY: std::sync::LazyLock<Registry> = std::sync::LazyLock::new(Registry::default);
        match self {
            Self::Picker(_) => &EMPTY,
            Self::Port { session, .. } => &session.analyzer.registry,
            Self::File { analyzer, .. } => &analyzer.registry,
        }
    }
}
