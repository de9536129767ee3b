//! Runs the command that the arguments name, and turns its error into a message and an exit status.

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use super::commands::{Arguments, Command};
use super::terminal::{Exit, say};
use super::{build, console, decode, doctor, learn, manual, poll, ports, profile, scan, send, sim, sweep};
use crate::link::watch::serve_as_tracer;

fn dispatch(arguments: Arguments) -> Result<Exit> {
    match arguments.command {
        None => console::run(arguments.console),
        Some(Command::Decode(args)) => decode::run(args),
        Some(Command::Build(args)) => build::run(args),
        Some(Command::Send(args)) => send::run(args),
        Some(Command::Poll(args)) => poll::run(args),
        Some(Command::Scan(args)) => scan::run(args),
        Some(Command::Sweep(args)) => sweep::run(args),
        Some(Command::Doctor(args)) => doctor::run(args),
        Some(Command::Learn(args)) => learn::run(args),
        Some(Command::Profile(args)) => profile::run(args),
        Some(Command::Sim(args)) => sim::run(args),
        Some(Command::Ports { json }) => ports::run(json),
        Some(Command::Completions { shell }) => manual::completions(shell),
        Some(Command::Man) => manual::man_page(),
    }
}

/// Runs the `tap485` program with this process's arguments.
pub fn run() -> ExitCode {
    if let Some(exit) = serve_as_tracer() {
        return exit;
    }
    let is_closed_pipe =
        |error: &anyhow::Error| error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == ErrorKind::BrokenPipe);
    let exit = dispatch(Arguments::parse()).unwrap_or_else(|error| {
        if is_closed_pipe(&error) {
            return Exit::Done;
        }
        say(format!("{error:#}"));
        Exit::Refused
    });
    ExitCode::from(exit as u8)
}
