//! Finding the bad moments in a long recording.
