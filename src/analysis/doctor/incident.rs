//! One stretch of damage, and what its shape says about the cause.

use super::survey::{Fate, Survey};
use crate::analysis::Record;
use crate::protocol::checksum::crc16;
use crate::protocol::modbus::{Role, SHORTEST, layout};
use crate::protocol::{
    Check, Frame, Kind, Probe, Protocol, Request, Station, hh655, is_idle_glitch, passes_check, t26,
};

/// The most bytes that a driver left on is taken to mask.
const MOST_LOST: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Shape {
    /// Right up to the last byte or two, which are missing or wrong.
    EndLost,
    /// With the start that the request dictates put back, the rest passes its checksum.
    StartLost,
    /// Too short, and without the start that the request dictates.
    StartMissing,
    /// Longer than one frame, and with the edge of a real one: two senders at once.
    Collision,
    Scrambled,
}

pub struct Incident<'a> {
    pub records: &'a [Record],
    pub bytes: Vec<u8>,
    pub shape: Shape,
    /// The request that was waiting for its reply.
    pub follows: Option<&'a Record>,
    /// It is a request that the master is known to send, or was about to be one.
    pub is_request: bool,
    /// How many exchanges had begun.
    pub exchanges_before: usize,
}

/// Whether `actual` is `expected` with the line let go partway, so that the later, higher bits read as idle.
fn is_released(actual: u8, expected: u8) -> bool {
    (0..8).any(|kept| actual == expected | (0xFF << kept))
}

pub fn is_cut_short(frame: &Frame) -> bool {
    let (bytes, Some(protocol)) = (&frame.bytes[..], frame.protocol.filter(|_| frame.check == Check::Bad)) else {
        return false;
    };
    if protocol == Protocol::ModbusRtu {
        let role = if frame.kind.is_answer() { Role::Reply } else { Role::Request };
        let Probe::Yes(body) = layout::measure(bytes, role, true) else { return false };
        return match bytes.get(body..) {
            Some(&[low]) => is_released(low, crc16(&bytes[..body])[0]) || low == crc16(&bytes[..body])[0],
            Some(&[low, _]) => low == crc16(&bytes[..body])[0],
            _ => bytes.len() <= body && bytes.len() + 1 >= body,
        };
    }
    let completes = |head: &[u8], last: u8| crate::protocol::identify(&[head, &[last]].concat()).check == Check::Ok;
    let (head, last) = (&bytes[..bytes.len() - 1], bytes[bytes.len() - 1]);
    (0..=255).any(|expected| completes(bytes, expected) || (is_released(last, expected) && completes(head, expected)))
}

/// Whether the end of `bytes` is the end of the reply to `request`, and its start is not.
fn start_lost(bytes: &[u8], request: Request) -> Option<Shape> {
    let (protocol, len, head) = (request.protocol?, request.reply_len()?, request.reply_head());
    (!bytes.starts_with(&head[..head.len().min(2)])).then_some(())?;
    if bytes.len() > len {
        // The next exchange, just as unreadable, may have run into this one.
        let mut ends = (len.saturating_sub(MOST_LOST).max(SHORTEST)..len).filter(|_| !protocol.is_one_byte());
        return ends.find_map(|end| start_lost(&bytes[..end], request).filter(|shape| *shape == Shape::StartLost));
    }
    let passes_after = |start: &[u8]| {
        let tail = (bytes.len() + start.len()).checked_sub(len).and_then(|skip| bytes.get(skip..));
        tail.is_some_and(|tail| passes_check(protocol, &[start, tail].concat()))
    };
    let ends_right = match protocol {
        // A 16-bit CRC can afford one byte of guessing.
        Protocol::ModbusRtu => (0..=255).any(|byte| passes_after(&[&head[..], &[byte]].concat())),
        Protocol::T26 => {
            bytes.len() < len && bytes.iter().rev().skip(1).take(t26::UNUSED.len() - 1).all(|&byte| byte == 0)
        }
        Protocol::Hh655 => {
            bytes.len() < len
                && bytes.len() + MOST_LOST > len
                && bytes.get(bytes.len() - 2).copied() == hh655::command_address_byte(request.bytes)
        }
        _ => bytes.len() < len && bytes.len() + MOST_LOST > len,
    };
    if ends_right || passes_after(&head) {
        Some(Shape::StartLost)
    } else {
        (bytes.len() < len).then_some(Shape::StartMissing)
    }
}

/// How many bytes differ, lined up at the start or at the end.
fn differences(bytes: &[u8], request: &[u8]) -> usize {
    let same = |pairs: &mut dyn Iterator<Item = (&u8, &u8)>| pairs.filter(|(a, b)| a == b).count();
    bytes.len().max(request.len())
        - same(&mut bytes.iter().zip(request)).max(same(&mut bytes.iter().rev().zip(request.iter().rev())))
}

fn is_collision(bytes: &[u8], follows: Option<Request>, known: &[&[u8]]) -> bool {
    let expected = follows.and_then(Request::reply_len);
    let has_edge = follows
        .is_some_and(|request| bytes.starts_with(&request.reply_head()[..request.reply_head().len().min(1)]))
        || known
            .iter()
            .any(|request| bytes.starts_with(&request[..1]) || bytes.ends_with(&request[request.len() - 2..]));
    let is_too_long = match expected {
        Some(expected) => bytes.len() >= expected + 2,
        None => known
            .iter()
            .min_by_key(|request| differences(bytes, request))
            .is_some_and(|nearest| differences(bytes, nearest) >= 4 && bytes.len() > nearest.len()),
    };
    let holds_a_request = |request: &&[u8]| bytes.windows(3).skip(3).any(|window| request.ends_with(window));
    (has_edge && is_too_long)
        || (follows.is_some()
            && known.iter().filter(|request| Some(**request) != follows.map(|it| it.bytes)).any(holds_a_request))
}

impl<'a> Incident<'a> {
    pub fn new(records: &'a [Record], bytes: Vec<u8>, survey: &Survey<'a>) -> Self {
        let first = &records[0].frame;
        let is_cut = is_cut_short(first);
        let pending = survey.exchanges.last().filter(|last| last.fate == Fate::Open).map(|last| last.request);
        let answers_itself = |request: &[u8]| {
            pending
                .is_some_and(|it| *it.frame.bytes == *request && it.frame.message().is_some_and(|it| it.is_mirrored()))
        };
        let is_request = (first.kind == Kind::Request && is_cut)
            || survey
                .known_requests
                .iter()
                .any(|request| differences(&bytes, request) <= request.len() / 4 && !answers_itself(request));
        let follows = pending.filter(|_| !is_request);
        let request = follows.map(|record| record.frame.as_request());
        // A floating line's strays must not make a frame look longer than it was.
        let is_glitch = |record: &&Record| {
            record.frame.kind == Kind::Noise && record.frame.bytes.iter().all(|&byte| is_idle_glitch(byte))
        };
        let size = |records: &mut dyn Iterator<Item = &Record>| {
            records.take_while(is_glitch).map(|it| it.frame.bytes.len()).sum::<usize>()
        };
        let end = bytes.len() - size(&mut records.iter().rev());
        let core = &bytes[size(&mut records.iter()).min(end)..end];
        let shape = match request.and_then(|request| start_lost(&bytes, request)) {
            _ if is_cut => Shape::EndLost,
            Some(shape) => shape,
            None if is_collision(core, request, &survey.known_requests) => Shape::Collision,
            None => Shape::Scrambled,
        };
        Self { records, bytes, shape, follows, is_request, exchanges_before: survey.exchanges.len() }
    }

    /// The device whose reply this should have been.
    pub fn station(&self) -> Option<Station> {
        self.follows?.station()
    }

    pub fn record(&self) -> &'a Record {
        &self.records[0]
    }

    pub fn sample(&self) -> String {
        let shown = &self.bytes[..self.bytes.len().min(12)];
        crate::base::text::hex(shown) + if shown.len() < self.bytes.len() { " …" } else { "" }
    }
}
