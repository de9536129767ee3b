//! What the readers need to know about protocols, to tell bytes from other numbers and to find where messages end.

use crate::protocol::core::traits::Surroundings;
use crate::protocol::modbus::layout::{self, Role};
use crate::protocol::modbus::{self, ascii, tcp};
use crate::protocol::{Check, Frame, Kind, Origin, Probe, Protocol, Shape, identify, passes_check};

/// No protocol's message is longer.
pub const LONGEST_MESSAGE: usize = 600;
/// The shortest run that can pass a check by more than chance.
const SHORTEST_CHECKED: usize = 4;
pub const MODBUS_TCP_PORT: u16 = 502;

pub fn passes_checksum(bytes: &[u8]) -> bool {
    (SHORTEST_CHECKED..=LONGEST_MESSAGE).contains(&bytes.len()) && identify(bytes).check == Check::Ok
}

/// Whether `bytes` are one whole frame that its protocol vouches for.
pub fn is_frame(bytes: &[u8]) -> bool {
    passes_checksum(bytes) || is_tcp_message(bytes)
}

/// Whether `bytes` are a whole frame that is, or may be, a request.
pub fn is_request(bytes: &[u8]) -> bool {
    is_frame(bytes) && !identify(bytes).kind.is_answer()
}

/// Whether `head` begins with a checked frame that is itself text, so that a raw capture of it looks like a log.
pub fn begins_with_text_frame(head: &[u8]) -> bool {
    let is_here = |protocol: &Protocol| {
        let shape = protocol.finder().recognise(head, Surroundings::default()).found();
        shape.is_some_and(|shape| shape.check != Check::None && matches!(head[shape.len - 1], b'\r' | b'\n'))
    };
    head.first().is_some_and(|&first| Protocol::starting_with(first).iter().any(is_here))
}

/// The frame that a log shows as this `text`, with the line ending that the log left out.
pub fn text_frame(text: &str) -> Option<Vec<u8>> {
    ["\r\n", "\r"].into_iter().map(|ending| [text, ending].concat().into_bytes()).find(|bytes| is_frame(bytes))
}

/// Likewise for Modbus ASCII, whether or not it passes its check.
pub fn ascii_frame(text: &str) -> Option<Vec<u8>> {
    Some([text, "\r\n"].concat().into_bytes()).filter(|bytes| ascii::recognise(bytes).found().is_some())
}

/// What a log can leave out of a Modbus message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Omission {
    Crc,
    AddressAndCrc,
}

fn obeys(message: &[u8], role: Role) -> bool {
    layout::measure_any_address(message, role, true) == Probe::Yes(message.len())
}

/// Whether `bytes` are an address, a function and exactly the data that the function calls for.
pub fn is_whole_without_crc(bytes: &[u8]) -> bool {
    obeys(bytes, Role::Request) || obeys(bytes, Role::Reply)
}

/// What `bytes` lack, if they are otherwise a whole message.
pub fn omission(bytes: &[u8], origin: Option<Origin>) -> Option<Omission> {
    /// An exception, less its CRC.
    const SHORTEST: usize = 3;
    if !(SHORTEST..=modbus::LONGEST).contains(&bytes.len()) {
        return None;
    }
    let role = if origin == Some(Origin::Sent) { Role::Request } else { Role::Reply };
    let omission = if is_whole_without_crc(bytes) {
        Omission::Crc
    } else if origin.is_some() && obeys(&[&[1], bytes].concat(), role) {
        Omission::AddressAndCrc
    } else {
        return None;
    };
    Some(omission).filter(|_| !is_frame(bytes))
}

pub fn without_crc(bytes: &[u8]) -> Frame {
    modbus::bare_frame(bytes)
}

/// The start of a message whose rest is not known. A Modbus reply shows what it is in its first bytes.
pub fn beginning(bytes: &[u8]) -> Frame {
    match layout::measure(bytes, Role::Reply, true) {
        Probe::Yes(len) if len >= bytes.len() => Frame { kind: Role::Reply.kind(bytes[1]), ..without_crc(bytes) },
        _ => unknown(bytes),
    }
}

/// Bytes that are neither understood nor known to be damaged.
pub fn unknown(bytes: &[u8]) -> Frame {
    Frame { kind: Kind::Unknown, ..noise(bytes) }
}

pub fn noise(bytes: &[u8]) -> Frame {
    Frame::new(bytes, Shape::noise(bytes.len()))
}

/// Whether a verdict read from a file could have been ours. The file may have been edited.
pub fn is_believable(frame: &Frame) -> bool {
    match (frame.protocol, frame.check) {
        _ if frame.bytes.is_empty() => false,
        (None, check) => check == Check::None,
        (Some(_), Check::Bad) => frame.bytes.len() >= 2,
        (Some(protocol), Check::None) if protocol.is_one_byte() => frame.bytes.len() == 1 && !frame.kind.is_answer(),
        // A named device may be known to send the two bytes of its CRC the other way round.
        (Some(Protocol::ModbusRtu), Check::Ok) if modbus::rtu::swapped_crc_matches(&frame.bytes) => true,
        // The splitter holds it to the framings in use.
        (Some(Protocol::Custom), _) => true,
        (Some(protocol), _) => passes_check(protocol, &frame.bytes),
    }
}

/// An end of a TCP connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    fn role(self) -> Role {
        if self == Self::Client { Role::Request } else { Role::Reply }
    }
}

/// The length that the header of a Modbus TCP message at the start of `bytes` gives it.
pub fn tcp_message_len(bytes: &[u8]) -> Probe<usize> {
    tcp::stated_len(bytes)
}

/// Whether the message after a TCP header is as long as its function says it must be from this `side`.
pub fn obeys_after_tcp_header(bytes: &[u8], side: Side) -> bool {
    bytes.get(tcp::HEADER_LEN..).is_some_and(|message| obeys(message, side.role()))
}

/// Whether `bytes` are Modbus TCP by both their header and their function's rules, which other bytes hardly ever are.
pub fn is_tcp_message(bytes: &[u8]) -> bool {
    tcp::whole_frame(bytes).is_some() && is_whole_without_crc(&bytes[tcp::HEADER_LEN..])
}

/// `bytes` hold at least a header, a unit and a function.
pub fn tcp_frame(bytes: &[u8], side: Side) -> Frame {
    Frame { protocol: Some(Protocol::ModbusTcp), kind: side.role().kind(bytes[tcp::HEADER_LEN + 1]), ..noise(bytes) }
}
