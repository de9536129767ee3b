//! The transmitting half of a session, and the only place where bytes are written to a port.

use std::time::Duration;

use super::journal::Journal;
use super::{Session, Update};
use crate::analysis::{Record, preview};
use crate::base::text::counted;
use crate::base::time::{Moment, Stamp};
use crate::capture::{Happening, Input};
use crate::link::{Line, PortOptions};
use crate::master::poller::Poller;
use crate::master::scanner::Scanner;
use crate::master::script::Script;
use crate::master::transaction::{Action, Transactor};
use crate::master::{Outcome, Request, Want};
use crate::protocol::Frame;

#[derive(Clone, Copy, PartialEq)]
enum Job {
    Script,
    Scan,
    Poll,
    /// Called off while its request was on the wire.
    Abandoned,
}

pub struct Sending {
    pub script: Script,
    pub scanner: Option<Scanner>,
    pub poller: Option<Poller>,
    /// The settings to return to after a request that had its own.
    pub home_line: Line,
    transactor: Transactor,
    job: Job,
    /// False once the user has withdrawn permission, so that not even a retry or read-back follows.
    may_continue: bool,
    journal: Journal,
}

impl Sending {
    pub(super) fn new(options: &PortOptions, now: Moment) -> Self {
        let (transactor, journal) = (Transactor::new(now), Journal::new(options.name.to_string()));
        Self {
            script: Script::default(),
            scanner: None,
            poller: None,
            home_line: options.line,
            transactor,
            job: Job::Abandoned,
            may_continue: true,
            journal,
        }
    }

    pub fn has_rival(&self) -> bool {
        self.transactor.has_rival(Moment::now())
    }

    pub(super) fn hear_bytes(&mut self, now: Moment) {
        self.transactor.hear_bytes(now);
    }

    pub(super) fn observe(&mut self, record: &Record) {
        self.transactor.observe(record);
        self.scanner.iter_mut().for_each(|scanner| scanner.observe(record));
    }

    fn abandon(&mut self, job: Job) {
        if self.job == job {
            self.job = Job::Abandoned;
            if !self.transactor.has_sent() {
                self.transactor.abort("not sent: called off".into());
            }
        }
    }

    pub fn stop_polling(&mut self) -> Option<Poller> {
        self.abandon(Job::Poll);
        self.poller.take()
    }

    pub fn stop_scanning(&mut self) -> Option<Scanner> {
        self.abandon(Job::Scan);
        self.scanner.take()
    }

    /// Nothing more goes out, though the reply to a frame already sent is still waited for.
    pub fn stop_script(&mut self) -> usize {
        let is_in_hand = self.job == Job::Script && self.transactor.request().is_some();
        if is_in_hand && !self.transactor.has_sent() {
            self.transactor.abort("not sent: transmitting was locked".into());
        }
        self.may_continue = !is_in_hand;
        self.script.cancel(is_in_hand)
    }

    pub(super) fn lose_port(&mut self, updates: &mut Vec<Update>) {
        let reason = match self.transactor.has_sent() {
            true => "the port was lost after sending; the frame may have been carried out, and is not sent again",
            false => "not sent: the port was lost",
        };
        self.transactor.abort(reason.into());
        let dropped = self.stop_script();
        updates.extend(
            (dropped > 0)
                .then(|| Update::Alarm(format!("{} not sent: the port was lost", counted(dropped, "queued frame")))),
        );
    }

    pub(super) fn finish(&mut self) {
        self.journal.conclude("interrupted before the outcome was known");
    }

    /// The user's own frames come first, then a scan, then polling.
    fn next(&mut self, now: Moment) -> Want {
        let transactor = &self.transactor;
        let (job, want) = match (self.script.next(), &mut self.scanner, &mut self.poller) {
            (Some(request), ..) => (Job::Script, Want::Send(request)),
            (_, Some(scanner), _) if !scanner.is_done() => (Job::Scan, scanner.next(now, transactor)),
            (.., Some(poller)) => (Job::Poll, poller.next(now, transactor)),
            _ => (Job::Abandoned, Want::Nothing),
        };
        (self.job, self.may_continue) = (job, true);
        want
    }
}

/// What arrives faster than the wire could carry it has not been to a device and back.
fn may_be_echo(request: &Request, reply: &Record, line: Line) -> bool {
    let is_too_quick = |latency: Duration| latency < line.wire_time(request.frame.bytes.len()) * 3 / 2;
    reply.frame.bytes == request.frame.bytes && reply.latency().is_some_and(is_too_quick)
}

impl Session {
    fn transmit(&mut self, frame: Frame) {
        let Some(link) = &mut self.port.link else {
            return self.sending.transactor.abort("not sent: the port is disconnected".into());
        };
        let (time, written) = (Stamp::now(), link.send(&frame.bytes));
        let frame = Frame { time: Some(time), end: Some(time.at), ..preview(frame).frame };
        self.updates.extend(self.sending.journal.begin(&frame).map(Update::Info));
        match written {
            Ok(()) => self.feed(Input::Frame(frame), time.at),
            Err(error) => self.lose(None, &error.to_string()),
        }
    }

    fn conclude(&mut self, request: &Request, outcome: Outcome, now: Moment) {
        let (line, sending) = (self.line(), &mut self.sending);
        sending.journal.conclude(&outcome.text());
        if matches!(&outcome, Outcome::Reply(reply) if self.analyzer.adapter_echoes().is_none() && may_be_echo(request, reply, line))
        {
            self.updates.push(Update::Info(
                "that came back faster than a device could answer; if this adapter echoes, read the value \
                 back to be sure"
                    .into(),
            ));
        }
        let update = match (sending.job, &mut sending.scanner, &mut sending.poller) {
            (Job::Script, ..) => sending.script.finish(&outcome, sending.may_continue).map(Update::Report),
            (Job::Scan, Some(scanner), _) => {
                scanner.finish(&outcome, &self.analyzer.registry).cloned().map(Update::DeviceFound)
            }
            (Job::Poll, _, Some(poller)) => {
                poller.finish(request, &outcome, now).map(|station| Update::PollFailed(station, outcome))
            }
            _ => None,
        };
        self.updates.extend(update);
    }

    /// Gives when there will next be something to do.
    pub(super) fn step_sending(&mut self) -> Option<Moment> {
        loop {
            let now = Moment::now();
            match self.sending.transactor.step(now, self.line(), self.analyzer.has_pending()) {
                Some(Action::WaitUntil(moment)) => return Some(moment),
                Some(Action::Send(frame)) => self.transmit(frame),
                Some(Action::GiveUp) => self.note(Happening::GaveUp),
                Some(Action::Done(request, outcome)) => self.conclude(&request, outcome, now),
                None if !self.is_connected() => return None,
                None => match self.sending.next(now) {
                    Want::WaitUntil(moment) => return Some(moment),
                    Want::Nothing => return self.tune(self.sending.home_line).ok().and(None),
                    Want::Send(request) => {
                        let tuned = self.tune(request.line.unwrap_or(self.sending.home_line));
                        self.sending.transactor.begin(request, now);
                        if let Err(error) = tuned {
                            self.sending.transactor.refuse(format!("{error:#}"));
                        }
                    }
                },
            }
        }
    }
}
