//! A protocol that tap485 knows only by its framing, learned or written by hand.
//!
//! - [`algorithm`], [`crc_catalogue`]: sums and CRCs
//! - [`checksum`]: where a checksum is and what it covers
//! - [`framing`]: finding, verifying and completing frames
//! - [`file`]: the framing file; [`in_use`]: the framing that this run decodes by
//! - [`rules`]: that framing as a protocol

pub mod algorithm;
pub mod checksum;
mod crc_catalogue;
mod file;
pub mod framing;
mod in_use;
mod rules;

pub use in_use::{adopt, adopt_file, adopt_recorded, current, current_file, ending};
pub use rules::Custom;
