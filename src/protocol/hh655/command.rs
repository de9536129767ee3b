//! The nine commands: `AA`, a code, four or five data bytes, their XOR, and `AB` after four.

use std::fmt;

use chrono::{Datelike, NaiveDate, NaiveTime, Timelike};

use super::values::{DECIMALS, Limits, address_to_bcd, from_tenths, to_tenths, weekday_field};
use crate::protocol::core::address::Address;
use crate::protocol::core::field::{Field, fixed_length};
use crate::protocol::core::frame::{Kind, Probe, Protocol, Shape};
use crate::protocol::core::measurement::{CELSIUS, PERCENT_RH};
use crate::protocol::shared::bcd::{bcd_text, from_bcd, is_bcd, to_bcd};
use crate::protocol::shared::checksum::xor;

pub const HEADER: u8 = 0xAA;
pub const COMMAND_LEN: usize = 8;
const TRAILER: u8 = 0xAB;
const CODE: usize = 1;
const ADDRESS: usize = 2;
const DATA: usize = 3;

const DATE: u8 = 0xF0;
const TIME: u8 = 0xF1;
const TEMPERATURE_ALARM: u8 = 0xF2;
const HUMIDITY_ALARM: u8 = 0xF3;
const EMERGENCY: u8 = 0xF4;
const BLINK: u8 = 0xF7;
const IDENTIFY: u8 = 0xF8;
const READ: u8 = 0xF9;
const SET_ADDRESS: u8 = 0xFB;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    Date(NaiveDate),
    Time(NaiveTime),
    TemperatureAlarm(Limits),
    HumidityAlarm(Limits),
    Emergency(bool),
    Blink(bool),
    Identify,
    Read,
    SetAddress(Address),
}

fn name(code: u8) -> Option<&'static str> {
    Some(match code {
        DATE => "set date",
        TIME => "set time",
        TEMPERATURE_ALARM => "set temperature alarm",
        HUMIDITY_ALARM => "set humidity alarm",
        EMERGENCY => "emergency alarm",
        BLINK => "blinking seconds",
        IDENTIFY => "identify",
        READ => "read",
        SET_ADDRESS => "set address",
        _ => return None,
    })
}

fn sum_position(code: u8) -> usize {
    if code >= BLINK { 6 } else { 7 }
}

/// The checksum to follow `head`. `AA` is sent as `AB`, so that it cannot pass for a header.
pub fn checksum(head: &[u8]) -> u8 {
    match xor(head.get(ADDRESS..).unwrap_or_default()) {
        HEADER => TRAILER,
        sum => sum,
    }
}

pub fn sum_matches(bytes: &[u8]) -> bool {
    if bytes.len() != COMMAND_LEN || bytes[0] != HEADER || name(bytes[CODE]).is_none() {
        return false;
    }
    let position = sum_position(bytes[CODE]);
    bytes[position] == checksum(&bytes[..position]) && bytes[position + 1..].iter().all(|&byte| byte == TRAILER)
}

/// The fixed bytes and BCD digits that an 8-bit checksum needs beside it to be believed.
fn is_well_formed(frame: &[u8]) -> bool {
    let (address, data) = (frame[ADDRESS], &frame[DATA..]);
    is_bcd(address)
        && match frame[CODE] {
            TIME => data[..3].iter().copied().all(is_bcd),
            TEMPERATURE_ALARM => [data[0] & 0x7F, data[1], data[2] & 0x7F, data[3]].into_iter().all(is_bcd),
            EMERGENCY | BLINK => data[0] <= 1,
            IDENTIFY => data[0] == !address && data[2] == !data[1],
            READ => data[..3] == [!address, address, !address],
            SET_ADDRESS => data[..3] == [address, !address, !address],
            _ => data[..4].iter().copied().all(is_bcd),
        }
}

pub fn recognise(bytes: &[u8]) -> Probe<Shape> {
    Probe::sized(bytes, COMMAND_LEN, bytes.get(CODE).is_none_or(|&code| name(code).is_some()), |frame| {
        (sum_matches(frame) && is_well_formed(frame)).then_some(Shape::intact(
            Protocol::Hh655,
            Kind::Request,
            COMMAND_LEN,
        ))
    })
}

pub fn resemble(bytes: &[u8]) -> Option<Shape> {
    let frame = &bytes[..bytes.len().min(COMMAND_LEN)];
    (frame.len() > DATA && frame[0] == HEADER && name(frame[CODE]).is_some()).then(|| {
        let shape = if sum_matches(frame) { Shape::intact } else { Shape::damaged };
        shape(Protocol::Hh655, Kind::Request, frame.len())
    })
}

/// Only these two commands are answered.
pub fn is_query(bytes: &[u8]) -> bool {
    matches!(bytes.get(CODE), Some(&(IDENTIFY | READ)))
}

/// Identify and set-address go to whichever displays are listening.
pub fn address_byte(bytes: &[u8]) -> Option<u8> {
    bytes.get(ADDRESS).copied().filter(|_| !matches!(bytes[CODE], IDENTIFY | SET_ADDRESS))
}

fn limits(data: &[u8], signed: bool) -> Limits {
    Limits { low: from_tenths(data, signed), high: from_tenths(&data[2..], signed) }
}

pub fn dissect(bytes: &[u8]) -> Vec<Field> {
    fixed_length(bytes, COMMAND_LEN, |frame| {
        let (code, data, sum) = (frame[CODE], &frame[DATA..], sum_position(frame[CODE]));
        let command = format!("{code:02X} {}", name(code).unwrap_or("unknown"));
        let mut fields =
            vec![Field::raw("header", 0, &frame[..1]), Field::number("command", CODE, 1, code).described(command)];
        let address = Field::number("address", ADDRESS, 1, from_bcd(frame[ADDRESS]));
        let rest = |name, from: usize| Field::raw(name, from, &frame[from..sum]);
        let range = |Limits { low, high }, unit| {
            [("low", DATA, low), ("high", DATA + 2, high)]
                .map(|(name, at, value)| Field::measure(name, at, 2, value, DECIMALS, unit))
        };
        match code {
            IDENTIFY => fields.push(rest("pattern", ADDRESS)),
            SET_ADDRESS => fields.push(address.named("new_address")),
            _ => fields.push(address),
        }
        match code {
            DATE => fields.extend([
                Field::words("date", DATA, 3, format!("20{}", bcd_text(&data[..3], "-"))),
                weekday_field(6, data[3]),
            ]),
            TIME => fields.extend([Field::words("time", DATA, 3, bcd_text(&data[..3], ":")), rest("unused", 6)]),
            TEMPERATURE_ALARM => fields.extend(range(limits(data, true), CELSIUS)),
            HUMIDITY_ALARM => fields.extend(range(limits(data, false), PERCENT_RH)),
            EMERGENCY | BLINK => {
                let state = if data[0] == 0 { "off" } else { "on" };
                fields.extend([Field::number("state", DATA, 1, data[0]).described(state), rest("unused", DATA + 1)]);
            }
            IDENTIFY => {}
            _ => fields.push(rest("address_check", DATA)),
        }
        fields.push(Field::checksum("checksum", sum, &frame[sum..=sum], &[checksum(&frame[..sum])]));
        if sum + 1 < COMMAND_LEN {
            fields.push(Field::checksum("trailer", 7, &frame[7..], &[TRAILER]).named("trailer"));
        }
        fields
    })
}

impl Command {
    /// `None` unless the frame is whole and its values are possible.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        if !sum_matches(frame) || !is_well_formed(frame) {
            return None;
        }
        let data = &frame[DATA..];
        let [first, second, third] = [0, 1, 2].map(|index| u32::from(from_bcd(data[index])));
        Some(match frame[CODE] {
            DATE => Self::Date(NaiveDate::from_ymd_opt(2000 + first as i32, second, third)?),
            TIME => Self::Time(NaiveTime::from_hms_opt(first, second, third)?),
            TEMPERATURE_ALARM => Self::TemperatureAlarm(limits(data, true)),
            HUMIDITY_ALARM => Self::HumidityAlarm(limits(data, false)),
            EMERGENCY => Self::Emergency(data[0] == 1),
            BLINK => Self::Blink(data[0] == 1),
            IDENTIFY => Self::Identify,
            READ => Self::Read,
            _ => Self::SetAddress(Address::Number(from_bcd(frame[ADDRESS]))),
        })
    }

    /// The new address if a display could take `frame` as set-address, however oddly it is formed.
    pub fn readdresses(frame: &[u8]) -> Option<Address> {
        (frame.len() >= COMMAND_LEN - 1 && frame[..ADDRESS] == [HEADER, SET_ADDRESS] && frame[ADDRESS] == frame[DATA])
            .then(|| Address::Number(from_bcd(frame[ADDRESS])))
    }

    /// Identify and set-address have no place for `address` and ignore it.
    pub fn build(self, address: Address) -> Vec<u8> {
        let address = address_to_bcd(address);
        let range = |Limits { low, high }| [&[address][..], &to_tenths(low), &to_tenths(high)].concat();
        let digits = |values: [u32; 4]| [&[address][..], &values.map(to_bcd)].concat();
        let (code, data) = match self {
            Self::Date(date) => {
                (DATE, digits([date.year() as u32, date.month(), date.day(), date.weekday().number_from_monday()]))
            }
            Self::Time(time) => (TIME, digits([time.hour(), time.minute(), time.second(), 0])),
            Self::TemperatureAlarm(limits) => (TEMPERATURE_ALARM, range(limits)),
            Self::HumidityAlarm(limits) => (HUMIDITY_ALARM, range(limits)),
            Self::Emergency(raised) => (EMERGENCY, digits([raised.into(), 0, 0, 0])),
            Self::Blink(blinking) => (BLINK, vec![address, blinking.into(), 0, 0]),
            Self::Identify => (IDENTIFY, vec![0x01, 0xFE, 0x02, 0xFD]),
            Self::Read => (READ, vec![address, !address, address, !address]),
            Self::SetAddress(new) => {
                let new = address_to_bcd(new);
                (SET_ADDRESS, vec![new, new, !new, !new])
            }
        };
        let mut frame = [&[HEADER, code][..], &data].concat();
        frame.push(checksum(&frame));
        frame.resize(COMMAND_LEN, TRAILER);
        frame
    }

    /// One of each command.
    pub fn examples() -> [Self; 9] {
        let (date, time, limits, address) = Default::default();
        [
            Self::Date(date),
            Self::Time(time),
            Self::TemperatureAlarm(limits),
            Self::HumidityAlarm(limits),
            Self::Emergency(true),
            Self::Blink(true),
            Self::Identify,
            Self::Read,
            Self::SetAddress(address),
        ]
    }
}

impl fmt::Display for Command {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Date(date) => write!(out, "set date {date} ({})", date.weekday()),
            Self::Time(time) => write!(out, "set time {time}"),
            Self::TemperatureAlarm(Limits { low, high }) => {
                write!(out, "alarm outside {low:.1} to {high:.1} {CELSIUS}")
            }
            Self::HumidityAlarm(Limits { low, high }) => {
                write!(out, "alarm outside {low:.1} to {high:.1} {PERCENT_RH}")
            }
            Self::Emergency(raised) => write!(out, "{} the emergency alarm", if *raised { "raise" } else { "clear" }),
            Self::Blink(blinking) => write!(out, "seconds {}", if *blinking { "blink" } else { "steady" }),
            Self::Identify => write!(out, "identify (only one display may be on the bus)"),
            Self::Read => write!(out, "read display"),
            Self::SetAddress(new) => write!(out, "set the address of every display to {new}"),
        }
    }
}
