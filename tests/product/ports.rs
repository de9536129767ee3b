//! Opening, sharing and closing a port without disturbing anyone.
