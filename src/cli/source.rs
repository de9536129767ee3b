//! The events of a file, a pipe or a port, for the commands that only listen.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use clap::Args;

use super::args::BusArgs;
use super::pipeline::{Listener, Pipeline};
use super::port_args::PortArgs;
use super::runner::Runner;
use super::setup::Setup;
use super::{Exit, say};
use crate::analysis::Analyzer;
use crate::base::time::parse_span;
use crate::capture;
use crate::capture::Format;
use crate::device::Registry;
use crate::link::PortName;
use crate::live::{Update, start_recording};

#[derive(Args)]
pub struct SourceArgs {
    /// A serial port, tcp://host:port, rfc2217://host:port, a file, or - for standard input [default: -]
    pub source: Option<PathBuf>,
    /// Read these bytes, or this pasted log, instead
    #[arg(long, value_name = "TEXT", conflicts_with = "source", allow_hyphen_values = true)]
    pub hex: Option<String>,
    /// Read a file as this, whatever it looks like
    #[arg(long, ignore_case = true)]
    pub format: Option<capture::Format>,
    /// Stop listening after this long, like 10s
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
    #[command(flatten)]
    pub port: PortArgs,
}

pub struct Heard {
    pub name: String,
    /// What a file turned out to be.
    pub format: Option<String>,
    pub registry: Registry,
    pub exit: Exit,
}

/// A file, or standard input for `-`.
pub fn open_file(path: &Path) -> Result<File> {
    if path == Path::new("-") {
        return Ok(File::from(io::stdin().as_fd().try_clone_to_owned()?));
    }
    let file = File::open(path).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => {
            let commands = ["decode", "sniff", "build", "send", "poll", "scan", "doctor", "sim", "ports"];
            let hint = crate::base::text::did_you_mean(&path.to_string_lossy(), commands);
            anyhow!("{} does not exist.{hint} Check the path; `tap485 ports` lists the serial ports", path.display())
        }
        _ => anyhow!("cannot open {}: {error}; check its permissions", path.display()),
    })?;
    ensure!(!file.metadata()?.is_dir(), "{} is a folder; name a file in it", path.display());
    Ok(file)
}

fn listen(name: &Path, args: &SourceArgs, setup: &Setup, limit: Option<Duration>, listener: Listener) -> Result<Heard> {
    const LONGEST_BAUD_SEARCH: Duration = Duration::from_secs(20);
    let mut runner = Runner::open(name, setup, &args.port)?;
    let mut on_update = |update: &Update, session: &crate::live::Session, out: &mut Vec<u8>| {
        if let Update::Event(event) = update {
            listener(event, &session.analyzer.registry, out);
        }
    };
    let began = Instant::now();
    let is_found = runner.find_baud(
        setup,
        limit.map(|limit| args.duration.map_or(LONGEST_BAUD_SEARCH, |_| limit)),
        &mut on_update,
    )?;
    if !is_found {
        say(format!("no frames were heard at any common baud rate; staying at {}", runner.session.line()));
    }
    // --for covers the search too, but leaves a moment to hear the bus at the settings found.
    let limit = limit.map(|limit| {
        if args.duration.is_some() {
            limit.saturating_sub(began.elapsed()).max(limit.min(Duration::from_secs(2)))
        } else {
            limit
        }
    });
    if io::stderr().is_terminal() {
        let how_long =
            limit.map_or("until Ctrl-C".to_owned(), |limit| format!("for {}", crate::base::time::span_text(limit)));
        say(format!("listening on {} at {} {how_long}", runner.session.name(), runner.session.line()));
    }
    runner.run(limit, &mut on_update, &mut |_| false)?;
    let exit = runner.finish(&mut on_update);
    Ok(Heard {
        name: runner.session.name().to_string(),
        format: None,
        registry: runner.session.analyzer.registry.clone(),
        exit,
    })
}

/// Runs the source to its end. A port is listened to for `--for`, or else `default_limit`.
pub fn read(args: &SourceArgs, setup: &Setup, default_limit: Option<Duration>, listener: Listener) -> Result<Heard> {
    let path = args.source.as_deref().unwrap_or(Path::new("-"));
    if PortName::is_port(path) {
        return listen(path, args, setup, args.duration.or(default_limit), listener);
    }
    setup.refuse_auto()?;
    let (failures, failure) = mpsc::channel();
    let file = args.hex.is_none().then(|| open_file(path)).transpose()?;
    let is_whole_file = file.as_ref().is_some_and(|file| file.metadata().is_ok_and(|it| it.is_file()));
    let report = move |message: Option<String>| message.into_iter().for_each(|message| drop(failures.send(message)));
    let recorder = args
        .port
        .recording()
        .map(|plan| start_recording(plan, setup.line, &setup.registry(), [], report))
        .transpose()?;

    let name = match &args.hex {
        Some(text) if text.trim().is_empty() => {
            bail!("--hex is empty; give bytes, like --hex '01 03 00 00 00 02 C4 0B'")
        }
        Some(_) => "--hex".to_owned(),
        None if path == Path::new("-") => "standard input".to_owned(),
        None => path.display().to_string(),
    };
    let mut pipeline = Pipeline::new(&name, Analyzer::new(setup.line, setup.registry()), recorder, listener);
    let summary = match file {
        None => {
            let text = args.hex.as_deref().unwrap_or_default();
            pipeline.read_through(text.as_bytes(), args.format.or(Some(Format::Log))).map(Some)
        }
        Some(file) if is_whole_file => pipeline.read_through(file, args.format).map(Some),
        Some(pipe) => {
            if pipe.is_terminal() {
                say("paste or type bytes in hex, then Ctrl-D");
            }
            pipeline.follow(pipe, args.format, args.duration)
        }
    };
    // What was read before an error is still given.
    let registry = pipeline.finish()?;
    let summary = summary?.unwrap_or_default();
    summary.warnings.iter().for_each(|warning| say(format!("{name}: warning: {warning}")));

    let exit = failure.try_iter().map(say).map(|()| Exit::Refused).last().unwrap_or(Exit::Done);
    Ok(Heard { name, format: Some(summary.format).filter(|format| !format.is_empty()), registry, exit })
}
