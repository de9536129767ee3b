//! JSON Lines. Scripts rely on these names: add to them, never rename them.

use serde::Serialize;

use crate::analysis::Record;
use crate::base::text::hex;
use crate::base::time::as_millis;
use crate::device::{Amount, Reading};
use crate::protocol::{Address, Field, Origin, Protocol};

pub fn write(value: &impl Serialize, out: &mut Vec<u8>) {
    // These types have string keys only, and a Vec takes every byte.
    let _ = serde_json::to_writer(&mut *out, value);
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
    label: Option<&'static str>,
}

impl JsonReading {
    fn of(reading: &Reading) -> Self {
        let Reading { profile, address, channel, quantity, amount, unit, label, guessed, unverified } = *reading;
        Self { device: profile.id(address), channel, quantity, value: amount, unit, guessed, unverified, label }
    }
}

#[derive(Serialize)]
struct JsonUnanswered {
    protocol: Option<&'static str>,
    address: Option<Address>,
}

#[derive(Serialize)]
pub struct JsonRecord {
    time: Option<String>,
    hex: String,
    protocol: Option<&'static str>,
    kind: &'static str,
    address: Option<Address>,
    check: &'static str,
    latency_ms: Option<f64>,
    summary: String,
    direction: &'static str,
    late: bool,
    follows_unanswered: Option<JsonUnanswered>,
    fields: Vec<Field>,
    readings: Vec<JsonReading>,
}

impl JsonRecord {
    pub fn of(record: &Record) -> Self {
        let frame = &record.frame;
        Self {
            time: frame.time.map(|time| time.iso()),
            hex: hex(&frame.bytes),
            protocol: frame.protocol.map(Protocol::name),
            kind: frame.kind.name(),
            address: record.address,
            check: frame.check.name(),
            latency_ms: record.latency().map(as_millis),
            summary: record.summary(),
            direction: direction(frame.origin),
            late: record.is_late(),
            follows_unanswered: record
                .follows_unanswered
                .as_ref()
                .map(|it| JsonUnanswered { protocol: it.protocol.map(Protocol::name), address: it.address }),
            fields: record.fields(),
            readings: record.readings.iter().map(JsonReading::of).collect(),
        }
    }
}
