//! The things that the doctor counts and times, whatever their cause turns out to be.

use super::incident::Damage;
use crate::analysis::{Record, RecordId};
use crate::base::time::Stamp;
use crate::link::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Symptom {
    NoReply,
    Exception,
    Damaged(Damage),
    SwappedCrc,
    TextMode,
    /// A byte or two of the kind that a floating line gives.
    Glitch,
    Stray,
    Echo,
    LateReply,
    SecondReply,
    /// A steadily polled bus fell silent.
    Silence,
    /// What only one rule looks for.
    SignOf(Fault),
}

/// Every kind of damage that could not be undone.
pub const ANY_DAMAGE: [Symptom; 5] = [
    Symptom::Damaged(Damage::EndLost),
    Symptom::Damaged(Damage::StartLost),
    Symptom::Damaged(Damage::StartMissing),
    Symptom::Damaged(Damage::Collision),
    Symptom::Damaged(Damage::Scrambled),
];

/// Where in the capture something happened.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    pub id: RecordId,
    pub time: Option<Stamp>,
}

impl Mark {
    pub fn of(record: &Record) -> Self {
        Self { id: record.id, time: record.frame.time }
    }
}
