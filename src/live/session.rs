//! Bytes in, events out: the listening half of a session on a port.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::port::Port;
use super::sending::Sending;
use super::{Notice, Post, Update};
use crate::analysis::{Analyzer, Event};
use crate::base::time::{Moment, Stamp, millis};
use crate::capture::recorder::{Plan, Recorder};
use crate::capture::{Happening, Input, Note};
use crate::device::{Device, Registry};
use crate::link::{Line, LineErrors, LinkEvent, PortName, PortOptions};
use crate::master::baud_search::{BaudSearch, Step};

pub struct Session {
    pub(super) port: Port,
    pub analyzer: Analyzer,
    pub sending: Sending,
    pub recorder: Option<Recorder>,
    /// Why the recording is not being written, while it is not.
    pub recording_failure: Option<String>,
    pub has_lost_recording: bool,
    pub updates: Vec<Update>,
    baud_search: Option<BaudSearch>,
    post: Post,
    errors: Option<LineErrors>,
    next_error_check: Option<Moment>,
    next_provisional: Option<Moment>,
}

/// What a recording needs of an event.
pub fn recordable(event: &Event) -> Option<Input> {
    match event {
        Event::Record(record) => Some(Input::Frame(record.frame.clone())),
        Event::Note(note) => Some(Input::Note(note.clone())),
        Event::Unanswered(_) => None,
    }
}

impl Session {
    /// Opens the port. Nothing is sent until [`Sending`] is given something to send.
    pub fn open(options: PortOptions, registry: Registry, recording: Option<Plan>, post: Post) -> Result<Self> {
        recording.iter().try_for_each(|plan| crate::base::places::check_creatable(&plan.path))?;
        let (line, now) = (options.line, Moment::now());
        let mut session = Self {
            sending: Sending::new(&options, now),
            port: Port::open(options, post.clone())?,
            analyzer: Analyzer::new(line, registry),
            recorder: None,
            recording_failure: None,
            has_lost_recording: false,
            updates: Vec::new(),
            baud_search: None,
            post,
            errors: None,
            next_error_check: Some(now),
            next_provisional: None,
        };
        recording.into_iter().try_for_each(|plan| session.record(plan, line, []))?;
        Ok(session)
    }

    /// Starts a recording with `history`, which began at the settings `first_line`.
    pub fn record<'a>(
        &mut self,
        plan: Plan,
        first_line: Line,
        history: impl IntoIterator<Item = &'a Event>,
    ) -> Result<()> {
        let post = self.post.clone();
        self.recorder = Some(start_recording(plan, first_line, &self.analyzer.registry, history, move |failure| {
            post(Notice::Recorder(failure))
        })?);
        (self.errors, self.recording_failure) = (None, None);
        Ok(())
    }

    /// Gives the path of the recording, if there was one.
    pub fn stop_recording(&mut self) -> Option<PathBuf> {
        self.recording_failure = None;
        let recorder = self.recorder.take()?;
        self.analyzer.pending().into_iter().for_each(|chunk| recorder.keep(Input::Chunk(chunk)));
        Some(recorder.path.clone())
    }

    pub fn name(&self) -> &PortName {
        &self.port.options.name
    }

    pub fn line(&self) -> Line {
        self.port.options.line
    }

    pub fn is_connected(&self) -> bool {
        self.port.link.is_some()
    }

    pub fn is_gone_for_good(&self) -> bool {
        !self.is_connected() && !self.port.can_come_back()
    }

    fn publish(&mut self, events: Vec<Event>) {
        for event in events {
            if let Event::Record(record) = &event {
                self.sending.observe(record);
                self.baud_search.iter_mut().for_each(|search| search.observe(record));
            }
            if let Some(recorder) = &self.recorder {
                recordable(&event).into_iter().for_each(|input| recorder.keep(input));
            }
            self.updates.push(Update::Event(event));
        }
    }

    pub(super) fn feed(&mut self, input: Input, now: Moment) {
        let mut events = Vec::new();
        self.analyzer.feed_live(input, now, &mut events);
        self.publish(events);
    }

    pub fn note(&mut self, happening: Happening) {
        let time = Stamp::now();
        self.feed(Input::Note(Note { time: Some(time), happening }), time.at);
    }

    pub(super) fn tune(&mut self, line: Line) -> Result<()> {
        if line != self.line() {
            self.port.set_line(line)?;
            self.note(Happening::Line(line));
        }
        Ok(())
    }

    pub fn set_line(&mut self, line: Line) -> Result<()> {
        self.baud_search = None;
        self.tune(line)?;
        self.sending.home_line = line;
        Ok(())
    }

    /// The user's word on what a device is, replacing any earlier one.
    pub fn name_device(&mut self, device: Device) {
        self.analyzer.registry.rename(device.clone());
        self.note(Happening::Device(device));
    }

    pub fn is_searching_for_baud(&self) -> bool {
        self.baud_search.is_some()
    }

    pub fn start_baud_search(&mut self) -> Result<()> {
        ensure!(
            !matches!(self.name(), PortName::Tcp(_)),
            "a tcp:// port cannot change its baud rate, so it cannot search for one; use rfc2217://"
        );
        self.baud_search = Some(BaudSearch::new(self.line(), Moment::now(), self.port.errors()));
        Ok(())
    }

    pub fn stop_baud_search(&mut self) -> Result<()> {
        self.baud_search.take().map_or(Ok(()), |search| self.set_line(search.start))
    }

    pub(super) fn lose(&mut self, generation: Option<u64>, reason: &str) {
        if self.port.lose(generation) {
            self.sending.lose_port(&mut self.updates);
            self.note(Happening::Lost(reason.to_owned()));
            let next = if self.port.can_come_back() {
                "Waiting to reconnect"
            } else {
                "A pseudo-terminal cannot come back under this name"
            };
            self.updates.push(Update::Alarm(format!("{} is disconnected ({reason}). {next}", self.name())));
        }
    }

    pub fn handle(&mut self, notice: Notice) {
        match notice {
            Notice::Link(_, LinkEvent::Bytes(chunk)) => {
                let now = chunk.time.map_or_else(Moment::now, |time| time.at);
                self.port.mark_handled(&chunk);
                self.sending.hear_bytes(now);
                self.baud_search.iter_mut().for_each(|search| search.hear(chunk.bytes.len()));
                self.feed(Input::Chunk(chunk), now);
            }
            Notice::Link(generation, LinkEvent::Lost(reason)) => self.lose(Some(generation), &reason),
            Notice::Reopened(generation, link) => {
                if self.port.restore(generation, link) {
                    self.next_error_check = Some(Moment::now());
                    self.sending.hear_bytes(Moment::now() + millis(100));
                    self.note(Happening::Restored);
                    self.updates.push(Update::Info(format!(
                        "{} is reconnected; bytes sent on the bus meanwhile were missed",
                        self.name()
                    )));
                }
            }
            Notice::Recorder(failure) => {
                self.has_lost_recording |= failure.is_some();
                self.updates.push(
                    failure
                        .clone()
                        .map_or_else(|| Update::Info("the recording is being written again".into()), Update::Alarm),
                );
                self.recording_failure = failure;
            }
        }
    }

    fn check_errors(&mut self, now: Moment) {
        let errors = self.port.errors();
        self.next_error_check = errors.map(|_| now + millis(1000));
        if let Some(errors) = errors.filter(|errors| self.errors != Some(*errors)) {
            self.errors = Some(errors);
            self.note(Happening::Errors(errors));
        }
    }

    fn step_baud_search(&mut self, now: Moment) {
        let Some(search) = &mut self.baud_search else { return };
        let result = match search.step(now, self.port.errors()) {
            Some(Step::Listen(line)) => self.tune(line),
            Some(Step::Found(found)) => self.set_line(found.line).map(|()| self.updates.push(Update::LineFound(found))),
            None => Ok(()),
        };
        self.updates.extend(result.err().map(|error| Update::Info(format!("{error:#}"))));
    }

    /// Bytes that wait in the splitter must reach the disk within a second like any others.
    fn record_pending(&mut self, now: Moment) {
        let Some(recorder) = self.recorder.as_ref().filter(|_| self.analyzer.has_pending()) else {
            return self.next_provisional = None;
        };
        if self.next_provisional.is_some_and(|due| due <= now) {
            self.analyzer.pending().into_iter().for_each(|chunk| recorder.keep_provisionally(chunk));
            self.next_provisional = None;
        }
        self.next_provisional.get_or_insert(now + millis(300));
    }

    /// Acts on the time, and gives when to do so next.
    pub fn advance(&mut self) -> Option<Moment> {
        let (now, mut events) = (Moment::now(), Vec::new());
        // Bytes that are read and not yet handled would be mistaken for a silence.
        if self.port.has_backlog() {
            return Some(now + millis(1));
        }
        self.analyzer.tick(now, &mut events);
        self.publish(events);
        if self.next_error_check.is_some_and(|due| due <= now) {
            self.check_errors(now);
        }
        self.step_baud_search(now);
        let sending = if self.is_searching_for_baud() { None } else { self.step_sending() };
        self.record_pending(now);
        [
            sending,
            self.analyzer.deadline(),
            self.next_error_check,
            self.next_provisional,
            self.baud_search.as_ref().map(BaudSearch::deadline),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Closes the port and then the recording, losing no byte. `notices` gives those posted and not yet handled.
    pub fn close(&mut self, mut notices: impl FnMut() -> Vec<Notice>) {
        self.port.drop_link();
        // Twice, because closing the recording may itself fail and say so.
        for _ in 0..2 {
            notices()
                .into_iter()
                .filter(|notice| !matches!(notice, Notice::Reopened(..)))
                .for_each(|notice| self.handle(notice));
            self.finish();
        }
    }

    /// Gives out every pending byte, and closes the recording.
    fn finish(&mut self) {
        let mut events = Vec::new();
        self.analyzer.finish(&mut events);
        self.publish(events);
        self.sending.finish();
        self.recorder = None;
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return self.finish();
        }
        // The analyzer may be what panicked, so its bytes are saved as they are.
        self.recorder
            .iter()
            .zip(self.analyzer.pending())
            .for_each(|(recorder, chunk)| recorder.keep(Input::Chunk(chunk)));
        self.sending.finish();
    }
}

/// A recorder that has been given the settings, the devices and `history`.
pub fn start_recording<'a>(
    plan: Plan,
    first_line: Line,
    registry: &Registry,
    history: impl IntoIterator<Item = &'a Event>,
    report: impl Fn(Option<String>) + Send + 'static,
) -> Result<Recorder> {
    let recorder = Recorder::start(plan, report)?;
    let context = [Happening::Line(first_line)].into_iter().chain(registry.devices().cloned().map(Happening::Device));
    context
        .map(|happening| Input::Note(Note { time: None, happening }))
        .chain(history.into_iter().filter_map(recordable))
        .for_each(|input| recorder.keep(input));
    Ok(recorder)
}
