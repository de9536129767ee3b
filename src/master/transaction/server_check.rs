//! Finds out whether a server takes Modbus TCP or passes raw bytes to a bus, before it can mistake a request.
//!
//! Many Modbus TCP servers check nothing in a header. They take the eighth byte that arrives for a function, and what
//! follows for its data, so two raw reads in a row can make a write. A Modbus TCP read is harmless to both kinds: on a
//! bus, it has no checksum. So that goes first. Silence proves nothing, so until the server has answered, raw bytes
//! are never sent where they could be joined into a write.

use std::time::Duration;

use super::request::{Outcome, Request};
use crate::analysis::Record;
use crate::base::time::millis;
use crate::link::{PortName, PortOptions};
use crate::protocol::modbus::layout::{self, Effect};
use crate::protocol::modbus::{self, Span, Table, tcp};
use crate::protocol::shared::meter_envelope::{WAKE_UP, wake_ups};
use crate::protocol::{Address, Check, Frame, Kind, Origin, Protocol, Purpose};

/// Where a Modbus TCP server looks for the function.
const FUNCTION_AT: usize = tcp::HEADER_LEN + 1;
/// A write has at least a register and a value after its function.
const SHORTEST_WRITE_DATA: usize = 4;
const PROBED: Span = Span { table: Table::Holding, start: 0, count: 1 };
const SHORTEST_PROBE_TIMEOUT: Duration = millis(500);
/// Any will do that the first request on a `modbus-tcp://` port has too: on a bus, it reads as address 0 and a read.
const PROBE_TRANSACTION: u16 = 1;

#[derive(Clone, Copy, PartialEq)]
enum Speaks {
    ModbusTcp,
    RawBytes,
}

impl Speaks {
    fn of(frame: &Frame) -> Self {
        if frame.protocol == Some(Protocol::ModbusTcp) { Self::ModbusTcp } else { Self::RawBytes }
    }
}

/// What must happen before a request goes out.
pub enum Clearance {
    Go,
    /// The same request with more wake-up bytes is to go in its place.
    Replace(Frame),
    Probe(Request),
    Reconnect,
    Refuse(Outcome),
}

#[derive(Default)]
pub struct ServerCheck {
    /// What the port's name says that the server speaks, and its `host:port`. `None` if there is nothing to check.
    named: Option<(Speaks, String)>,
    shown: Option<Speaks>,
    has_probed: bool,
    /// The latest request that went unanswered.
    missed: Option<Request>,
    has_advised: bool,
    /// The raw bytes that this connection has carried, unless the server is known to pass them on.
    raw_bytes: Vec<u8>,
}

fn is_write_function(byte: u8) -> bool {
    byte != layout::DIAGNOSTICS && layout::function(byte).is_some_and(|function| function.effect == Effect::Writes)
}

/// The bytes of `stream` that a server could take for the function of a write. It may start again at any byte.
fn possible_functions(stream: &[u8]) -> &[u8] {
    stream.get(FUNCTION_AT..stream.len().saturating_sub(SHORTEST_WRITE_DATA)).unwrap_or_default()
}

/// A read in the framing `speaks`, of the unit that `request` is for. In RTU it is too short to be a TCP write.
fn probe(speaks: Speaks, request: &Request) -> Option<Request> {
    let unit = request.frame.message().map(|message| message.address()).filter(|unit| *unit != Address::Number(0));
    let read = Protocol::ModbusRtu.request(&modbus::build_read(unit.unwrap_or(Address::Number(1)), PROBED));
    let frame = match speaks {
        Speaks::RawBytes => read,
        Speaks::ModbusTcp => read.reframed(Protocol::ModbusTcp, PROBE_TRANSACTION)?,
    };
    let frame = Frame { purpose: Some(Purpose::ServerCheck), ..frame };
    Some(Request::new(frame, request.timeout.max(SHORTEST_PROBE_TIMEOUT)))
}

/// For a read that would be a write even alone on a connection. A meter's request may have more wake-up bytes, which
/// move its address out of the function's place.
fn harmless_form(frame: &Frame, host: &str) -> Clearance {
    let lacking = FUNCTION_AT + 1 - wake_ups(&frame.bytes).min(FUNCTION_AT + 1);
    if matches!(frame.protocol, Some(Protocol::Dlt645 | Protocol::Cjt188)) {
        let bytes = [&vec![WAKE_UP; lacking][..], &frame.bytes].concat();
        return Clearance::Replace(Frame { bytes: bytes[..].into(), ..frame.clone() });
    }
    Clearance::Refuse(Outcome::Unreachable(format!(
        "not sent: {host} has not shown what it speaks, and a Modbus TCP server could take this read for a write. If \
         it passes raw bytes to a bus, pass --no-server-check"
    )))
}

impl ServerCheck {
    pub fn new(options: &PortOptions) -> Self {
        let named = match &options.name {
            PortName::Tcp(host) => Some((Speaks::RawBytes, host.clone())),
            PortName::ModbusTcp(host) => Some((Speaks::ModbusTcp, host.clone())),
            PortName::Serial(_) | PortName::Rfc2217(_) => None,
        };
        Self { named: named.filter(|_| options.checks_server), ..Self::default() }
    }

    /// Whether the server may have closed the connection because it could not read what it was sent.
    pub fn has_sent_unreadable_bytes(&self) -> bool {
        !self.raw_bytes.is_empty()
    }

    pub fn forget_connection(&mut self) {
        self.raw_bytes.clear();
    }

    pub fn observe(&mut self, Record { frame, .. }: &Record) {
        if self.named.is_none() || self.shown == Some(Speaks::RawBytes) {
            return;
        }
        match (frame.origin, Speaks::of(frame)) {
            (Origin::Sent, speaks) => {
                self.has_probed |= frame.purpose == Some(Purpose::ServerCheck);
                if speaks == Speaks::RawBytes {
                    self.raw_bytes.extend_from_slice(&frame.bytes);
                }
            }
            (Origin::Heard, Speaks::ModbusTcp) if frame.kind.is_answer() => self.shown = Some(Speaks::ModbusTcp),
            (Origin::Heard, _) if self.shown.is_none() && (frame.check == Check::Ok || frame.kind == Kind::Echo) => {
                self.shown = Some(Speaks::RawBytes);
                self.raw_bytes.clear();
            }
            (Origin::Heard, _) => {}
        }
    }

    pub fn clear(&self, request: &Request) -> Clearance {
        let Some((named, host)) = &self.named else { return Clearance::Go };
        let (frame, needs) = (&request.frame, Speaks::of(&request.frame));
        let is_probe = frame.purpose == Some(Purpose::ServerCheck);
        // A framing that the user spelled out against the port's name is the user's own business.
        let is_as_named = needs == *named && !is_probe;
        if let Some(refusal) = self.wrong_server().filter(|_| is_as_named) {
            return Clearance::Refuse(Outcome::WrongServer(format!("stopped: {refusal}")));
        }
        // A Modbus TCP request is its own harmless probe, so the other framing is tried only after a silence.
        let other = if needs == Speaks::RawBytes { Speaks::ModbusTcp } else { Speaks::RawBytes };
        let model = if needs == Speaks::RawBytes { Some(request) } else { self.missed.as_ref() };
        let is_probe_due = is_as_named && self.shown.is_none() && !self.has_probed;
        if let Some(probe) = model.filter(|_| is_probe_due).and_then(|model| probe(other, model)) {
            return Clearance::Probe(probe);
        }
        if self.shown == Some(Speaks::RawBytes) {
            return Clearance::Go;
        }
        let stream = [&self.raw_bytes[..], &frame.bytes].concat();
        let is_joined =
            needs == Speaks::ModbusTcp || possible_functions(&stream).iter().copied().any(is_write_function);
        if !self.raw_bytes.is_empty() && is_joined {
            return Clearance::Reconnect;
        }
        let is_write_alone = possible_functions(&frame.bytes).first().copied().is_some_and(is_write_function);
        if needs == Speaks::RawBytes && request.is_read() && is_write_alone {
            return harmless_form(frame, host);
        }
        Clearance::Go
    }

    fn wrong_server(&self) -> Option<String> {
        let (named, host) = self.named.as_ref()?;
        Some(match self.shown.filter(|shown| shown != named)? {
            Speaks::ModbusTcp => {
                format!("this server seems to want Modbus TCP, and tcp:// sends raw bytes; use modbus-tcp://{host}")
            }
            Speaks::RawBytes => format!("this server passes raw bytes to a bus, and not Modbus TCP; use tcp://{host}"),
        })
    }

    /// Takes the outcome of one of a job's requests. Says once, if nothing has answered, that the server may be of
    /// the other kind. `is_silence_telling`: a reply was expected, as it is not from most addresses of a scan.
    pub fn conclude(&mut self, request: &Request, outcome: &Outcome, is_silence_telling: bool) -> Option<String> {
        if matches!(outcome, Outcome::NoReply | Outcome::Damaged(_)) {
            self.missed = Some(request.clone());
        }
        let (named, host) = self.named.as_ref().filter(|(named, _)| *named == Speaks::of(&request.frame))?;
        if !is_silence_telling || self.has_advised || outcome.is_unsent() || request.frame.message().is_none() {
            return None;
        }
        let advice = match (self.shown, named) {
            (Some(_), _) => self.wrong_server()?,
            (None, Speaks::RawBytes) => {
                format!("tcp:// sends raw bytes; if this server wants Modbus TCP, use modbus-tcp://{host}")
            }
            (None, Speaks::ModbusTcp) => format!("if this server passes raw bytes to a serial line, use tcp://{host}"),
        };
        self.has_advised = true;
        Some(advice)
    }
}
