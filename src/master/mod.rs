//! Taking part in the bus, as state machines that are given the time and touch no port.
//!
//! - [`transaction`]: one request
//! - [`jobs`]: what the user can ask to have transmitted
//! - [`baud_search`]: finding the line settings, by listening only

pub mod baud_search;
pub mod jobs;
pub mod transaction;

pub use jobs::any_job::AnyJob;
pub use transaction::request::{DEFAULT_RETRIES, LISTEN_FIRST, Outcome, Tries};
