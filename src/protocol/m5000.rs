//! The M5000 collector: a one-byte request, and a 133-byte reply with up to 32 temperatures and no address.

use std::fmt::Write;
use std::time::Duration;

use super::core::address::Addressing;
use super::core::definition::Definition;
use super::core::facts::{Facts, FirstByte};
use super::core::field::{Field, FieldName, fixed_length};
use super::core::frame::{Check, Frame, Kind, Probe, Protocol, Shape};
use super::core::measurement::{CELSIUS, Measurement, TEMPERATURE};
use super::core::speaker::{Dialect, Search};
use super::core::traits::{Describer, Finder, Placement, Surroundings};
use super::shared::checksum::{crc8, crc8_reflected};
use super::shared::one_byte::OneByte;
use crate::base::text::{Append, counted};

pub const HEAD: [u8; 3] = [0xFF, 0, 0];
pub const REPLY_LEN: usize = 133;
pub const SLOTS: u8 = 32;
pub const DECIMALS: u8 = 2;
/// The manual's least time between two requests.
pub const REQUEST_SPACING: Duration = Duration::from_secs(1);
const COUNT: usize = 3;
const FIRST_SLOT: usize = 4;
const SLOT_LEN: usize = 4;
const CRC: usize = 132;

/// The manual gives the polynomial and no bit order, so both are accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum CrcOrder {
    MsbFirst,
    Reflected,
    Either,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Slot {
    pub temperature: f64,
    pub sensor: u16,
}

impl Slot {
    pub fn is_in_range(self) -> bool {
        (-55.0..=125.0).contains(&self.temperature)
    }

    pub fn remark(self) -> Option<&'static str> {
        match self.temperature {
            85.0 => Some("85.0 is also what a DS18B20 reads after power-on"),
            _ if !self.is_in_range() => Some("outside -55 to 125 °C: not a measurement"),
            _ => None,
        }
    }
}

pub fn begins_reply(bytes: &[u8]) -> bool {
    bytes.iter().zip(HEAD).all(|(byte, head)| *byte == head) && bytes.get(COUNT).is_none_or(|&count| count <= SLOTS)
}

fn crc_order(bytes: &[u8]) -> Option<CrcOrder> {
    let (&actual, body) = bytes.split_last().filter(|_| bytes.len() == REPLY_LEN)?;
    match (crc8(body) == actual, crc8_reflected(body) == actual) {
        (true, true) => Some(CrcOrder::Either),
        (true, false) => Some(CrcOrder::MsbFirst),
        (false, true) => Some(CrcOrder::Reflected),
        (false, false) => None,
    }
}

/// The slots that hold a sensor, in wire order.
pub fn slots(reply: &[u8]) -> impl Iterator<Item = Slot> {
    let count = reply.get(COUNT).map_or(0, |&count| count.min(SLOTS));
    reply.get(FIRST_SLOT..).unwrap_or_default().chunks_exact(SLOT_LEN).take(count.into()).map(|slot| Slot {
        temperature: f64::from(i16::from_le_bytes([slot[0], slot[1]])) / 16.0,
        sensor: u16::from_le_bytes([slot[2], slot[3]]),
    })
}

fn crc_field(frame: &[u8], check: Check) -> Field {
    let (msb_first, reflected) = (crc8(&frame[..CRC]), crc8_reflected(&frame[..CRC]));
    let against = |label, expected| Field::checksum(label, CRC, &frame[CRC..], &[expected]);
    // A bad frame that passes one order belongs to a device that has been using the other.
    match (crc_order(frame), check) {
        (Some(CrcOrder::MsbFirst), Check::Bad) => against("CRC (reflected, as this device uses)", reflected),
        (Some(CrcOrder::Reflected), Check::Bad) => against("CRC (MSB first, as this device uses)", msb_first),
        (Some(CrcOrder::Reflected), _) => against("CRC (reflected)", reflected),
        (Some(_), _) => against("CRC (MSB first)", msb_first),
        (None, _) => against("CRC", msb_first).with_remark(&format!(" (MSB first) or {reflected:02X} (reflected)")),
    }
}

fn dissect(bytes: &[u8], check: Check) -> Vec<Field> {
    fixed_length(bytes, REPLY_LEN, |frame| {
        let mut fields = vec![Field::raw("flag", 0, &frame[..COUNT]), Field::number("count", COUNT, 1, frame[COUNT])];
        let mut start = FIRST_SLOT;
        for (slot, channel) in slots(frame).zip(1u32..) {
            let name = |base| FieldName::indexed(base, channel);
            let remark = slot.remark().map(|remark| format!(" ({remark})")).unwrap_or_default();
            let value = Field::measure(name(TEMPERATURE), start, 2, slot.temperature, DECIMALS, CELSIUS);
            fields.extend([value.with_remark(&remark), Field::number(name("sensor"), start + 2, 2, slot.sensor)]);
            start += SLOT_LEN;
        }
        if start < CRC {
            fields.push(Field::words("unused", start, CRC - start, counted((CRC - start) / SLOT_LEN, "empty slot")));
        }
        fields.push(crc_field(frame, check));
        fields
    })
}

fn summarize(bytes: &[u8], out: &mut String) {
    if bytes.len() == 1 {
        return out.push_str("read all channels");
    }
    out.push_str(counted(slots(bytes).count(), "sensor").as_str());
    out.push(':');
    for slot in slots(bytes) {
        out.push(' ');
        if slot.is_in_range() { out.fixed(slot.temperature, DECIMALS) } else { out.push_str("invalid") }
    }
    let order = if crc_order(bytes) == Some(CrcOrder::Reflected) { "reflected" } else { "MSB-first" };
    let _ = write!(out, " {CELSIUS}; {order} CRC");
    if let Some(remark) = slots(bytes).find_map(Slot::remark) {
        out.push_str("; ");
        out.push_str(remark);
    }
}

pub fn build_reply(slots: &[Slot]) -> Vec<u8> {
    let slots = &slots[..slots.len().min(SLOTS.into())];
    let mut frame = [&HEAD[..], &[slots.len() as u8]].concat();
    for slot in slots {
        frame.extend(((slot.temperature * 16.0).round() as i16).to_le_bytes());
        frame.extend(slot.sensor.to_le_bytes());
    }
    frame.resize(CRC, 0);
    frame.push(crc8(&frame));
    frame
}

pub struct M5000;

pub const DEFINITION: Definition = Definition {
    facts: FACTS,
    finder: &M5000,
    conversation: &EXCHANGE,
    describer: &M5000,
    guard: None,
    dialects: &[Dialect {
        bauds: (2400, 38400),
        ..Dialect::new(EXCHANGE.keyword, Protocol::M5000, &EXCHANGE, Search::UpTo(u8::MAX))
    }],
};

/// Nothing else is nearly as long as its reply, so any tail of that length ends like one.
const EXCHANGE: OneByte =
    OneByte { keyword: "m5000", reply_head: &HEAD, reply_len: REPLY_LEN, ends_like_reply: |_| true };

const FACTS: Facts = Facts {
    first_byte: FirstByte::OneOf(&[HEAD[0]]),
    has_weak_check: true,
    has_one_byte_requests: true,
    request_spacing: Some(REQUEST_SPACING),
    most_channels: Some(SLOTS as usize),
    ..Facts::of("m5000", "temperature collector", Addressing::Numbers(1..=255))
};

impl Finder for M5000 {
    fn recognise(&self, bytes: &[u8], _: Surroundings) -> Probe<Shape> {
        Probe::sized(bytes, REPLY_LEN, begins_reply(bytes), |frame| {
            crc_order(frame).map(|_| Shape::intact(Protocol::M5000, Kind::Reply, REPLY_LEN))
        })
    }

    fn resemble(&self, bytes: &[u8], placement: Placement) -> Option<Shape> {
        /// A floating line gives `FF 00 00` too, but not this much after it.
        const SHORTEST_UNASKED: usize = 32;
        let shortest = if placement == Placement::ReplyDue { FIRST_SLOT } else { SHORTEST_UNASKED };
        (bytes.len() >= shortest && begins_reply(bytes))
            .then(|| Shape::damaged(Protocol::M5000, Kind::Reply, bytes.len().min(REPLY_LEN)))
    }

    fn passes_check(&self, frame: &[u8]) -> bool {
        crc_order(frame).is_some()
    }

    fn checksum_form(&self, frame: &[u8]) -> Option<u8> {
        crc_order(frame).filter(|order| *order != CrcOrder::Either).map(|order| order as u8)
    }
}

impl Describer for M5000 {
    fn fields(&self, frame: &Frame, _: Option<&[u8]>) -> Vec<Field> {
        dissect(&frame.bytes, frame.check)
    }

    fn field_names(&self) -> Vec<&'static str> {
        dissect(&build_reply(&[Slot::default()]), Check::Ok).iter().map(|field| field.name.base).collect()
    }

    fn summarize(&self, frame: &Frame, _: Option<&[u8]>, out: &mut String) {
        summarize(&frame.bytes, out);
    }

    /// Slots shift when a sensor drops out, so a channel is its sensor number, unless those are not distinct.
    fn measurements(&self, reply: &[u8]) -> Vec<Measurement> {
        if reply.len() != REPLY_LEN {
            return Vec::new();
        }
        let mut numbers: Vec<u16> = slots(reply).map(|slot| slot.sensor).collect();
        numbers.sort_unstable();
        let are_distinct = numbers.windows(2).all(|pair| pair[0] != pair[1]);
        let measurement = |(slot, position): (Slot, u16)| Measurement {
            channel: Some(if are_distinct { slot.sensor } else { position }),
            ..Measurement::new(TEMPERATURE, slot.temperature, DECIMALS, CELSIUS)
        };
        slots(reply).zip(1..).filter(|(slot, _)| slot.is_in_range()).map(measurement).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_signed_sixteenths_and_only_count_of_them_are_sensors() {
        let frame = [0xFF, 0, 0, 2, 0x91, 0x01, 0x01, 0x02, 0x5E, 0xFF, 0x02, 0x00, 0x50, 0x05, 0x03, 0x00];
        let expected = [Slot { temperature: 25.0625, sensor: 0x0201 }, Slot { temperature: -10.125, sensor: 2 }];
        assert_eq!(slots(&frame).collect::<Vec<_>>(), expected);
        assert_eq!(build_reply(&expected)[..12], frame[..12]);
    }
}
