//! Damaged Modbus RTU frames. With no fixed bytes and a wrong CRC, only the length rules and their place show them.

use super::suspect::Suspect;
use super::unexplained::Break;
use crate::protocol::modbus::{CRC_LEN, LONGEST, Role, SHORTEST, layout};
use crate::protocol::shared::checksum::crc16;
use crate::protocol::{Kind, Probe, Protocol, Shape};

/// A reply shares its address and function with its request. Sharing this much, it is the request again.
const HEAD_OF_A_RETRY: usize = 5;

/// Whether the first byte of the CRC is right for a message of `len` bytes.
fn has_half_right_crc(bytes: &[u8], len: usize) -> bool {
    bytes.get(len).is_some_and(|&low| low == crc16(&bytes[..len])[0])
}

fn starts_nearly_whole_frame(bytes: &[u8]) -> bool {
    let mut lengths =
        [Role::Request, Role::Reply].into_iter().filter_map(|role| layout::measure(bytes, role, true).found());
    lengths.any(|len| has_half_right_crc(bytes, len))
}

/// From an address never heard, the bytes could as well be a protocol that we do not know.
fn could_be_new_address(suspect: &Suspect) -> bool {
    suspect.starts_cleanly && !suspect.history.is_unknown_bus()
}

/// A frame whose last byte alone is wrong or missing. From a known address, that is evidence enough even in noise.
pub fn nearly_whole(suspect: &Suspect) -> Option<Shape> {
    if !could_be_new_address(suspect) && !suspect.history.has_heard_rtu_address(*suspect.bytes.first()?) {
        return None;
    }
    by_length_rules(suspect, false)
}

/// Any frame that the length rules, or a vendor function heard before, suggest at a boundary.
pub fn at_boundary(suspect: &Suspect) -> Option<Shape> {
    by_length_rules(suspect, true).or_else(|| {
        let len = suspect.burst();
        let is_vendors = suspect.history.has_vendor_function(suspect.bytes) && (SHORTEST..=LONGEST).contains(&len);
        is_vendors.then(|| Shape::damaged(Protocol::ModbusRtu, Kind::Unknown, len))
    })
}

/// How many bytes belong to a frame that should have `full_len`, and whose CRC is half right.
fn len_if_nearly_whole(suspect: &Suspect, full_len: usize) -> usize {
    let short = full_len - 1;
    let has_last_byte = suspect.ends_at(full_len) && suspect.breaks[short] == Break::None;
    let lacks_last_byte =
        (suspect.ends_at(short) && !has_last_byte) || starts_nearly_whole_frame(&suspect.bytes[short..]);
    if lacks_last_byte { short } else { full_len }
}

/// How many bytes belong to a frame that should have `full_len`, if anything but its header says that it is one.
fn len_by_place(suspect: &Suspect, full_len: usize) -> Option<usize> {
    let Suspect { bytes, history, is_closed, .. } = *suspect;
    if history.has_heard_rtu_address(bytes[0]) {
        return Some(if suspect.ends_at(full_len) { full_len } else { full_len.min(suspect.burst()) });
    }
    let function = bytes[1] & !layout::EXCEPTION_BIT;
    if !could_be_new_address(suspect) || layout::function(function).is_none() {
        return None;
    }
    if suspect.ends_at(full_len) {
        return Some(full_len);
    }
    // Many protocols have 01 or 02 as their second byte, so a fragment must be about registers.
    let is_about_registers = matches!(function, 0x03 | 0x04 | layout::WRITE_REGISTER | layout::WRITE_REGISTERS);
    let is_lone_fragment = is_closed && bytes.len() < full_len && history.requests().next().is_none();
    (is_lone_fragment && is_about_registers).then(|| full_len.min(suspect.burst()))
}

fn by_length_rules(suspect: &Suspect, at_boundary: bool) -> Option<Shape> {
    let bytes = suspect.bytes;
    let asked = suspect.history.pending_bytes(Protocol::ModbusRtu).filter(|request| bytes.get(..2) == request.get(..2));
    let is_reply_due =
        asked.is_some_and(|request| bytes.get(..HEAD_OF_A_RETRY).is_none_or(|head| !request.starts_with(head)));
    let judge = |role: Role| {
        let Probe::Yes(message_len) = layout::measure(bytes, role, true) else { return None };
        let full_len = message_len + CRC_LEN;
        // The shortest frames are half right too often in noise.
        let is_half_right = (at_boundary || full_len > SHORTEST) && has_half_right_crc(bytes, message_len);
        let len = match (is_half_right, at_boundary) {
            (true, _) => len_if_nearly_whole(suspect, full_len),
            (false, true) => len_by_place(suspect, full_len)?,
            (false, false) => return None,
        };
        let rank = (is_half_right, len == full_len && suspect.ends_at(len), (role == Role::Reply) == is_reply_due);
        let is_mirrored = layout::function(bytes[1]).is_some_and(|function| function.request == function.reply);
        let kind = if is_mirrored { Kind::Unknown } else { role.kind(bytes[1]) };
        (len >= SHORTEST - usize::from(is_half_right) && len <= bytes.len())
            .then_some((rank, Shape::damaged(Protocol::ModbusRtu, kind, len)))
    };
    [Role::Request, Role::Reply].into_iter().filter_map(judge).max_by_key(|(rank, _)| *rank).map(|(_, shape)| shape)
}
