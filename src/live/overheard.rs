//! Whether someone else is using the bus, even in a way that cannot be read.

use std::collections::VecDeque;
use std::time::Duration;

use crate::analysis::{Record, RecordId};
use crate::base::text::counted;
use crate::base::time::{Moment, millis};
use crate::link::Chunk;
use crate::protocol::{Kind, Origin, is_idle_glitch};

/// A floating line gives the odd stray byte with nobody there. This many, or any other byte, are traffic.
const FEWEST_GLITCHES: usize = 4;
/// Enough to tell a busy bus from a quiet one, and bounds the memory on a very busy one.
const MOST_KEPT: usize = 4096;
/// As many of our own requests as a late reply can still be paired with.
const MOST_OWN_REQUESTS: usize = 8;
/// Bytes this soon after a transaction of ours are its tail, such as the glitch when a driver lets go.
const OWN_TAIL: Duration = millis(100);

struct Activity {
    at: Moment,
    is_frame: bool,
    weight: usize,
}

#[derive(Default)]
pub struct Overheard {
    signs: VecDeque<Activity>,
    own_requests: VecDeque<RecordId>,
    /// Unreadable bytes until then are put down to our own requests.
    own_until: Moment,
}

fn weight(bytes: &[u8]) -> usize {
    bytes.iter().map(|&byte| if is_idle_glitch(byte) { 1 } else { FEWEST_GLITCHES }).sum()
}

impl Overheard {
    /// A request of ours is on the wire, or its wait has only now ended.
    pub fn note_own_turn(&mut self, now: Moment) {
        self.own_until = now + OWN_TAIL;
    }

    pub fn answers_ours(&self, record: &Record) -> bool {
        record.answers.as_ref().is_some_and(|answered| self.own_requests.contains(&answered.id))
    }

    /// `is_our_turn`: a request of ours awaits its reply.
    pub fn observe(&mut self, record: &Record, is_our_turn: bool) {
        let frame = &record.frame;
        if frame.origin == Origin::Sent {
            self.own_requests.truncate(MOST_OWN_REQUESTS - 1);
            self.own_requests.push_front(record.id);
            return;
        }
        // Bytes with no time were waiting from before the port was opened.
        let Some(began) = frame.at() else { return };
        let is_ours = match &record.answers {
            Some(_) => self.answers_ours(record),
            None if frame.kind == Kind::Request && frame.is_sound() => false,
            None => frame.kind == Kind::Echo || is_our_turn || began <= self.own_until,
        };
        if is_ours {
            return;
        }
        if self.signs.len() == MOST_KEPT {
            self.signs.pop_front();
        }
        let at = frame.end.unwrap_or(began);
        self.signs.push_back(Activity { at, is_frame: frame.kind != Kind::Noise, weight: weight(&frame.bytes) });
    }

    /// `3 frames` or `unreadable bytes`, if others have been heard since then. `pending` is in no record yet.
    pub fn since(&self, start: Moment, pending: Option<Chunk>) -> Option<String> {
        let recent = || self.signs.iter().filter(|sign| sign.at >= start);
        let frames = recent().filter(|sign| sign.is_frame).count();
        if frames > 0 {
            return Some(counted(frames, "frame"));
        }
        let pending = pending.filter(|chunk| chunk.time.is_none_or(|time| time.at > self.own_until));
        let total = recent().map(|sign| sign.weight).sum::<usize>() + pending.map_or(0, |chunk| weight(&chunk.bytes));
        (total >= FEWEST_GLITCHES).then(|| "unreadable bytes".to_owned())
    }
}
