//! Watching the program that holds a port.
