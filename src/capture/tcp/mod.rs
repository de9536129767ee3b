//! The TCP in a capture: a [`network`] is a table of each [`connection`] and its two [`stream`]s.

pub mod connection;
pub mod network;
pub mod stream;
