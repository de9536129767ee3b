//! One request at a time: wait for a quiet line, send, and wait for the reply.

use std::time::Duration;

use super::{Outcome, Request};
use crate::analysis::{Record, RecordId};
use crate::base::time::{Moment, millis};
use crate::link::Line;
use crate::protocol::modbus::{LONGEST, SHORTEST};
use crate::protocol::{Check, Frame, Kind, Origin, Protocol, m5000};

/// A port just opened may be in the middle of someone's frame.
const FIRST_LISTEN: Duration = millis(100);
/// Time for devices to act on a frame that they do not answer, and for its echo to come back.
const TURNAROUND: Duration = millis(100);
/// For this long after its last request, another master counts as present.
const RIVAL_MEMORY: Duration = millis(3000);
/// A pause this long in a rival's polling is taken for the end of its round.
const ROUND_END: Duration = millis(80);
const RIVALS_REPLY: Duration = millis(600);
const GIVE_UP_ON_QUIET: Duration = millis(5000);

pub enum Action {
    Send(Frame),
    /// Stop waiting; the analyzer may still have something to say.
    GiveUp,
    Done(Request, Outcome),
    WaitUntil(Moment),
}

enum Phase {
    Queued { since: Moment },
    Awaiting { deadline: Moment, id: Option<RecordId>, junk: Option<Box<Record>>, gave_up: bool },
    Finished(Outcome),
}

pub struct Transactor {
    current: Option<(Request, Phase)>,
    last_activity: Moment,
    /// When another master last asked, and whether it still awaits its reply.
    rival: Option<(Moment, bool)>,
    last_collector_request: Moment,
    /// Requests that timed out, and until when their replies are still looked out for.
    overdue: Vec<(Frame, Moment)>,
}

/// Whether the reply to one could be taken for the reply to the other.
fn is_confusable(one: &Frame, other: &Frame) -> bool {
    match (one.message(), other.message()) {
        (Some(one), Some(other)) => one.address() == other.address() && one.function() == other.function(),
        _ if one.bytes.len() == 1 && other.bytes.len() == 1 => {
            one.protocol.zip(other.protocol).is_none_or(|(one, other)| one == other)
        }
        _ => one.bytes == other.bytes,
    }
}

fn may_reach_collector(frame: &Frame) -> bool {
    frame.bytes.len() == 1 && frame.kind == Kind::Request && frame.protocol != Some(Protocol::T26)
}

impl Transactor {
    pub fn new(now: Moment) -> Self {
        // An M5000 may have been asked just before the port was opened.
        Self {
            current: None,
            last_activity: now + FIRST_LISTEN,
            rival: None,
            last_collector_request: now,
            overdue: Vec::new(),
        }
    }

    pub fn request(&self) -> Option<&Request> {
        self.current.as_ref().map(|(request, _)| request)
    }

    /// The request in hand has gone out.
    pub fn has_sent(&self) -> bool {
        self.current.as_ref().is_some_and(|(_, phase)| !matches!(phase, Phase::Queued { .. }))
    }

    pub fn has_rival(&self, now: Moment) -> bool {
        self.rival.is_some_and(|(at, _)| now.since(at) < RIVAL_MEMORY)
    }

    /// The soonest that `request` may go out, whatever the line is doing.
    pub fn earliest(&self, request: &Request) -> Moment {
        let spacing = may_reach_collector(&request.frame)
            .then(|| self.last_collector_request + m5000::REQUEST_SPACING + millis(30));
        let guards =
            self.overdue.iter().filter(|(frame, _)| request.is_guarded && is_confusable(frame, &request.frame));
        guards.map(|(_, until)| *until).chain(spacing).max().unwrap_or_default()
    }

    pub fn begin(&mut self, request: Request, now: Moment) {
        let since = self.earliest(&request).max(now);
        self.current = Some((request, Phase::Queued { since }));
    }

    pub fn abort(&mut self, reason: String) {
        if let Some((_, phase)) = self.current.as_mut().filter(|(_, phase)| !matches!(phase, Phase::Finished(_))) {
            *phase = Phase::Finished(Outcome::Failed(reason));
        }
    }

    /// The port cannot take the settings that the request in hand needs.
    pub fn refuse(&mut self, reason: String) {
        self.current.iter_mut().for_each(|(_, phase)| *phase = Phase::Finished(Outcome::Unreachable(reason.clone())));
    }

    pub fn hear_bytes(&mut self, now: Moment) {
        self.last_activity = self.last_activity.max(now);
    }

    pub fn observe(&mut self, record: &Record) {
        let frame = &record.frame;
        match (frame.origin, frame.kind, frame.end) {
            (Origin::Heard, Kind::Request | Kind::Unknown, Some(end)) if frame.is_sound() => {
                self.rival = Some((end, frame.as_request().expects_reply()));
                self.last_collector_request =
                    if may_reach_collector(frame) { end } else { self.last_collector_request };
            }
            (_, Kind::Reply | Kind::Exception, _) => self.rival = self.rival.map(|(at, _)| (at, false)),
            _ => {}
        }
        if let Some(request) = record.request().filter(|_| record.is_late()) {
            self.overdue.retain(|(frame, _)| *frame.bytes != *request);
        }
        let Some((request, phase)) = &mut self.current else { return };
        let Phase::Awaiting { id, junk, .. } = phase else { return };
        let is_ours = id.is_some() && record.answers.as_ref().map(|answered| answered.id) == *id;
        // Bytes that are no known request have no known reply either, so anything that comes is it.
        let is_whatever_came = !request.frame.is_sound() && frame.is_sound() && frame.kind != Kind::Echo;
        match frame.origin {
            Origin::Sent => *id = Some(record.id),
            _ if is_ours || is_whatever_came => {
                *phase = Phase::Finished(match frame.kind {
                    _ if frame.check == Check::Bad && record.readings.is_empty() => {
                        Outcome::Damaged(record.clone().into())
                    }
                    Kind::Exception => Outcome::Exception(record.clone().into()),
                    _ => Outcome::Reply(record.clone().into()),
                });
            }
            _ if !frame.is_sound() && frame.kind != Kind::Echo && frame.bytes.len() >= SHORTEST => {
                *junk = Some(Box::new(record.clone()))
            }
            _ => {}
        }
    }

    /// When the line will have been quiet for long enough, if nothing more is heard.
    fn quiet_at(&self, now: Moment, queued: Moment, line: Line) -> Moment {
        let quiet = self.last_activity + line.silence();
        let Some((asked, is_awaiting)) = self.rival.filter(|_| self.has_rival(now)) else { return quiet };
        // The safest moment is just after the rival's round. Later than that, its next round may be about to start.
        let round_end = self.last_activity + ROUND_END.max(line.silence() * 2);
        let next_chance = if queued > round_end + ROUND_END { self.last_activity + RIVAL_MEMORY } else { round_end };
        let chance = next_chance.min((queued + millis(1500)).max(quiet));
        if is_awaiting { chance.max(asked + RIVALS_REPLY) } else { chance }
    }

    /// `is_receiving`: bytes have arrived that are in no record yet.
    pub fn step(&mut self, now: Moment, line: Line, is_receiving: bool) -> Option<Action> {
        let (request, phase) = self.current.take()?;
        let expects_reply = request.frame.as_request().expects_reply();
        let (phase, action) = match phase {
            Phase::Finished(outcome) => return Some(Action::Done(request, outcome)),
            Phase::Queued { since } => match self.quiet_at(now, since, line).max(self.earliest(&request)) {
                ready if ready <= now => {
                    let sent = now + line.wire_time(request.frame.bytes.len());
                    let reply = line.wire_time(request.frame.as_request().reply_len().unwrap_or(LONGEST));
                    self.last_activity = sent;
                    self.last_collector_request =
                        if may_reach_collector(&request.frame) { now } else { self.last_collector_request };
                    let deadline = if expects_reply { sent + request.timeout + reply } else { sent + TURNAROUND };
                    (
                        Phase::Awaiting { deadline, id: None, junk: None, gave_up: false },
                        Action::Send(request.frame.clone()),
                    )
                }
                _ if now.since(since) > GIVE_UP_ON_QUIET => {
                    return Some(Action::Done(
                        request,
                        Outcome::Failed("not sent: the line never went quiet; `tap485 doctor` may say why".into()),
                    ));
                }
                ready => (Phase::Queued { since }, Action::WaitUntil(ready)),
            },
            Phase::Awaiting { junk, gave_up: true, .. } => {
                self.overdue.retain(|(_, until)| *until > now);
                let guard = (request.timeout * 2).clamp(millis(400), millis(1500));
                self.overdue.extend((expects_reply && junk.is_none()).then(|| (request.frame.clone(), now + guard)));
                let outcome =
                    if expects_reply { junk.map_or(Outcome::NoReply, Outcome::Damaged) } else { Outcome::Sent };
                return Some(Action::Done(request, outcome));
            }
            Phase::Awaiting { deadline, id, junk, .. } => {
                // A reply that has begun is heard out.
                let until = if is_receiving { deadline + line.wire_time(LONGEST) + millis(700) } else { deadline };
                let gave_up = now >= until;
                (
                    Phase::Awaiting { deadline, id, junk, gave_up },
                    if gave_up { Action::GiveUp } else { Action::WaitUntil(until) },
                )
            }
        };
        self.current = Some((request, phase));
        Some(action)
    }
}
