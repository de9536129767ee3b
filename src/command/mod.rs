//! The frame language: a line of text to the frames it means.
//!
//! - [`grammar`]: a line to an [`order`]; [`batch`]: a file of lines
//! - [`words`]: the cursor that makes errors point at a word and knows what could come next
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
mod words;

pub use compose::compose;
pub use grammar::{LONGEST_LINE, is_empty, next, parse, starts_with_keyword};
pub use order::{Order, Setting};
pub use words::{Mistake, Next};
