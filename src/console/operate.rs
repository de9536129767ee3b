//! The keys that act on the port or write a file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, bail, ensure};

use super::app::{App, Overlay, Question, Source};
use super::editor::text_area;
use super::keys::Action;
use super::scrollback::Sieve;
use super::theme::Role;
use crate::analysis::filter::Filter;
use crate::base::text::counted;
use crate::base::time::Moment;
use crate::capture::recorder;
use crate::command::{self, risk};
use crate::device::{Device, bus_file};
use crate::link::Line;
use crate::live::{Session, start_recording};
use crate::master::poller::{self, Poller};
use crate::master::scan_plan::{self, Plan};
use crate::master::scanner::Scanner;
use crate::master::{DEFAULT_RETRIES, LISTEN_FIRST, Patience, script};
use crate::protocol::Protocol;

/// Something that transmits.
pub enum Deed {
    Send(String),
    Poll,
    Scan(Plan),
}

/// Reads words like `modbus t26 1-20 19200 even`, in any order.
fn scan_plan(text: &str, line: Line) -> Result<Plan, String> {
    let mut plan =
        Plan { protocols: Vec::new(), addresses: None, lines: Vec::new(), timeout: scan_plan::DEFAULT_TIMEOUT };
    let (mut bauds, mut parities) = (Vec::new(), Vec::new());
    for word in text.to_lowercase().split_whitespace() {
        match (Protocol::ALL.iter().find(|it| it.short_name() == word && **it != Protocol::ModbusAscii), word) {
            (Some(protocol), _) => plan.protocols.push(*protocol),
            (_, "all-bauds") => bauds.push("all".to_owned()),
            (_, "none" | "even" | "odd") => parities.push(word.to_owned()),
            _ if word.parse::<u32>().is_ok_and(|number| number > 255) => bauds.push(word.to_owned()),
            _ => plan.addresses.get_or_insert_default().extend(scan_plan::parse_addresses(word)?),
        }
    }
    Ok(Plan { lines: scan_plan::lines_to_try(&bauds, &parities, line)?, ..plan })
}

impl App {
    fn port(&mut self) -> Result<&mut Session> {
        self.session_mut().context("This is a capture, not a port; open a port to do that")
    }

    fn unlocked_port(&mut self) -> Result<&mut Session> {
        let (may_transmit, how) = (
            self.options.may_transmit,
            if self.focus == super::app::Pane::Command { "Ctrl-T (or Esc, then T)" } else { "T" },
        );
        let session = self.port()?;
        ensure!(may_transmit, "Listen only, so nothing was sent. Press {how} to unlock transmitting");
        ensure!(session.is_connected(), "The port is disconnected, so nothing was sent");
        ensure!(
            !session.is_searching_for_baud(),
            "The baud rate is still being searched for, so nothing was sent. B stops the search"
        );
        Ok(session)
    }

    fn ask(&mut self, question: Question, suggestion: &str) {
        self.overlay = Some(Overlay::Prompt(question, Box::new(text_area(suggestion))));
    }

    pub fn operate(&mut self, action: Action) -> Result<()> {
        let sending = self.session().map(|session| &session.sending);
        let (is_polling, is_scanning) =
            sending.map_or((false, false), |it| (it.poller.is_some(), it.scanner.is_some()));
        match action {
            Action::Lock if self.options.may_transmit => {
                self.stop_scan();
                let sending = &mut self.port()?.sending;
                sending.stop_polling();
                sending.stop_script();
                (self.options.may_transmit, self.postponed) = (false, None);
                self.tell(Role::Good, "Listen only: nothing will be sent");
            }
            Action::Lock => {
                self.port()?;
                self.options.may_transmit = true;
                self.tell(Role::Warning, "Transmitting is unlocked. Nothing is sent until you send, poll or scan");
            }
            Action::Send if command::is_empty(self.editor.line()) => self.editor.down(),
            Action::Send => {
                let line = self.editor.line().to_owned();
                let order = command::parse(&line, &self.options.library)
                    .map_err(|mistake| anyhow::anyhow!("Not sent: {mistake}"))?;
                let consequence = risk::consequence(&order, &self.unlocked_port()?.analyzer.registry);
                return self.propose(Deed::Send(line), consequence);
            }
            Action::Poll if is_polling => drop(self.port()?.sending.stop_polling()),
            Action::Poll => {
                self.unlocked_port()?;
                ensure!(
                    !self.polled_devices().is_empty(),
                    "No devices to poll yet. Scan for them with s, or name one with n"
                );
                self.postponed = Some(Deed::Poll);
            }
            Action::Scan if is_scanning => self.stop_scan(),
            Action::Scan => self.unlocked_port().map(drop).map(|()| self.ask(Question::Scan, ""))?,
            Action::Name => {
                self.port()?;
                let suggestion = self
                    .selected_station()
                    .map(|station| self.registry().label(station).replace('?', " "))
                    .unwrap_or_default();
                self.ask(Question::Name, &suggestion);
            }
            Action::SaveBus => self.ask(Question::SaveBus, "bus.toml"),
            Action::Record => match self.session_mut().and_then(|session| session.stop_recording()) {
                Some(path) => self.tell(Role::Good, format!("Stopped recording to {}", path.display())),
                None => {
                    self.ask(Question::Record, &chrono::Local::now().format("tap485-%Y%m%d-%H%M%S.pcapng").to_string())
                }
            },
            Action::Line => {
                let line =
                    if matches!(self.source, Source::Picker(_)) { self.options.line } else { self.port()?.line() };
                self.ask(Question::Line, &format!("{line} "));
            }
            Action::FindBaud if self.port()?.is_searching_for_baud() => self.port()?.stop_baud_search()?,
            Action::FindBaud => {
                ensure!(
                    !is_polling && !is_scanning && self.port()?.sending.script.is_empty(),
                    "Stop polling and scanning first"
                );
                self.port()?.start_baud_search()?;
            }
            _ => {}
        }
        Ok(())
    }

    fn polled_devices(&self) -> Vec<Device> {
        self.model.sensors.listing(self.source.registry()).into_iter().map(|listed| listed.device).collect()
    }

    fn propose(&mut self, deed: Deed, consequence: Option<String>) -> Result<()> {
        match consequence.filter(|_| !self.options.agrees) {
            Some(consequence) => self.overlay = Some(Overlay::Confirm(consequence, deed)),
            None => self.carry_out(deed)?,
        }
        Ok(())
    }

    /// True if it did something.
    pub fn run_postponed(&mut self, now: Moment) -> bool {
        let Source::Port { session, opened, .. } = &self.source else { return false };
        let Some(deed) = self.postponed.take_if(|_| now.since(*opened) >= LISTEN_FIRST && self.overlay.is_none())
        else {
            return false;
        };
        let rival = session
            .sending
            .has_rival()
            .then(|| "Another master is using this bus, and requests from here could collide with its own.".to_owned());
        if let Err(error) = self.propose(deed, rival) {
            self.tell(Role::Bad, format!("{error:#}"));
        }
        true
    }

    pub fn carry_out(&mut self, deed: Deed) -> Result<()> {
        match deed {
            Deed::Send(line) => {
                // Read now, so that `now` is not as old as the question.
                let order = command::parse(&line, &self.options.library)?;
                let session = self.unlocked_port()?;
                // The profile that the line names is the user's word, where there is no other.
                if let Some(device) =
                    order.device.clone().filter(|device| session.analyzer.registry.named(device.station()).is_none())
                {
                    session.name_device(device);
                }
                let line = session.sending.home_line;
                session.sending.script.add(
                    order,
                    Patience { timeout: script::DEFAULT_TIMEOUT, retries: DEFAULT_RETRIES },
                    line,
                    true,
                );
                self.editor.advance();
                self.cursors.row = None;
                self.tell(Role::Dim, "Sending as soon as the line is quiet");
            }
            Deed::Poll => {
                let patience = Patience { timeout: poller::DEFAULT_TIMEOUT, retries: DEFAULT_RETRIES };
                let poller = Poller::new(&self.polled_devices(), poller::DEFAULT_PERIOD, None, patience, Moment::now());
                self.unlocked_port()?.sending.poller = Some(poller);
            }
            Deed::Scan(plan) => self.unlocked_port()?.sending.scanner = Some(Scanner::new(plan)),
        }
        Ok(())
    }

    fn stop_scan(&mut self) {
        if let Some(scanner) = self.session_mut().and_then(|session| session.sending.stop_scanning()) {
            let next = if scanner.found.is_empty() { "" } else { ". p polls them, w saves them as a bus file" };
            self.tell(
                Role::Warning,
                scanner.failure.clone().unwrap_or_else(|| format!("The scan {}{next}", scanner.conclusion())),
            );
        }
    }

    /// True if a scan has just ended.
    pub fn conclude_scan(&mut self) -> bool {
        let is_done = self.session().and_then(|session| session.sending.scanner.as_ref()).is_some_and(Scanner::is_done);
        is_done.then(|| self.stop_scan()).is_some()
    }

    fn record(&mut self, path: PathBuf) -> Result<()> {
        let plan = recorder::Plan { path: path.clone(), rotate_at: None, keep: None };
        if let (Source::Port { session, .. }, None) = (&mut self.source, &self.pasted) {
            session.record(plan, self.model.scrollback.first_line, self.model.scrollback.events())?;
            self.tell(Role::Good, format!("Recording to {}, starting with the scrollback. R stops", path.display()));
            return Ok(());
        }
        let ((failures, failure), scrollback) = (std::sync::mpsc::channel(), &self.shown().scrollback);
        drop(start_recording(plan, scrollback.first_line, self.registry(), scrollback.events(), move |message| {
            drop(failures.send(message))
        })?);
        if let Some(message) = failure.try_iter().flatten().next() {
            bail!(message);
        }
        self.tell(Role::Good, format!("Saved the scrollback to {}", path.display()));
        Ok(())
    }

    /// An error leaves the prompt open.
    pub fn answer(&mut self, question: Question, text: &str) -> Result<()> {
        ensure!(
            !text.is_empty() || matches!(question, Question::Filter | Question::Scan),
            "Type an answer, or press Esc"
        );
        match question {
            Question::Filter => {
                let filter = Filter::parse(text, &self.options.library)?;
                self.sift(filter.map_or(Sieve::Everything, |filter| Sieve::Filter(text.to_owned(), filter)));
                self.focus = super::app::Pane::Bus;
            }
            Question::Line if matches!(self.source, Source::Picker(_)) => {
                self.options.line = self.options.line.changed_by(text).map_err(Error::msg)?
            }
            Question::Line if text.ends_with("auto") => self.operate(Action::FindBaud)?,
            Question::Line => {
                let session = self.port()?;
                session.set_line(session.line().changed_by(text).map_err(Error::msg)?)?;
            }
            Question::Scan => {
                let session = self.unlocked_port()?;
                let plan = scan_plan(text, session.line())
                    .and_then(|plan| plan.check(session.name(), session.line()).map(|()| plan));
                self.postponed = Some(Deed::Scan(plan.map_err(Error::msg)?));
            }
            Question::Name => {
                let (id, name) =
                    text.split_once(' ').map_or((text, None), |(id, name)| (id, Some(name.trim().to_owned())));
                let device = self.options.library.device(id)?;
                let session = self.port()?;
                let before =
                    session.analyzer.registry.named(device.station()).cloned().unwrap_or_else(|| device.clone());
                session.name_device(Device { profile: device.profile, name: name.or(before.name), ..before });
            }
            Question::SaveBus => {
                let devices = self.shown().sensors.listing(self.registry());
                ensure!(!devices.is_empty(), "No device has answered yet, so there is nothing to save");
                bus_file::save(Path::new(text), self.shown().statistics.line, &devices)?;
                self.tell(Role::Good, format!("Saved {} to {text}", counted(devices.len(), "device")));
            }
            Question::Record => self.record(text.into())?,
        }
        Ok(())
    }
}
