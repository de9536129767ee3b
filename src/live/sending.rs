//! The jobs that are transmitting, and whose turn it is.

use std::collections::VecDeque;
use std::time::Duration;

use super::journal::Journal;
use super::messages::Update;
use super::overheard::Overheard;
use super::policy::Policy;
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::Moment;
use crate::command::batch::Batch;
use crate::device::{Device, Registry};
use crate::link::{Line, PortOptions};
use crate::master::last_reads::LastReads;
use crate::master::poller::{self, Poller};
use crate::master::repeater::Repeater;
use crate::master::request::{Request, Want};
use crate::master::scanner::Scanner;
use crate::master::script::Script;
use crate::master::sweeper::Sweeper;
use crate::master::transaction::Transactor;
use crate::master::{Job, Outcome, Tries};
use crate::protocol::{Check, Kind, identify};

/// Whose request is in hand.
#[derive(Clone, Copy, PartialEq)]
enum Turn {
    Script,
    /// A scan, a sweep or a repeat, of which one runs at a time.
    LongJob,
    Poll,
    /// Called off while its request was on the wire.
    Nobody,
}

#[derive(Default)]
pub struct Scripts(VecDeque<Script>);

impl Scripts {
    pub fn add(&mut self, order: crate::command::Order, tries: Tries, _: Line, reads_back: bool) {
        self.0.push_back(Script::new(Batch::of_order(order)).with(tries, reads_back));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub struct Sending {
    pub policy: Policy,
    pub script: Scripts,
    pub scanner: Option<Scanner>,
    sweeper: Option<Sweeper>,
    repeater: Option<Repeater>,
    pub poller: Option<Poller>,
    /// The settings to return to after a request that had its own.
    pub home_line: Line,
    /// Since when the port has been connected, while it is.
    pub(super) listening_since: Option<Moment>,
    pub(super) transactor: Transactor,
    pub(super) overheard: Overheard,
    pub(super) journal: Journal,
    last_reads: LastReads,
    turn: Turn,
}

impl Sending {
    pub(super) fn new(options: &PortOptions, now: Moment) -> Self {
        Self {
            policy: Policy::default(),
            script: Scripts::default(),
            scanner: None,
            sweeper: None,
            repeater: None,
            poller: None,
            home_line: options.line,
            listening_since: Some(now),
            transactor: Transactor::new(now),
            overheard: Overheard::default(),
            journal: Journal::new(options.name.to_string()),
            last_reads: LastReads::default(),
            turn: Turn::Nobody,
        }
    }

    pub fn has_rival(&self) -> bool {
        self.transactor.has_rival(Moment::now())
    }

    pub fn scanner(&self) -> Option<&Scanner> {
        self.scanner.as_ref()
    }

    pub fn sweeper(&self) -> Option<&Sweeper> {
        self.sweeper.as_ref()
    }

    pub fn repeater(&self) -> Option<&Repeater> {
        self.repeater.as_ref()
    }

    /// Also while it waits to start.
    pub fn is_polling(&self) -> bool {
        self.poller.as_ref().is_some_and(|poller| !poller.is_done())
            || self.policy.waiting().any(|job| matches!(job, Job::Poll(_)))
    }

    /// Whether a scan, a sweep or a repeat is running or waits to start.
    pub fn has_long_job(&self) -> bool {
        self.scanner.is_some()
            || self.sweeper.is_some()
            || self.repeater.is_some()
            || self.policy.waiting().any(Job::is_long)
    }

    /// Whether any of the user's own lines are still to be sent or answered.
    pub fn has_lines(&self) -> bool {
        !self.script.is_empty() || self.policy.waiting().any(|job| matches!(job, Job::Send(_)))
    }

    /// One line on the job that takes a while, if there is one.
    pub fn progress(&self) -> Option<String> {
        (self.script.0.front().and_then(Script::progress))
            .or_else(|| Some(format!("scanning: {}", self.scanner()?.progress())))
            .or_else(|| Some(format!("sweeping: {}", self.sweeper()?.progress())))
            .or_else(|| Some(format!("repeating: {}", self.repeater()?.tally)))
    }

    /// Polls each device that has no profile for what was last read from it.
    pub fn poll_job(&self, devices: &[Device], every: Duration) -> Job {
        let poller = Poller::of(devices, every, None, Tries::of(poller::DEFAULT_TIMEOUT));
        Job::Poll(poller.recalling(&self.last_reads))
    }

    pub(super) fn start(&mut self, job: Job) {
        match job {
            Job::Send(script) => self.script.0.push_back(script),
            Job::Repeat(repeater) => self.repeater = Some(repeater),
            Job::Scan(scanner) => self.scanner = Some(scanner),
            Job::Sweep(sweeper) => self.sweeper = Some(sweeper),
            Job::Poll(poller) => {
                self.call_off(Turn::Poll);
                self.poller = Some(poller);
            }
        }
    }

    pub(super) fn hear_bytes(&mut self, now: Moment) {
        self.transactor.hear_bytes(now);
    }

    pub(super) fn observe(&mut self, record: &Record) {
        self.overheard.observe(record, self.transactor.has_sent());
        self.transactor.observe(record);
        if let Some(scanner) = &mut self.scanner {
            scanner.observe(record);
        }
        let is_anothers_reply = record.frame.kind == Kind::Reply && !self.overheard.answers_ours(record);
        if let (true, Check::Ok, Some(station), Some(request)) =
            (is_anothers_reply, record.frame.check, record.station(), record.request())
        {
            self.last_reads.remember(station, Request::new(identify(request), poller::DEFAULT_TIMEOUT));
        }
    }

    fn call_off(&mut self, turn: Turn) {
        if self.turn == turn {
            self.turn = Turn::Nobody;
            if !self.transactor.has_sent() {
                self.transactor.abort(Outcome::Failed("not sent: called off".into()));
            }
        }
    }

    pub fn stop_polling(&mut self) -> Option<Poller> {
        self.policy.withdraw(|job| matches!(job, Job::Poll(_)));
        self.call_off(Turn::Poll);
        self.poller.take()
    }

    pub fn stop_scanning(&mut self) -> Option<Scanner> {
        self.call_off(Turn::LongJob);
        self.scanner.take()
    }

    /// Stops the scan, sweep or repeat, and gives it with what it has found.
    pub fn stop_long_job(&mut self) -> Option<Job> {
        self.call_off(Turn::LongJob);
        (self.policy.withdraw(Job::is_long).pop())
            .or_else(|| self.scanner.take().map(Job::Scan))
            .or_else(|| self.sweeper.take().map(Job::Sweep))
            .or_else(|| self.repeater.take().map(Job::Repeat))
    }

    pub fn is_long_job_done(&self) -> bool {
        self.scanner().is_some_and(Scanner::is_done)
            || self.sweeper().is_some_and(Sweeper::is_done)
            || self.repeater().is_some_and(Repeater::is_done)
    }

    /// None of the user's own lines goes out any more, though the reply to a frame already sent is still waited for.
    /// Gives how many lines that were waiting their turn are dropped.
    pub fn stop_script(&mut self) -> usize {
        let is_in_hand = self.turn == Turn::Script && self.transactor.request().is_some();
        if is_in_hand && !self.transactor.has_sent() {
            self.transactor.abort(Outcome::Failed("not sent: it was stopped first".into()));
        }
        let withdrawn = self.policy.withdraw(|job| matches!(job, Job::Send(_)));
        let kept = usize::from(self.script.0.front().is_some_and(Script::has_begun));
        let dropped: Vec<Script> = self.script.0.drain(kept..).collect();
        if let Some(script) = self.script.0.front_mut() {
            script.stop(is_in_hand);
        }
        let batches = withdrawn.iter().filter_map(Job::batch).chain(dropped.iter().map(|script| &script.batch));
        batches.map(|batch| batch.entries.len()).sum()
    }

    pub(super) fn lose_port(&mut self, updates: &mut Vec<Update>) {
        let reason = match self.transactor.has_sent() {
            true => "the port was lost after sending; the frame may have been carried out, and is not sent again",
            false => "not sent: the port was lost",
        };
        self.listening_since = None;
        self.transactor.abort(Outcome::Failed(reason.into()));
        let dropped = self.stop_script();
        if dropped > 0 {
            updates.push(Update::Alarm(format!("{} not sent: the port was lost", counted(dropped, "queued line"))));
        }
    }

    pub(super) fn finish(&mut self) {
        self.journal.conclude("interrupted before the outcome was known");
    }

    /// Drops the script that has run its course, with its last word.
    pub(super) fn retire_script(&mut self) -> Option<Update> {
        if !self.script.0.front()?.is_done() {
            return None;
        }
        self.script.0.pop_front()?.conclusion().map(Update::Report)
    }

    /// What the script in hand has and has not done, for an owner that cannot wait for it to end.
    pub fn unfinished_script(&self) -> Option<String> {
        Some(self.script.0.front()?.conclusion()?.text)
    }

    /// The user's own lines come first, then a scan, sweep or repeat, then polling.
    pub(super) fn next(&mut self, now: Moment) -> Want {
        if let Some(request) = self.script.0.front_mut().and_then(|script| script.next(self.home_line)) {
            self.turn = Turn::Script;
            return Want::Send(request);
        }
        let long_job = match (&mut self.scanner, &self.sweeper, &mut self.repeater) {
            // Polling waits for the whole scan, which changes the line settings and needs the one-byte devices' turns.
            (Some(scanner), ..) if !scanner.is_done() => {
                self.turn = Turn::LongJob;
                return scanner.next(now, &self.transactor);
            }
            (_, Some(sweeper), _) => sweeper.next(),
            (.., Some(repeater)) => repeater.next(now, &self.transactor),
            _ => Want::Nothing,
        };
        if let Want::Send(_) = long_job {
            self.turn = Turn::LongJob;
            return long_job;
        }
        self.turn = Turn::Poll;
        match (long_job, self.poller.as_mut().map_or(Want::Nothing, |poller| poller.next(now, &self.transactor))) {
            (Want::WaitUntil(one), Want::WaitUntil(other)) => Want::WaitUntil(one.min(other)),
            (long_job, Want::Nothing) => long_job,
            (_, poll) => poll,
        }
    }

    /// Hands `outcome` to the job whose request it was.
    pub(super) fn conclude(
        &mut self,
        request: &Request,
        outcome: Outcome,
        registry: &Registry,
        now: Moment,
    ) -> Option<Update> {
        let is_users_own = self.turn == Turn::Script || (self.turn == Turn::LongJob && self.repeater.is_some());
        if let (true, Outcome::Reply(reply)) = (is_users_own, &outcome)
            && let Some(station) = reply.station()
        {
            self.last_reads.remember(station, request.clone());
        }
        match self.turn {
            Turn::Script => self.script.0.front_mut()?.finish(&outcome).map(Update::Report),
            Turn::Poll => {
                let station = self.poller.as_mut()?.finish(request, &outcome, now)?;
                Some(Update::PollFailed(station, outcome))
            }
            Turn::LongJob => {
                if let Some(scanner) = &mut self.scanner {
                    return scanner.finish(&outcome, registry).cloned().map(Update::DeviceFound);
                }
                if let Some(sweeper) = &mut self.sweeper {
                    sweeper.finish(request, &outcome);
                }
                Some(Update::Report(self.repeater.as_mut()?.finish(&outcome)))
            }
            Turn::Nobody => None,
        }
    }
}
