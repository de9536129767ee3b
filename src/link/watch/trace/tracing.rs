//! tap485's side of tracing: starts the tracer process, and reads its reports.

use std::io::{self, ErrorKind, PipeReader, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use crate::link::watch::sighting::{Sighting, SightingSource};
use crate::link::watch::target::{TRACER_NAME, WatchedPort};

/// A tracer that is starting or ending and says nothing for this long is given up on.
const LONGEST_SILENCE: Duration = Duration::from_secs(10);

pub struct Tracing {
    tracer: Child,
    reports: PipeReader,
    /// The start of a line whose end has not been read.
    partial: Vec<u8>,
    /// What was read together with the news that the tracer is ready.
    early: Vec<Sighting>,
}

impl Tracing {
    pub fn start(target: &WatchedPort) -> Result<Self> {
        let (reports, tracers_end) = io::pipe()?;
        rustix::io::ioctl_fionbio(&reports, true)?;
        let tracer = Command::new("/proc/self/exe")
            .arg0(TRACER_NAME)
            .arg(target.path())
            .stdin(Stdio::piped())
            .stdout(tracers_end)
            .stderr(Stdio::null())
            .spawn()
            .context("cannot start the tracer; is /proc mounted?")?;
        let mut tracing = Self { tracer, reports, partial: Vec::new(), early: Vec::new() };
        let mut sightings = Vec::new();
        while sightings.is_empty() {
            ensure!(tracing.wait() && tracing.read(&mut sightings)?, "the tracer did not start");
        }
        if let Sighting::Refused(reason) = &sightings[0] {
            bail!("{reason}");
        }
        tracing.early = sightings;
        Ok(tracing)
    }

    /// False if the tracer stays silent.
    fn wait(&self) -> bool {
        let longest = Timespec::try_from(LONGEST_SILENCE).ok();
        rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&self.reports, PollFlags::IN)], longest.as_ref())) == Ok(1)
    }

    /// Adds the reports that are waiting. False once the tracer has ended and all are read.
    fn read(&mut self, out: &mut Vec<Sighting>) -> Result<bool> {
        out.append(&mut self.early);
        let mut buffer = [0; 64 << 10];
        match self.reports.read(&mut buffer) {
            Ok(0) => return Ok(false),
            Ok(count) => self.partial.extend_from_slice(&buffer[..count]),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(error) => return Err(error.into()),
        }
        let whole = self.partial.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
        for sighting in serde_json::Deserializer::from_slice(&self.partial[..whole]).into_iter() {
            out.push(sighting.context("the tracer's report cannot be read")?);
        }
        self.partial.drain(..whole);
        Ok(true)
    }

    /// Someone has stopped the tracer itself, and the program with it.
    fn wake_if_stopped(&self) {
        let tracer = Pid::from_child(&self.tracer);
        if let Ok(Some(_)) = waitid(WaitId::Pid(tracer), WaitIdOptions::STOPPED | WaitIdOptions::NOHANG) {
            let _ = kill_process(tracer, Signal::CONT);
        }
    }
}

impl SightingSource for Tracing {
    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        vec![self.reports.as_fd()]
    }

    fn is_holding(&self) -> bool {
        !self.early.is_empty()
    }

    fn collect(&mut self, out: &mut Vec<Sighting>) -> Result<()> {
        self.wake_if_stopped();
        ensure!(self.read(out)?, "the tracer was ended");
        Ok(())
    }

    fn finish(mut self: Box<Self>, out: &mut Vec<Sighting>) {
        self.wake_if_stopped();
        drop(self.tracer.stdin.take());
        while self.wait() && self.read(out).unwrap_or(false) {}
    }
}

impl Drop for Tracing {
    fn drop(&mut self) {
        let _ = self.tracer.kill();
        let _ = self.tracer.wait();
    }
}
