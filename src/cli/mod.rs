//! The command line.
//!
//! - [`commands`]: one file a command; [`dispatch`]: running one; [`args`]: the flags that they share
//! - [`source`]: events from anywhere; [`pipeline`]: from a file or a pipe; [`runner`]: a command's time on a port
//! - [`output`]: text, JSON and CSV; [`terminal`]: messages, questions and the exit status; [`progress`]: of a long job

pub mod args;
pub mod commands;
mod dispatch;
mod output;
mod pipeline;
mod progress;
mod runner;
mod source;
mod terminal;

pub use dispatch::run;
pub use output::json::JsonRecord;
use terminal::{Exit, pointing, print, read_agreement, say};
