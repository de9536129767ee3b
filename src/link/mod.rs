//! Timed chunks from, and bytes to, a serial port or a serial server.
//!
//! - [`chunk`], [`line`], [`line_errors`], [`fault`]: bytes with their time, line settings, the driver's counts, and the
//!   names of what can be wrong with a line
//! - [`name`], [`options`]: which port, and how to open it; [`refusal`]: the refusals that have a way round
//! - [`connection`]: the [`Link`] and its reader thread, over a [`transport`]: [`serial`], or [`socket`] with or without
//!   [`rfc2217`] on [`telnet`]; or over [`watch`], which sees another program's traffic
//! - [`ports`], [`device_node`], [`adapter`]: which ports there are, and the hardware behind each
//! - [`holders`], [`occupancy`]: who has a port open, and what can be told about that without root
//! - [`marks`]: the kernel's marks on bytes with errors; [`uart`]: what a receiver makes of a waveform
//! - [`sys`]: the system calls that need `unsafe`

mod adapter;
mod chunk;
mod connection;
mod device_node;
mod fault;
mod holders;
pub mod line;
mod line_errors;
mod marks;
mod name;
mod occupancy;
mod options;
pub mod ports;
mod refusal;
mod rfc2217;
mod serial;
mod socket;
pub mod sys;
mod telnet;
mod transport;
pub mod uart;
pub mod watch;

pub use adapter::{Adapter, PseudoLink};
pub use chunk::Chunk;
pub use connection::Link;
pub use fault::Fault;
pub use line::{Format, Line, Parity};
pub use line_errors::LineErrors;
pub use name::PortName;
pub use options::{Direction, PortOptions};
pub use refusal::Refusal;
pub use transport::LinkEvent;
