//! Meters, Modbus TCP, text and the other protocols that share a wire.
