//! The user's own frames, each followed by a read-back where the device allows one.

use std::collections::VecDeque;

use super::read_back::ReadBack;
use super::{Outcome, Patience, Request};
use crate::command::Order;
use crate::link::Line;

pub const DEFAULT_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(1);

/// How one step ended, in words for the user.
#[derive(Clone, Debug)]
pub struct Report {
    pub text: String,
    pub status: Status,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Done,
    /// Nothing says that it failed, and nothing that it took.
    Unconfirmed,
    /// The bus said no.
    Refused,
    /// The port did.
    Failed,
}

enum Purpose {
    Asked(Option<ReadBack>),
    Checking(ReadBack),
}

struct Step {
    request: Request,
    retries: u8,
    purpose: Purpose,
}

#[derive(Default)]
pub struct Script {
    steps: VecDeque<Step>,
}

impl Script {
    pub fn add(&mut self, order: Order, patience: Patience, line: Line, reads_back: bool) {
        for frame in order.frames {
            let read_back = order.setting.clone().map(|setting| ReadBack::new(setting, line, reads_back));
            self.steps.push_back(Step {
                request: Request::new(frame, patience.timeout),
                retries: patience.retries,
                purpose: Purpose::Asked(read_back),
            });
        }
    }

    pub fn next(&self) -> Option<Request> {
        self.steps.front().map(|step| step.request.clone())
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Drops every step but, if `keep_first`, the one in hand. Gives how many were dropped.
    pub fn cancel(&mut self, keep_first: bool) -> usize {
        let kept = usize::from(keep_first).min(self.steps.len());
        self.steps.drain(kept..).count()
    }

    /// Takes the outcome of the request that [`next`](Self::next) gave.
    pub fn finish(&mut self, outcome: &Outcome, may_continue: bool) -> Option<Report> {
        let mut step = self.steps.pop_front()?;
        if may_continue
            && step.retries > 0
            && step.request.is_worth_repeating(outcome)
            && matches!(step.purpose, Purpose::Asked(_))
        {
            step.retries -= 1;
            self.steps.push_front(step);
            return None;
        }
        let report = |status, text| Some(Report { text, status });
        let follow_up = match (step.purpose, outcome) {
            (_, Outcome::Failed(reason)) | (Purpose::Asked(_), Outcome::Unreachable(reason)) => {
                return report(Status::Failed, reason.clone());
            }
            (Purpose::Asked(Some(read_back)), _) if outcome.is_success() => read_back.begin(),
            (Purpose::Checking(read_back), _) => read_back.judge(outcome),
            (Purpose::Asked(_), _) if outcome.is_success() => return report(Status::Done, outcome.text()),
            (Purpose::Asked(_), Outcome::Exception(_)) => return report(Status::Refused, outcome.text()),
            (Purpose::Asked(read_back), _) => {
                let advice = match step.request.frame.as_request().is_read() {
                    true => "Check the address, the line settings and the wiring".to_owned(),
                    false => format!(
                        "It may still have been carried out, and is not sent again{}",
                        read_back
                            .and_then(|it| it.new_reach())
                            .map(|it| format!("; if it was, {it}"))
                            .unwrap_or_default()
                    ),
                };
                return report(Status::Refused, format!("{}. {advice}", outcome.text()));
            }
        };
        match follow_up {
            Err(report) => Some(report),
            Ok((read_back, ..)) if !may_continue => {
                Some(read_back.unconfirmed("transmitting was locked before the read-back"))
            }
            Ok((read_back, frame, line)) => {
                let request = Request { line, ..Request::new(frame, step.request.timeout) };
                self.steps.push_front(Step { request, retries: 0, purpose: Purpose::Checking(read_back) });
                None
            }
        }
    }
}
