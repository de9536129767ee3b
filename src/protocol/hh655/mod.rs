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

pub use command::{
    COMMAND_LEN, Command, HEADER, address_byte as command_address_byte, checksum as command_checksum, is_query,
};
pub use rules::*;
pub use status::{Alarms, REPLY_HEAD, REPLY_LEN, Status};
pub use values::{DECIMALS, Limits};
