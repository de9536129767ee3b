//! Logs as people paste them into bug reports.
