//! The events of a file, a pipe or a port, for the commands that only listen.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::args::SourceArgs;
use super::runner::Runner;
use super::setup::Setup;
use super::{Exit, say};
use crate::analysis::{Analyzer, Event, PIPE_SETTLES};
use crate::base::time::Moment;
use crate::capture::recorder::Recorder;
use crate::capture::{self, Format, Input, Summary};
use crate::device::Registry;
use crate::link::PortName;
use crate::live::{Update, recordable, start_recording};

const OUTPUT_BUFFER: usize = 64 * 1024;

/// Takes each event, and appends to standard output what it has to say.
pub type Listener<'a> = &'a mut dyn FnMut(&Event, &Registry, &mut Vec<u8>);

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

struct Pipeline<'a> {
    analyzer: Analyzer,
    events: Vec<Event>,
    out: Vec<u8>,
    recorder: Option<Recorder>,
    listener: Listener<'a>,
}

impl Pipeline<'_> {
    fn step(&mut self, step: impl FnOnce(&mut Analyzer, &mut Vec<Event>)) -> Result<()> {
        step(&mut self.analyzer, &mut self.events);
        for event in self.events.drain(..) {
            self.recorder
                .iter()
                .for_each(|recorder| recordable(&event).into_iter().for_each(|input| recorder.keep(input)));
            (self.listener)(&event, &self.analyzer.registry, &mut self.out);
        }
        if self.out.len() >= OUTPUT_BUFFER { self.flush() } else { Ok(()) }
    }

    fn feed(&mut self, input: Input) -> Result<()> {
        self.step(|analyzer, events| analyzer.feed(input, events))
    }

    fn flush(&mut self) -> Result<()> {
        let mut stdout = io::stdout().lock();
        let written = stdout.write_all(&self.out).and_then(|()| stdout.flush());
        self.out.clear();
        written.context("cannot write to standard output")
    }

    /// Decodes a pipe as it arrives. `None` if the time ran out first.
    fn follow(
        &mut self,
        pipe: impl Read + Send + 'static,
        format: Option<Format>,
        limit: Option<Duration>,
    ) -> Result<Option<Summary>> {
        let (inputs, queue) = mpsc::sync_channel(64);
        let reader = std::thread::spawn(move || {
            capture::read(pipe, format, &mut |input| inputs.send(input).map_err(|_| anyhow!("stopped")))
        });
        let began = Instant::now();
        loop {
            let left = limit.map_or(Duration::MAX, |limit| limit.saturating_sub(began.elapsed()));
            let received = queue.try_recv().map(Ok).or_else(|_| {
                self.flush().map(|()| {
                    queue.recv_timeout(if self.analyzer.is_withholding() { left.min(PIPE_SETTLES) } else { left })
                })
            })?;
            match received {
                Ok(input) => self.step(|analyzer, events| analyzer.feed_live(input, Moment::now(), events))?,
                Err(RecvTimeoutError::Timeout) => {
                    self.step(|analyzer, events| analyzer.settle_if_quiet(Moment::now(), events))?
                }
                Err(RecvTimeoutError::Disconnected) => {
                    return reader.join().map_err(|_| anyhow!("stopped by an internal error"))?.map(Some);
                }
            }
            if left.is_zero() {
                return Ok(None);
            }
        }
    }
}

fn listen(name: &Path, args: &SourceArgs, setup: &Setup, limit: Option<Duration>, listener: Listener) -> Result<Heard> {
    const LONGEST_HUNT: Duration = Duration::from_secs(20);
    let mut runner = Runner::open(name, setup, &args.port)?;
    let mut on_update = |update: &Update, session: &crate::live::Session, out: &mut Vec<u8>| {
        if let Update::Event(event) = update {
            listener(event, &session.analyzer.registry, out);
        }
    };
    let began = Instant::now();
    let is_found =
        runner.find_baud(setup, limit.map(|limit| args.duration.map_or(LONGEST_HUNT, |_| limit)), &mut on_update)?;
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
    let mut pipeline = Pipeline {
        analyzer: Analyzer::new(setup.line, setup.registry()).unhurried(is_whole_file),
        events: Vec::new(),
        out: Vec::new(),
        recorder,
        listener,
    };
    let name = match &args.hex {
        Some(text) if text.trim().is_empty() => {
            bail!("--hex is empty; give bytes, like --hex '01 03 00 00 00 02 C4 0B'")
        }
        Some(_) => "--hex".to_owned(),
        None if path == Path::new("-") => "standard input".to_owned(),
        None => path.display().to_string(),
    };
    let summary = match file {
        None => capture::read(
            args.hex.as_deref().unwrap_or_default().as_bytes(),
            args.format.or(Some(Format::Log)),
            &mut |input| pipeline.feed(input),
        )
        .map(Some),
        Some(file) if is_whole_file => capture::read(file, args.format, &mut |input| pipeline.feed(input)).map(Some),
        Some(pipe) => {
            if pipe.is_terminal() {
                say("paste or type bytes in hex, then Ctrl-D");
            }
            pipeline.follow(pipe, args.format, args.duration)
        }
    };
    // What was read before an error is still given.
    pipeline.step(Analyzer::finish).and_then(|()| pipeline.flush())?;
    let summary = summary.with_context(|| name.clone())?.unwrap_or_default();
    summary.warnings.iter().for_each(|warning| say(format!("{name}: warning: {warning}")));
    pipeline.recorder = None;
    let exit = failure.try_iter().map(say).map(|()| Exit::Refused).last().unwrap_or(Exit::Done);
    Ok(Heard {
        name,
        format: Some(summary.format).filter(|format| !format.is_empty()),
        registry: pipeline.analyzer.registry,
        exit,
    })
}
