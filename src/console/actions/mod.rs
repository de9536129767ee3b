//! Everything that changes the state. Each file imports only from those above it.
//!
//! - [`navigate`]: the keys that change what is shown; [`search`]: those that look for a row
//! - [`port`]: the keys that set the port up; [`transmit`]: those that send
//! - [`devices`]: naming devices and saving them; [`record`]: recording
//! - [`source`]: opening a source, and taking in what comes from it
//! - [`paste`], [`prompts`]: text that was pasted, or typed at a prompt
//! - [`input`]: sends each key to one of the above

mod devices;
pub mod input;
mod navigate;
mod paste;
mod port;
mod prompts;
mod record;
mod search;
pub mod source;
mod transmit;
