//! DL/T 645 electricity meters, in the editions of 2007 and 1997: `68`, six bytes of address, `68`, a control byte, a
//! length, the data with 33 added to each byte, a sum and `16`.
//!
//! - [`message`]: a frame taken apart and put together
//! - [`items`]: what can be read, and how its value is written
//! - [`speaker`]: asking a meter
//! - [`rules`]: finding, pairing and showing its frames

mod items;
mod message;
mod rules;
mod speaker;

pub use items::DataItem;
pub use message::{MeterMessage, READ_ADDRESS, build};
pub use speaker::DEFINITION;
