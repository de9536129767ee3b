//! Modbus ASCII: `:`, each byte as two hex digits, an LRC, CR LF.

use super::layout::{HEAD_LEN, LONGEST, kind_of};
use crate::protocol::core::frame::{Probe, Protocol, Shape};
use crate::protocol::shared::checksum::lrc;

pub const START: u8 = b':';
const END: &[u8] = b"\r\n";
/// Address, function and LRC.
const FEWEST_DIGITS: usize = 6;

/// The frame length of a message of `len` bytes.
pub fn wire_len(len: usize) -> usize {
    1 + (len + 1) * 2 + END.len()
}

pub fn wrap(message: &[u8]) -> Vec<u8> {
    let digits = hex::encode_upper([message, &[lrc(message)]].concat());
    [&[START], digits.as_bytes(), END].concat()
}

fn digits(frame: &[u8]) -> &[u8] {
    let body = frame.get(1..).unwrap_or_default();
    &body[..body.iter().take(LONGEST * 2).take_while(|byte| byte.is_ascii_hexdigit()).count()]
}

/// The message and its LRC.
pub fn decode(frame: &[u8]) -> Vec<u8> {
    let digits = digits(frame);
    hex::decode(&digits[..digits.len() & !1]).unwrap_or_default()
}

/// The message without its LRC, if it has an address and a function.
pub fn message(frame: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = decode(frame);
    bytes.pop();
    (bytes.len() >= HEAD_LEN).then_some(bytes)
}

pub fn lrc_matches(frame: &[u8]) -> bool {
    let count = digits(frame).len();
    count >= FEWEST_DIGITS && count.is_multiple_of(2) && frame[1 + count..] == *END && lrc(&decode(frame)) == 0
}

/// The framing is unmistakable, so a frame with a wrong LRC is recognised too, as damaged.
pub fn recognise(bytes: &[u8]) -> Probe<Shape> {
    if bytes.first() != Some(&START) {
        return Probe::No;
    }
    let count = digits(bytes).len();
    let ending_fits = bytes[1 + count..].iter().zip(END).all(|(byte, end)| byte == end);
    Probe::sized(bytes, 1 + count + END.len(), ending_fits, |frame| {
        let message = message(frame)?;
        let shape = if lrc_matches(frame) { Shape::intact } else { Shape::damaged };
        Some(shape(Protocol::ModbusAscii, kind_of(&message), frame.len()))
    })
}

/// A frame that lost its ending or has a stray character among its digits.
pub fn resemble(bytes: &[u8]) -> Option<Shape> {
    (bytes.first() == Some(&START) && digits(bytes).len() >= FEWEST_DIGITS).then(|| {
        let rest = bytes[1..].iter().take(LONGEST * 2).take_while(|&&byte| byte != START);
        let len = rest.clone().position(|&byte| byte == b'\n').map_or(rest.count(), |newline| newline + 1);
        Shape::damaged(Protocol::ModbusAscii, kind_of(&decode(bytes)), 1 + len)
    })
}
