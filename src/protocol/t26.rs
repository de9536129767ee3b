//! The T26 thermometer: a one-byte request, and an eight-byte reply that carries no address.

use std::ops::Range;

use super::core::address::Addressing;
use super::core::definition::Definition;
use super::core::facts::{Facts, FirstByte};
use super::core::field::{Field, fixed_length};
use super::core::frame::{Frame, Kind, Probe, Protocol, Shape};
use super::core::measurement::{CELSIUS, Measurement, TEMPERATURE};
use super::core::speaker::{Dialect, Search};
use super::core::traits::{Describer, Finder, Placement, Surroundings};
use super::shared::checksum::crc8;
use super::shared::one_byte::OneByte;
use crate::base::text::Append;

pub const FLAG: u8 = 0xAA;
pub const REPLY_LEN: usize = 8;
pub const DECIMALS: u8 = 2;
const VALUE: usize = 1;
pub const UNUSED: Range<usize> = 3..7;
const CRC: usize = 7;

fn stray_padding(bytes: &[u8]) -> usize {
    bytes.iter().take(UNUSED.end).skip(UNUSED.start).filter(|&&byte| byte != 0).count()
}

pub fn temperature(reply: &[u8]) -> Option<f64> {
    Some(f64::from(i16::from_le_bytes([*reply.get(VALUE)?, *reply.get(VALUE + 1)?])) / 100.0)
}

pub fn build_reply(temperature: f64) -> Vec<u8> {
    let [low, high] = ((temperature * 100.0).round() as i16).to_le_bytes();
    let mut frame = vec![FLAG, low, high, 0, 0, 0, 0];
    frame.push(crc8(&frame));
    frame
}

pub struct T26;

pub const DEFINITION: Definition = Definition {
    facts: FACTS,
    finder: &T26,
    conversation: &EXCHANGE,
    describer: &T26,
    guard: None,
    dialects: &[Dialect::new(EXCHANGE.keyword, Protocol::T26, &EXCHANGE, Search::UpTo(u8::MAX))],
};

const EXCHANGE: OneByte = OneByte {
    keyword: "t26",
    reply_head: &[FLAG],
    reply_len: REPLY_LEN,
    ends_like_reply: |tail| tail.iter().rev().skip(1).take(UNUSED.len() - 1).all(|&byte| byte == 0),
};

const FACTS: Facts = Facts {
    first_byte: FirstByte::OneOf(&[FLAG]),
    has_weak_check: true,
    has_one_byte_requests: true,
    checksum_advice: "So does the example in the T26's manual. Set checksum = \"ignore\" for it in the bus file to read it, \
         unverified.",
    ..Facts::of("t26", "thermometer", Addressing::Numbers(1..=255))
};

impl Finder for T26 {
    fn recognise(&self, bytes: &[u8], _: Surroundings) -> Probe<Shape> {
        Probe::sized(bytes, REPLY_LEN, bytes.first() == Some(&FLAG) && stray_padding(bytes) == 0, |frame| {
            self.passes_check(frame).then_some(Shape::intact(Protocol::T26, Kind::Reply, REPLY_LEN))
        })
    }

    fn resemble(&self, bytes: &[u8], placement: Placement) -> Option<Shape> {
        let (shortest, tolerated) =
            if placement == Placement::ReplyDue { (UNUSED.start, 2) } else { (REPLY_LEN - 1, 0) };
        (bytes.len() >= shortest && bytes[0] == FLAG && stray_padding(bytes) <= tolerated)
            .then(|| Shape::damaged(Protocol::T26, Kind::Reply, bytes.len().min(REPLY_LEN)))
    }

    fn passes_check(&self, frame: &[u8]) -> bool {
        frame.len() == REPLY_LEN && crc8(&frame[..CRC]) == frame[CRC]
    }

    fn is_sound_but_for_checksum(&self, frame: &[u8]) -> bool {
        frame.len() == REPLY_LEN && frame[0] == FLAG && stray_padding(frame) == 0
    }
}

impl Describer for T26 {
    fn fields(&self, frame: &Frame, _: Option<&[u8]>) -> Vec<Field> {
        fixed_length(&frame.bytes, REPLY_LEN, |frame| {
            vec![
                Field::raw("flag", 0, &frame[..VALUE]),
                Field::measure(TEMPERATURE, VALUE, 2, temperature(frame).unwrap_or_default(), DECIMALS, CELSIUS),
                Field::raw("unused", UNUSED.start, &frame[UNUSED]),
                Field::checksum("CRC", CRC, &frame[CRC..], &[crc8(&frame[..CRC])]),
            ]
        })
    }

    fn field_names(&self) -> Vec<&'static str> {
        vec!["flag", TEMPERATURE, "unused", "checksum"]
    }

    fn summarize(&self, frame: &Frame, _: Option<&[u8]>, out: &mut String) {
        let Some(value) = temperature(&frame.bytes) else { return out.push_str("read temperature") };
        out.fixed(value, DECIMALS);
        out.push(' ');
        out.push_str(CELSIUS);
    }

    fn measurements(&self, reply: &[u8]) -> Vec<Measurement> {
        let value = temperature(reply).filter(|_| self.is_sound_but_for_checksum(reply));
        value.map(|value| Measurement::new(TEMPERATURE, value, DECIMALS, CELSIUS)).into_iter().collect()
    }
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
        assert_eq!(T26.recognise(&[0xAA, 0x40, 0x07, 0, 0, 0, 0, 0xC4], Surroundings::default()), Probe::No);
        assert_eq!(temperature(&[0xAA, 0x0C, 0xFE]), Some(-5.0));
    }
}
