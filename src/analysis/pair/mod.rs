//! Which frames belong together.
//!
//! - [`pairing`]: each reply to its request; [`echo`]: an adapter handing back what it sent

pub mod echo;
pub mod pairing;
