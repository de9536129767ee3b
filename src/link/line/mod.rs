//! The wire itself.
//!
//! - [`settings`]: baud rate and format; [`uart`]: what a receiver makes of a waveform
//! - [`errors`]: the driver's counts; [`marks`]: the kernel's marks on bytes with errors
//! - [`fault`]: the names of what can be wrong

pub mod errors;
pub mod fault;
pub mod marks;
pub mod settings;
pub mod uart;
