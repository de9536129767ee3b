//! From inputs to meaning. Pure: it takes bytes and times, and touches no port, clock or screen.
//!
//! - [`split`]: bytes to frames; [`pairing`] and [`echo`]: frames to [`Record`]s
//! - [`sensors`], [`series`], [`statistics`]: the state of each device and of the bus
//! - [`filter`]: the filter language
//! - [`learn`]: the framing and checksum of an unknown protocol
//! - [`doctor`]: what is wrong with the wiring
//! - [`analyzer`]: runs the splitter and the pairing

mod analyzer;
pub mod doctor;
mod echo;
pub mod filter;
pub mod learn;
mod pairing;
pub mod record;
pub mod sensors;
pub mod series;
mod split;
pub mod statistics;

#[cfg(any(test, fuzzing))]
pub use analyzer::records_of;
pub use analyzer::{Analyzer, PIPE_SETTLES, preview};
pub use record::{Event, Record, RecordId};
