//! The flags that commands share: those of the [`bus`] and of the [`port`], and the [`setup`] that they amount to.

pub mod bus;
pub mod port;
pub mod setup;
