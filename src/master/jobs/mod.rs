//! What the user can ask to have transmitted.
//!
//! - [`job`]: what every job does; [`any_job`]: one of the next five
//! - [`script`]: the user's own lines. Each frame of them is [`guarded`], with a [`read_back`] and a [`report`]
//! - [`repeater`]: one line again and again, with a running count
//! - [`poller`]: reading each device at its period; [`last_reads`]: what to read where there is no profile
//! - [`scanner`] with its [`scan_plan`]: finding devices
//! - [`sweeper`]: finding a Modbus device's registers

pub mod any_job;
pub mod guarded;
pub mod job;
pub mod last_reads;
pub mod poller;
pub mod read_back;
pub mod repeater;
pub mod report;
pub mod scan_plan;
pub mod scanner;
pub mod script;
pub mod sweeper;
