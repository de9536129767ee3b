//! A frame with what its place in the conversation adds to it.

use std::time::Duration;

use crate::base::bytes::Bytes;
use crate::base::text_buffer::TextBuffer;
use crate::base::time::Stamp;
use crate::capture::Note;
use crate::device::{Amount, Reading, Register};
use crate::protocol::{Address, Check, Field, Frame, Kind, Protocol, Station};

/// Counts the records of one source, from zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct RecordId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timeliness {
    OnTime,
    /// After the wait for it had ended.
    Late,
    /// After another request had gone out.
    Overtaken,
}

/// The request that a reply answers.
#[derive(Clone, Debug)]
pub struct Answered {
    pub id: RecordId,
    pub bytes: Bytes,
    pub latency: Option<Duration>,
    pub timeliness: Timeliness,
}

/// A request that got no reply.
#[derive(Clone, Copy, Debug)]
pub struct Unanswered {
    pub id: RecordId,
    pub protocol: Option<Protocol>,
    pub address: Option<Address>,
    /// When it was asked.
    pub time: Option<Stamp>,
}

impl Unanswered {
    pub fn station(&self) -> Option<Station> {
        station_of(self.protocol, self.address)
    }

    pub fn text(&self) -> String {
        match (self.station(), self.address) {
            (Some(station), _) => format!("no reply from {station}"),
            (None, Some(address)) => format!("no reply from address {address}"),
            (None, None) => "no reply".to_owned(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Record {
    pub id: RecordId,
    pub frame: Frame,
    pub address: Option<Address>,
    pub answers: Option<Answered>,
    /// The request before this one, if it went unanswered.
    pub follows_unanswered: Option<Box<Unanswered>>,
    pub readings: Vec<Reading>,
    /// The registers of a named device that were read and are not measurements.
    pub settings: Vec<(&'static Register, Amount)>,
}

#[derive(Clone, Debug)]
pub enum Event {
    Record(Record),
    Unanswered(Unanswered),
    Note(Note),
}

impl Event {
    pub fn record(&self) -> Option<&Record> {
        if let Self::Record(record) = self { Some(record) } else { None }
    }

    pub fn into_record(self) -> Option<Record> {
        if let Self::Record(record) = self { Some(record) } else { None }
    }
}

/// A Modbus device is the same device in either framing.
fn station_of(protocol: Option<Protocol>, address: Option<Address>) -> Option<Station> {
    Station::of(protocol.map(|it| if it.is_modbus() { Protocol::ModbusRtu } else { it }), address)
}

impl Record {
    /// What the frame says by itself.
    #[inline(always)]
    pub fn new(id: RecordId, frame: Frame) -> Self {
        let (address, readings, settings) = (frame.own_address(), Vec::new(), Vec::new());
        Self { id, frame, address, answers: None, follows_unanswered: None, readings, settings }
    }

    pub fn station(&self) -> Option<Station> {
        station_of(self.frame.protocol, self.address)
    }

    pub fn request(&self) -> Option<&[u8]> {
        self.answers.as_ref().map(|answered| &answered.bytes[..])
    }

    pub fn latency(&self) -> Option<Duration> {
        self.answers.as_ref()?.latency
    }

    pub fn is_late(&self) -> bool {
        self.answers.as_ref().is_some_and(|answered| answered.timeliness != Timeliness::OnTime)
    }

    pub fn is_error(&self) -> bool {
        !self.frame.is_sound() || self.frame.kind == Kind::Exception || self.is_late()
    }

    pub fn fields(&self) -> Vec<Field> {
        self.frame.fields(self.request())
    }

    /// Appends the meaning in a few words.
    #[inline]
    pub fn write_summary(&self, out: &mut TextBuffer) {
        let frame = &self.frame;
        let is_modbus = frame.protocol.is_some_and(Protocol::is_modbus);
        match self.readings.first() {
            _ if frame.kind == Kind::Echo => out.push("echo of what was sent"),
            Some(first) if is_modbus || frame.check == Check::Bad => {
                for reading in &self.readings {
                    reading.write_named(out);
                    out.push(" ");
                }
                out.push("(");
                out.push(&first.profile.name);
                if first.guessed {
                    out.push(", guessed");
                }
                if first.unverified {
                    out.push(", unverified: checksum ignored");
                }
                out.push(")");
            }
            _ => frame.summarize(self.request(), out),
        }
        for (register, amount) in &self.settings {
            out.push("; ");
            out.push(&register.name);
            out.push(" ");
            out.push(&register.text(*amount));
        }
        match &self.answers {
            Some(answered) if answered.timeliness != Timeliness::OnTime => {
                out.push("; late, after the wait for it had ended")
            }
            None if frame.kind.is_answer() && frame.check == Check::Ok => out.push("; its request was not seen"),
            _ => {}
        }
    }

    pub fn summary(&self) -> String {
        TextBuffer::string(|out| self.write_summary(out))
    }

    /// Appends `→ modbus   1 ok `, always of one width.
    #[inline]
    pub fn write_heading(&self, out: &mut TextBuffer) {
        match self.frame.kind {
            Kind::Request if self.frame.origin == crate::protocol::Origin::Sent => out.push("» "),
            Kind::Request => out.push("→ "),
            Kind::Reply | Kind::Exception => out.push("← "),
            Kind::Echo => out.push("= "),
            Kind::Unknown => out.push("? "),
            Kind::Noise => out.push("~ "),
        }
        let protocol =
            self.frame.protocol.map_or(if self.frame.kind == Kind::Noise { "noise" } else { "" }, Protocol::short_name);
        out.justified::<10>(protocol, self.address.map(|address| address.0));
        out.push(match (self.frame.check, self.frame.kind) {
            (Check::Bad, _) => " BAD",
            (Check::Ok, Kind::Exception) => " EXC",
            (Check::Ok, _) => " ok ",
            (Check::None, _) => " -  ",
        });
    }

    /// Appends ` [30 ms]` if the latency is known.
    #[inline]
    pub fn write_latency(&self, out: &mut TextBuffer) {
        if let Some(latency) = self.latency() {
            out.push(" [");
            out.number((latency.as_micros() as u64 + 500) / 1000);
            out.push(" ms]");
        }
    }
}
