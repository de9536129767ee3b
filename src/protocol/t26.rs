//! The T26 thermometer: a one-byte request, and an eight-byte reply that carries no address.

use std::ops::Range;

use super::checksum::crc8;
use super::field::fixed_length;
use super::{CELSIUS, Field, Kind, Probe, Protocol, Shape, TEMPERATURE};
use crate::base::text_buffer::TextBuffer;

pub const FLAG: u8 = 0xAA;
pub const REPLY_LEN: usize = 8;
pub const DECIMALS: u8 = 2;
pub const IGNORE_CHECKSUM_ADVICE: &str =
    "So does the example in the T26's manual. Set checksum = \"ignore\" for it in the bus file to read it, unverified.";
const VALUE: usize = 1;
pub const UNUSED: Range<usize> = 3..7;
const CRC: usize = 7;

fn stray_padding(bytes: &[u8]) -> usize {
    bytes.iter().take(UNUSED.end).skip(UNUSED.start).filter(|&&byte| byte != 0).count()
}

pub fn crc_matches(bytes: &[u8]) -> bool {
    bytes.len() == REPLY_LEN && crc8(&bytes[..CRC]) == bytes[CRC]
}

/// Everything but the checksum is as the manual says.
pub fn is_well_formed(bytes: &[u8]) -> bool {
    bytes.len() == REPLY_LEN && bytes[0] == FLAG && stray_padding(bytes) == 0
}

pub fn recognise(bytes: &[u8]) -> Probe<Shape> {
    Probe::sized(bytes, REPLY_LEN, bytes.first() == Some(&FLAG) && stray_padding(bytes) == 0, |frame| {
        crc_matches(frame).then_some(Shape::intact(Protocol::T26, Kind::Reply, REPLY_LEN))
    })
}

/// A damaged reply at the start of `bytes`. Less is asked of one that was `expected`.
pub fn resemble(bytes: &[u8], expected: bool) -> Option<Shape> {
    let (shortest, tolerated) = if expected { (3, 2) } else { (REPLY_LEN - 1, 0) };
    (bytes.len() >= shortest && bytes[0] == FLAG && stray_padding(bytes) <= tolerated)
        .then(|| Shape::damaged(Protocol::T26, Kind::Reply, bytes.len().min(REPLY_LEN)))
}

pub fn temperature(reply: &[u8]) -> Option<f64> {
    Some(f64::from(i16::from_le_bytes([*reply.get(VALUE)?, *reply.get(VALUE + 1)?])) / 100.0)
}

pub fn dissect(bytes: &[u8]) -> Vec<Field> {
    fixed_length(bytes, REPLY_LEN, |frame| {
        vec![
            Field::raw("flag", 0, &frame[..VALUE]),
            Field::measure(TEMPERATURE, VALUE, 2, temperature(frame).unwrap_or_default(), DECIMALS, CELSIUS),
            Field::raw("unused", UNUSED.start, &frame[UNUSED]),
            Field::checksum("CRC", CRC, &frame[CRC..], &[crc8(&frame[..CRC])]),
        ]
    })
}

pub fn summarize(bytes: &[u8], out: &mut TextBuffer) {
    match temperature(bytes) {
        Some(value) => {
            out.fixed(value, DECIMALS);
            out.push(" ");
            out.push(CELSIUS);
        }
        None => out.push("read temperature"),
    }
}

pub fn build_reply(temperature: f64) -> Vec<u8> {
    let [low, high] = ((temperature * 100.0).round() as i16).to_le_bytes();
    let mut frame = vec![FLAG, low, high, 0, 0, 0, 0];
    frame.push(crc8(&frame));
    frame
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crc_is_the_manuals_table() {
        let table: Vec<u8> = [0, 1, 2, 3, 4, 128, 254, 255].iter().map(|byte| crc8(&[*byte])).collect();
        assert_eq!(table, [0, 49, 98, 83, 196, 122, 157, 172]);
    }

    #[test]
    fn the_manuals_example_needs_another_crc() {
        assert_eq!(build_reply(18.56), [0xAA, 0x40, 0x07, 0, 0, 0, 0, 0x82]);
        assert_eq!(recognise(&[0xAA, 0x40, 0x07, 0, 0, 0, 0, 0xC4]), Probe::No);
        assert_eq!(temperature(&[0xAA, 0x0C, 0xFE]), Some(-5.0));
    }
}
