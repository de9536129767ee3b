//! A frame that is to be sent, and how its transaction ended.

use std::time::Duration;

use crate::analysis::Record;
use crate::base::text::hex;
use crate::base::time::Moment;
use crate::command::{Instruction, Typed};
use crate::device::Values;
use crate::link::Line;
use crate::protocol::core::speaker::Dialect;
use crate::protocol::{Frame, Protocol};

/// How long to listen for another master before competing with it. Most masters poll at least once a second.
pub const LISTEN_FIRST: Duration = Duration::from_millis(1500);

pub const DEFAULT_RETRIES: u8 = 1;

/// How long to wait for a reply to begin, and how often to ask again.
#[derive(Clone, Copy, Debug)]
pub struct Tries {
    pub timeout: Duration,
    pub retries: u8,
}

impl Tries {
    pub const fn of(timeout: Duration) -> Self {
        Self { timeout, retries: DEFAULT_RETRIES }
    }
}

/// How often the request in hand has been tried again.
#[derive(Default)]
pub struct Retries(u8);

impl Retries {
    /// True if it is to go out once more. Otherwise the count starts afresh, for the next request.
    pub fn try_again(&mut self, is_worth_it: bool, allowed: u8) -> bool {
        let is_retried = is_worth_it && self.0 < allowed;
        self.0 = if is_retried { self.0 + 1 } else { 0 };
        is_retried
    }
}

#[derive(Clone, Debug)]
pub struct Request {
    pub frame: Frame,
    pub timeout: Duration,
    /// Settings for this request alone.
    pub line: Option<Line>,
    /// Whether to hold back while a late reply to an earlier request could be taken for this one's.
    pub is_guarded: bool,
    /// The user gave the bytes themselves, so they are not to be changed to suit the device.
    pub is_verbatim: bool,
    /// How to read the registers in the reply, if the user said.
    pub typed: Option<Typed>,
}

fn wrong_sender(request: &Frame, reply: &Frame) -> Option<String> {
    let asked = request.own_address().filter(|asked| request.protocol.and_then(Protocol::broadcast) != Some(*asked))?;
    // A meter that is given a new address confirms from there.
    let moved_to = request.guard().and_then(|guard| guard.moves_to(&request.bytes));
    let sender = reply.own_address().filter(|&sender| !sender.matches(asked) && Some(sender) != moved_to)?;
    Some(format!("it comes from address {sender}, not {asked}"))
}

/// How an intact `reply` differs from the one that `request` calls for, if it does.
pub fn difference(request: &Frame, reply: &Frame) -> Option<String> {
    if !request.is_sound() || request.protocol != reply.protocol {
        return None;
    }
    wrong_sender(request, reply)
        .or_else(|| Dialect::of_frame(request)?.speaker.difference(&request.bytes, &reply.bytes))
}

impl Request {
    pub fn new(frame: Frame, timeout: Duration) -> Self {
        Self { frame, timeout, line: None, is_guarded: true, is_verbatim: false, typed: None }
    }

    pub fn all_of(order: &Instruction, timeout: Duration) -> Vec<Self> {
        let request = |frame: &Frame| Self {
            is_verbatim: order.is_verbatim,
            typed: order.typed,
            ..Self::new(frame.clone(), timeout)
        };
        order.frames.iter().map(request).collect()
    }

    /// Whether `record` names a sender that this request was not for.
    fn is_from_elsewhere(&self, record: &Record) -> bool {
        wrong_sender(&self.frame, &record.frame).is_some()
    }

    /// Gives `reply` the readings that the user asked for by type, in place of any from a profile.
    pub fn read_typed(&self, reply: &mut Record) {
        let readings = || {
            let (message, asked) = (reply.frame.message()?, self.frame.message()?);
            let values = message.values_for(&asked).filter(|_| reply.frame.is_sound())?;
            Some(self.typed?.readings(message.address(), &values))
        };
        if self.typed.is_some()
            && reply.request() == Some(&self.frame.bytes)
            && let Some(readings) = readings()
        {
            reply.set_values(Values { readings, ..Values::default() });
        }
    }

    pub fn is_read(&self) -> bool {
        self.frame.is_sound() && self.frame.as_request().is_read()
    }

    /// A write may have been carried out even though its reply was lost, so only reads are repeated.
    pub fn is_worth_repeating(&self, outcome: &Outcome) -> bool {
        self.is_read() && matches!(outcome, Outcome::NoReply | Outcome::Damaged(_))
    }
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Reply(Box<Record>),
    Exception(Box<Record>),
    Damaged(Box<Record>),
    /// An intact reply that does not fit the request, and how it differs.
    Mismatch(Box<Record>, String),
    NoReply,
    /// Sent, and of a kind that is never answered.
    Sent,
    /// It did not go out, or the port was lost before its fate was known.
    Failed(String),
    /// The port cannot take the settings it needs, so trying again is no use.
    Unreachable(String),
    /// The server has answered in another framing than this port's name says, so nothing more is sent to it.
    WrongServer(String),
}

impl Outcome {
    pub fn is_success(&self) -> bool {
        matches!(self, Self::Reply(_) | Self::Sent)
    }

    /// It says nothing about the device, since the request may never have reached the bus.
    pub fn is_unsent(&self) -> bool {
        matches!(self, Self::Failed(_) | Self::Unreachable(_) | Self::WrongServer(_))
    }

    /// Whatever came back.
    pub fn record(&self) -> Option<&Record> {
        match self {
            Self::Reply(record) | Self::Exception(record) | Self::Damaged(record) | Self::Mismatch(record, _) => {
                Some(record)
            }
            Self::NoReply | Self::Sent | Self::Failed(_) | Self::Unreachable(_) | Self::WrongServer(_) => None,
        }
    }

    /// The intact frame in which the device that was asked shows that it is there, even if only to refuse.
    pub fn sign_of_life(&self, request: &Request) -> Option<&Record> {
        match self {
            Self::Reply(record) => Some(record),
            Self::Exception(record) if !record.frame.refusal().is_some_and(|it| it.is_from_gateway) => Some(record),
            Self::Mismatch(record, _) if !request.is_from_elsewhere(record) => Some(record),
            _ => None,
        }
    }

    pub fn text(&self) -> String {
        match self {
            Self::Reply(record) => format!("reply: {}", record.summary()),
            Self::Exception(record) => record.summary(),
            Self::Damaged(record) => format!("damaged reply: {}", record.summary()),
            Self::Mismatch(record, difference) => format!("wrong reply ({}): {difference}", hex(&record.frame.bytes)),
            Self::NoReply => "no reply".into(),
            Self::Sent => "sent; this kind of frame is never answered".into(),
            Self::Failed(reason) | Self::WrongServer(reason) => reason.clone(),
            Self::Unreachable(reason) => format!("no try: {reason}"),
        }
    }
}

/// What a source of requests wants.
pub enum Want {
    Send(Request),
    WaitUntil(Moment),
    Nothing,
}
