//! The kinds of value that both commands and replies hold.

use crate::protocol::core::address::Address;
use crate::protocol::core::field::Field;
use crate::protocol::shared::bcd::{from_bcd, to_bcd};

pub const DECIMALS: u8 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    pub low: f64,
    pub high: f64,
}

/// Four BCD digits of tenths; where `signed`, the top bit is the sign.
pub fn from_tenths(bytes: &[u8], signed: bool) -> f64 {
    let negative = signed && bytes[0] & 0x80 != 0;
    let high = if signed { bytes[0] & 0x7F } else { bytes[0] };
    let tenths = i32::from(from_bcd(high)) * 100 + i32::from(from_bcd(bytes[1]));
    f64::from(if negative { -tenths } else { tenths }) / 10.0
}

pub fn to_tenths(value: f64) -> [u8; 2] {
    let tenths = (value.abs() * 10.0).round() as u32;
    [to_bcd(tenths / 100) | if value < 0.0 { 0x80 } else { 0 }, to_bcd(tenths)]
}

pub fn weekday_field(start: usize, day: u8) -> Field {
    const NAMES: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
    let name = NAMES.get(usize::from(day).wrapping_sub(1)).unwrap_or(&"not a weekday");
    Field::number("weekday", start, 1, day).described(format!("{day} ({name})"))
}

pub fn address_to_bcd(address: Address) -> u8 {
    to_bcd(address.number().unwrap_or_default().into())
}
