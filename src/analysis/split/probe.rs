//! Frames that vouch for themselves: they obey their protocol's rules and pass its checksum.

use super::gap::MOST_STRAYS;
use super::memory::Memory;
use crate::protocol::modbus::{self, Role, ascii};
use crate::protocol::{Check, Kind, Probe, Protocol, Shape, hh655, is_idle_glitch, m5000, t26};

/// After this many unexplained bytes, a frame that is easily faked needs a neighbour to be believed.
const DEEP_IN_NOISE: usize = modbus::LONGEST;

/// What to do about a reading of the bytes that needs more of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    /// Wait for it.
    Full,
    /// The source has paused: wait only for a frame that there is reason to expect.
    Expected,
    /// Go by the bytes at hand.
    None,
}

/// A Modbus frame followed by `00` passes its CRC again, so the request rule and the reply rule can both be met.
fn modbus_at(bytes: &[u8], pending: Option<&[u8]>, has_strays: bool, patience: Patience) -> Probe<Shape> {
    let is_awaited = || {
        // The request again and a 00 is a retry where there are strays, and elsewhere its own reply.
        let request = pending.filter(|request| !has_strays || !bytes.starts_with(request));
        request
            .and_then(|request| modbus::Message::of(Protocol::ModbusRtu, request))
            .is_some_and(|it| bytes.starts_with(&it.reply_head()))
    };
    match (modbus::recognise(bytes, Role::Request), modbus::recognise(bytes, Role::Reply)) {
        (only, Probe::No) | (Probe::No, only) => only,
        (Probe::Yes(request), Probe::Yes(reply)) if request.len == reply.len => {
            Probe::Yes(Shape { kind: Kind::Unknown, ..request })
        }
        (request, reply) => match if is_awaited() { (reply, request) } else { (request, reply) } {
            (Probe::More, other) if patience == Patience::None => other,
            (preferred, _) => preferred,
        },
    }
}

/// Both begin with `AA`, and a few frames pass as either. A T26 speaks only when a lone byte has asked it to.
fn t26_or_hh655(bytes: &[u8], after_lone_byte: bool) -> Probe<Shape> {
    match (t26::recognise(bytes), hh655::recognise(bytes)) {
        (t26 @ Probe::Yes(_), _) if after_lone_byte => t26,
        (t26, Probe::No) => t26,
        (_, display) => display,
    }
}

fn candidate(bytes: &[u8], before: &[u8], memory: &Memory, patience: Patience) -> Probe<Shape> {
    let other = match bytes.first() {
        None => return Probe::More,
        Some(&t26::FLAG) => {
            t26_or_hh655(bytes, memory.awaits_one_byte_reply() || before.iter().any(|&byte| !is_idle_glitch(byte)))
        }
        Some(&ascii::START) => ascii::recognise(bytes),
        Some(&first) if first == hh655::REPLY_HEAD[0] => hh655::recognise(bytes),
        Some(&first) if first == m5000::HEAD[0] => m5000::recognise(bytes),
        Some(_) => Probe::No,
    };
    // More than a few strays since the request, and the reply may be among them.
    let pending = memory.pending_bytes(Protocol::ModbusRtu).filter(|_| before.len() <= MOST_STRAYS);
    match (modbus_at(bytes, pending, memory.has_strays(), patience), other) {
        (only, Probe::No) | (Probe::No, only) => only,
        (Probe::Yes(modbus), Probe::Yes(other)) => Probe::Yes(if other.len > modbus.len { other } else { modbus }),
        (found @ Probe::Yes(_), _) | (_, found @ Probe::Yes(_)) if patience != Patience::Full => found,
        _ => Probe::More,
    }
}

/// Looks ahead; `None` means that more bytes are needed to say.
struct Lookahead<'a> {
    bytes: &'a [u8],
    memory: &'a Memory,
    patience: Patience,
}

impl Lookahead<'_> {
    fn frame(&self, at: usize) -> Option<Option<Shape>> {
        match candidate(self.bytes.get(at..).unwrap_or_default(), &[], self.memory, self.patience) {
            Probe::More if self.patience == Patience::Full => None,
            probe => Some(probe.found().filter(|shape| shape.check == Check::Ok)),
        }
    }

    /// Whether a frame, or the end of the bytes, comes within `slack` bytes of `at`.
    fn resumes(&self, at: usize, slack: usize) -> Option<bool> {
        for at in at..=at + slack {
            if self.frame(at)?.is_some() || at == self.bytes.len() {
                return Some(true);
            }
        }
        Some(false)
    }

    /// A frame that lost its end can pass its checksum on the first bytes of the next: one time in 256 for the last
    /// byte of a Modbus frame, and as often for any cut of an 8-bit one. Gives the start of the frame it ran into.
    fn overlap(&self, shape: Shape) -> Option<Option<usize>> {
        let is_modbus = shape.protocol.is_some_and(Protocol::is_modbus);
        if shape.protocol == Some(Protocol::M5000) {
            let whole = Lookahead { bytes: &self.bytes[..shape.len], patience: Patience::None, ..*self };
            let mut inner = (1..shape.len).filter(|&at| whole.frame(at).flatten().is_some());
            if let (Some(first), Some(_)) = (inner.next(), inner.next()) {
                return Some(Some(first));
            }
        }
        // The usual case, settled without a second CRC: a known address follows, and the last byte starts nothing known.
        let (last, is_known) = (self.bytes[shape.len - 1], |byte: u8| self.memory.speaks_modbus(byte));
        let could_start =
            is_known(last) || [0, t26::FLAG, ascii::START, hh655::REPLY_HEAD[0], m5000::HEAD[0]].contains(&last);
        if (is_modbus && !could_start && self.bytes.get(shape.len).copied().is_some_and(is_known))
            || self.resumes(shape.len, 0)?
        {
            return Some(None);
        }
        for at in if is_modbus { shape.len - 1 } else { 1 }..shape.len {
            if let Some(rival) = self.frame(at)?.filter(|rival| at + rival.len > shape.len)
                && (shape.len - at < modbus::SHORTEST || self.resumes(at + rival.len, MOST_STRAYS)?)
            {
                return Some(Some(at));
            }
        }
        Some(None)
    }
}

/// Rare functions that fix nothing but their CRC give most of the chance matches in random bytes.
fn is_easily_faked(bytes: &[u8], shape: Shape) -> bool {
    let is_common = |code: u8| matches!(code & !modbus::layout::EXCEPTION_BIT, 1..=6 | 0x0F | 0x10);
    shape.protocol == Some(Protocol::ModbusRtu) && !is_common(bytes[1])
}

/// The frame at the start of `bytes`. `before` are the unexplained bytes since the last frame.
pub fn frame_at(bytes: &[u8], before: &[u8], memory: &Memory, patience: Patience) -> Probe<Shape> {
    let found = candidate(bytes, before, memory, patience);
    let Probe::Yes(shape) = found else { return found };
    let ahead = Lookahead { bytes, memory, patience };
    if before.len() > DEEP_IN_NOISE && is_easily_faked(bytes, shape) && !memory.speaks_modbus(bytes[0]) {
        match ahead.resumes(shape.len, MOST_STRAYS) {
            None => return Probe::More,
            Some(false) => return Probe::No,
            Some(true) => {}
        }
    }
    match ahead.overlap(shape) {
        None => Probe::More,
        Some(None) => found,
        // What comes before the overlap may be a whole, shorter frame, as before a broadcast's `00`.
        Some(Some(at)) => candidate(&bytes[..at], before, memory, Patience::None).found().map_or(Probe::No, Probe::Yes),
    }
}
