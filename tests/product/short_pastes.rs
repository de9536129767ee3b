//! What the doctor says of one to three exchanges.
