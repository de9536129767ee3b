//! Typed reads, repeats, files of frames and sweeps.
