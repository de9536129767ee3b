//! What several protocols have in common.
//!
//! - [`checksum`], [`bcd`]: sums and numbers
//! - [`meter_envelope`]: the frame of DL/T 645 and CJ/T 188; [`one_byte`]: the exchange of the T26 and the M5000

pub mod bcd;
pub mod checksum;
pub mod meter_envelope;
pub mod one_byte;
