//! The HH655 display. Numbers are BCD, the address too.
//!
//! - [`command`]: the nine eight-byte commands
//! - [`status`]: the 27-byte reply to two of them

mod command;
mod status;

pub use command::{
    COMMAND_LEN, Command, HEADER, Limits, address_byte as command_address_byte, checksum as command_checksum, is_query,
};
pub use status::{Alarms, REPLY_HEAD, REPLY_LEN, Status};

use super::{Address, Field, Kind, Probe, Shape};
use crate::base::text_buffer::TextBuffer;

pub const DECIMALS: u8 = 1;

fn is_bcd(byte: u8) -> bool {
    byte >> 4 <= 9 && byte & 15 <= 9
}

fn from_bcd(byte: u8) -> u8 {
    (byte >> 4) * 10 + (byte & 15)
}

fn to_bcd(value: u32) -> u8 {
    (((value / 10 % 10) << 4) | (value % 10)) as u8
}

/// Four BCD digits of tenths; where `signed`, the top bit is the sign.
fn from_tenths(bytes: &[u8], signed: bool) -> f64 {
    let negative = signed && bytes[0] & 0x80 != 0;
    let high = if signed { bytes[0] & 0x7F } else { bytes[0] };
    let tenths = i32::from(from_bcd(high)) * 100 + i32::from(from_bcd(bytes[1]));
    f64::from(if negative { -tenths } else { tenths }) / 10.0
}

fn to_tenths(value: f64) -> [u8; 2] {
    let tenths = (value.abs() * 10.0).round() as u32;
    [to_bcd(tenths / 100) | if value < 0.0 { 0x80 } else { 0 }, to_bcd(tenths)]
}

fn weekday_field(start: usize, day: u8) -> Field {
    const NAMES: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
    let name = NAMES.get(usize::from(day).wrapping_sub(1)).unwrap_or(&"not a weekday");
    Field::number("weekday", start, 1, day).described(format!("{day} ({name})"))
}

/// BCD printed as hex reads as the number, and shows a byte that is not BCD for what it is.
fn bcd_text(bytes: &[u8], separator: &str) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(separator)
}

pub fn recognise(bytes: &[u8]) -> Probe<Shape> {
    if bytes.first() == Some(&HEADER) { command::recognise(bytes) } else { status::recognise(bytes) }
}

/// A frame at the start of `bytes` that is damaged, or that passes its checksum with digits that are not BCD.
pub fn resemble(bytes: &[u8], reply_expected: bool) -> Option<Shape> {
    command::resemble(bytes).or_else(|| status::resemble(bytes, reply_expected))
}

pub fn sum_matches(bytes: &[u8]) -> bool {
    command::sum_matches(bytes) || status::sum_matches(bytes)
}

pub fn address(bytes: &[u8], kind: Kind) -> Option<Address> {
    let byte = if kind == Kind::Reply { status::address_byte(bytes) } else { command::address_byte(bytes) }?;
    is_bcd(byte).then(|| Address(from_bcd(byte)))
}

pub fn dissect(bytes: &[u8], kind: Kind) -> Vec<Field> {
    if kind == Kind::Reply { status::dissect(bytes) } else { command::dissect(bytes) }
}

pub fn summarize(bytes: &[u8], kind: Kind, out: &mut TextBuffer) {
    let summary = match kind {
        Kind::Reply => Status::parse(bytes).map(|status| status.to_string()),
        _ => Command::parse(bytes).map(|command| command.to_string()),
    };
    out.push(summary.as_deref().unwrap_or("the checksum is right but the values are impossible"));
}
