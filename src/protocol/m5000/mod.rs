//! The M5000 collector: a one-byte request, and a 133-byte reply with up to 32 temperatures and no address.
//!
//! - [`rules`]: finding, pairing and showing its frames
//! - [`speaker`]: sending them

mod rules;
mod speaker;

pub use rules::*;
