//! Taking part in the bus, as state machines that are given the time and touch no port.
//!
//! - [`transaction`]: one request, from waiting for a quiet line to its outcome
//! - [`script`]: the user's own frames; [`read_back`]: whether a setting took
//! - [`poller`], [`scanner`] with its [`scan_plan`]: requests made up on the user's behalf
//! - [`baud_search`]: finding the line settings, by listening only

pub mod baud_search;
pub mod poller;
mod read_back;
pub mod scan_plan;
pub mod scanner;
pub mod script;
pub mod transaction;

use std::time::Duration;

use crate::analysis::Record;
use crate::base::time::Moment;
use crate::link::Line;
use crate::protocol::Frame;

/// How long to listen for another master before polling or scanning.
pub const LISTEN_FIRST: Duration = Duration::from_millis(1500);

pub const DEFAULT_RETRIES: u8 = 1;

/// How long to wait for a reply to begin, and how often to ask again.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    pub timeout: Duration,
    pub retries: u8,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub frame: Frame,
    pub timeout: Duration,
    /// Settings for this request alone.
    pub line: Option<Line>,
    /// Whether to hold back while a late reply to an earlier request could be taken for this one's.
    pub is_guarded: bool,
}

impl Request {
    pub fn new(frame: Frame, timeout: Duration) -> Self {
        Self { frame, timeout, line: None, is_guarded: true }
    }

    /// A write may have been carried out even though its reply was lost, so only reads are repeated.
    pub fn is_worth_repeating(&self, outcome: &Outcome) -> bool {
        self.frame.is_sound()
            && self.frame.as_request().is_read()
            && matches!(outcome, Outcome::NoReply | Outcome::Damaged(_))
    }
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Reply(Box<Record>),
    Exception(Box<Record>),
    Damaged(Box<Record>),
    NoReply,
    /// Sent, and of a kind that is never answered.
    Sent,
    /// It did not go out, or the port was lost before its fate was known.
    Failed(String),
    /// The port cannot take the settings it needs, so trying again is no use.
    Unreachable(String),
}

impl Outcome {
    pub fn is_success(&self) -> bool {
        matches!(self, Self::Reply(_) | Self::Sent)
    }

    pub fn text(&self) -> String {
        match self {
            Self::Reply(record) => format!("reply: {}", record.summary()),
            Self::Exception(record) => record.summary(),
            Self::Damaged(record) => format!("damaged reply: {}", record.summary()),
            Self::NoReply => "no reply".into(),
            Self::Sent => "sent; this kind of frame is never answered".into(),
            Self::Failed(reason) => reason.clone(),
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
