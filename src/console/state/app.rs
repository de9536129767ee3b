//! The whole console. Actions change any of it; a view reads `state`, and changes only its own part of `panes`.

use super::editor::Editor;
use super::list::List;
use super::options::Options;
use super::panes::{Pane, Panes};
use super::shared::State;
use crate::archive::Position;
use crate::console::wake::Waker;
use crate::live::journal;

pub struct App {
    pub state: State,
    pub panes: Panes,
    pub is_quitting: bool,
    /// There is work to go on with between keys.
    pub is_searching: bool,
    /// Escape sequences that are no part of the picture, such as a copy to the clipboard.
    pub for_terminal: Vec<u8>,
    pub waker: Waker,
}

impl App {
    pub fn new(options: Options, waker: Waker) -> Self {
        Self {
            state: State::new(options),
            panes: Panes { editor: Editor::new(journal::load_history()), ..Panes::default() },
            is_quitting: false,
            is_searching: false,
            for_terminal: Vec::new(),
            waker,
        }
    }

    /// Selects a row of the Bus pane, or with `None` follows the newest.
    pub fn pick_row(&mut self, row: Option<Position>) {
        self.state.picked_row = row;
        self.panes.frame = List::default();
    }

    /// Shows `row` in the middle of the Bus pane.
    pub fn jump_to(&mut self, row: Position) {
        self.pick_row(Some(row));
        self.panes.bus.top = None;
        if self.state.focus != Pane::Frame {
            self.state.focus = Pane::Bus;
        }
    }

    /// Puts every cursor back at its start, for when another source is shown.
    pub fn reset_cursors(&mut self) {
        self.state.picked_row = None;
        self.state.picked_sensor = None;
        self.state.seek = None;
        let mut panes = Panes { editor: std::mem::take(&mut self.panes.editor), ..Panes::default() };
        panes.bus.shows_deltas = self.panes.bus.shows_deltas;
        self.panes = panes;
    }
}
