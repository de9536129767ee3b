//! The real binary on the kernel's own 8250 and FTDI drivers, in a QEMU guest: `cargo test --test guest`.
//!
//! - [`machine`]: booting QEMU; [`guest`]: running things in it; [`bus`]: the wire behind each port; [`terminal`]: the
//!   console's screen
//! - `fetch` gets the kernel, and `init` is the guest's first process
//! - the other files are the tests. They share one boot, and take turns.

#[path = "../support/mod.rs"]
mod support;

mod bus;
mod guest;
mod machine;
mod terminal;

mod commands;
mod harmless;
mod watching;
