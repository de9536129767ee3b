//! From inputs to meaning. Pure: it takes bytes and times, and touches no port, clock or screen.
//!
//! - [`split`]: bytes to frames; [`pair`]: frames to [`Record`]s; [`analyzer`]: runs those two
//! - [`state`]: what is known of each device and of the bus
//! - [`filter`]: the filter language
//! - [`learn`]: the framing and checksum of an unknown protocol

mod analyzer;
pub mod filter;
pub mod learn;
pub mod pair;
pub mod record;
mod split;
pub mod state;

#[cfg(any(test, fuzzing))]
pub use analyzer::records_of;
pub use analyzer::{Analyzer, preview};
pub use record::{Event, Record, RecordId};
