//! JSON Lines. Scripts rely on these names: add to them, never rename them.

use std::borrow::Cow;

use serde::ser::SerializeSeq;
use serde::{Serialize, Serializer};

use crate::analysis::Record;
use crate::analysis::filter::Chosen;
use crate::analysis::record::Unanswered;
use crate::base::text::{hex, steers_terminal};
use crate::base::time::as_millis;
use crate::device::{Amount, Reading};
use crate::protocol::{Address, Field, Origin, Protocol, Station, Value};

/// Spells out the control characters that JSON itself lets through: DEL, the C1 set and the marks that
/// reorder text. They can only be inside strings, where an escape means the same.
fn escape_controls(out: &mut Vec<u8>, start: usize) {
    // Every such character begins with one of these bytes, which a long reply seldom has.
    let could_begin_one = |byte: u8| byte == 0x7F || byte == 0xC2 || byte == 0xE2;
    // Not `any`, which stops early and so cannot look at many bytes at once.
    if !out[start..].iter().fold(false, |found, &byte| found | could_begin_one(byte)) {
        return;
    }
    let line = String::from_utf8(out.split_off(start)).unwrap_or_default();
    let mut done = 0;
    for (at, control) in line.char_indices().filter(|(_, c)| steers_terminal(*c)) {
        out.extend_from_slice(&line.as_bytes()[done..at]);
        out.extend_from_slice(format!("\\u{:04x}", u32::from(control)).as_bytes());
        done = at + control.len_utf8();
    }
    out.extend_from_slice(&line.as_bytes()[done..]);
}

/// All JSON that any command prints goes through here.
pub fn write(value: &impl Serialize, out: &mut Vec<u8>) {
    let start = out.len();
    // These types have string keys only, and a Vec takes every byte.
    let _ = serde_json::to_writer(&mut *out, value);
    escape_controls(out, start);
    out.push(b'\n');
}

pub fn line(value: &impl Serialize) -> Vec<u8> {
    let mut out = Vec::new();
    write(value, &mut out);
    out
}

pub fn direction(origin: Origin) -> &'static str {
    if origin == Origin::Sent { "sent" } else { "received" }
}

#[derive(Serialize)]
struct JsonReading {
    device: String,
    channel: Option<u16>,
    quantity: &'static str,
    value: Amount,
    unit: &'static str,
    guessed: bool,
    unverified: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<Cow<'static, str>>,
}

impl JsonReading {
    fn of(reading: &Reading) -> Self {
        let Reading { profile, address, channel, quantity, amount, unit, guessed, unverified, .. } = *reading;
        let label = reading.name_of_value();
        Self { device: profile.id(address), channel, quantity, value: amount, unit, guessed, unverified, label }
    }
}

#[derive(Serialize)]
struct JsonField<'a> {
    name: &'a str,
    value: &'a Value,
    start: usize,
    len: usize,
    text: &'a str,
}

/// A reply can hold 125 registers, so they all share the two strings that their words are made in.
fn serialize_fields<S: Serializer>(fields: &[Field], serializer: S) -> Result<S::Ok, S::Error> {
    let mut list = serializer.serialize_seq(Some(fields.len()))?;
    let (mut name, mut text) = (String::new(), String::new());
    for field in fields {
        name.clear();
        field.name.write(&mut name);
        text.clear();
        field.write_text(&mut text);
        let Field { ref value, start, len, .. } = *field;
        list.serialize_element(&JsonField { name: &name, value, start, len, text: &text })?;
    }
    list.end()
}

#[derive(Serialize)]
struct JsonUnanswered {
    protocol: Option<&'static str>,
    address: Option<Address>,
    /// Only for a meter, whose `address` is null.
    #[serde(skip_serializing_if = "Option::is_none")]
    station: Option<String>,
}

impl JsonUnanswered {
    fn of(request: &Unanswered) -> Self {
        let meter = request.station().filter(|station| station.address.number().is_none());
        Self {
            protocol: request.protocol.map(Protocol::name),
            address: request.address,
            station: meter.map(|station| station.to_string()),
        }
    }
}

#[derive(Serialize)]
pub struct JsonRecord {
    time: Option<String>,
    hex: String,
    protocol: Option<&'static str>,
    kind: &'static str,
    address: Option<Address>,
    station: Option<String>,
    check: &'static str,
    latency_ms: Option<f64>,
    summary: String,
    direction: &'static str,
    late: bool,
    /// Only where a filter waited to see that no reply came.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unanswered: bool,
    follows_unanswered: Option<JsonUnanswered>,
    #[serde(serialize_with = "serialize_fields")]
    fields: Vec<Field>,
    readings: Vec<JsonReading>,
}

impl JsonRecord {
    pub fn chosen(chosen: Chosen) -> Self {
        Self { unanswered: chosen.is_unanswered, ..Self::of(chosen.record) }
    }

    /// As [`write`] gives it, without the line's end.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(line(self).trim_ascii_end()).into_owned()
    }

    pub fn of(record: &Record) -> Self {
        let frame = &record.frame;
        Self {
            time: frame.time.map(|time| time.iso()),
            hex: hex(&frame.bytes),
            protocol: frame.protocol.map(Protocol::name),
            kind: frame.kind.name(),
            address: record.address,
            station: Station::of(frame.protocol, record.address).map(|station| station.to_string()),
            check: frame.check.name(),
            latency_ms: record.latency().map(as_millis),
            summary: record.summary(),
            direction: direction(frame.origin),
            late: record.is_late(),
            unanswered: false,
            follows_unanswered: record.follows_unanswered.as_deref().map(JsonUnanswered::of),
            fields: record.fields(),
            readings: record.readings.iter().map(JsonReading::of).collect(),
        }
    }
}
