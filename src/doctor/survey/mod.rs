//! The records of one stretch, sorted into what the rules reason about. What a rule explains is taken out of it.
//!
//! - [`stretch`]: the lists
//! - [`other_traffic`], [`text`]: other protocols and consoles, set aside first
//! - [`lone_bytes`]: requests to T26s and M5000s that have never answered
//! - [`classify`]: one pass over the rest; [`damage`]: what a damaged run looks like
//! - [`repair`]: damage that can be undone; [`regular_damage`]: damage too regular to be noise
//! - [`claims`]: the incidents, and taking them out; [`neighbours`]: a device against the rest of its bus

pub mod claims;
pub mod classify;
pub mod damage;
pub mod lone_bytes;
pub mod neighbours;
pub mod other_traffic;
pub mod regular_damage;
pub mod repair;
pub mod stretch;
pub mod text;
