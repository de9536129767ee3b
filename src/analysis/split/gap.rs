//! The bytes between two frames, cut into damaged frames, one-byte requests and noise.

use super::damage;
use super::memory::Memory;
use crate::protocol::{Kind, Origin, Protocol, Request, Shape, is_idle_glitch, m5000, t26};

/// The most stray bytes that can sit beside a frame without hiding where it is.
pub const MOST_STRAYS: usize = 3;
const LONGEST_NOISE: usize = 256;

/// What lies between a byte and the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Break {
    None,
    Read,
    Silence,
}

pub struct Gap<'a> {
    pub bytes: &'a [u8],
    /// One for each byte, and one for the end.
    pub breaks: &'a [Break],
    /// It starts at a frame's end or the stream's start, and not in the middle of noise.
    pub is_anchored: bool,
    /// It ends at a frame or where the bytes stopped.
    pub is_closed: bool,
    pub next: Option<Shape>,
    pub is_timed: bool,
    pub origin: Origin,
}

/// The part of a gap up to the next frame.
struct Stretch<'a> {
    gap: &'a Gap<'a>,
    memory: &'a Memory,
    end: usize,
    /// The T26 or M5000 whose reply starts at `end`.
    reply: Option<Protocol>,
}

impl Gap<'_> {
    /// The record that starts at `at`. `until` is where the next unruly frame starts, if one does.
    pub fn piece(&self, at: usize, until: Option<usize>, is_anchored: bool, memory: &Memory) -> Shape {
        let reply = self.next.filter(|next| until.is_none() && next.kind == Kind::Reply).and_then(|next| next.protocol);
        let stretch = Stretch {
            gap: self,
            memory,
            end: until.unwrap_or(self.bytes.len()),
            reply: reply.filter(|it| it.is_one_byte()),
        };
        if self.origin == Origin::Sent && self.bytes.len() == 1 {
            return Shape::one_byte_request(memory.one_byte_device(self.bytes[0]));
        }
        let is_anchored = is_anchored || self.breaks[at] == Break::Silence;
        stretch.frame(at, at, is_anchored).unwrap_or_else(|| {
            let end = stretch.end.min(at + LONGEST_NOISE);
            let ends_noise = |&next: &usize| {
                // With no times, the lines of a log are the only hint at where bursts began.
                let is_break = self.breaks[next] >= if self.is_timed { Break::Silence } else { Break::Read };
                is_break || stretch.frame(next, at, is_anchored && next - at <= MOST_STRAYS).is_some()
            };
            Shape::noise((at + 1..end).find(ends_noise).unwrap_or(end) - at)
        })
    }
}

impl Stretch<'_> {
    /// Which of the few bytes between `from` and a reply at `reply_at` asked for it.
    fn requester(&self, from: usize, reply_at: usize, protocol: Protocol) -> Option<usize> {
        let (bytes, memory) = (self.gap.bytes, self.memory);
        let mut window = from.max(reply_at.saturating_sub(1 + 2 * MOST_STRAYS))..reply_at;
        if let Some(sent) = memory.sent_byte() {
            return window.find(|&at| bytes[at] == sent);
        }
        // A request already heard is not displaced by a stray after it, nor is a far byte taken without good reason.
        let could_ask = |&at: &usize| {
            let is_stray = memory.awaits_one_byte_reply() && (is_idle_glitch(bytes[at]) || memory.has_odd_strays());
            bytes[at] != 0
                && (memory.standing(bytes[at], protocol) > 0 || (!is_stray && reply_at - at <= 1 + MOST_STRAYS))
        };
        window.filter(could_ask).max_by_key(|&at| {
            let is_unlike_strays = !is_idle_glitch(bytes[at]) || (!memory.has_strays() && bytes[at] < 0xFE);
            let standing = memory.standing(bytes[at], protocol);
            // Where strays can have any value, a known address is the better sign; elsewhere, being the last byte.
            let is_trusted = memory.has_odd_strays() || !is_unlike_strays;
            (if is_trusted && standing > 1 { standing } else { 0 }, is_unlike_strays, is_trusted && standing > 0, at)
        })
    }

    /// A damaged T26 or M5000 reply shortly after `at`.
    fn damaged_reply_after(&self, at: usize) -> Option<(usize, Protocol)> {
        let is_known = self.memory.one_byte_device(self.gap.bytes[at]).is_some();
        (at + 1..self.end.min(at + 2 + MOST_STRAYS)).find_map(|start| {
            let bytes = &self.gap.bytes[start..self.end];
            let is_command = || crate::protocol::hh655::resemble(bytes, false).is_some() && !is_known;
            let shape = t26::resemble(bytes, is_known)
                .filter(|_| !is_command())
                .or_else(|| m5000::resemble(bytes, is_known))?;
            Some((start, shape.protocol?))
        })
    }

    /// An unanswered request: a known address with nothing but its like between it and the next boundary.
    fn is_lone_request(&self, at: usize) -> bool {
        let is_known = |at: usize| {
            self.memory.one_byte_device(self.gap.bytes[at]).is_some()
                || self.memory.sent_byte() == Some(self.gap.bytes[at])
        };
        let is_boundary = |at: usize| {
            at == self.end
                || self.gap.breaks[at] == Break::Silence
                || damage::resemble(self.gap, at, self.end, true, self.memory).is_some()
        };
        let is_stray =
            |at: usize| is_idle_glitch(self.gap.bytes[at]) && (self.gap.bytes[at] == 0 || self.memory.has_strays());
        let mut following = at + 1..=self.end.min(at + 16);
        is_known(at)
            && following
                .find(|&next| {
                    is_boundary(next)
                        || !(is_known(next) || is_stray(next) || next + 1 == self.end && self.reply.is_some())
                })
                .is_some_and(is_boundary)
    }

    /// A known address, out of the blue, followed by about as many unreadable bytes as its reply has.
    fn is_request_before_wreckage(&self, at: usize) -> bool {
        let protocol = self.memory.one_byte_device(self.gap.bytes[at]).filter(|_| self.memory.pending().is_none());
        let expected = Request { protocol, bytes: &[] }.reply_len();
        expected.is_some_and(|expected| {
            (self.end - at) * 2 > expected && (at == 0 || self.gap.breaks[at] == Break::Silence)
        })
    }

    /// A request or damaged frame at `at`, given that the bytes from `from` are unexplained.
    fn frame(&self, at: usize, from: usize, is_anchored: bool) -> Option<Shape> {
        let requester = self.reply.and_then(|protocol| self.requester(from, self.end, protocol));
        if requester == Some(at) {
            return Some(Shape::one_byte_request(self.reply));
        }
        // The reply that follows had a request, so a damaged frame may not take that byte.
        let end = requester.filter(|&requester| requester > at).unwrap_or(self.end);
        if let Some(shape) = damage::resemble(self.gap, at, end, is_anchored, self.memory) {
            return Some(shape);
        }
        is_anchored.then_some(())?;
        match self.damaged_reply_after(at) {
            Some((start, protocol)) if self.requester(from, start, protocol) == Some(at) => {
                Some(Shape::one_byte_request(Some(protocol)))
            }
            _ => (self.is_lone_request(at) || self.is_request_before_wreckage(at))
                .then(|| Shape::one_byte_request(self.memory.one_byte_device(self.gap.bytes[at]))),
        }
    }
}
