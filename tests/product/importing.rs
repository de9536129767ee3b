//! Register lists turned into profiles.
