//! What is known of each device and of the bus.
//!
//! - [`sensors`]: the latest values; [`series`]: the history of one; [`statistics`]: counts and timings

pub mod sensors;
pub mod series;
pub mod statistics;
