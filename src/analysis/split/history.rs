//! What the bus has shown so far, which says what to expect next.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::unexplained::MOST_STRAYS;
use crate::base::bytes::Bytes;
use crate::device::Device;
use crate::protocol::core::facts::FirstByte;
use crate::protocol::core::traits::Surroundings;
use crate::protocol::custom::Framings;
use crate::protocol::modbus::layout;
use crate::protocol::{Check, Frame, Kind, Origin, Probe, Protocol, RequestBytes, is_idle_glitch};

/// A master's round seldom has more different requests than this.
const RECENT_REQUESTS: usize = 32;
/// For how many frames a stray byte keeps the bus counted as one that has them.
const STRAY_MEMORY: u8 = 64;
/// A device that uses another form of checksum this many times running has been replaced by one that does.
const FORM_CHANGES_AFTER: u8 = 3;
/// A stray byte may be taken for a request once or twice, but not this often.
const ANSWERS_THAT_PROVE: u8 = 3;
/// A capture often begins in the middle of a frame, so one unreadable burst says nothing about the bus.
const UNKNOWN_BURSTS_THAT_TELL: i64 = 2;
/// One or two bytes fit the start of too many frames to be worth waiting on.
const FEWEST_PROMISING_BYTES: usize = 3;

/// A device whose request is its address alone.
#[derive(Clone, Copy)]
struct OneByteDevice {
    protocol: Protocol,
    answers: u8,
    /// Its form of checksum, and how many replies running have had another.
    checksum_form: Option<(u8, u8)>,
}

struct Pending {
    bytes: Bytes,
    protocol: Option<Protocol>,
    origin: Origin,
}

#[derive(Default)]
pub struct History {
    pub framings: Framings,
    rtu_addresses: BTreeSet<u8>,
    /// Modbus RTU addresses, each with a vendor function that it has used.
    vendor_functions: BTreeSet<[u8; 2]>,
    one_byte_devices: BTreeMap<u8, OneByteDevice>,
    /// The request that awaits a reply.
    pending: Option<Pending>,
    requests: VecDeque<(Protocol, Bytes)>,
    /// A lone byte just shown as noise, which a slow device may yet answer.
    lone_byte: Option<u8>,
    /// These two count down the frames since the last stray.
    strays: u8,
    odd_strays: u8,
    protocols: BTreeSet<Protocol>,
    /// How many more bursts of noise there have been than damaged frames.
    unknown_lead: i64,
    last_protocol: Option<Protocol>,
    swapped_crcs: BTreeSet<u8>,
}

impl History {
    /// The user says that this device is there.
    pub fn expect(&mut self, device: &Device) {
        let station = device.station();
        self.protocols.insert(device.protocol);
        let Some(address) = station.address.number() else { return };
        if station.protocol.is_modbus() {
            self.rtu_addresses.insert(address);
            if device.swaps_crc {
                self.swapped_crcs.insert(address);
            } else {
                self.swapped_crcs.remove(&address);
            }
        } else if station.protocol.is_one_byte() {
            self.one_byte_entry(address, station.protocol).answers = ANSWERS_THAT_PROVE;
        }
    }

    fn one_byte_entry(&mut self, address: u8, protocol: Protocol) -> &mut OneByteDevice {
        let new = OneByteDevice { protocol, answers: 0, checksum_form: None };
        let device = self.one_byte_devices.entry(address).or_insert(new);
        device.protocol = protocol;
        device
    }

    /// Whether a sound frame of `protocol` has been heard, or the user has named a device that speaks it.
    pub fn has_heard(&self, protocol: Protocol) -> bool {
        self.protocols.contains(&protocol)
    }

    /// No Modbus RTU frame has been heard, and most bursts do not even resemble a frame.
    pub fn is_unknown_bus(&self) -> bool {
        self.rtu_addresses.is_empty() && self.unknown_lead >= UNKNOWN_BURSTS_THAT_TELL
    }

    pub fn has_heard_rtu_address(&self, address: u8) -> bool {
        self.rtu_addresses.contains(&address)
    }

    pub fn one_byte_device(&self, address: u8) -> Option<Protocol> {
        self.one_byte_devices.get(&address).map(|device| device.protocol)
    }

    /// From 0 to 3, how well established it is that `address` is a device of `protocol`.
    pub fn standing(&self, address: u8, protocol: Protocol) -> u8 {
        let device = self.one_byte_devices.get(&address).filter(|device| device.protocol == protocol);
        device.map_or(0, |device| device.answers)
    }

    pub fn has_vendor_function(&self, bytes: &[u8]) -> bool {
        bytes.first_chunk().is_some_and(|head| self.vendor_functions.contains(head))
    }

    /// Whether the user says that this Modbus RTU device sends its CRC high byte first.
    pub fn swaps_crc(&self, address: u8) -> bool {
        self.swapped_crcs.contains(&address)
    }

    pub fn last_protocol(&self) -> Option<Protocol> {
        self.last_protocol
    }

    pub fn has_strays(&self) -> bool {
        self.strays > 0
    }

    /// Strays that a floating line does not explain, and that could therefore have any value.
    pub fn has_odd_strays(&self) -> bool {
        self.odd_strays > 0
    }

    pub fn pending(&self) -> Option<RequestBytes<'_>> {
        self.pending.as_ref().map(|pending| RequestBytes { protocol: pending.protocol, bytes: &pending.bytes })
    }

    /// Bytes are missing here, so what comes next is not known to answer what came before.
    pub fn forget_request(&mut self) {
        self.pending = None;
        self.lone_byte = None;
    }

    pub fn pending_bytes(&self, protocol: Protocol) -> Option<&[u8]> {
        self.pending().filter(|request| request.protocol == Some(protocol)).map(|request| request.bytes)
    }

    fn pending_byte(&self) -> Option<u8> {
        match self.pending.as_ref()?.bytes[..] {
            [address] => Some(address),
            _ => None,
        }
    }

    pub fn awaits_one_byte_reply(&self) -> bool {
        self.pending_byte().is_some()
    }

    /// Whether a reply of `protocol` is due. A lone byte could be asking any.
    pub fn awaits(&self, protocol: Protocol) -> bool {
        self.pending().is_some_and(|request| request.protocol.map_or(request.bytes.len() == 1, |it| it == protocol))
    }

    fn is_pending_ours(&self) -> bool {
        self.pending.as_ref().is_some_and(|pending| pending.origin == Origin::Sent)
    }

    /// The one-byte request that this side of the port sent and that still awaits its reply.
    pub fn sent_byte(&self) -> Option<u8> {
        self.pending_byte().filter(|_| self.is_pending_ours())
    }

    /// What this side of the port sent, if anything that comes back counts as its reply.
    pub fn sent_opaque(&self) -> Option<&[u8]> {
        self.pending()
            .filter(|request| self.is_pending_ours() && request.takes_any_reply())
            .map(|request| request.bytes)
    }

    /// Distinct recent requests; a master sends the same few over and over.
    pub fn requests(&self) -> impl Iterator<Item = (Protocol, &[u8])> {
        self.requests.iter().map(|(protocol, bytes)| (*protocol, &bytes[..]))
    }

    /// Whether an unfinished frame at the start of `bytes` is one there is reason to expect.
    pub fn is_promising(&self, bytes: &[u8]) -> bool {
        let Some(&first) = bytes.first() else { return false };
        Protocol::starting_with(first).iter().any(|protocol| {
            let is_likely = match protocol.facts().first_byte {
                FirstByte::OneOf(_) => bytes.len() >= FEWEST_PROMISING_BYTES,
                FirstByte::Any if *protocol == Protocol::ModbusRtu => {
                    self.has_heard_rtu_address(first) || (self.requests.is_empty() && !is_idle_glitch(first))
                }
                FirstByte::Any => self.last_protocol == Some(*protocol),
            };
            is_likely
                && protocol
                    .finder()
                    .recognise(bytes, Surroundings { framings: Some(&self.framings), ..Default::default() })
                    == Probe::More
        })
    }

    /// Learns from `frame`, and marks it bad if it breaks its sender's habit.
    pub fn observe(&mut self, frame: &mut Frame) {
        let lone_byte = self.lone_byte.take();
        if frame.kind == Kind::Noise && frame.bytes.len() <= MOST_STRAYS {
            return self.observe_strays(&frame.bytes);
        }
        self.strays = self.strays.saturating_sub(1);
        self.odd_strays = self.odd_strays.saturating_sub(1);
        if frame.check == Check::Ok && frame.protocol == Some(Protocol::ModbusRtu) {
            self.observe_rtu(frame.bytes[0], frame.bytes[1]);
        }
        self.unknown_lead += i64::from(frame.protocol.is_none()) - i64::from(frame.check == Check::Bad);
        if frame.is_sound() && frame.protocol.is_some() && frame.protocol != self.last_protocol {
            self.last_protocol = frame.protocol;
            self.protocols.extend(frame.protocol);
        }
        if let Some(address) = self.pending_byte().or(lone_byte) {
            self.observe_one_byte_reply(address, frame);
        }
        let pending = self.pending().map_or(&[][..], |request| request.bytes);
        let is_echo = frame.origin == Origin::Heard
            && self.is_pending_ours()
            && frame.kind != Kind::Unknown
            && *pending == *frame.bytes;
        if frame.kind == Kind::Echo || is_echo {
            return;
        }
        let mirrors_pending = frame.kind == Kind::Unknown && pending.get(..2) == frame.bytes.get(..2);
        self.pending = None;
        if frame.is_sound() && !frame.kind.is_answer() && !mirrors_pending {
            self.remember_request(frame);
        }
    }

    fn observe_strays(&mut self, bytes: &[u8]) {
        self.strays = STRAY_MEMORY;
        if !bytes.iter().all(|&byte| is_idle_glitch(byte)) {
            self.odd_strays = STRAY_MEMORY;
            self.lone_byte = bytes.first().copied().filter(|_| bytes.len() == 1);
        }
    }

    fn observe_rtu(&mut self, address: u8, function: u8) {
        self.rtu_addresses.insert(address);
        if layout::function(function & !layout::EXCEPTION_BIT).is_none() {
            self.vendor_functions.insert([address, function]);
        }
    }

    fn observe_one_byte_reply(&mut self, address: u8, frame: &mut Frame) {
        let Some(protocol) = frame.protocol.filter(|protocol| protocol.is_one_byte()) else { return };
        if frame.kind != Kind::Reply || !(frame.check == Check::Ok || frame.is_sound_but_for_checksum()) {
            return;
        }
        let device = self.one_byte_entry(address, protocol);
        device.answers = ANSWERS_THAT_PROVE.min(device.answers + 1);
        // Accepting every form from every device would multiply the chance that damage passes.
        let Some(form) = protocol.finder().checksum_form(&frame.bytes) else { return };
        let (usual, departures) = device.checksum_form.unwrap_or((form, 0));
        if usual == form || departures + 1 >= FORM_CHANGES_AFTER {
            device.checksum_form = Some((form, 0));
        } else {
            device.checksum_form = Some((usual, departures + 1));
            frame.check = Check::Bad;
        }
    }

    fn remember_request(&mut self, frame: &Frame) {
        if frame.as_request().expects_reply() {
            self.pending = Some(Pending { bytes: frame.bytes.clone(), protocol: frame.protocol, origin: frame.origin });
        }
        if let Some(protocol) = frame.protocol.filter(|_| frame.check == Check::Ok)
            && !self.requests.iter().any(|(_, known)| *known == frame.bytes)
        {
            self.requests.truncate(RECENT_REQUESTS - 1);
            self.requests.push_front((protocol, frame.bytes.clone()));
        }
    }
}
