//! Whether bytes that failed every checksum were meant as a frame, and how many of them.

use super::gap::{Break, Gap, MOST_STRAYS};
use super::memory::Memory;
use crate::protocol::checksum::crc16;
use crate::protocol::modbus::{self, CRC_LEN, LONGEST, Role, SHORTEST, ascii, layout};
use crate::protocol::{Kind, Probe, Protocol, Shape, hh655, is_idle_glitch, m5000, t26};

struct Candidate<'a> {
    bytes: &'a [u8],
    breaks: &'a [Break],
    memory: &'a Memory,
    /// `bytes` run up to a frame, or to where the stream stopped.
    is_closed: bool,
}

/// The damaged frame that starts at `at` and ends by `end`. Away from a boundary, only fixed bytes or a CRC that is
/// half right are evidence enough.
pub fn resemble(gap: &Gap, at: usize, end: usize, is_anchored: bool, memory: &Memory) -> Option<Shape> {
    let is_short = gap.is_closed && gap.bytes.len() <= 2 * LONGEST;
    if !is_anchored && !is_short && gap.breaks[at] == Break::None {
        return None;
    }
    let candidate =
        Candidate { bytes: &gap.bytes[at..end], breaks: &gap.breaks[at..=end], memory, is_closed: gap.is_closed };
    let shape = candidate.shape(is_anchored)?;
    // A silence inside is only an adapter's delay if the bytes then make up exactly one frame.
    let burst = candidate.burst();
    if shape.len <= burst || (shape.len == candidate.bytes.len() && shape.len > SHORTEST + 1) {
        return Some(shape);
    }
    Candidate { bytes: &candidate.bytes[..burst], breaks: &candidate.breaks[..=burst], is_closed: true, ..candidate }
        .shape(is_anchored)
}

impl Candidate<'_> {
    fn shape(&self, is_anchored: bool) -> Option<Shape> {
        self.modbus(false).or_else(|| self.fixed_length(is_anchored)).or_else(|| {
            is_anchored.then_some(())?;
            self.recent_request().or_else(|| self.modbus(true)).or_else(|| self.awaited_reply())
        })
    }

    /// The bytes up to the first silence.
    fn burst(&self) -> usize {
        (1..self.bytes.len().min(LONGEST)).find(|&at| self.breaks[at] == Break::Silence).unwrap_or(self.bytes.len())
    }

    /// Whether something other than this frame's own header suggests that it ends after `len` bytes.
    fn ends_at(&self, len: usize) -> bool {
        (len..=self.bytes.len().min(len + MOST_STRAYS)).any(|at| {
            let is_edge = if at == self.bytes.len() { self.is_closed } else { self.breaks[at] != Break::None };
            is_edge && self.bytes[len..at].iter().all(|&byte| is_idle_glitch(byte))
        })
    }

    fn fixed_length(&self, is_anchored: bool) -> Option<Shape> {
        let awaits = |protocol| {
            is_anchored && self.memory.pending().is_some_and(|it| it.protocol.unwrap_or(protocol) == protocol)
        };
        let thermometer = t26::resemble(self.bytes, awaits(Protocol::T26));
        // `AA` and a command code alone turn up in noise.
        let display = hh655::resemble(self.bytes, awaits(Protocol::Hh655))
            .filter(|shape| is_anchored || shape.kind == Kind::Reply);
        let first = if awaits(Protocol::T26) { thermometer.or(display) } else { display.or(thermometer) };
        first.or_else(|| m5000::resemble(self.bytes, awaits(Protocol::M5000))).or_else(|| ascii::resemble(self.bytes))
    }

    /// By the length rules. Unless `lenient`, only a frame whose last byte alone is wrong or missing.
    fn modbus(&self, lenient: bool) -> Option<Shape> {
        let bytes = self.bytes;
        let awaited =
            self.memory.pending_bytes(Protocol::ModbusRtu).filter(|request| bytes.get(..2) == request.get(..2));
        let is_retry = awaited.is_some_and(|request| bytes.get(..5).is_some_and(|head| request.starts_with(head)));
        let judge = |role: Role| {
            let Probe::Yes(body) = layout::measure(bytes, role, true) else { return None };
            let (len, is_expected) = (body + CRC_LEN, (role == Role::Reply) == (awaited.is_some() && !is_retry));
            let is_half_right = (lenient || len > SHORTEST)
                && bytes.get(body) == Some(&crc16(bytes.get(..body).unwrap_or_default())[0]);
            let len = match () {
                _ if is_half_right => {
                    if self.ends_at(len - 1) && !(self.ends_at(len) && self.breaks[len - 1] == Break::None)
                        || self.starts_frame(len - 1)
                    {
                        len - 1
                    } else {
                        len
                    }
                }
                _ if !lenient => return None,
                _ if self.ends_at(len) => len,
                _ if self.memory.speaks_modbus(bytes[0])
                    || (self.is_closed && bytes.len() < len && self.memory.requests().next().is_none()) =>
                {
                    len.min(self.burst())
                }
                _ => return None,
            };
            let rank = (is_half_right, len == body + CRC_LEN && self.ends_at(len), is_expected);
            let kind = if layout::function(bytes[1]).is_some_and(|it| it.request == it.reply) {
                Kind::Unknown
            } else {
                role.kind(bytes[1])
            };
            (len >= SHORTEST - usize::from(is_half_right) && len <= bytes.len())
                .then_some((rank, Shape::damaged(Protocol::ModbusRtu, kind, len)))
        };
        let ruled = [Role::Request, Role::Reply]
            .into_iter()
            .filter_map(judge)
            .max_by_key(|(rank, _)| *rank)
            .map(|(_, shape)| shape);
        ruled.or_else(|| {
            let len = self.burst();
            let is_vendors = lenient && self.memory.has_vendor_function(bytes) && (SHORTEST..=LONGEST).contains(&len);
            is_vendors.then(|| Shape::damaged(Protocol::ModbusRtu, Kind::Unknown, len))
        })
    }

    /// Whether another Modbus frame, right but for its last byte, starts at `at`.
    fn starts_frame(&self, at: usize) -> bool {
        let bytes = &self.bytes[at.min(self.bytes.len())..];
        [Role::Request, Role::Reply].into_iter().any(|role| match layout::measure(bytes, role, true) {
            Probe::Yes(body) => bytes.get(body).is_some_and(|&low| low == crc16(&bytes[..body])[0]),
            _ => false,
        })
    }

    /// A request that the master is known to send, with a byte or two changed.
    fn recent_request(&self) -> Option<Shape> {
        self.memory.requests().find_map(|(protocol, request)| {
            let changed =
                self.bytes.get(..request.len())?.iter().zip(request).filter(|(heard, known)| heard != known).count();
            let is_mirrored = modbus::Message::of(protocol, request).is_some_and(|message| message.is_mirrored());
            let kind = if is_mirrored { Kind::Unknown } else { Kind::Request };
            (1..=request.len() / 4).contains(&changed).then(|| Shape::damaged(protocol, kind, request.len()))
        })
    }

    /// A burst of the right length straight after a request, whatever its header.
    fn awaited_reply(&self) -> Option<Shape> {
        let request = self.memory.pending()?;
        let expected = request.reply_len()?;
        let len = if self.ends_at(expected) { expected } else { self.burst() };
        (len <= expected && len + 2 >= expected && len > MOST_STRAYS && self.ends_at(len)).then_some(Shape::damaged(
            request.protocol?,
            Kind::Reply,
            len,
        ))
    }
}
