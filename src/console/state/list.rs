//! A cursor in a list that may be longer than its pane.

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    Up,
    Down,
    PageUp,
    PageDown,
    First,
    Last,
}

impl Move {
    /// Where `position` moves to in a list of `len` with `page` of it showing.
    pub fn apply(self, position: usize, len: usize, page: usize) -> usize {
        let moved = match self {
            Self::Up => position.saturating_sub(1),
            Self::Down => position + 1,
            Self::PageUp => position.saturating_sub(page.max(1)),
            Self::PageDown => position + page.max(1),
            Self::First => 0,
            Self::Last => len,
        };
        moved.min(len.saturating_sub(1))
    }
}

/// The first line to show so that `cursor` is among `height` lines, moving from `top` no more than it must.
pub fn scroll(top: usize, cursor: usize, height: usize, len: usize) -> usize {
    top.min(cursor).max((cursor + 1).saturating_sub(height.max(1))).min(len.saturating_sub(height))
}

/// The part of a list that was showing when it was last drawn.
#[derive(Clone, Copy, Default)]
pub struct Window {
    top: usize,
    height: usize,
}

impl Window {
    /// Scrolls to `cursor`, and gives the positions to draw.
    pub fn show(&mut self, cursor: usize, height: usize, len: usize) -> Range<usize> {
        *self = Self { top: scroll(self.top, cursor, height, len), height };
        self.top..len.min(self.top + height)
    }

    /// How far PgUp and PgDn move: one line of the page before stays in view.
    pub fn page(self) -> usize {
        self.height.saturating_sub(1)
    }
}

#[derive(Clone, Copy, Default)]
pub struct List {
    cursor: usize,
    window: Window,
}

impl List {
    pub fn at(cursor: usize) -> Self {
        Self { cursor, window: Window::default() }
    }

    /// The cursor, in a list that may have shrunk to `len`.
    pub fn cursor(&self, len: usize) -> usize {
        self.cursor.min(len.saturating_sub(1))
    }

    pub fn step(&mut self, step: Move, len: usize) {
        self.cursor = step.apply(self.cursor(len), len, self.window.page());
    }

    /// Scrolls to the cursor, and gives the positions to draw.
    pub fn show(&mut self, height: usize, len: usize) -> Range<usize> {
        self.window.show(self.cursor(len), height, len)
    }
}
