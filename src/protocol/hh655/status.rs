//! The 27-byte reply: clock, measurements, alarm limits, alarms and identity.

use std::fmt;
use std::ops::Range;

use chrono::{Datelike, NaiveDate, NaiveDateTime, Timelike};

use super::values::{DECIMALS, Limits, address_to_bcd, from_tenths, to_tenths, weekday_field};
use crate::protocol::core::address::Address;
use crate::protocol::core::field::{Field, fixed_length};
use crate::protocol::core::frame::{Kind, Probe, Protocol, Shape};
use crate::protocol::core::measurement::{self, CELSIUS, DeviceClock, PERCENT_RH, SelfReport};
use crate::protocol::shared::bcd::{bcd_text, from_bcd, is_bcd, to_bcd};
use crate::protocol::shared::checksum::xor;

pub const REPLY_LEN: usize = 27;
/// The product type and the century.
pub const REPLY_HEAD: [u8; 2] = [0x42, 0x20];
const CENTURY: usize = 1;
const DATE: Range<usize> = 2..5;
const TIME: Range<usize> = 5..8;
const WEEKDAY: usize = 8;
const TEMPERATURE: usize = 9;
const HUMIDITY: usize = 11;
const LIMITS: usize = 13;
const ALARMS: usize = 17;
const UNUSED: Range<usize> = 18..21;
const SERIAL: Range<usize> = 21..24;
const FIRMWARE: usize = 24;
const ADDRESS: usize = 25;
const SUM: usize = 26;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Alarms(pub u8);

impl Alarms {
    pub const TEMPERATURE: u8 = 1;
    pub const HUMIDITY: u8 = 2;
    const BUTTON: u8 = 4;
    pub const COMPUTER: u8 = 8;

    pub fn any(self) -> bool {
        self.0 & 15 != 0
    }
}

impl fmt::Display for Alarms {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = [
            (Self::TEMPERATURE, "temperature"),
            (Self::HUMIDITY, "humidity"),
            (Self::BUTTON, "emergency button"),
            (Self::COMPUTER, "emergency"),
        ];
        let raised: Vec<_> = names.iter().filter(|(bit, _)| self.0 & bit != 0).map(|(_, name)| *name).collect();
        out.write_str(&if self.any() { raised.join(", ") } else { "none".to_owned() })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DisplayStatus {
    /// `None` when the display holds an impossible date.
    pub clock: Option<NaiveDateTime>,
    pub temperature: f64,
    pub humidity: f64,
    /// In whole units: the reply drops the tenths that the commands can set.
    pub temperature_limits: Limits,
    pub humidity_limits: Limits,
    pub alarms: Alarms,
    pub serial: [u8; 3],
    pub firmware: u8,
    pub address: Address,
}

/// How many of the bytes that must be BCD are not.
fn non_digits(bytes: &[u8]) -> usize {
    let digits =
        bytes.iter().enumerate().filter(|(index, _)| (DATE.start..LIMITS).contains(index) || *index == ADDRESS);
    digits.filter(|&(index, &byte)| !is_bcd(if index == TEMPERATURE { byte & 0x7F } else { byte })).count()
}

pub fn sum_matches(bytes: &[u8]) -> bool {
    bytes.len() == REPLY_LEN && bytes[SUM] == expected_sum(bytes)
}

/// The manual does not say whether replies, like commands, send `AA` as `AB`.
fn expected_sum(frame: &[u8]) -> u8 {
    match (xor(&frame[..SUM]), frame[SUM]) {
        (0xAA, 0xAB) => 0xAB,
        (sum, _) => sum,
    }
}

pub fn recognise(bytes: &[u8]) -> Probe<Shape> {
    let fits = bytes.first() == Some(&REPLY_HEAD[0]) && non_digits(&bytes[..bytes.len().min(REPLY_LEN)]) == 0;
    Probe::sized(bytes, REPLY_LEN, fits, |frame| {
        // Hex digits are BCD too, so text after a `B` can pass. A real reply has a weekday, which is no character.
        let is_text = frame.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
        (sum_matches(frame) && !is_text).then_some(Shape::intact(Protocol::Hh655, Kind::Reply, REPLY_LEN))
    })
}

pub fn resemble(bytes: &[u8], expected: bool) -> Option<Shape> {
    let frame = &bytes[..bytes.len().min(REPLY_LEN)];
    let (head, shortest, tolerated) =
        if expected { (&REPLY_HEAD[..CENTURY], DATE.end, 4) } else { (&REPLY_HEAD[..], LIMITS, 1) };
    (frame.len() >= shortest && frame.starts_with(head) && non_digits(frame) <= tolerated)
        .then(|| Shape::damaged(Protocol::Hh655, Kind::Reply, frame.len()))
}

pub fn address_byte(bytes: &[u8]) -> Option<u8> {
    bytes.get(ADDRESS).copied()
}

fn limit_byte(value: f64) -> u8 {
    to_bcd(value.abs().min(99.0) as u32) | if value <= -1.0 { 0x80 } else { 0 }
}

/// Every pair of limits that two bytes can mean, the likeliest first. One BCD byte has no room for both a sign and
/// 80 to 99, so `85` is -5 or 85. A pair that is upside down is ruled out, unless every pair is.
fn temperature_limits(low: u8, high: u8) -> Vec<Limits> {
    let meanings = |byte: u8| {
        let negative = (byte > 0x80).then(|| 0.0 - f64::from(from_bcd(byte & 0x7F)));
        negative.into_iter().chain([f64::from(from_bcd(byte))]).filter(move |value| *value <= 99.0)
    };
    let mut pairs: Vec<Limits> =
        meanings(low).flat_map(|low| meanings(high).map(move |high| Limits { low, high })).collect();
    if pairs.iter().any(|pair| pair.low <= pair.high) {
        pairs.retain(|pair| pair.low <= pair.high);
    }
    pairs
}

/// The temperature limit that `end` picks out, with its other meaning if it has one.
fn limit_field(name: &'static str, at: usize, frame: &[u8], end: fn(&Limits) -> f64) -> Field {
    let values: Vec<f64> = temperature_limits(frame[LIMITS], frame[LIMITS + 1]).iter().map(end).collect();
    let field = Field::measure(name, at, 1, values[0], 0, CELSIUS);
    match values.iter().find(|value| **value != values[0]) {
        Some(other) => field.with_remark(&format!(" (the same byte could mean {other})")),
        None => field,
    }
}

pub fn dissect(bytes: &[u8]) -> Vec<Field> {
    fixed_length(bytes, REPLY_LEN, |frame| {
        let status = DisplayStatus::unchecked(frame);
        let date = format!("{:02X}{}", frame[CENTURY], bcd_text(&frame[DATE], "-"));
        let mut sum = Field::checksum("checksum", SUM, &frame[SUM..], &[expected_sum(frame)]);
        if !sum.is_damage && non_digits(frame) > 0 {
            sum = sum.damaged("the checksum fits, but some digits are not BCD");
        }
        vec![
            Field::raw("product", 0, &frame[..CENTURY]),
            Field::words("date", CENTURY, 4, date),
            Field::words("time", TIME.start, 3, bcd_text(&frame[TIME], ":")),
            weekday_field(WEEKDAY, frame[WEEKDAY]),
            Field::measure(measurement::TEMPERATURE, TEMPERATURE, 2, status.temperature, DECIMALS, CELSIUS),
            Field::measure(measurement::HUMIDITY, HUMIDITY, 2, status.humidity, DECIMALS, PERCENT_RH),
            limit_field("temperature_low", LIMITS, frame, |limits| limits.low),
            limit_field("temperature_high", LIMITS + 1, frame, |limits| limits.high),
            Field::measure("humidity_low", LIMITS + 2, 1, status.humidity_limits.low, 0, PERCENT_RH),
            Field::measure("humidity_high", LIMITS + 3, 1, status.humidity_limits.high, 0, PERCENT_RH),
            Field::number("alarms", ALARMS, 1, frame[ALARMS]).described(status.alarms.to_string()),
            Field::raw("unused", UNUSED.start, &frame[UNUSED]),
            Field::words("serial", SERIAL.start, 3, status.serial_text()),
            Field::number("firmware", FIRMWARE, 1, status.firmware),
            Field::number("address", ADDRESS, 1, from_bcd(frame[ADDRESS])),
            sum,
        ]
    })
}

impl DisplayStatus {
    pub fn parse(frame: &[u8]) -> Option<Self> {
        (frame.len() == REPLY_LEN && non_digits(frame) == 0).then(|| Self::unchecked(frame))
    }

    fn unchecked(frame: &[u8]) -> Self {
        let number = |index: usize| u32::from(from_bcd(frame[index]));
        let date = NaiveDate::from_ymd_opt(2000 + number(DATE.start) as i32, number(3), number(4));
        Self {
            clock: date.and_then(|date| date.and_hms_opt(number(TIME.start), number(6), number(7))),
            temperature: from_tenths(&frame[TEMPERATURE..], true),
            humidity: from_tenths(&frame[HUMIDITY..], false),
            temperature_limits: temperature_limits(frame[LIMITS], frame[LIMITS + 1])[0],
            humidity_limits: Limits { low: number(LIMITS + 2).into(), high: number(LIMITS + 3).into() },
            alarms: Alarms(frame[ALARMS]),
            serial: [0, 1, 2].map(|index| frame[SERIAL.start + index]),
            firmware: from_bcd(frame[FIRMWARE]),
            address: Address::Number(from_bcd(frame[ADDRESS])),
        }
    }

    fn device_clock(&self) -> DeviceClock {
        self.clock.map_or(DeviceClock::Impossible, DeviceClock::Reads)
    }

    /// Every pair of temperature limits that the reply can mean, beginning with `temperature_limits` itself.
    pub fn possible_temperature_limits(&self) -> Vec<Limits> {
        temperature_limits(limit_byte(self.temperature_limits.low), limit_byte(self.temperature_limits.high))
    }

    pub fn self_report(&self) -> SelfReport {
        let doubt = if self.possible_temperature_limits().len() > 1 { " (signs uncertain)" } else { "" };
        let range = |Limits { low, high }, unit| format!("{low} to {high} {unit}");
        let (temperature, humidity) =
            (range(self.temperature_limits, CELSIUS), range(self.humidity_limits, PERCENT_RH));
        SelfReport {
            alarm: self.alarms.any().then(|| self.alarms.to_string()),
            clock: Some(self.device_clock()),
            facts: vec![
                ("Limits", format!("{temperature}{doubt}, {humidity}; alarms: {}", self.alarms)),
                ("Serial", format!("{}, firmware {}", self.serial_text(), self.firmware)),
            ],
        }
    }

    pub fn serial_text(&self) -> String {
        bcd_text(&self.serial, "")
    }

    pub fn build(&self) -> Vec<u8> {
        let clock = self.clock.unwrap_or_default();
        let mut frame = REPLY_HEAD.to_vec();
        frame.extend([clock.year() as u32, clock.month(), clock.day()].map(to_bcd));
        frame.extend([clock.hour(), clock.minute(), clock.second(), clock.weekday().number_from_monday()].map(to_bcd));
        frame.extend([self.temperature, self.humidity].into_iter().flat_map(to_tenths));
        frame.extend(
            [self.temperature_limits, self.humidity_limits].iter().flat_map(|it| [it.low, it.high].map(limit_byte)),
        );
        frame.extend([self.alarms.0, 0, 0, 0]);
        frame.extend(self.serial);
        frame.extend([to_bcd(self.firmware.into()), address_to_bcd(self.address)]);
        frame.push(xor(&frame));
        frame
    }
}

impl fmt::Display for DisplayStatus {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:.1} {CELSIUS} {:.1} {PERCENT_RH}", self.temperature, self.humidity)?;
        if self.alarms.any() {
            write!(out, ", ALARM {}", self.alarms)?;
        }
        self.clock.map_or(Ok(()), |clock| write!(out, ", clock {clock}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_with_its_top_bit_set_is_negative_unless_that_is_upside_down() {
        let meanings = |low, high| temperature_limits(low, high).iter().map(|it| (it.low, it.high)).collect::<Vec<_>>();
        assert_eq!(meanings(0x85, 0x90), [(-5.0, 90.0), (85.0, 90.0)]);
        assert_eq!(meanings(0x85, 0x40), [(-5.0, 40.0)]);
        assert_eq!(meanings(0x25, 0x90), [(25.0, 90.0)]);
        assert_eq!(meanings(0xA5, 0x95), [(-25.0, -15.0), (-25.0, 95.0)]);
        assert_eq!(meanings(0x45, 0x25), [(45.0, 25.0)]);
    }
}
