//! A jump that waits for the search, or for the reading of the file, to get far enough.

use crate::analysis::filter::ClockTime;
use crate::archive::{Heading, Position};

pub enum Seek {
    FirstRow,
    Error {
        from: Position,
        direction: Heading,
        /// Finding nothing, it has yet to start again from the other end.
        may_wrap: bool,
    },
    Time(ClockTime),
}
