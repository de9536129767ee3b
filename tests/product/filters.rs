//! The filter language, times and context.
