//! Gives the events of a file or a pipe to a listener, a recording and standard output.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::analysis::Event;
use crate::analysis::filter::Window;
use crate::capture::Summary;
use crate::capture::recording::recorder::Recorder;
use crate::device::Registry;
use crate::live::recordable;
use crate::source::{Replay, ReplayProgress};

/// Output is written once this much has gathered, or when a pipe pauses.
const OUTPUT_BUFFER: usize = 64 * 1024;

/// Takes each event, and appends to standard output what it has to say.
pub type EventListener<'a> = &'a mut dyn FnMut(&Event, &Registry, &mut Vec<u8>);

pub struct Pipeline<'a> {
    pub window: &'a mut Window,
    pub recorder: Option<Recorder>,
    pub listener: EventListener<'a>,
}

fn flush(out: &mut Vec<u8>) -> Result<()> {
    let written = super::print(&*out);
    out.clear();
    written.context("cannot write to standard output")
}

impl Pipeline<'_> {
    /// Runs to the source's end, or for at most `limit` on a pipe. The inner error is the source's own.
    pub fn run(self, replay: &mut Replay, limit: Option<Duration>) -> Result<Result<Summary>> {
        let end = limit.filter(|_| replay.is_pipe()).map(|limit| Instant::now() + limit);
        let (mut events, mut out, mut wait) = (Vec::new(), Vec::new(), Duration::ZERO);
        loop {
            let left = end.map_or(Duration::MAX, |end| end.saturating_duration_since(Instant::now()));
            let mut progress = replay.advance(if replay.is_pipe() { wait.min(left) } else { left }, &mut events);
            if left.is_zero() && replay.is_reading() {
                replay.finish(&mut events);
                progress = ReplayProgress::Ended(Ok(Summary::default()));
            }
            for event in events.iter().filter(|event| self.window.admits(event)) {
                if let Some(recorder) = &self.recorder {
                    recordable(event).into_iter().for_each(|input| recorder.keep(input));
                }
                (self.listener)(event, &replay.analyzer.registry, &mut out);
                if out.len() >= OUTPUT_BUFFER {
                    flush(&mut out)?;
                }
            }
            events.clear();
            wait = match progress {
                ReplayProgress::More => Duration::ZERO,
                ReplayProgress::Idle => flush(&mut out).map(|()| Duration::MAX)?,
                ReplayProgress::Ended(summary) => return flush(&mut out).map(|()| summary),
            };
        }
    }
}
