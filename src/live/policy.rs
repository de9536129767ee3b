//! Whether a job may transmit. The console and the commands only show the question that this asks.
//!
//! A job needs the lock to be open. If it could strand a device, the user is asked. If it would keep the bus busy,
//! the bus is listened to first, and the user is asked before it competes with whatever was heard.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::time::{Moment, span_text};
use crate::device::Registry;
use crate::master::transaction::transactor::RIVAL_MEMORY;
use crate::master::{AnyJob, LISTEN_FIRST};

/// Why a job is not taken on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JobRefusal {
    #[error("Listen only, so nothing was sent")]
    Locked,
    #[error("The port is disconnected, so nothing was sent")]
    Disconnected,
    #[error("The baud rate is still being searched for, so nothing was sent")]
    FindingBaud,
    #[error("A scan, sweep or repeat is still running; stop that first")]
    Busy,
    /// This port cannot carry the job at all.
    #[error("{0}")]
    Impossible(String),
}

enum PolicyStage {
    AskingAboutRisk(String),
    Listening,
    AskingAboutRival(String),
    Cleared,
}

pub struct Policy {
    is_unlocked: bool,
    /// The user has agreed to everything beforehand, so nothing is asked and nothing is listened for.
    pub agrees: bool,
    /// How long the bus must have been listened to before a job takes it over.
    pub listen: Duration,
    /// Jobs that have not started, oldest first.
    waiting: VecDeque<(AnyJob, PolicyStage)>,
}

impl Default for Policy {
    fn default() -> Self {
        Self { is_unlocked: false, agrees: false, listen: LISTEN_FIRST, waiting: VecDeque::new() }
    }
}

/// What the oldest waiting job needs.
pub enum Decision {
    Start(Box<AnyJob>),
    ListenUntil(Moment),
    /// Nothing is waiting, or the user's answer is.
    Nothing,
}

impl Policy {
    /// For a command whose whole purpose is to transmit.
    pub fn unlocked(agrees: bool, listen: Duration) -> Self {
        Self { is_unlocked: true, agrees, listen, ..Self::default() }
    }

    pub fn is_unlocked(&self) -> bool {
        self.is_unlocked
    }

    pub(super) fn unlock(&mut self) {
        self.is_unlocked = true;
    }

    pub(super) fn lock(&mut self) {
        self.is_unlocked = false;
        self.waiting.clear();
    }

    /// Needs no port, so that a command can ask about a risky frame before it opens one.
    pub fn propose(&mut self, job: AnyJob, registry: &Registry) -> Result<(), JobRefusal> {
        if !self.is_unlocked {
            return Err(JobRefusal::Locked);
        }
        let stage = match job.consequence(registry) {
            _ if self.agrees => PolicyStage::Cleared,
            Some(consequence) => PolicyStage::AskingAboutRisk(consequence),
            None => stage_after_risk(&job),
        };
        self.waiting.push_back((job, stage));
        Ok(())
    }

    /// What the user must agree to before the oldest job goes on. It may have several lines.
    pub fn question(&self) -> Option<&str> {
        match self.waiting.front()? {
            (_, PolicyStage::AskingAboutRisk(question) | PolicyStage::AskingAboutRival(question)) => Some(question),
            _ => None,
        }
    }

    pub fn answer(&mut self, is_agreed: bool) {
        match self.waiting.front_mut() {
            None | Some((_, PolicyStage::Listening | PolicyStage::Cleared)) => {}
            Some(_) if !is_agreed => drop(self.waiting.pop_front()),
            Some((job, stage @ PolicyStage::AskingAboutRisk(_))) => *stage = stage_after_risk(job),
            Some((_, stage)) => *stage = PolicyStage::Cleared,
        }
    }

    pub fn is_listening(&self) -> bool {
        matches!(self.waiting.front(), Some((_, PolicyStage::Listening)))
    }

    pub fn waiting(&self) -> impl Iterator<Item = &AnyJob> {
        self.waiting.iter().map(|(job, _)| job)
    }

    /// Takes out the waiting jobs that `is_meant`.
    pub(super) fn withdraw(&mut self, is_meant: impl Fn(&AnyJob) -> bool) -> Vec<AnyJob> {
        let (meant, rest): (VecDeque<_>, _) = self.waiting.drain(..).partition(|(job, _)| is_meant(job));
        self.waiting = rest;
        meant.into_iter().map(|(job, _)| job).collect()
    }

    /// The port has been listened to since `opened`, which is `None` where no other master could be heard.
    /// `heard_since` says what others have sent since a given moment.
    pub(super) fn review(
        &mut self,
        now: Moment,
        opened: Option<Moment>,
        heard_since: impl Fn(Moment) -> Option<String>,
    ) -> Decision {
        if let (Some((_, stage @ PolicyStage::Listening)), None) = (self.waiting.front_mut(), opened) {
            *stage = PolicyStage::Cleared;
        }
        if let (Some((_, stage @ PolicyStage::Listening)), Some(opened)) = (self.waiting.front_mut(), opened) {
            if now < opened + self.listen {
                return Decision::ListenUntil(opened + self.listen);
            }
            // On a port just opened, all that was heard counts, however late this check comes.
            let window = now.since(opened).min(self.listen + RIVAL_MEMORY);
            *stage = match heard_since(now - window) {
                None => PolicyStage::Cleared,
                Some(heard) => PolicyStage::AskingAboutRival(format!(
                    "Another master seems to be using this bus ({heard} in {}), and requests from here could \
                     collide with its own.",
                    span_text(window)
                )),
            };
        }
        match self.waiting.front() {
            Some((_, PolicyStage::Cleared)) => {
                self.waiting.pop_front().map_or(Decision::Nothing, |(job, _)| Decision::Start(job.into()))
            }
            _ => Decision::Nothing,
        }
    }
}

fn stage_after_risk(job: &AnyJob) -> PolicyStage {
    if job.takes_over_the_bus() { PolicyStage::Listening } else { PolicyStage::Cleared }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::time::millis;
    use crate::command::batch::Batch;
    use crate::device::Library;
    use crate::master::jobs::repeater::Repeater;
    use crate::master::jobs::script::Script;

    const READ: &str = "modbus 1 read-holding 0 2";
    const BROADCAST: &str = "modbus 0 write-register 0 2";

    fn batch(line: &str) -> Batch {
        Batch::of_line_for(line, &Library::default(), None).unwrap()
    }

    fn send(line: &str) -> AnyJob {
        AnyJob::Send(Script::new(batch(line)))
    }

    fn repeat(line: &str) -> AnyJob {
        AnyJob::Repeat(Repeater::new(Script::new(batch(line)), millis(100), None))
    }

    fn given(job: AnyJob, agrees: bool) -> Policy {
        let mut policy = Policy::unlocked(agrees, LISTEN_FIRST);
        policy.propose(job, &Registry::default()).unwrap();
        policy
    }

    fn starts(policy: &mut Policy, milliseconds: i64, is_busy: bool) -> bool {
        let heard = |_| is_busy.then(|| "unreadable bytes".to_owned());
        matches!(policy.review(Moment(milliseconds * 1000), Some(Moment(0)), heard), Decision::Start(_))
    }

    #[test]
    fn the_lock_outranks_agreement_and_drops_what_waits() {
        let mut policy = given(send(READ), true);
        policy.lock();
        assert_eq!(policy.propose(send(READ), &Registry::default()), Err(JobRefusal::Locked));
        assert!(!starts(&mut policy, 9000, false));
    }

    #[test]
    fn one_frame_goes_at_once_and_a_repeat_listens_first() {
        assert!(starts(&mut given(send(READ), false), 0, true));
        assert!(starts(&mut given(repeat(BROADCAST), true), 0, true));
        let mut policy = given(repeat(READ), false);
        assert!(!starts(&mut policy, 1499, false) && policy.is_listening());
        assert!(starts(&mut policy, 1500, false));
    }

    #[test]
    fn agreeing_to_a_risk_is_not_agreeing_to_compete() {
        let mut policy = given(repeat(BROADCAST), false);
        assert!(!starts(&mut policy, 2000, true) && policy.question().unwrap().contains("broadcast"));
        policy.answer(true);
        assert!(!starts(&mut policy, 2000, true) && policy.question().unwrap().contains("unreadable bytes"));
        policy.answer(true);
        assert!(starts(&mut policy, 2000, true));
    }

    #[test]
    fn a_job_that_is_declined_never_starts() {
        let mut policy = given(send(BROADCAST), false);
        policy.answer(false);
        policy.answer(true);
        assert!(!starts(&mut policy, 9000, false) && policy.question().is_none());
    }
}
