//! Any protocol of lines of text. A line is a frame, with no address and nothing to check.
//!
//! - [`rules`]: finding, pairing and showing its frames
//! - [`speaker`]: sending them

mod rules;
mod speaker;

pub use rules::*;
