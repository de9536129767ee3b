//! What bytes that were read with the wrong wires or settings still show.
//!
//! - [`junk`]: those bytes
//! - [`proof`], [`unscramble`]: the frames that were sent; [`bursts`]: the look of a faster bus

pub mod bursts;
pub mod junk;
pub mod proof;
pub mod unscramble;
