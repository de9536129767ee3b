//! The HH655 display. Numbers are BCD, the address too.
//!
//! - [`command`]: the nine eight-byte commands
//! - [`status`]: the 27-byte reply to two of them
//! - [`values`]: the kinds of value in both
//! - [`speaker`]: sending commands
//! - [`rules`]: finding, pairing and showing its frames

mod command;
mod rules;
mod speaker;
mod status;
mod values;

pub use command::Command;
pub use rules::*;
pub use speaker::DEFINITION;
pub use status::{Alarms, DisplayStatus};
pub use values::Limits;
