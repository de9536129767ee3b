//! One request.
//!
//! - [`request`]: what is to be sent, and how it ended; [`transactor`]: from waiting for a quiet line to that outcome
//! - [`envelope`]: the framing that a port or a device needs; [`server_check`]: whether a server speaks it
//! - [`connections`]: when a Modbus TCP server needs a new one

pub mod connections;
pub mod envelope;
pub mod request;
pub mod server_check;
pub mod transactor;
