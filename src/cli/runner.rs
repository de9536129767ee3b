//! A command's time on a port: the event loop, and the steps that several commands share.

use std::io;
use std::path::Path;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use clap::Args;

use super::args::{BusArgs, spelled};
use super::port_args::PortArgs;
use super::setup::Setup;
use super::{Exit, pose, read_agreement, say};
use crate::base::text::counted;
use crate::base::time::parse_span;
use crate::base::time::{Moment, span_text};
use crate::live::signals::{self, Stop};
use crate::live::stdout_writer::StdoutWriter;
use crate::live::{NOTICES_AT_ONCE, Notice, Session, Update};
use crate::master::LISTEN_FIRST;
use crate::protocol::Kind;

/// Taking over as the bus's master.
#[derive(Args)]
pub struct MasterArgs {
    /// A serial port, tcp://host:port or rfc2217://host:port
    #[arg(value_name = "PORT")]
    pub name: PathBuf,
    /// How long to listen for another master first
    #[arg(long, value_name = "TIME", value_parser = parse_span, default_value = spelled(LISTEN_FIRST))]
    pub listen: Duration,
    /// Start at once, even if there is another master
    #[arg(long)]
    pub yes: bool,
    /// Stop after this long
    #[arg(long = "for", value_name = "TIME", value_parser = parse_span)]
    pub duration: Option<Duration>,
    #[command(flatten)]
    pub bus: BusArgs,
    #[command(flatten)]
    pub port: PortArgs,
}

enum Wake {
    Notice(Notice),
    Stop(Stop),
    OutputFailed(io::Error),
    Answer(Result<()>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Done,
    TimeUp,
    Interrupted,
}

/// Takes each update, and appends to standard output what it has to say.
pub type Listener<'a> = &'a mut dyn FnMut(&Update, &Session, &mut Vec<u8>);

pub struct Runner {
    pub session: Session,
    wakes: Receiver<Wake>,
    waker: Sender<Wake>,
    stdout: StdoutWriter,
    answer: Option<Result<()>>,
    is_interrupted: bool,
}

impl Runner {
    pub fn open(name: &Path, setup: &Setup, args: &PortArgs) -> Result<Self> {
        let (waker, wakes) = mpsc::channel();
        let [for_signals, for_port, for_output] = [(); 3].map(|()| waker.clone());
        signals::watch(move |stop| drop(for_signals.send(Wake::Stop(stop))))?;
        let post = Arc::new(move |notice| drop(for_port.send(Wake::Notice(notice))));
        let session = Session::open(setup.port_options(name, args)?, setup.registry(), args.recording(), post)?;
        let stdout =
            StdoutWriter::new(move |result| drop(result.map_err(|error| for_output.send(Wake::OutputFailed(error)))))?;
        Ok(Self { session, wakes, waker, stdout, answer: None, is_interrupted: false })
    }

    fn pass_on(&mut self, listener: Listener) {
        let mut out = Vec::new();
        for update in std::mem::take(&mut self.session.updates) {
            match &update {
                Update::Alarm(message) | Update::Info(message) => say(message),
                Update::LineFound(found) => say(found.text()),
                Update::Event(event) => signals::panic_if_asked(event),
                _ => {}
            }
            listener(&update, &self.session, &mut out);
        }
        self.stdout.send(out);
    }

    fn wake(&mut self, wake: Wake) -> Result<()> {
        match wake {
            Wake::Notice(notice) => self.session.handle(notice),
            Wake::Stop(Stop::Signal) => self.is_interrupted = true,
            Wake::Stop(Stop::Panic) => bail!("stopped by an internal error"),
            Wake::OutputFailed(error) => return Err(anyhow!(error).context("cannot write to standard output")),
            Wake::Answer(answer) => self.answer = Some(answer),
        }
        Ok(())
    }

    /// Runs until `is_done`, for at most `limit`, or until told to stop.
    pub fn run(
        &mut self,
        limit: Option<Duration>,
        listener: Listener,
        is_done: &mut dyn FnMut(&Self) -> bool,
    ) -> Result<Ending> {
        let end = limit.map(|limit| Moment::now() + limit);
        loop {
            if self.is_interrupted {
                return Ok(Ending::Interrupted);
            }
            if end.is_some_and(|end| Moment::now() >= end) {
                return Ok(Ending::TimeUp);
            }
            let next = self.session.advance();
            self.pass_on(listener);
            if is_done(self) {
                return Ok(Ending::Done);
            }
            if self.session.is_gone_for_good() {
                return Ok(Ending::Interrupted);
            }
            let wait = next.into_iter().chain(end).min().map_or(Duration::MAX, |at| at.since(Moment::now()));
            let waiting: Vec<Wake> =
                self.wakes.recv_timeout(wait).into_iter().chain(self.wakes.try_iter().take(NOTICES_AT_ONCE)).collect();
            // Every notice is handled, even after an error: its bytes are owed to the recording.
            waiting.into_iter().map(|wake| self.wake(wake)).fold(Ok(()), Result::and)?;
        }
    }

    /// With `-b auto`, listens until the line settings are found. False if they are not.
    pub fn find_baud(&mut self, setup: &Setup, limit: Option<Duration>, listener: Listener) -> Result<bool> {
        if !setup.finds_baud {
            return Ok(true);
        }
        self.session.start_baud_search()?;
        say("listening for the baud rate");
        let ending = self.run(limit, listener, &mut |runner| !runner.session.is_searching_for_baud())?;
        self.session.stop_baud_search()?;
        Ok(ending == Ending::Done)
    }

    /// For commands that cannot go on without the right settings.
    pub fn require_baud(&mut self, setup: &Setup) -> Result<()> {
        const LIMIT: Duration = Duration::from_secs(20);
        if !self.find_baud(setup, Some(LIMIT), &mut |_, _, _| {})? {
            bail!(
                "no frames were heard at any common baud rate, so nothing was sent. -b auto needs traffic; on \
                 a silent bus use `tap485 scan --bauds all`"
            );
        }
        Ok(())
    }

    /// Listens first, and asks before competing with another master.
    pub fn take_over(args: &MasterArgs, setup: &Setup) -> Result<Self> {
        const FEWEST_BYTES: usize = 4;
        let mut runner = Self::open(&args.name, setup, &args.port)?;
        runner.require_baud(setup)?;
        if args.yes {
            return Ok(runner);
        }
        let (mut frames, mut bytes) = (0, 0);
        runner.run(
            Some(args.listen),
            &mut |update, _, _| {
                // Bytes with no time were waiting from before the port was opened.
                if let Some(frame) = update.record().map(|record| &record.frame).filter(|frame| frame.time.is_some()) {
                    frames += usize::from(frame.kind != Kind::Noise);
                    bytes += frame
                        .bytes
                        .iter()
                        .map(|&byte| if crate::protocol::is_idle_glitch(byte) { 1 } else { FEWEST_BYTES })
                        .sum::<usize>();
                }
            },
            &mut |_| false,
        )?;
        bytes += runner.session.analyzer.pending().map_or(0, |pending| pending.bytes.len());
        if frames > 0 || bytes >= FEWEST_BYTES {
            let heard = if frames > 0 { counted(frames, "frame") } else { "unreadable bytes".into() };
            pose(&format!(
                "Another master seems to be using this bus ({heard} in {}), and requests from here could \
                 collide with its own.",
                span_text(args.listen)
            ))?;
            let waker = runner.waker.clone();
            std::thread::spawn(move || waker.send(Wake::Answer(read_agreement())).is_ok());
            runner.run(None, &mut |_, _, _| {}, &mut |runner| runner.answer.is_some())?;
            runner.answer.take().unwrap_or_else(|| Err(anyhow!("interrupted, so nothing was sent")))?;
        }
        Ok(runner)
    }

    /// Closes the port and the recording, and passes on what was still pending. Gives the least exit status that
    /// the port and the recording call for.
    pub fn finish(&mut self, listener: Listener) -> Exit {
        let is_gone = self.session.is_gone_for_good();
        self.session.close(|| {
            self.wakes
                .try_iter()
                .filter_map(|wake| if let Wake::Notice(notice) = wake { Some(notice) } else { None })
                .collect()
        });
        self.pass_on(listener);
        if is_gone || self.session.has_lost_recording { Exit::Refused } else { Exit::Done }
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.finish(&mut |_, _, _| {});
        }
        // Told to stop, it does not wait long for a reader that has stalled.
        self.stdout.drain(if self.is_interrupted || std::thread::panicking() {
            Duration::from_secs(1)
        } else {
            Duration::MAX
        });
    }
}
