//! What the frames so far say about the next.

use std::collections::{HashSet, VecDeque};

use super::gap::MOST_STRAYS;
use crate::base::bytes::Bytes;
use crate::protocol::m5000::{self, CrcOrder};
use crate::protocol::modbus::{self, Role, ascii, layout};
use crate::protocol::{Check, Frame, Kind, Origin, Probe, Protocol, Request, Station, hh655, is_idle_glitch, t26};

const RECENT_REQUESTS: usize = 32;
/// For how many frames a stray byte keeps the bus counted as one that has them.
const STRAY_MEMORY: u8 = 64;
/// An M5000 that uses the other bit order this many times running has been replaced by one that does.
const ORDER_CHANGES_AFTER: u8 = 3;

#[derive(Clone, Copy, Default)]
struct Known {
    speaks_modbus: bool,
    one_byte: Option<Protocol>,
    /// How often it has answered. A stray byte taken for a request is seldom taken for one twice.
    answers: u8,
    /// An M5000's bit order, and how many replies running have had the other.
    crc_order: Option<(CrcOrder, u8)>,
}

pub struct Memory {
    known: [Known; 256],
    /// Addresses with the vendor functions they have used.
    vendor_functions: HashSet<[u8; 2]>,
    /// The request that awaits a reply; empty if none.
    pending: Vec<u8>,
    pending_protocol: Option<Protocol>,
    pending_origin: Origin,
    requests: VecDeque<(Protocol, Bytes)>,
    /// A lone byte just shown as noise, which a slow device may yet answer.
    lone_byte: Option<u8>,
    strays: u8,
    odd_strays: u8,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            known: [Known::default(); 256],
            vendor_functions: HashSet::new(),
            pending: Vec::new(),
            pending_protocol: None,
            pending_origin: Origin::Heard,
            requests: VecDeque::new(),
            lone_byte: None,
            strays: 0,
            odd_strays: 0,
        }
    }
}

impl Memory {
    fn known(&self, address: u8) -> Known {
        self.known[usize::from(address)]
    }

    pub fn expect(&mut self, station: Station) {
        let known = &mut self.known[usize::from(station.address.0)];
        known.speaks_modbus |= station.protocol.is_modbus();
        known.one_byte = Some(station.protocol).filter(|protocol| protocol.is_one_byte()).or(known.one_byte);
        known.answers = if station.protocol.is_one_byte() { u8::MAX } else { known.answers };
    }

    pub fn speaks_modbus(&self, address: u8) -> bool {
        self.known(address).speaks_modbus
    }

    pub fn one_byte_device(&self, address: u8) -> Option<Protocol> {
        self.known(address).one_byte
    }

    /// From 0 to 3, how well established it is that `address` is a device of `protocol`.
    pub fn standing(&self, address: u8, protocol: Protocol) -> u8 {
        let known = self.known(address);
        if known.one_byte == Some(protocol) { known.answers.min(3) } else { 0 }
    }

    pub fn has_vendor_function(&self, bytes: &[u8]) -> bool {
        bytes.first_chunk().is_some_and(|head| self.speaks_modbus(head[0]) && self.vendor_functions.contains(head))
    }

    pub fn has_strays(&self) -> bool {
        self.strays > 0
    }

    /// Strays that a floating line does not explain, and that could therefore have any value.
    pub fn has_odd_strays(&self) -> bool {
        self.odd_strays > 0
    }

    pub fn pending(&self) -> Option<Request<'_>> {
        (!self.pending.is_empty()).then_some(Request { protocol: self.pending_protocol, bytes: &self.pending })
    }

    pub fn pending_bytes(&self, protocol: Protocol) -> Option<&[u8]> {
        self.pending().filter(|request| request.protocol == Some(protocol)).map(|request| request.bytes)
    }

    pub fn awaits_one_byte_reply(&self) -> bool {
        self.pending.len() == 1
    }

    /// The one-byte request that this side of the port sent and that still awaits its reply.
    pub fn sent_byte(&self) -> Option<u8> {
        self.pending.first().copied().filter(|_| self.awaits_one_byte_reply() && self.pending_origin == Origin::Sent)
    }

    /// Distinct recent requests; a master sends the same few over and over.
    pub fn requests(&self) -> impl Iterator<Item = (Protocol, &[u8])> {
        self.requests.iter().map(|(protocol, bytes)| (*protocol, &bytes[..]))
    }

    /// Whether an unfinished frame at the start of `bytes` is one there is reason to expect.
    pub fn is_promising(&self, bytes: &[u8]) -> bool {
        let Some(&first) = bytes.first() else { return false };
        let unfinished = |probe| probe == Probe::More;
        let is_modbus = [Role::Request, Role::Reply].into_iter().any(|role| unfinished(modbus::recognise(bytes, role)));
        let has_fixed_bytes = bytes.len() > 2
            && [t26::recognise, hh655::recognise, m5000::recognise, ascii::recognise]
                .iter()
                .any(|it| unfinished(it(bytes)));
        has_fixed_bytes
            || (is_modbus && (self.speaks_modbus(first) || (self.requests.is_empty() && !is_idle_glitch(first))))
    }

    /// Learns from `frame`, and marks it bad if it breaks its sender's habit.
    pub fn observe(&mut self, frame: &mut Frame) {
        let lone_byte = self.lone_byte.take();
        if frame.kind == Kind::Noise && frame.bytes.len() <= MOST_STRAYS {
            self.strays = STRAY_MEMORY;
            self.odd_strays =
                if frame.bytes.iter().all(|&byte| is_idle_glitch(byte)) { self.odd_strays } else { STRAY_MEMORY };
            self.lone_byte = Some(frame.bytes[0]).filter(|&byte| frame.bytes.len() == 1 && !is_idle_glitch(byte));
            return;
        }
        (self.strays, self.odd_strays) = (self.strays.saturating_sub(1), self.odd_strays.saturating_sub(1));
        if frame.check == Check::Ok && frame.protocol == Some(Protocol::ModbusRtu) {
            let (address, function) = (frame.bytes[0], frame.bytes[1]);
            self.known[usize::from(address)].speaks_modbus = true;
            if layout::function(function & !layout::EXCEPTION_BIT).is_none() {
                self.vendor_functions.insert([address, function]);
            }
        }
        if frame.kind == Kind::Reply
            && frame.protocol.is_some_and(Protocol::is_one_byte)
            && (frame.check == Check::Ok || t26::is_well_formed(&frame.bytes))
            && let Some(address) = self.pending.first().copied().filter(|_| self.awaits_one_byte_reply()).or(lone_byte)
        {
            let known = &mut self.known[usize::from(address)];
            (known.one_byte, known.answers) = (frame.protocol, known.answers.saturating_add(1));
            self.hold_to_crc_order(address, frame);
        }
        let is_echo =
            frame.origin == Origin::Heard && self.pending_origin == Origin::Sent && frame.kind != Kind::Unknown;
        if frame.kind == Kind::Echo || (is_echo && self.pending == *frame.bytes) {
            return;
        }
        let mirrors_pending = frame.kind == Kind::Unknown && self.pending.get(..2) == frame.bytes.get(..2);
        self.pending.clear();
        if frame.is_sound() && !frame.kind.is_answer() && !mirrors_pending {
            self.remember_request(frame);
        }
    }

    fn remember_request(&mut self, frame: &Frame) {
        if frame.as_request().expects_reply() {
            self.pending.extend_from_slice(&frame.bytes);
            (self.pending_protocol, self.pending_origin) = (frame.protocol, frame.origin);
        }
        if let Some(protocol) = frame.protocol.filter(|_| frame.check == Check::Ok)
            && !self.requests.iter().any(|(_, known)| *known == frame.bytes)
        {
            self.requests.truncate(RECENT_REQUESTS - 1);
            self.requests.push_front((protocol, frame.bytes.clone()));
        }
    }

    /// Accepting either bit order would double the chance that damage passes.
    fn hold_to_crc_order(&mut self, address: u8, frame: &mut Frame) {
        let Some(order) = m5000::crc_order(&frame.bytes).filter(|order| *order != CrcOrder::Either) else { return };
        let habit = self.known[usize::from(address)].crc_order.get_or_insert((order, 0));
        *habit =
            if habit.0 == order || habit.1 + 1 >= ORDER_CHANGES_AFTER { (order, 0) } else { (habit.0, habit.1 + 1) };
        if habit.0 != order {
            frame.check = Check::Bad;
        }
    }
}
