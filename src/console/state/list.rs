//! A cursor in a list that may be longer than its pane.

use std::ops::Range;

use crate::archive::Heading;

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

/// The next of `len` positions after `from` that `is_wanted`, going round at the end.
pub fn next_round(from: usize, len: usize, direction: Heading, is_wanted: impl Fn(usize) -> bool) -> Option<usize> {
    let position = |offset: usize| match direction {
        Heading::Forward => (from + offset) % len,
        Heading::Backward => (from + len - offset) % len,
    };
    (1..=len).map(position).find(|&at| is_wanted(at))
}

/// The first line to show so that `cursor` is among `height` lines, moving from `top` no more than it must.
pub fn scroll(top: usize, cursor: usize, height: usize, len: usize) -> usize {
    top.min(cursor).max((cursor + 1).saturating_sub(height.max(1))).min(len.saturating_sub(height))
}

/// The part of a list that was showing when it was last drawn.
#[derive(Clone, Copy, Default)]
pub struct Viewport {
    top: usize,
    height: usize,
}

impl Viewport {
    /// Scrolls to `cursor`, and gives the positions to draw.
    pub fn show(&mut self, cursor: usize, height: usize, len: usize) -> Range<usize> {
        *self = Self { top: scroll(self.top, cursor, height, len), height };
        self.top..len.min(self.top + height)
    }

    /// Like [`show`](Self::show), for a selection of several lines. Its first line matters most.
    pub fn show_block(&mut self, block: Range<usize>, height: usize, len: usize) -> Range<usize> {
        self.show(block.end.saturating_sub(1), height, len);
        self.show(block.start, height, len)
    }

    /// How far PgUp and PgDn move: one line of the page before stays in view.
    pub fn page(self) -> usize {
        self.height.saturating_sub(1)
    }
}

#[derive(Clone, Copy, Default)]
pub struct List {
    cursor: usize,
    window: Viewport,
}

impl List {
    pub fn at(cursor: usize) -> Self {
        Self { cursor, window: Viewport::default() }
    }

    /// The cursor, in a list that may have shrunk to `len`.
    pub fn cursor(&self, len: usize) -> usize {
        self.cursor.min(len.saturating_sub(1))
    }

    pub fn move_to(&mut self, cursor: usize) {
        self.cursor = cursor;
    }

    pub fn step(&mut self, step: Move, len: usize) {
        self.cursor = step.apply(self.cursor(len), len, self.window.page());
    }

    /// Scrolls to the cursor, and gives the positions to draw.
    pub fn show(&mut self, height: usize, len: usize) -> Range<usize> {
        self.window.show(self.cursor(len), height, len)
    }
}
