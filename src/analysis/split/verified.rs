//! Frames that vouch for themselves: they obey their protocol's rules and pass its checksum.

use super::history::History;
use super::unexplained::{MOST_STRAYS, are_strays};
use crate::protocol::core::facts::FirstByte;
use crate::protocol::core::traits::{Surroundings, Wait};
use crate::protocol::modbus::{LONGEST, SHORTEST};
use crate::protocol::{Check, Probe, Protocol, Shape, is_idle_glitch};

/// More unexplained bytes than one damaged frame accounts for. From here, a frame that is easily faked needs a
/// neighbour to be believed.
const DEEP_IN_NOISE: usize = LONGEST;
/// A frame this long has room for a whole exchange, which it swallows if it is cut short and passes by chance.
const ROOM_FOR_AN_EXCHANGE: usize = 64;

/// Asks every protocol, and takes the longest frame, preferring one that a checksum vouches for.
/// `before` are the unexplained bytes since the last frame.
fn candidate(bytes: &[u8], before: &[u8], history: &History, wait: Wait) -> Probe<Shape> {
    let Some(&first) = bytes.first() else { return Probe::More };
    let around = Surroundings {
        // More than a few strays since the request, and the reply may be among them.
        pending: history.pending().filter(|_| before.len() <= MOST_STRAYS),
        has_strays: history.has_strays(),
        last_protocol: history.last_protocol(),
        swaps_crc: history.swaps_crc(first),
        wait,
        framings: Some(&history.framings),
    };
    // A few frames pass as a T26's reply and as something else. A T26 speaks only when a lone byte has asked it to.
    let was_asked_for = |shape: Shape| {
        shape.protocol.is_some_and(Protocol::is_one_byte)
            && (history.awaits_one_byte_reply() || before.iter().any(|&byte| !is_idle_glitch(byte)))
    };
    let (mut best, mut is_unfinished) = (None::<Shape>, false);
    for protocol in Protocol::starting_with(first) {
        match protocol.finder().recognise(bytes, around) {
            Probe::No => {}
            Probe::More => is_unfinished = true,
            Probe::Yes(shape) => {
                let rank = |shape: Shape| (shape.check != Check::None, shape.len, was_asked_for(shape));
                if best.is_none_or(|best| rank(shape) > rank(best)) {
                    best = Some(shape);
                }
            }
        }
    }
    match best {
        Some(shape) if !is_unfinished || wait != Wait::ForAny => Probe::Yes(shape),
        _ if is_unfinished => Probe::More,
        _ => Probe::No,
    }
}

/// More bytes must arrive before the question can be answered.
struct TooSoon;

/// Judges a frame by what follows it.
struct Lookahead<'a> {
    bytes: &'a [u8],
    history: &'a History,
    wait: Wait,
}

impl Lookahead<'_> {
    fn frame(&self, at: usize) -> Result<Option<Shape>, TooSoon> {
        match candidate(self.bytes.get(at..).unwrap_or_default(), &[], self.history, self.wait) {
            Probe::More if self.wait == Wait::ForAny => Err(TooSoon),
            probe => Ok(probe.found().filter(|shape| shape.check != Check::Bad)),
        }
    }

    /// Whether a frame, or the end of the bytes, comes within `slack` bytes of `at`.
    fn resumes(&self, at: usize, slack: usize) -> Result<bool, TooSoon> {
        for at in at..=at + slack {
            if self.frame(at)?.is_some() || at == self.bytes.len() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The start of the first of two or more whole frames inside the first `len` bytes.
    fn swallowed(&self, len: usize) -> Option<usize> {
        let inside = Lookahead { bytes: &self.bytes[..len], wait: Wait::Never, ..*self };
        let mut starts = (1..len).filter(|&at| matches!(inside.frame(at), Ok(Some(_))));
        starts.next().filter(|_| starts.next().is_some())
    }

    /// The usual case, settled without a second checksum: a known address follows, and the last byte starts nothing.
    fn is_plainly_whole(&self, len: usize) -> bool {
        let last = self.bytes[len - 1];
        let is_header = Protocol::starting_with(last).iter().any(|it| it.facts().first_byte != FirstByte::Any);
        let could_start = is_header || last == 0 || self.history.has_heard_rtu_address(last);
        !could_start && self.bytes.get(len).is_some_and(|&next| self.history.has_heard_rtu_address(next))
    }

    /// A frame that lost its end can pass its checksum on the first bytes of the next: one time in 256 when only the
    /// last byte is lost, and as often for any cut if the check is weak. Gives the start of the frame it ran into.
    fn overlap(&self, len: usize, has_weak_check: bool) -> Result<Option<usize>, TooSoon> {
        if has_weak_check
            && len >= ROOM_FOR_AN_EXCHANGE
            && let Some(start) = self.swallowed(len)
        {
            return Ok(Some(start));
        }
        if (!has_weak_check && self.is_plainly_whole(len)) || self.resumes(len, 0)? {
            return Ok(None);
        }
        for at in if has_weak_check { 1 } else { len - 1 }..len {
            if let Some(rival) = self.frame(at)?.filter(|rival| rival.check == Check::Ok && at + rival.len > len)
                && (len - at < SHORTEST || self.resumes(at + rival.len, MOST_STRAYS)?)
            {
                return Ok(Some(at));
            }
        }
        Ok(None)
    }

    /// What is left of `shape` once the bytes after it have had their say.
    fn confirm(&self, shape: Shape, before: &[u8], begins_burst: impl Fn() -> bool) -> Result<Option<Shape>, TooSoon> {
        // A few fixed bytes also turn up inside the frames of protocols that we do not know. So in the middle of a
        // burst, a frame with no checksum must lead on to another.
        if shape.check == Check::None && !are_strays(before) && !begins_burst() && !self.resumes(shape.len, 1)? {
            return Ok(None);
        }
        let needs_neighbour = before.len() > DEEP_IN_NOISE
            && shape.is_easily_faked(&self.bytes[..shape.len])
            && !self.history.has_heard_rtu_address(self.bytes[0]);
        if needs_neighbour && !self.resumes(shape.len, MOST_STRAYS)? {
            return Ok(None);
        }
        Ok(match self.overlap(shape.len, shape.has_weak_check())? {
            None => Some(shape),
            // What comes before the overlap may be a whole, shorter frame, as before a broadcast's `00`.
            Some(at) => candidate(&self.bytes[..at], before, self.history, Wait::Never).found(),
        })
    }
}

/// The frame at the start of `bytes`. `before` are the unexplained bytes since the last frame.
pub fn frame_at(
    bytes: &[u8],
    before: &[u8],
    begins_burst: impl Fn() -> bool,
    history: &History,
    wait: Wait,
) -> Probe<Shape> {
    let found = candidate(bytes, before, history, wait);
    let Probe::Yes(shape) = found else { return found };
    match (Lookahead { bytes, history, wait }).confirm(shape, before, begins_burst) {
        Ok(Some(shape)) => Probe::Yes(shape),
        Ok(None) => Probe::No,
        Err(TooSoon) => Probe::More,
    }
}
