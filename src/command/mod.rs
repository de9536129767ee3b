//! The frame language: a line of text to the frames it means.
//!
//! - [`grammar`]: a line to an [`order`]; [`batch`]: a file of lines
//! - [`modbus`], [`hh655`], [`raw`]: one grammar each
//! - [`compose`]: a captured frame back to text
//! - [`risk`]: which bytes could strand a device

pub mod batch;
mod compose;
mod grammar;
mod hh655;
mod modbus;
mod order;
mod raw;
pub mod risk;

pub use crate::protocol::words::{Mistake, Next};
pub use compose::compose;
pub use grammar::{LONGEST_LINE, is_empty, next, parse, starts_with_keyword};
pub use order::{Order, Setting};
