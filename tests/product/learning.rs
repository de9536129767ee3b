//! Working out an unknown protocol, and using its framing.
