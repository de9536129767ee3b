//! Which frames belong together.
//!
//! - [`pairing`]: each reply to its request; [`echo`]: an adapter handing back what it sent
//! - [`exchanges`]: the paired records as a list of each whole [`exchange`]

pub mod echo;
pub mod exchange;
pub mod exchanges;
pub mod pairing;
