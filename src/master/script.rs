//! The user's own lines, in order. A setting is checked before it is sent, and read back afterwards.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::read_back::{FollowUp, ReadBack};
use super::report::{Report, Status};
use super::request::{Outcome, Request, Tries};
use crate::base::text::counted;
use crate::command::batch::{Batch, Entry};
use crate::link::Line;
use crate::protocol::Frame;
use crate::protocol::speaker::{Dialect, Sequel};

pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

enum Purpose {
    /// Whether anything is at the address that the next step would move a device to.
    Vacancy,
    Asked(Option<Box<ReadBack>>),
    /// A question whose reply may call for another.
    Inquiry,
    Checking(Box<ReadBack>),
}

struct Step {
    request: Request,
    retries: u8,
    purpose: Purpose,
}

pub struct Script {
    pub batch: Batch,
    tries: Tries,
    reads_back: bool,
    /// How many lines have been turned into steps. The last of them is in hand while there are steps.
    begun: usize,
    done: usize,
    steps: VecDeque<Step>,
    /// Set once nothing more may go out, not even a retry or a read-back.
    is_stopped: bool,
    /// Whether any frame of the line in hand has been through a transaction.
    has_tried_line: bool,
    status: Status,
}

fn next_question(request: &Frame, outcome: &Outcome) -> Option<Frame> {
    let (Outcome::Reply(reply) | Outcome::Exception(reply)) = outcome else { return None };
    let dialect = Dialect::of_frame(&reply.frame)?;
    Some(dialect.request(&dialect.speaker.follow_up(&request.bytes, &reply.frame.bytes)?))
}

/// What to add when a frame that may change a device was not confirmed.
fn doubt(outcome: &Outcome) -> Option<&'static str> {
    match outcome {
        Outcome::Exception(refusal) => Dialect::of_frame(&refusal.frame)?
            .speaker
            .leaves_write_in_doubt(&refusal.frame.bytes)
            .then_some("The write may still have happened, and is not sent again"),
        Outcome::Mismatch(..) => Some("Something may have been written; read it back to see what"),
        _ => Some("It may still have been carried out, and is not sent again"),
    }
}

fn failure(request: &Request, outcome: &Outcome, read_back: Option<Box<ReadBack>>) -> Report {
    let report = Report::of(outcome);
    match (doubt(outcome).filter(|_| !request.is_read()), read_back.and_then(|it| it.new_reach())) {
        (Some(doubt), Some(reach)) => report.and(&format!("{doubt}; if the setting took, {reach}")),
        (Some(doubt), None) => report.and(doubt),
        (None, _) => report,
    }
}

impl Script {
    pub fn new(batch: Batch) -> Self {
        Self {
            batch,
            tries: Tries::of(DEFAULT_TIMEOUT),
            reads_back: true,
            begun: 0,
            done: 0,
            steps: VecDeque::new(),
            is_stopped: false,
            has_tried_line: false,
            status: Status::Done,
        }
    }

    pub fn with(self, tries: Tries, reads_back: bool) -> Self {
        Self { tries, reads_back, ..self }
    }

    fn has_many_lines(&self) -> bool {
        self.batch.entries.len() > 1
    }

    pub fn has_begun(&self) -> bool {
        self.begun > 0
    }

    pub fn is_done(&self) -> bool {
        self.steps.is_empty() && (self.is_stopped || self.begun == self.batch.entries.len())
    }

    fn step(&self, request: Request, purpose: Purpose) -> Step {
        Step { request, retries: self.tries.retries, purpose }
    }

    fn begin_line(&mut self, line: Line) {
        let order = self.batch.order(self.begun);
        (self.begun, self.has_tried_line) = (self.begun + 1, false);
        for request in Request::all_of(&order, self.tries.timeout) {
            let purpose = match order.sequel {
                Sequel::None => Purpose::Asked(None),
                Sequel::FollowUp => Purpose::Inquiry,
                Sequel::ReadBack => {
                    let read_back = ReadBack::new(&request.frame, order.setting.clone(), line, self.reads_back);
                    if let Some(probe) = read_back.vacancy_probe() {
                        self.steps.push_back(self.step(Request::new(probe, request.timeout), Purpose::Vacancy));
                    }
                    Purpose::Asked(Some(Box::new(read_back)))
                }
            };
            self.steps.push_back(self.step(request, purpose));
        }
    }

    /// `line` is the port's usual settings.
    pub fn next(&mut self, line: Line) -> Option<Request> {
        if self.steps.is_empty() && !self.is_done() {
            self.begin_line(line);
        }
        self.steps.front().map(|step| step.request.clone())
    }

    /// Nothing more goes out. If `is_in_hand`, the outcome of the request that was given last is still taken.
    pub fn stop(&mut self, is_in_hand: bool) {
        self.is_stopped = true;
        self.steps.truncate(usize::from(is_in_hand));
    }

    /// Takes the outcome of the request that [`next`](Self::next) gave, which went out as `sent`.
    pub fn finish(&mut self, sent: &Request, outcome: &Outcome) -> Option<Report> {
        let mut report = self.finish_step(sent, outcome)?;
        self.status = self.status.max(report.status);
        if self.has_many_lines() {
            report.text = format!("line {}: {}", self.batch.entries[self.begun - 1].number, report.text);
            if report.status.is_failure() {
                self.stop(false);
            }
        }
        if self.steps.is_empty() && !self.status.is_failure() {
            self.done = self.begun;
        }
        Some(report)
    }

    fn finish_step(&mut self, sent: &Request, outcome: &Outcome) -> Option<Report> {
        let mut step = self.steps.pop_front()?;
        self.has_tried_line |= !matches!(step.purpose, Purpose::Vacancy);
        let is_retried = match step.purpose {
            Purpose::Vacancy => matches!(outcome, Outcome::NoReply),
            Purpose::Asked(_) | Purpose::Inquiry => step.request.is_worth_repeating(outcome),
            Purpose::Checking(_) => false,
        };
        if is_retried && step.retries > 0 && !self.is_stopped {
            step.retries -= 1;
            // A late reply to the first try shows just as well that the address is taken.
            step.request.is_guarded = !matches!(step.purpose, Purpose::Vacancy);
            self.steps.push_front(step);
            return None;
        }
        let timeout = step.request.timeout;
        let follow_up = match (step.purpose, outcome) {
            (Purpose::Vacancy, _) => return self.judge_vacancy(&step.request, outcome),
            (_, Outcome::Failed(_)) | (Purpose::Asked(_), Outcome::Unreachable(_)) => return Some(Report::of(outcome)),
            (Purpose::Inquiry, _) => return self.go_on_inquiring(sent, outcome),
            (Purpose::Checking(read_back), _) => read_back.judge(outcome),
            (Purpose::Asked(Some(read_back)), _) if outcome.is_success() => read_back.begin(),
            (Purpose::Asked(None), _) if outcome.is_success() => return Some(Report::of(outcome)),
            (Purpose::Asked(read_back), _) => return Some(failure(&step.request, outcome, read_back)),
        };
        match follow_up {
            FollowUp::Report(report) => Some(report),
            FollowUp::Read { read_back, .. } if self.is_stopped => {
                Some(read_back.unconfirmed("it was stopped before the read-back"))
            }
            FollowUp::Read { read_back, frame, line } => {
                let request = Request { line, ..Request::new(frame, timeout) };
                self.steps.push_front(Step { request, retries: 0, purpose: Purpose::Checking(read_back) });
                None
            }
        }
    }

    fn go_on_inquiring(&mut self, request: &Request, outcome: &Outcome) -> Option<Report> {
        match next_question(&request.frame, outcome).filter(|_| !self.is_stopped) {
            Some(frame) => self.steps.push_front(self.step(Request::new(frame, request.timeout), Purpose::Inquiry)),
            None if outcome.is_success() => return Some(Report::of(outcome)),
            None if matches!(outcome, Outcome::Exception(_)) && outcome.sign_of_life(request).is_some() => {
                let text = format!("the device is there, but does not say what it is ({})", outcome.text());
                return Some(Report::new(Status::Refused, text));
            }
            None => return Some(failure(request, outcome, None)),
        }
        None
    }

    /// Gives a report, and drops the setting, unless the address is free.
    fn judge_vacancy(&mut self, probe: &Request, outcome: &Outcome) -> Option<Report> {
        let address = probe.frame.own_address().unwrap_or_default();
        let finding = match outcome {
            Outcome::Failed(reason) | Outcome::Unreachable(reason) => {
                format!("asking at address {address} first: {reason}")
            }
            _ if outcome.sign_of_life(probe).is_some() => format!(
                "address {address} is already in use, and two devices at one address cannot be told apart. Choose a free one"
            ),
            Outcome::Damaged(_) => {
                format!("something answers unreadably at address {address}, so it may be in use. Choose a free one")
            }
            _ if self.is_stopped => "it was stopped first".to_owned(),
            _ => return None,
        };
        self.steps.clear();
        Some(Report::new(Status::Failed, format!("the address was not changed: {finding}")))
    }

    /// `line 7 (3 of 12)`, if there are several.
    pub fn progress(&self) -> Option<String> {
        let entry = self.batch.entries.get(self.begun.saturating_sub(1)).filter(|_| self.has_many_lines())?;
        Some(format!("sending line {} ({} of {})", entry.number, self.begun.max(1), self.batch.entries.len()))
    }

    /// What was and was not done, if there are several lines.
    pub fn conclusion(&self) -> Option<Report> {
        let entries = &self.batch.entries;
        if !self.has_many_lines() {
            return None;
        }
        if self.done == entries.len() {
            let doubt = if self.status == Status::Unconfirmed { ", but not all were confirmed" } else { "" };
            return Some(Report::new(self.status, format!("all {} were sent{doubt}", counted(entries.len(), "line"))));
        }
        let has_tried = self.begun > self.done && (self.has_tried_line || self.status.is_failure());
        let unsent = self.done + usize::from(has_tried);
        let middle = if self.status.is_failure() { "failed" } else { "unfinished" };
        let parts = [("done", 0..self.done), (middle, self.done..unsent), ("not sent", unsent..entries.len())];
        let parts = parts.map(|(what, range)| format!("{what}: {}", lines_text(entries, range)));
        Some(Report::new(self.status.max(Status::Unconfirmed), format!("stopped. {}", parts.join("; "))))
    }
}

fn lines_text(entries: &[Entry], range: Range<usize>) -> String {
    match &entries[range] {
        [] => "none".to_owned(),
        [only] => format!("line {}", only.number),
        [first, .., last] => format!("lines {} to {}", first.number, last.number),
    }
}
