//! The T26 thermometer: a one-byte request, and an eight-byte reply that carries no address.
//!
//! - [`rules`]: finding, pairing and showing its frames
//! - [`speaker`]: sending them

mod rules;
mod speaker;

pub use rules::*;
