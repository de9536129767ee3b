//! Speaking Modbus, in any framing.
//!
//! - [`verbs`]: its part of the frame language
//! - [`difference`]: how a reply fails to fit its request
//! - this file: the [`Speaker`], with what is risky whatever the device

mod difference;
mod verbs;

use super::build::{build, build_read};
use super::framing::Framing;
use super::layout::{self, CRC_LEN, Role, Table};
use super::message::{Message, Span};
use super::rules::Modbus;
use super::{rtu, tcp};
use crate::protocol::address::Address;
use crate::protocol::frame::{Frame, Probe};
use crate::protocol::speaker::{Encoder, Search, Sentence, Speaker};
use crate::protocol::words::{Mistake, Words};

/// What to ask of a device that nothing is known about.
const FIRST_REGISTERS: Span = Span { table: Table::Holding, start: 0, count: 2 };
/// Where the specification's addresses end. Some devices go on to 255.
const LAST_ADDRESS: u8 = 247;
/// The older way to ask a device what it is.
const REPORT_SERVER_ID: u8 = 0x11;
/// Failure part-way, "acknowledge", and a gateway that heard no reply from the device.
const EXCEPTIONS_AFTER_A_POSSIBLE_WRITE: [u8; 3] = [0x04, 0x05, 0x0B];

fn swapped(frame: &[u8]) -> Option<Vec<u8>> {
    let (message, [low, high]) = frame.split_last_chunk()?;
    Some([message, &[*high, *low]].concat())
}

/// The RTU request at the start of `bytes`, with its CRC either way round, since some devices take it swapped.
fn rtu_request_at(bytes: &[u8]) -> Option<Frame> {
    let Probe::Yes(len) = layout::measure(bytes, Role::Request, false) else { return None };
    let frame = bytes.get(..len + CRC_LEN)?;
    (rtu::crc_matches(frame) || rtu::swapped_crc_matches(frame)).then(|| Frame::new(frame, rtu::shape_of(frame)))
}

impl Modbus {
    fn message_in<'a>(&self, frame: &'a [u8]) -> Option<Message<'a>> {
        Message::of(self.0.protocol(), frame)
    }

    fn sentence(&self, words: &mut Words, encode: Option<Encoder>) -> Result<Sentence, Mistake> {
        let Sentence { frames, sequel } = verbs::parse(words, encode, !self.0.has_broadcasts())?;
        Ok(Sentence { frames: frames.iter().map(|frame| self.0.reframe(frame)).collect(), sequel })
    }
}

impl Speaker for Modbus {
    fn keyword(&self) -> Option<&'static str> {
        match self.0 {
            Framing::Rtu => Some("modbus"),
            Framing::Ascii | Framing::Tcp => Some(self.0.protocol().name()),
            Framing::Bare => None,
        }
    }

    fn parse(&self, words: &mut Words) -> Result<Sentence, Mistake> {
        self.sentence(words, None)
    }

    fn parse_typed(&self, words: &mut Words, encode: Encoder) -> Option<Result<Sentence, Mistake>> {
        Some(self.sentence(words, Some(encode)))
    }

    fn compose(&self, frame: &Frame) -> Option<String> {
        verbs::compose(&frame.message()?)
    }

    fn request_at(&self, bytes: &[u8]) -> Option<Frame> {
        rtu_request_at(bytes).filter(|_| self.0 == Framing::Rtu)
    }

    fn hazard(&self, request: &Frame) -> Option<String> {
        let message = request.message()?;
        let address = message.address();
        if address == Address::Number(0) && !message.is_read() && self.0 == Framing::Tcp {
            return Some(
                "A gateway sends unit 0 on as a broadcast, which every device behind it will carry out.".into(),
            );
        }
        if address == Address::Number(0) && !message.is_read() {
            return Some(
                "This is a broadcast: every Modbus device on the bus will carry it out, and none will confirm.".into(),
            );
        }
        message.forces_listen_only().then(|| {
            format!("Device {address} will stop answering until its communications are restarted or it is powered off.")
        })
    }

    fn reframe(&self, frame: &Frame, number: u16) -> Option<Vec<u8>> {
        let message = frame.message()?;
        Some(if self.0 == Framing::Tcp { tcp::wrap(number, message.bytes()) } else { self.0.wrap(message.bytes()) })
    }

    fn with_swapped_checksum(&self, frame: &[u8]) -> Option<Vec<u8>> {
        swapped(frame).filter(|_| self.0 == Framing::Rtu)
    }

    /// Over TCP, the transaction number tells them apart.
    fn is_confusable(&self, one: &[u8], other: &[u8]) -> bool {
        let target = |frame| self.message_in(frame).map(|message| (message.address(), message.function()));
        self.0 != Framing::Tcp && target(one) == target(other)
    }

    fn difference(&self, request: &[u8], reply: &[u8]) -> Option<String> {
        if let (Framing::Tcp, Some(asked), Some(given)) = (self.0, tcp::transaction(request), tcp::transaction(reply))
            && asked != given
        {
            return Some(format!("it is transaction {given}, not {asked}"));
        }
        difference::difference(&self.message_in(request)?, &self.message_in(reply)?)
    }

    fn leaves_write_in_doubt(&self, refusal: &[u8]) -> bool {
        let code = self.message_in(refusal).and_then(|message| message.exception());
        code.is_some_and(|code| EXCEPTIONS_AFTER_A_POSSIBLE_WRITE.contains(&code))
    }

    /// A device that refuses to identify itself may know the older function, and a long answer comes in parts.
    fn follow_up(&self, request: &[u8], reply: &[u8]) -> Option<Vec<u8>> {
        let (request, reply) = (self.message_in(request)?, self.message_in(reply)?);
        let [_, verbs::IDENTIFICATION, _, _, asked] = *request.bytes() else { return None };
        let next = match *reply.bytes() {
            _ if reply.is_gateway_exception() => return None,
            _ if reply.exception().is_some() => build(request.address(), REPORT_SERVER_ID, &[]),
            [_, _, _, _, _, 0xFF, next_object, ..] if next_object > asked => {
                verbs::identify(request.address(), next_object)
            }
            _ => return None,
        };
        Some(self.0.reframe(&next))
    }

    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        vec![self.0.reframe(&build_read(address, FIRST_REGISTERS))]
    }

    fn search(&self) -> Option<Search> {
        // A TCP server that is itself the device often answers only as unit 255.
        Some(Search::UpTo(if self.0 == Framing::Tcp { u8::MAX } else { LAST_ADDRESS }))
    }
}
