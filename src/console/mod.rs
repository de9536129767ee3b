//! The console: one event loop over the port, the keyboard and signals.
//!
//! - [`app`]: all of the state; [`model`] and [`scrollback`]: what has been heard; [`loader`]: a file being read
//! - [`keys`]: the one table behind key handling, the footer and the help
//! - [`input`], [`navigate`], [`operate`]: what keys do; [`editor`]: the command editor
//! - [`view`]: one file a pane; [`theme`]: the colours
//! - [`paint`], [`pace`], [`terminal`]: cells to bytes, how often, and the terminal itself

mod app;
mod editor;
mod input;
mod keys;
mod loader;
mod model;
mod navigate;
mod operate;
mod pace;
mod paint;
mod scrollback;
mod terminal;
#[cfg(test)]
mod tests;
mod theme;
mod view;

use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Result, bail};
use ratatui::buffer::Buffer;

pub use app::{Options, Start};
pub use theme::Themes;

use crate::base::time::Moment;
use crate::live::signals::{self, Stop};
use crate::live::{NOTICES_AT_ONCE, Notice};
use app::App;
use pace::{Cause, Pace};
use paint::Painter;
use terminal::Terminal;

/// Everything that the loop sleeps on.
enum Wake {
    Notice(Notice),
    Terminal(crossterm::event::Event),
    /// The loader has something.
    Loaded,
    /// The terminal has taken the last picture.
    Drawn,
    Stop(Stop),
}

/// Gives what the user should still be told once the screen is gone.
pub fn run(options: Options, start: Start, limit: Option<Duration>) -> Result<Vec<String>> {
    let (waker, wakes) = mpsc::channel();
    terminal::keep_panic_messages();
    let for_signals = waker.clone();
    signals::watch(move |stop| drop(for_signals.send(Wake::Stop(stop))))?;
    let mut app = App::new(options, waker.clone());
    // Before the screen is taken over, so that a missing port is an ordinary error.
    app.open(start)?;
    let terminal = Terminal::take_over(waker)?;
    let (mut painter, mut pace, end) =
        (Painter::new(app.options.is_ascii), Pace::default(), limit.map(|limit| Moment::now() + limit));
    let mut stopped = None;
    while !app.is_quitting && stopped.is_none() && end.is_none_or(|end| Moment::now() < end) {
        let due = app.advance(Moment::now(), &mut pace);
        let now = Moment::now();
        if terminal.is_ready() && pace.due().is_some_and(|due| due <= now) {
            let mut picture = Buffer::empty(terminal::area());
            view::draw(&app, &mut picture);
            let mut bytes = std::mem::take(&mut app.for_terminal);
            painter.paint(picture, &mut bytes);
            pace.spend(bytes.len(), now);
            terminal.send(bytes);
        }
        let next = [due, pace.due().filter(|_| terminal.is_ready()), end].into_iter().flatten().min();
        let first = wakes.recv_timeout(next.map_or(Duration::MAX, |at| at.since(Moment::now())));
        let waiting: Vec<Wake> = first.into_iter().chain(wakes.try_iter().take(NOTICES_AT_ONCE)).collect();
        for wake in waiting {
            match wake {
                Wake::Notice(notice) => app.notice(notice),
                Wake::Terminal(event) => {
                    if app.input(event) == input::Redraw::Everything {
                        painter.forget();
                    }
                    pace.want(Cause::Key);
                }
                Wake::Loaded => app.load_more(&mut pace),
                Wake::Drawn => {}
                Wake::Stop(stop) => stopped = Some(stop),
            }
        }
    }
    let parting = app.close(|| {
        wakes.try_iter().filter_map(|wake| if let Wake::Notice(notice) = wake { Some(notice) } else { None }).collect()
    });
    drop(terminal);
    if stopped == Some(Stop::Panic) {
        bail!("stopped by an internal error");
    }
    parting
}
