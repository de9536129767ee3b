//! A block of events as compressed bytes, and back.
//!
//! The bytes never outlive the process, so the layout has no version. Readings are left out: they are worked out
//! again from the frames, which lets a device that is named later explain its earlier replies.

use std::collections::HashMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::analysis::record::{Answered, Timeliness, Unanswered};
use crate::analysis::{Event, Record, RecordId};
use crate::base::bytes::Bytes;
use crate::base::time::{Calendar, Moment, Stamp};
use crate::capture::{Note, NoteKind};
use crate::protocol::custom::framing::Layout;
use crate::protocol::{Address, Bus, Check, Frame, Kind, Origin, Protocol, Purpose};

/// Whose a frame is and what part it plays. A bus has few of these, so each is stored as a number, and this file
/// need not know which protocols exist or what their addresses look like.
#[derive(Clone, Copy)]
struct RecordClass {
    bus: Bus,
    layout: Option<&'static Layout>,
    protocol: Option<Protocol>,
    address: Option<Address>,
    kind: Kind,
    check: Check,
    origin: Origin,
    purpose: Option<Purpose>,
    timeliness: Timeliness,
}

type LabelKey = (Bus, Option<*const Layout>, Option<Protocol>, Option<Address>, Option<Purpose>, [u8; 4]);

#[derive(Default)]
pub struct Labels {
    labels: Vec<RecordClass>,
    numbers: HashMap<LabelKey, usize>,
}

impl Labels {
    fn number_of(&mut self, label: RecordClass) -> usize {
        let RecordClass { bus, layout, protocol, address, kind, check, origin, purpose, timeliness } = label;
        let key = (
            bus,
            layout.map(std::ptr::from_ref),
            protocol,
            address,
            purpose,
            [kind as u8, check as u8, origin as u8, timeliness as u8],
        );
        *self.numbers.entry(key).or_insert_with(|| {
            self.labels.push(label);
            self.labels.len() - 1
        })
    }
}

/// Times and ids are stored as steps from the one before, which are small and repeat.
#[derive(Default)]
struct Latest {
    at: i64,
    id: u64,
}

#[derive(Serialize, Deserialize)]
struct PackedStamp {
    step: i64,
    /// How far the wall clock is from the monotonic one.
    skew: i64,
    calendar: Calendar,
    coarse: bool,
}

#[derive(Serialize, Deserialize)]
struct PackedUnanswered {
    id_step: i64,
    label: usize,
    time: Option<PackedStamp>,
}

#[derive(Serialize, Deserialize)]
struct PackedAnswer {
    id_step: i64,
    request_len: usize,
    latency: Option<Duration>,
}

#[derive(Serialize, Deserialize)]
struct PackedRecord {
    id_step: i64,
    label: usize,
    len: usize,
    time: Option<PackedStamp>,
    end_step: Option<i64>,
    answers: Option<PackedAnswer>,
    follows_unanswered: Option<PackedUnanswered>,
}

#[derive(Serialize, Deserialize)]
enum Packed {
    Record(PackedRecord),
    Unanswered(PackedUnanswered),
    /// The one kind of note that can be as frequent as frames.
    GaveUp(Option<PackedStamp>),
    /// What happened is the next of the block's `note_kinds`.
    Note(Option<PackedStamp>),
}

struct Packer<'a> {
    labels: &'a mut Labels,
    latest: Latest,
    /// The bytes of every frame, one after another.
    frame_bytes: Vec<u8>,
    note_kinds: Vec<NoteKind>,
}

impl Packer<'_> {
    fn id(&mut self, id: RecordId) -> i64 {
        id.0.wrapping_sub(std::mem::replace(&mut self.latest.id, id.0)) as i64
    }

    fn moment(&mut self, at: Moment) -> i64 {
        at.0.wrapping_sub(std::mem::replace(&mut self.latest.at, at.0))
    }

    fn stamp(&mut self, stamp: Option<Stamp>) -> Option<PackedStamp> {
        let Stamp { at, wall, calendar, coarse } = stamp?;
        Some(PackedStamp { step: self.moment(at), skew: wall.wrapping_sub(at.0), calendar, coarse })
    }

    fn bytes(&mut self, bytes: &[u8]) -> usize {
        self.frame_bytes.extend_from_slice(bytes);
        bytes.len()
    }

    fn unanswered(&mut self, request: &Unanswered) -> PackedUnanswered {
        let Unanswered { id, bus, purpose, protocol, address, time } = *request;
        let (kind, check, origin, timeliness) = (Kind::Request, Check::Ok, Origin::Heard, Timeliness::OnTime);
        let label = self.labels.number_of(RecordClass {
            bus,
            layout: None,
            protocol,
            address,
            kind,
            check,
            origin,
            purpose,
            timeliness,
        });
        PackedUnanswered { id_step: self.id(id), label, time: self.stamp(time) }
    }

    fn record(&mut self, record: &Record) -> PackedRecord {
        let Frame { ref bytes, protocol, kind, check, layout, origin, time, end, .. } = record.frame;
        let timeliness = record.answers.as_ref().map_or(Timeliness::OnTime, |answered| answered.timeliness);
        PackedRecord {
            id_step: self.id(record.id),
            label: self.labels.number_of(RecordClass {
                bus: record.bus,
                layout,
                protocol,
                address: record.address,
                kind,
                check,
                origin,
                purpose: record.purpose(),
                timeliness,
            }),
            len: self.bytes(bytes),
            time: self.stamp(time),
            end_step: end.map(|end| self.moment(end)),
            answers: record.answers.as_ref().map(|answered| PackedAnswer {
                id_step: self.id(answered.id),
                request_len: self.bytes(&answered.bytes),
                latency: answered.latency,
            }),
            follows_unanswered: record.follows_unanswered.as_ref().map(|request| self.unanswered(request)),
        }
    }

    fn event(&mut self, event: &Event) -> Packed {
        match event {
            Event::Record(record) => Packed::Record(self.record(record)),
            Event::Unanswered(request) => Packed::Unanswered(self.unanswered(request)),
            Event::Note(Note { time, kind: NoteKind::GaveUp }) => Packed::GaveUp(self.stamp(*time)),
            Event::Note(Note { time, kind }) => {
                self.note_kinds.push(kind.clone());
                Packed::Note(self.stamp(*time))
            }
        }
    }
}

/// Undoes [`Packer`], and so must take the parts of an event in the same order.
struct Unpacker<'a> {
    labels: &'a [RecordClass],
    latest: Latest,
    frame_bytes: &'a [u8],
    note_kinds: std::slice::Iter<'a, NoteKind>,
}

impl Unpacker<'_> {
    fn id(&mut self, step: i64) -> RecordId {
        self.latest.id = self.latest.id.wrapping_add_signed(step);
        RecordId(self.latest.id)
    }

    fn moment(&mut self, step: i64) -> Moment {
        self.latest.at = self.latest.at.wrapping_add(step);
        Moment(self.latest.at)
    }

    fn stamp(&mut self, packed: Option<PackedStamp>) -> Option<Stamp> {
        let PackedStamp { step, skew, calendar, coarse } = packed?;
        let at = self.moment(step);
        Some(Stamp { at, wall: at.0.wrapping_add(skew), calendar, coarse })
    }

    fn bytes(&mut self, len: usize) -> Option<Bytes> {
        Some(self.frame_bytes.split_off(..len)?.into())
    }

    fn unanswered(&mut self, packed: PackedUnanswered) -> Option<Unanswered> {
        let RecordClass { bus, purpose, protocol, address, .. } = *self.labels.get(packed.label)?;
        Some(Unanswered { id: self.id(packed.id_step), bus, purpose, protocol, address, time: self.stamp(packed.time) })
    }

    fn record(&mut self, packed: PackedRecord) -> Option<Record> {
        let RecordClass { bus, layout, protocol, address, kind, check, origin, purpose, timeliness } =
            *self.labels.get(packed.label)?;
        let id = self.id(packed.id_step);
        let bytes = self.bytes(packed.len)?;
        let time = self.stamp(packed.time);
        let end = packed.end_step.map(|step| self.moment(step));
        let own_purpose = purpose.filter(|_| packed.answers.is_none());
        let mut record =
            Record::new(id, Frame { bytes, protocol, kind, check, layout, origin, purpose: own_purpose, time, end });
        record.bus = bus;
        record.address = address;
        if let Some(PackedAnswer { id_step, request_len, latency }) = packed.answers {
            record.answers =
                Some(Answered { id: self.id(id_step), bytes: self.bytes(request_len)?, latency, timeliness, purpose });
        }
        if let Some(request) = packed.follows_unanswered {
            record.follows_unanswered = Some(self.unanswered(request)?.into());
        }
        Some(record)
    }

    fn event(&mut self, packed: Packed) -> Option<Event> {
        Some(match packed {
            Packed::Record(record) => Event::Record(self.record(record)?),
            Packed::Unanswered(request) => Event::Unanswered(self.unanswered(request)?),
            Packed::GaveUp(time) => Event::Note(Note { time: self.stamp(time), kind: NoteKind::GaveUp }),
            Packed::Note(time) => Event::Note(Note { time: self.stamp(time), kind: self.note_kinds.next()?.clone() }),
        })
    }
}

/// `value` and then `tail`, compressed.
pub fn compress(value: &impl Serialize, tail: &[u8]) -> Vec<u8> {
    // Writing to a Vec fails only for a sequence of unknown length, and there is none here.
    let mut bytes = postcard::to_stdvec(value).unwrap_or_default();
    bytes.extend_from_slice(tail);
    lz4_flex::compress_prepend_size(&bytes)
}

/// Undoes [`compress`].
pub fn expand<T: for<'de> Deserialize<'de>>(compressed: &[u8]) -> Option<(T, Vec<u8>)> {
    let bytes = lz4_flex::decompress_size_prepended(compressed).ok()?;
    let (value, tail) = postcard::take_from_bytes(&bytes).ok()?;
    Some((value, tail.to_vec()))
}

/// The bytes of a block, and what its notes say. Notes are rare and of many kinds, so they stay in memory as they are.
pub fn pack<'a>(events: impl Iterator<Item = &'a Event>, labels: &mut Labels) -> (Vec<u8>, Vec<NoteKind>) {
    let mut packer = Packer { labels, latest: Latest::default(), frame_bytes: Vec::new(), note_kinds: Vec::new() };
    let packed: Vec<Packed> = events.map(|event| packer.event(event)).collect();
    (compress(&packed, &packer.frame_bytes), packer.note_kinds)
}

/// Undoes [`pack`]. `None` if the disk gave back other bytes than it was given.
pub fn unpack(bytes: &[u8], note_kinds: &[NoteKind], labels: &Labels) -> Option<Vec<Event>> {
    let (packed, frame_bytes): (Vec<Packed>, _) = expand(bytes)?;
    let mut unpacker = Unpacker {
        labels: &labels.labels,
        latest: Latest::default(),
        frame_bytes: &frame_bytes,
        note_kinds: note_kinds.iter(),
    };
    let mut events = Vec::with_capacity(packed.len());
    for packed in packed {
        events.push(unpacker.event(packed)?);
    }
    Some(events)
}
