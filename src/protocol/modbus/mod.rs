//! Modbus RTU and ASCII.
//!
//! - [`layout`]: one table of functions, from which lengths and fields both follow
//! - [`message`]: address, function and data, whichever framing carried them
//! - [`dissect`], [`summary`]: fields and words
//! - [`ascii`]: the text framing
//! - this file: the RTU framing

pub mod ascii;
mod dissect;
pub mod layout;
mod message;
mod summary;

pub use dissect::{dissect, field_names};
pub use layout::{Role, Table};
pub use message::{Access, Message, Span};
pub use summary::summarize;

use super::checksum::crc16;
use super::{Address, Kind, Probe, Protocol, Shape};

pub const CRC_LEN: usize = 2;
pub const SHORTEST: usize = 4;
/// The specification stops at 256; a byte count of 255 takes a real device a little past that.
pub const LONGEST: usize = 264;

pub fn crc_matches(bytes: &[u8]) -> bool {
    bytes.len() >= SHORTEST && bytes.split_last_chunk().is_some_and(|(body, crc)| crc16(body) == *crc)
}

/// A frame at the start of `bytes` that obeys every rule for `role` and passes its CRC.
#[inline(always)]
pub fn recognise(bytes: &[u8], role: Role) -> Probe<Shape> {
    match layout::measure(bytes, role, true) {
        Probe::Yes(len) => Probe::sized(bytes, len + CRC_LEN, true, |frame| {
            crc_matches(frame).then(|| Shape::intact(Protocol::ModbusRtu, role.kind(frame[1]), frame.len()))
        }),
        Probe::More => Probe::More,
        Probe::No => Probe::No,
    }
}

/// The direction that a whole message's own bytes imply.
fn kind_of(message: &[u8]) -> Kind {
    let fits = |role, strict| layout::measure(message, role, strict) == Probe::Yes(message.len());
    for strict in [true, false] {
        match (fits(Role::Request, strict), fits(Role::Reply, strict)) {
            (true, true) => return Kind::Unknown,
            (true, false) => return Kind::Request,
            (false, true) => return Role::Reply.kind(message[1]),
            (false, false) => {}
        }
    }
    Kind::Unknown
}

/// The shape of a whole frame that has passed its CRC.
pub fn shape_of(frame: &[u8]) -> Shape {
    Shape::intact(Protocol::ModbusRtu, kind_of(&frame[..frame.len() - CRC_LEN]), frame.len())
}

pub fn build(address: Address, function: u8, data: &[u8]) -> Vec<u8> {
    let mut frame = [&[address.0, function], data].concat();
    frame.extend(crc16(&frame));
    frame
}

pub fn words_to_bytes(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

pub fn pack_bits(bits: &[u16]) -> Vec<u8> {
    bits.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, bit| byte << 1 | u8::from(*bit != 0))).collect()
}

pub fn build_read(address: Address, span: Span) -> Vec<u8> {
    build(address, span.table.read_function(), &words_to_bytes(&[span.start, span.count]))
}

/// Function 05 or 06.
pub fn build_write_one(address: Address, table: Table, start: u16, value: u16) -> Vec<u8> {
    let (function, value) = match table {
        Table::Coil => (layout::WRITE_COIL, if value == 0 { 0 } else { layout::COIL_ON }),
        _ => (layout::WRITE_REGISTER, value),
    };
    build(address, function, &words_to_bytes(&[start, value]))
}

/// Function 0F or 10.
pub fn build_write_many(address: Address, table: Table, start: u16, values: &[u16]) -> Vec<u8> {
    let (function, payload) = match table {
        Table::Coil => (layout::WRITE_COILS, pack_bits(values)),
        _ => (layout::WRITE_REGISTERS, words_to_bytes(values)),
    };
    let head = words_to_bytes(&[start, values.len() as u16]);
    build(address, function, &[&head[..], &[payload.len() as u8], &payload].concat())
}
