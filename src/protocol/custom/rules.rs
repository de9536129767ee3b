//! The `custom` protocol: whatever the framing in use describes.

use super::framing::{Found, Layout, Length, Sender};
use super::in_use::current;
use crate::base::text::{Append, counted, hex, printable_ascii};
use crate::protocol::address::Addressing;
use crate::protocol::field::Field;
use crate::protocol::frame::{Frame, Kind, Probe, Protocol, Shape};
use crate::protocol::rules::{FirstByte, Grounds, ReplyDue, Rules, Surroundings};
use crate::protocol::speaker::Speaker;

/// A summary shows this much of the data. The Frame pane has the rest.
const MOST_SUMMARIZED: usize = 24;

pub struct Custom;

impl Speaker for Custom {}

fn layout_of(frame: &[u8]) -> Option<&'static Layout> {
    current()?.layout_of(frame)
}

fn kind_of(layout: &Layout) -> Kind {
    match layout.sender {
        Some(Sender::Master) => Kind::Request,
        Some(Sender::Device) => Kind::Reply,
        None => Kind::Unknown,
    }
}

/// The bytes between the header and the checksum.
fn data<'a>(layout: &Layout, frame: &'a [u8]) -> &'a [u8] {
    let end = frame.len().saturating_sub(layout.checksum.tail() - layout.checksum.gap);
    frame.get(layout.header.len()..end).unwrap_or_default()
}

/// How long `frame` should have been, if it is too short to be checked.
fn full_length(layout: &Layout, frame: &[u8]) -> Option<usize> {
    let has_trailer = !layout.trailer.is_empty() && frame.ends_with(&layout.trailer);
    let expected = layout.lengths(frame).find(|&len| len >= frame.len()).unwrap_or(layout.shortest());
    // With its trailer in place, it is the length field that was damaged.
    Some(expected).filter(|&len| len > frame.len() && (!has_trailer || frame.len() < layout.shortest()))
}

impl Rules for Custom {
    fn short_name(&self) -> &'static str {
        "custom"
    }

    fn description(&self) -> &'static str {
        "the protocol of a framing file"
    }

    fn addressing(&self) -> Addressing {
        Addressing::None
    }

    fn first_byte(&self) -> FirstByte {
        FirstByte::Any
    }

    fn recognise(&self, bytes: &[u8], _: Surroundings) -> Probe<Shape> {
        match current().map_or(Found::No, |framing| framing.find(bytes)) {
            Found::No => Probe::No,
            Found::More => Probe::More,
            Found::Frame { layout, len } => Probe::Yes(Shape::intact(Protocol::Custom, kind_of(layout), len)),
        }
    }

    fn resemble(&self, bytes: &[u8], grounds: Grounds) -> Option<Shape> {
        let (layout, len) = current()?.resemble(bytes, grounds != Grounds::None)?;
        Some(Shape::damaged(Protocol::Custom, kind_of(layout), len))
    }

    fn passes_check(&self, frame: &[u8]) -> bool {
        current().is_some_and(|framing| framing.verifies(frame))
    }

    fn has_weak_check(&self) -> bool {
        current().is_some_and(|framing| framing.layouts.iter().any(|layout| layout.checksum.algorithm.bits() <= 8))
    }

    fn is_easily_faked(&self, frame: &[u8]) -> bool {
        layout_of(frame).is_some_and(|layout| !layout.is_well_guarded())
    }

    /// A framing does not say which frames are answered.
    fn reply_due(&self, _: &[u8]) -> ReplyDue {
        ReplyDue::Maybe
    }

    fn takes_any_reply(&self) -> bool {
        true
    }

    /// Only a frame that the framing calls a request, or one that we sent, is known to have a reply after it.
    fn is_reply(&self, _: &Frame, request: &Frame) -> bool {
        request.kind == Kind::Request && request.protocol == Some(Protocol::Custom)
    }

    fn fields(&self, frame: &Frame, _: Option<&[u8]>) -> Vec<Field> {
        let bytes = &frame.bytes[..];
        let Some(layout) = layout_of(bytes) else { return vec![Field::raw("data", 0, bytes)] };
        let mut fields = vec![Field::raw("header", 0, &layout.header)];
        if let Length::Field(field) = layout.length
            && let Some(count) = bytes.get(field.at..).and_then(|rest| field.form.read(rest))
        {
            let length = Field::number("length", field.at, field.form.wire_len(), count);
            let claimed = field.claimed(bytes).unwrap_or_default();
            let is_wrong = claimed != bytes.len() && full_length(layout, bytes).is_none();
            let fault = || format!("the length field gives {claimed} bytes, but the frame has {}", bytes.len());
            fields.push(if is_wrong { length.damaged(fault()) } else { length });
        }
        match full_length(layout, bytes) {
            Some(expected) => {
                fields.insert(0, Field::truncated(bytes.len(), expected));
                fields.push(Field::raw("data", layout.header.len(), &bytes[layout.header.len()..]));
            }
            None => fields.extend(closing_fields(layout, bytes)),
        }
        fields.retain(|field| field.len > 0);
        fields
    }

    fn field_names(&self) -> Vec<&'static str> {
        vec!["header", "length", "data", "checksum", "trailer"]
    }

    fn summarize(&self, frame: &Frame, _: Option<&[u8]>, out: &mut String) {
        let data = layout_of(&frame.bytes).map_or(&frame.bytes[..], |layout| data(layout, &frame.bytes));
        let shown = &data[..data.len().min(MOST_SUMMARIZED)];
        out.push_str(&counted(data.len(), "data byte"));
        if data.len() > 2 && data.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            out.push_str(": ");
            out.push_str(&printable_ascii(shown));
        } else if !data.is_empty() {
            out.push_str(": ");
            out.hex(shown);
        }
        if shown.len() < data.len() {
            out.push('…');
        }
    }
}

/// The data, checksum and trailer of a frame that is long enough to have them.
fn closing_fields(layout: &Layout, frame: &[u8]) -> [Field; 3] {
    let (checksum, place) = (&layout.checksum, layout.checksum.place(frame.len()));
    let actual = &frame[place.clone()];
    // Hex digits in the other letter case are right too.
    let expected = match checksum.expected(frame) {
        _ if checksum.matches(frame) => actual.to_vec(),
        Some(value) => checksum.form().write(value),
        None => Vec::new(),
    };
    let mut verdict = Field::checksum(&checksum.algorithm.to_string(), place.start, actual, &expected);
    if expected.is_empty() {
        verdict = verdict.damaged("the data is not pairs of hex digits");
    }
    let mut trailer = Field::raw("trailer", place.end, &frame[place.end..]);
    if !frame.ends_with(&layout.trailer) {
        trailer = trailer.damaged(format!("it ends {}, not {}", hex(&frame[place.end..]), hex(&layout.trailer)));
    }
    [Field::raw("data", layout.header.len(), data(layout, frame)), verdict, trailer]
}
