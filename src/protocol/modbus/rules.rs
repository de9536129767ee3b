//! The [`Rules`] of Modbus. All but the finding of frames are the same in every framing.

use std::time::Duration;

use super::framing::Framing;
use super::layout::{self, Role};
use super::message::Message;
use super::{ascii, dissect, rtu, summary, tcp};
use crate::protocol::address::{Address, Addressing};
use crate::protocol::field::Field;
use crate::protocol::frame::{Check, Frame, Origin, Probe, Protocol, Shape};
use crate::protocol::measurement::Refusal;
use crate::protocol::rules::{FirstByte, Grounds, ReplyDue, Rules, Surroundings};

/// A copy of a write that comes later than this is the master trying again, not the device confirming.
const RETRY_AFTER: Duration = Duration::from_millis(900);

pub struct Modbus(pub Framing);

pub const RTU: Modbus = Modbus(Framing::Rtu);
pub const ASCII: Modbus = Modbus(Framing::Ascii);
pub const TCP: Modbus = Modbus(Framing::Tcp);
pub const BARE: Modbus = Modbus(Framing::Bare);

impl Modbus {
    fn message<'a>(&self, frame: &'a [u8]) -> Option<Message<'a>> {
        Message::of(self.0.protocol(), frame)
    }

    /// The messages of `frame` and of the `request` that it may answer. Some logs leave the CRC off requests alone.
    fn messages<'a>(&self, frame: &'a Frame, request: &'a Frame) -> Option<(Message<'a>, Message<'a>)> {
        let asked_in = Framing::of(request.protocol?)?;
        if asked_in != self.0 && (asked_in, self.0) != (Framing::Bare, Framing::Rtu) {
            return None;
        }
        self.message(&frame.bytes).zip(Message::of(asked_in.protocol(), &request.bytes))
    }
}

impl Rules for Modbus {
    fn short_name(&self) -> &'static str {
        match self.0 {
            Framing::Rtu => "modbus",
            Framing::Ascii => "ascii",
            Framing::Tcp => "tcp",
            Framing::Bare => "modbus",
        }
    }

    fn description(&self) -> &'static str {
        match self.0 {
            Framing::Rtu | Framing::Bare => "any Modbus RTU device",
            Framing::Tcp => "any Modbus TCP device",
            Framing::Ascii => "any Modbus ASCII device",
        }
    }

    /// Real devices go past the specified 247.
    fn addressing(&self) -> Addressing {
        Addressing::Numbers(u8::from(self.0.has_broadcasts())..=255)
    }

    fn broadcast(&self) -> Option<Address> {
        self.0.has_broadcasts().then_some(Address::Number(0))
    }

    fn framing_of(&self) -> Option<Protocol> {
        (self.0 != Framing::Rtu).then_some(Protocol::ModbusRtu)
    }

    fn first_byte(&self) -> FirstByte {
        match self.0 {
            Framing::Rtu | Framing::Tcp => FirstByte::Any,
            // Only the reader of a log can know that it leaves the CRC out.
            Framing::Bare => FirstByte::OneOf(&[]),
            Framing::Ascii => FirstByte::OneOf(&[ascii::START]),
        }
    }

    fn recognise(&self, bytes: &[u8], around: Surroundings) -> Probe<Shape> {
        match self.0 {
            Framing::Rtu => rtu::recognise(bytes, around),
            Framing::Ascii => ascii::recognise(bytes),
            Framing::Tcp => tcp::recognise(bytes, around),
            Framing::Bare => Probe::No,
        }
    }

    /// A damaged RTU frame has no fixed bytes to show it, so the splitter judges that from the bytes around it.
    fn resemble(&self, bytes: &[u8], _: Grounds) -> Option<Shape> {
        match self.0 {
            Framing::Rtu | Framing::Tcp | Framing::Bare => None,
            Framing::Ascii => ascii::resemble(bytes),
        }
    }

    fn passes_check(&self, frame: &[u8]) -> bool {
        match self.0 {
            Framing::Rtu => rtu::crc_matches(frame),
            Framing::Ascii => ascii::lrc_matches(frame),
            Framing::Tcp => tcp::whole_frame(frame).is_some(),
            Framing::Bare => self.message(frame).is_some(),
        }
    }

    fn has_weak_check(&self) -> bool {
        self.0 == Framing::Tcp
    }

    fn is_easily_faked(&self, frame: &[u8]) -> bool {
        self.0 == Framing::Rtu && layout::is_rare_function(frame[1])
    }

    fn address(&self, frame: &Frame) -> Option<Address> {
        self.message(&frame.bytes).map(|message| message.address())
    }

    fn reply_due(&self, request: &[u8]) -> ReplyDue {
        let is_due = self.message(request).is_some_and(|message| message.expects_reply());
        if is_due { ReplyDue::Always } else { ReplyDue::Never }
    }

    fn is_read(&self, request: &[u8]) -> bool {
        self.message(request).is_some_and(|message| message.is_read())
    }

    fn reply_len(&self, request: &[u8]) -> Option<usize> {
        Some(self.0.wire_len(self.message(request)?.reply_len()?))
    }

    fn reply_head(&self, request: &[u8]) -> Vec<u8> {
        let message = self.message(request).filter(|_| self.0 == Framing::Rtu);
        message.map(|message| message.reply_head()).unwrap_or_default()
    }

    fn reply_copies(&self, request: &[u8]) -> bool {
        self.message(request).is_some_and(|message| message.is_mirrored())
    }

    fn could_answer(&self, reply: &Frame, request: &Frame) -> bool {
        self.transaction(&reply.bytes) == self.transaction(&request.bytes)
            && self.messages(reply, request).is_some_and(|(reply, request)| reply.could_answer(&request))
    }

    fn transaction(&self, frame: &[u8]) -> Option<u16> {
        tcp::transaction(frame).filter(|_| self.0 == Framing::Tcp)
    }

    fn is_written_as_text(&self) -> bool {
        self.0 == Framing::Ascii
    }

    fn is_reply(&self, frame: &Frame, request: &Frame) -> bool {
        let Some((message, asked)) = self.messages(frame, request) else { return false };
        if frame.check == Check::Bad {
            return asked.is_mirrored() || !asked.is_standard();
        }
        if !self.could_answer(frame, request) {
            return false;
        }
        let is_copy = frame.bytes == request.bytes;
        match (request.origin, frame.origin) {
            (Origin::Sent, Origin::Heard) => true,
            (Origin::Sent, Origin::Sent) => false,
            _ if asked.diagnostic().is_some() && !is_copy => asked.diagnostic() == message.diagnostic(),
            _ if asked.is_mirrored() => is_copy && frame.after(request).is_none_or(|wait| wait < RETRY_AFTER),
            _ if asked.is_standard() && message.obeys_length_rule(Role::Request) => {
                !is_copy && message.bytes().starts_with(&asked.reply_head())
            }
            _ => !is_copy,
        }
    }

    fn is_request_by_default(&self, frame: &Frame) -> bool {
        self.message(&frame.bytes).is_some_and(|message| message.obeys_length_rule(Role::Request))
    }

    fn fields(&self, frame: &Frame, request: Option<&[u8]>) -> Vec<Field> {
        dissect::dissect(self.0, frame, request)
    }

    fn field_names(&self) -> Vec<&'static str> {
        dissect::field_names().collect()
    }

    fn summarize(&self, frame: &Frame, request: Option<&[u8]>, out: &mut String) {
        summary::summarize(self.0, frame, request, out);
    }

    fn refusal(&self, reply: &[u8]) -> Option<Refusal> {
        let message = self.message(reply)?;
        Some(Refusal { code: message.exception()?, is_from_gateway: message.is_gateway_exception() })
    }
}
