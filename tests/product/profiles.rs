//! Profiles: their types, the built-in ones, and saving them.
