//! A file, a pipe or a paste to events, for the console and the commands alike.
//!
//! - [`capture`]: what there is to read
//! - [`reader`]: its inputs, from a thread of their own; [`buses`]: which of their buses have names
//! - [`replay`]: those inputs through the analyzer

mod buses;
mod capture;
mod reader;
mod replay;

pub use capture::{Capture, Content};
pub use reader::Reader;
pub use replay::{Replay, ReplayProgress};
