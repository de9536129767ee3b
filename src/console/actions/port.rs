//! The keys that set the port up or transmit.

use anyhow::{Context, Error, Result, anyhow, ensure};

use crate::base::time::Moment;
use crate::command::{self, risk};
use crate::console::state::app::App;
use crate::console::state::overlay::{Overlay, Prompt, TransmitJob};
use crate::console::state::panes::Pane;
use crate::console::state::shared::State;
use crate::console::state::source::Source;
use crate::console::theme::Tone;
use crate::device::Device;
use crate::link::Line;
use crate::live::Session;
use crate::master::poller::{self, Poller};
use crate::master::scan_plan::{self, Plan};
use crate::master::scanner::Scanner;
use crate::master::{DEFAULT_RETRIES, LISTEN_FIRST, Patience, script};
use crate::protocol::Protocol;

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

pub fn session(state: &mut State) -> Result<&mut Session> {
    state.source.session_mut().context("This is a capture, not a port; open a port to do that")
}

fn unlocked_session(state: &mut State) -> Result<&mut Session> {
    let may_transmit = state.options.may_transmit;
    let how = if state.focus == Pane::Command { "Ctrl-T (or Esc, then T)" } else { "T" };
    let session = session(state)?;
    ensure!(may_transmit, "Listen only, so nothing was sent. Press {how} to unlock transmitting");
    ensure!(session.is_connected(), "The port is disconnected, so nothing was sent");
    ensure!(
        !session.is_searching_for_baud(),
        "The baud rate is still being searched for, so nothing was sent. B stops the search"
    );
    Ok(session)
}

pub fn toggle_lock(state: &mut State) -> Result<()> {
    session(state)?;
    state.options.may_transmit ^= true;
    if state.options.may_transmit {
        state.tell(Tone::Warning, "Transmitting is unlocked. Nothing is sent until you send, poll or scan");
        return Ok(());
    }
    stop_scan(state);
    let sending = &mut session(state)?.sending;
    sending.stop_polling();
    sending.stop_script();
    state.postponed = None;
    state.tell(Tone::Good, "Listen only: nothing will be sent");
    Ok(())
}

pub fn send_line(app: &mut App) -> Result<()> {
    let line = app.panes.editor.line().to_owned();
    if command::is_empty(&line) {
        app.panes.editor.down();
        return Ok(());
    }
    let order = command::parse(&line, &app.state.options.library).map_err(|mistake| anyhow!("Not sent: {mistake}"))?;
    let consequence = risk::consequence(&order, &unlocked_session(&mut app.state)?.analyzer.registry);
    propose(app, TransmitJob::Send(line), consequence)
}

fn polled_devices(state: &State) -> Vec<Device> {
    state.model.sensors.listing(state.source.registry()).into_iter().map(|listed| listed.device).collect()
}

pub fn toggle_polling(state: &mut State) -> Result<()> {
    if session(state)?.sending.stop_polling().is_some() {
        return Ok(());
    }
    unlocked_session(state)?;
    ensure!(!polled_devices(state).is_empty(), "No devices to poll yet. Scan for them with s, or name one with n");
    state.postponed = Some(TransmitJob::Poll);
    Ok(())
}

pub fn toggle_scan(state: &mut State) -> Result<()> {
    if session(state)?.sending.scanner.is_some() {
        stop_scan(state);
        return Ok(());
    }
    unlocked_session(state)?;
    state.ask(Prompt::Scan, "");
    Ok(())
}

pub fn start_scan(state: &mut State, words: &str) -> Result<()> {
    let session = unlocked_session(state)?;
    let plan = scan_plan(words, session.line()).map_err(Error::msg)?;
    plan.check(session.name(), session.line()).map_err(Error::msg)?;
    state.postponed = Some(TransmitJob::Scan(plan));
    Ok(())
}

pub fn ask_line(state: &mut State) -> Result<()> {
    let line = if matches!(state.source, Source::Picker(_)) { state.options.line } else { session(state)?.line() };
    state.ask(Prompt::Line, &format!("{line} "));
    Ok(())
}

pub fn set_line(state: &mut State, words: &str) -> Result<()> {
    if matches!(state.source, Source::Picker(_)) {
        state.options.line = state.options.line.changed_by(words).map_err(Error::msg)?;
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
        sending.poller.is_none() && sending.scanner.is_none() && sending.script.is_empty(),
        "Stop polling and scanning first"
    );
    session.start_baud_search()
}

fn propose(app: &mut App, job: TransmitJob, consequence: Option<String>) -> Result<()> {
    match consequence.filter(|_| !app.state.options.agrees) {
        Some(consequence) => app.state.overlay = Some(Overlay::Confirm(consequence, job)),
        None => carry_out(app, job)?,
    }
    Ok(())
}

/// True if it did something.
pub fn run_postponed(app: &mut App, now: Moment) -> bool {
    let state = &mut app.state;
    let Source::Port { session, opened, .. } = &state.source else { return false };
    let Some(job) = state.postponed.take_if(|_| now.since(*opened) >= LISTEN_FIRST && state.overlay.is_none()) else {
        return false;
    };
    let rival = session
        .sending
        .has_rival()
        .then(|| "Another master is using this bus, and requests from here could collide with its own.".to_owned());
    if let Err(error) = propose(app, job, rival) {
        app.state.tell(Tone::Bad, format!("{error:#}"));
    }
    true
}

pub fn carry_out(app: &mut App, job: TransmitJob) -> Result<()> {
    let state = &mut app.state;
    match job {
        TransmitJob::Send(line) => {
            // Parsed again, so that the word `now` is not as old as the question.
            let order = command::parse(&line, &state.options.library)?;
            let session = unlocked_session(state)?;
            // The profile that the line names is the user's word, where there is no other.
            if let Some(device) = order.device.clone()
                && session.analyzer.registry.named(device.station()).is_none()
            {
                session.name_device(device);
            }
            let patience = Patience { timeout: script::DEFAULT_TIMEOUT, retries: DEFAULT_RETRIES };
            let line = session.sending.home_line;
            session.sending.script.add(order, patience, line, true);
            app.panes.editor.advance();
            state.picked_row = None;
            state.tell(Tone::Dim, "Sending as soon as the line is quiet");
        }
        TransmitJob::Poll => {
            let patience = Patience { timeout: poller::DEFAULT_TIMEOUT, retries: DEFAULT_RETRIES };
            let poller = Poller::new(&polled_devices(state), poller::DEFAULT_PERIOD, None, patience, Moment::now());
            unlocked_session(state)?.sending.poller = Some(poller);
        }
        TransmitJob::Scan(plan) => unlocked_session(state)?.sending.scanner = Some(Scanner::new(plan)),
    }
    Ok(())
}

fn stop_scan(state: &mut State) {
    let Some(scanner) = state.source.session_mut().and_then(|session| session.sending.stop_scanning()) else { return };
    let next = if scanner.found.is_empty() { "" } else { ". p polls them, w saves them as a bus file" };
    let text = scanner.failure.clone().unwrap_or_else(|| format!("The scan {}{next}", scanner.conclusion()));
    state.tell(Tone::Warning, text);
}

/// True if a scan has just ended.
pub fn conclude_scan(state: &mut State) -> bool {
    let is_done = state.session().and_then(|session| session.sending.scanner.as_ref()).is_some_and(Scanner::is_done);
    if is_done {
        stop_scan(state);
    }
    is_done
}
