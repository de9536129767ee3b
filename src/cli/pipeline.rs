//! Runs a file or a pipe through the analyzer, to a listener and standard output.

use std::io::Read;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};

use crate::analysis::filter::Window;
use crate::analysis::{Analyzer, Event, PIPE_SETTLES};
use crate::base::time::Moment;
use crate::capture::recorder::Recorder;
use crate::capture::{self, Format, Summary};
use crate::device::Registry;
use crate::live::recordable;

/// Output is written once this much has gathered, or when a pipe pauses.
const OUTPUT_BUFFER: usize = 64 * 1024;
/// How far the thread that reads a pipe may run ahead.
const INPUTS_AHEAD: usize = 64;

/// Takes each event, and appends to standard output what it has to say.
pub type Listener<'a> = &'a mut dyn FnMut(&Event, &Registry, &mut Vec<u8>);

/// Where events go.
struct Audience<'a> {
    window: &'a mut Window,
    recorder: Option<Recorder>,
    listener: Listener<'a>,
    out: Vec<u8>,
}

impl Audience<'_> {
    fn show(&mut self, events: &[Event], registry: &Registry) -> Result<()> {
        for event in events.iter().filter(|event| self.window.admits(event)) {
            if let Some(recorder) = &self.recorder {
                recordable(event).into_iter().for_each(|input| recorder.keep(input));
            }
            (self.listener)(event, registry, &mut self.out);
        }
        if self.out.len() >= OUTPUT_BUFFER { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        let written = super::print(&self.out);
        self.out.clear();
        written.context("cannot write to standard output")
    }
}

pub struct Pipeline<'a> {
    /// Of the source.
    name: &'a str,
    analyzer: Analyzer,
    events: Vec<Event>,
    audience: Audience<'a>,
}

impl<'a> Pipeline<'a> {
    pub fn new(
        name: &'a str,
        analyzer: Analyzer,
        window: &'a mut Window,
        recorder: Option<Recorder>,
        listener: Listener<'a>,
    ) -> Self {
        Self { name, analyzer, events: Vec::new(), audience: Audience { window, recorder, listener, out: Vec::new() } }
    }

    fn outcome_of(&self, reader: thread::Result<Result<Summary>>) -> Result<Summary> {
        reader.map_err(|_| anyhow!("stopped by an internal error"))?.with_context(|| self.name.to_owned())
    }

    fn step(&mut self, step: impl FnOnce(&mut Analyzer, &mut Vec<Event>)) -> Result<()> {
        self.events.clear();
        step(&mut self.analyzer, &mut self.events);
        self.audience.show(&self.events, &self.analyzer.registry)
    }

    /// Decodes a source that never has to be waited for.
    pub fn read_through(&mut self, source: impl Read, format: Option<Format>) -> Result<Summary> {
        self.analyzer.gather_reads();
        let mut output_failure = None;
        let summary = capture::read(source, format, &mut |input| {
            self.step(|analyzer, events| analyzer.feed(input, events)).map_err(|error| {
                output_failure = Some(error);
                anyhow!("stopped")
            })
        });
        // A full disk or a closed pipe is not the fault of the source, so it does not get the source's name.
        match output_failure {
            Some(error) => Err(error),
            None => summary.with_context(|| self.name.to_owned()),
        }
    }

    /// Decodes a pipe as it arrives. `None` if the time ran out first.
    pub fn follow(
        &mut self,
        pipe: impl Read + Send + 'static,
        format: Option<Format>,
        limit: Option<Duration>,
    ) -> Result<Option<Summary>> {
        let (inputs, queue) = mpsc::sync_channel(INPUTS_AHEAD);
        let reader = thread::spawn(move || {
            capture::read(pipe, format, &mut |input| inputs.send(input).map_err(|_| anyhow!("stopped")))
        });
        let began = Instant::now();
        loop {
            let left = limit.map_or(Duration::MAX, |limit| limit.saturating_sub(began.elapsed()));
            let received = match queue.try_recv() {
                Ok(input) => Ok(input),
                Err(_) => {
                    self.audience.flush()?;
                    queue.recv_timeout(if self.analyzer.is_withholding() { left.min(PIPE_SETTLES) } else { left })
                }
            };
            match received {
                Ok(input) => self.step(|analyzer, events| analyzer.feed_live(input, Moment::now(), events))?,
                Err(RecvTimeoutError::Timeout) => {
                    self.step(|analyzer, events| analyzer.settle_if_quiet(Moment::now(), events))?
                }
                Err(RecvTimeoutError::Disconnected) => return self.outcome_of(reader.join()).map(Some),
            }
            if left.is_zero() {
                return Ok(None);
            }
        }
    }

    /// Gives out what is still held, closes the recording, and says which devices were found.
    pub fn finish(mut self) -> Result<Registry> {
        self.step(Analyzer::finish)?;
        self.audience.flush()?;
        Ok(self.analyzer.registry)
    }
}
