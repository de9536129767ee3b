//! A local serial port: opened without surprising anyone, and left as it was found.
//!
//! - [`opening`]: whether it may be opened, and in which of two ways; [`access`]: the `open` call, and why it fails
//! - [`owned`]: a port that we set up; [`shared`]: one that another program has set up
//! - [`settings`]: termios and real rates; [`direction`]: who drives the bus; [`traffic`]: reading and writing
//! - [`transmitter`]: the locks, writing, draining and RTS of a port that we own

mod access;
mod direction;
mod opening;
mod owned;
mod settings;
mod shared;
mod traffic;
mod transmitter;

pub use opening::open;
