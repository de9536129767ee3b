//! The command line.
//!
//! - [`commands`]: the list of commands
//! - [`args`], [`port_args`]: the flags that commands share; [`setup`]: what those amount to
//! - [`source`]: events from anywhere; [`pipeline`]: from a file or a pipe; [`runner`]: a command's time on a port
//! - [`output`]: text, JSON and CSV
//! - one file a command
//! - this file: errors and exit status

mod args;
mod build;
mod commands;
mod console;
mod decode;
mod doctor;
mod learn;
mod manual;
mod output;
mod pipeline;
mod poll;
mod port_args;
mod ports;
mod runner;
mod scan;
mod send;
mod setup;
mod sim;
mod source;
mod sweep;

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use clap::Parser;

pub use output::json::JsonRecord;

use crate::base::text::printable;
use crate::command::Mistake;
use commands::{Arguments, Command};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    Done = 0,
    BusSaidNo = 1,
    Refused = 2,
}

/// Writes to standard error, which may be gone: after a hang-up `eprintln!` would panic.
fn say(message: impl AsRef<str>) {
    let lines: Vec<_> = message.as_ref().lines().map(printable).collect();
    let _ = writeln!(io::stderr(), "tap485: {}", lines.join("\n"));
}

fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = io::stdout().lock();
    Ok(stdout.write_all(text.as_ref()).and_then(|()| stdout.flush())?)
}

/// The mistake, with the line and a pointer to the word.
fn pointing(mistake: &Mistake, line: &str) -> anyhow::Error {
    const LONGEST_SHOWN: usize = 200;
    if line.len() > LONGEST_SHOWN {
        return anyhow!("{mistake}");
    }
    anyhow!("{mistake}\n  {}\n  {}", printable(&line.replace('\t', " ")), mistake.pointer(line))
}

/// Prepares to ask about `consequence`, or refuses where there is nobody to ask.
fn pose(consequence: &str) -> Result<()> {
    if !io::stdin().is_terminal() {
        return Err(anyhow!("{consequence}\nNothing was sent. Pass --yes to go ahead."));
    }
    Ok(write!(io::stderr(), "{} Go ahead? [y/N] ", printable(consequence))?)
}

fn read_agreement() -> Result<()> {
    let mut answer = String::new();
    let _ = io::stdin().read_line(&mut answer);
    if ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()) {
        Ok(())
    } else {
        Err(anyhow!("not agreed to, so nothing was sent"))
    }
}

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
        Some(Command::Sim(args)) => sim::run(args),
        Some(Command::Ports { json }) => ports::run(json),
        Some(Command::Completions { shell }) => manual::completions(shell),
        Some(Command::Man) => manual::man_page(),
    }
}

/// Runs the `tap485` program with this process's arguments.
pub fn run() -> ExitCode {
    if let Some(exit) = crate::link::watch::serve_as_tracer() {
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
