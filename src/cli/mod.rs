//! The command line.
//!
//! - [`commands`]: the list of commands; [`dispatch`]: running one
//! - [`args`], [`port_args`]: the flags that commands share; [`setup`]: what those amount to
//! - [`source`]: events from anywhere; [`pipeline`]: from a file or a pipe; [`runner`]: a command's time on a port
//! - [`output`]: text, JSON and CSV; [`terminal`]: messages, questions and the exit status; [`progress`]: of a long job
//! - one file a command

mod args;
mod build;
mod commands;
mod console;
mod decode;
mod dispatch;
mod doctor;
mod learn;
mod manual;
mod output;
mod pipeline;
mod poll;
mod port_args;
mod ports;
mod profile;
mod progress;
mod runner;
mod scan;
mod send;
mod setup;
mod sim;
mod source;
mod sweep;
mod terminal;

pub use dispatch::run;
pub use output::json::JsonRecord;
use terminal::{Exit, pointing, print, read_agreement, say};
