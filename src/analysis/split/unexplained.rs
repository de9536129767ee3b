//! The bytes between two verified frames, and what is known about their edges.

use crate::protocol::{Origin, Shape};

/// The most stray bytes that can sit beside a frame without hiding where it is. A floating line gives one or two
/// each time a driver takes or releases it.
pub const MOST_STRAYS: usize = 3;

/// What lies between a byte and the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Break {
    None,
    /// They came in different reads, or on different lines of a log.
    Read,
    Silence,
}

pub struct Unexplained<'a> {
    pub bytes: &'a [u8],
    /// One for each byte, and one for the end.
    pub breaks: &'a [Break],
    /// They start at a frame's end or the stream's start, and not in the middle of noise.
    pub at_boundary: bool,
    /// They end at a frame or where the bytes stopped.
    pub is_closed: bool,
    /// The frame that they end at.
    pub next: Option<Shape>,
    pub is_timed: bool,
    pub origin: Origin,
}

impl Unexplained<'_> {
    /// Whether a new burst begins at `at`. With no times, the lines of a log are the only hint.
    pub fn begins_burst(&self, at: usize) -> bool {
        self.breaks[at] >= if self.is_timed { Break::Silence } else { Break::Read }
    }
}
