//! Taking part in the bus, as state machines that are given the time and touch no port.
//!
//! - [`request`]: what is to be sent, and how it ended
//! - [`envelope`]: the framing that a port or a device needs; [`server_check`]: whether a server speaks it
//! - [`connections`]: when a Modbus TCP server needs a new one
//! - [`transaction`]: one request, from waiting for a quiet line to its outcome
//! - [`job`]: anything that the user can ask to have transmitted, which is one of the next five
//! - [`script`]: the user's own lines. Each frame of them is [`guarded`], with a [`read_back`] and a [`report`]
//! - [`repeater`]: one line again and again, with a running count
//! - [`poller`]: reading each device at its period; [`last_reads`]: what to read where there is no profile
//! - [`scanner`] with its [`scan_plan`]: finding devices
//! - [`sweeper`]: finding a Modbus device's registers
//! - [`baud_search`]: finding the line settings, by listening only

pub mod baud_search;
pub mod connections;
pub mod envelope;
pub mod guarded;
pub mod job;
pub mod last_reads;
pub mod poller;
mod read_back;
pub mod repeater;
pub mod report;
pub mod request;
pub mod scan_plan;
pub mod scanner;
pub mod script;
pub mod server_check;
pub mod sweeper;
pub mod transaction;

pub use job::Job;
pub use request::{DEFAULT_RETRIES, LISTEN_FIRST, Outcome, Tries};
