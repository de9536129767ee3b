//! Serial servers and Modbus TCP: a [`socket`], with or without [`rfc2217`] on [`telnet`].

pub mod rfc2217;
pub mod socket;
pub mod telnet;
