//! The terminal itself: taken over, listened to, and always given back.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::mpsc::Sender;
use std::thread;
use std::time::Duration;

use crossterm::event::{
    self, DisableBracketedPaste, EnableBracketedPaste, Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers,
};
use crossterm::style::{Attribute, SetAttribute};
use crossterm::terminal::{self, DisableLineWrap, EnableLineWrap, EnterAlternateScreen, LeaveAlternateScreen};
use crossterm::{cursor, queue};
use ratatui::layout::Rect;
use rustix::event::{PollFd, PollFlags, poll};

use crate::console::wake::Wake;
use crate::live::signals::Stop;
use crate::live::stdout_writer::StdoutWriter;

/// Printed inside the alternate screen, a panic's message would vanish with it.
static PANIC_MESSAGES: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub fn keep_panic_messages() {
    std::panic::set_hook(Box::new(|info| {
        let message = format!("tap485: internal error, please report it: {info}");
        match (PANIC_MESSAGES.lock(), terminal::is_raw_mode_enabled()) {
            (Ok(mut messages), Ok(true)) => messages.push(message),
            _ => drop(writeln!(io::stderr(), "{message}")),
        }
    }));
}

pub fn area() -> Rect {
    // A terminal that reports no size, as a serial console does, is taken for the usual one.
    let size = rustix::termios::tcgetwinsize(io::stdout()).ok().filter(|size| size.ws_col > 0 && size.ws_row > 0);
    size.map_or(Rect::new(0, 0, 80, 24), |size| Rect::new(0, 0, size.ws_col.min(500), size.ws_row.min(200)))
}

/// The mouse is left alone, so that the terminal's own text selection keeps working.
pub struct Screen(StdoutWriter);

impl Screen {
    pub fn take_over(waker: Sender<Wake>) -> io::Result<Self> {
        let [for_output, for_hang_up] = [waker.clone(), waker.clone()];
        let stdout = StdoutWriter::new(move |result| {
            drop(for_output.send(if result.is_ok() { Wake::Drawn } else { Wake::Stop(Stop::Signal) }))
        })?;
        terminal::enable_raw_mode()?;
        let (taken, mut bytes) = (Self(stdout), Vec::new());
        queue!(bytes, EnterAlternateScreen, EnableBracketedPaste, DisableLineWrap, cursor::Hide)?;
        taken.send(bytes);
        thread::spawn(move || {
            while let Ok(events) = read_burst() {
                events.into_iter().for_each(|event| drop(waker.send(Wake::Terminal(event))));
            }
            waker.send(Wake::Stop(Stop::Signal)).is_ok()
        });
        // Not every hang-up comes with a signal, and crossterm spins on a dead terminal.
        let watched = File::from(std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()?);
        thread::spawn(move || {
            let _ = rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&watched, PollFlags::empty())], None));
            for_hang_up.send(Wake::Stop(Stop::Signal)).is_ok()
        });
        Ok(taken)
    }

    /// False while the last picture is still on its way, which is how a slow link gets fewer of them.
    pub fn is_ready(&self) -> bool {
        self.0.is_idle()
    }

    pub fn send(&self, bytes: Vec<u8>) {
        self.0.send(bytes);
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let mut bytes = Vec::new();
        let _ = queue!(
            bytes,
            SetAttribute(Attribute::Reset),
            cursor::Show,
            EnableLineWrap,
            DisableBracketedPaste,
            LeaveAlternateScreen
        );
        self.send(bytes);
        self.0.drain(Duration::from_secs(2));
        let _ = terminal::disable_raw_mode();
        for message in PANIC_MESSAGES.lock().map(|mut messages| std::mem::take(&mut *messages)).unwrap_or_default() {
            let _ = writeln!(io::stderr(), "{message}");
        }
    }
}

fn typed(event: &Event) -> Option<char> {
    let Event::Key(KeyEvent { code, modifiers, kind: KeyEventKind::Press, .. }) = *event else { return None };
    match (code, modifiers.difference(KeyModifiers::SHIFT)) {
        (KeyCode::Enter, KeyModifiers::NONE) | (KeyCode::Char('j'), KeyModifiers::CONTROL) => Some('\n'),
        (KeyCode::Tab, KeyModifiers::NONE) => Some('\t'),
        (KeyCode::Char(c), KeyModifiers::NONE) => Some(c),
        _ => None,
    }
}

/// A terminal without bracketed paste delivers a paste as keys. Lines that come faster than fingers are one.
fn as_paste(events: &[Event]) -> Option<Event> {
    let text: String = events.iter().map(typed).collect::<Option<_>>()?;
    let (first, rest) = text.trim_start_matches('\n').split_once('\n')?;
    (first.len() >= 4 && rest.trim().len() >= 3).then_some(Event::Paste(text))
}

/// Waits for an event, and takes with it those that are already there.
fn read_burst() -> io::Result<Vec<Event>> {
    const MOST: usize = 1 << 20;
    let (mut events, mut has_line) = (vec![event::read()?], false);
    loop {
        has_line |= events.last().and_then(typed) == Some('\n') && events.len() > 1;
        if events.len() >= MOST || !event::poll(Duration::from_millis(if has_line { 30 } else { 0 }))? {
            return Ok(as_paste(&events).map_or(events, |paste| vec![paste]));
        }
        events.push(event::read()?);
    }
}
