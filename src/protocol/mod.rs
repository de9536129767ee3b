//! Bytes to frames and back. Each protocol module has the same parts: layout, recognise, dissect, build.
//!
//! - [`frame`], [`field`]: the types they share
//! - [`modbus`], [`hh655`], [`t26`], [`m5000`]: one protocol each
//! - this file: the questions that are asked of a frame whatever its protocol

pub mod checksum;
pub mod field;
pub mod frame;
pub mod hh655;
pub mod m5000;
pub mod modbus;
pub mod t26;

pub use field::{Field, Value};
pub use frame::{Address, Check, Frame, Kind, Origin, Probe, Protocol, Shape, Station};

use crate::base::text_buffer::TextBuffer;

pub const CELSIUS: &str = "°C";
pub const PERCENT_RH: &str = "%RH";
pub const TEMPERATURE: &str = "temperature";
pub const HUMIDITY: &str = "humidity";

/// What a line that floats between drivers is read as: one run of low bits, then high ones.
pub fn is_idle_glitch(byte: u8) -> bool {
    byte.leading_ones() + byte.trailing_zeros() >= 8
}

/// A request as far as its reply is concerned.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub protocol: Option<Protocol>,
    pub bytes: &'a [u8],
}

impl Request<'_> {
    pub fn expects_reply(self) -> bool {
        match self.protocol {
            Some(Protocol::ModbusRtu | Protocol::ModbusAscii) => self.message().is_some_and(|m| m.expects_reply()),
            Some(Protocol::Hh655) => hh655::is_query(self.bytes),
            _ => true,
        }
    }

    /// True only when sending it twice is known to do no harm.
    pub fn is_read(self) -> bool {
        match self.protocol {
            Some(Protocol::ModbusRtu | Protocol::ModbusAscii) => self.message().is_some_and(|m| m.is_read()),
            Some(Protocol::Hh655) => hh655::is_query(self.bytes),
            Some(Protocol::T26 | Protocol::M5000) => true,
            None => false,
        }
    }

    /// The length of a normal reply on the wire, where the request settles it.
    pub fn reply_len(self) -> Option<usize> {
        match self.protocol? {
            Protocol::ModbusRtu => Some(self.message()?.reply_len()? + modbus::CRC_LEN),
            Protocol::ModbusAscii => Some(modbus::ascii::wire_len(self.message()?.reply_len()?)),
            Protocol::Hh655 => Some(hh655::REPLY_LEN),
            Protocol::T26 => Some(t26::REPLY_LEN),
            Protocol::M5000 => Some(m5000::REPLY_LEN),
        }
    }

    /// The bytes that a normal reply must begin with.
    pub fn reply_head(self) -> Vec<u8> {
        match self.protocol {
            Some(Protocol::ModbusRtu) => self.message().map(|message| message.reply_head()).unwrap_or_default(),
            Some(Protocol::Hh655) => hh655::REPLY_HEAD.to_vec(),
            Some(Protocol::T26) => vec![t26::FLAG],
            Some(Protocol::M5000) => m5000::HEAD.to_vec(),
            Some(Protocol::ModbusAscii) | None => Vec::new(),
        }
    }

    #[inline(always)]
    pub fn message(&self) -> Option<modbus::Message<'_>> {
        modbus::Message::of(self.protocol?, self.bytes)
    }
}

/// Whether `bytes`, taken as one whole frame of `protocol`, pass its checksum.
pub fn passes_check(protocol: Protocol, bytes: &[u8]) -> bool {
    match protocol {
        Protocol::ModbusRtu => modbus::crc_matches(bytes),
        Protocol::ModbusAscii => modbus::ascii::lrc_matches(bytes),
        Protocol::Hh655 => hh655::sum_matches(bytes),
        Protocol::T26 => t26::crc_matches(bytes),
        Protocol::M5000 => m5000::crc_order(bytes).is_some(),
    }
}

/// The frame that `bytes` are known to be meant as, such as something about to be sent.
pub fn identify(bytes: &[u8]) -> Frame {
    let whole = |probe: Probe<Shape>| probe.found().filter(|shape| shape.len == bytes.len());
    let is_crc_framed = bytes.len() <= modbus::LONGEST && modbus::crc_matches(bytes);
    let shape = whole(hh655::recognise(bytes))
        .or_else(|| whole(modbus::ascii::recognise(bytes)))
        .or_else(|| is_crc_framed.then(|| modbus::shape_of(bytes)))
        .or_else(|| whole(t26::recognise(bytes)))
        .or_else(|| whole(m5000::recognise(bytes)));
    Frame::new(bytes, shape.unwrap_or(Shape::noise(bytes.len())))
}

impl Frame {
    /// The address written in the frame itself; T26 and M5000 replies have none.
    #[inline(always)]
    pub fn own_address(&self) -> Option<Address> {
        match self.protocol {
            Some(Protocol::ModbusRtu | Protocol::ModbusAscii) => self.message().map(|message| message.address()),
            Some(Protocol::Hh655) => hh655::address(&self.bytes, self.kind),
            _ if self.bytes.len() == 1 && self.kind != Kind::Noise => Some(Address(self.bytes[0])),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn message(&self) -> Option<modbus::Message<'_>> {
        modbus::Message::of(self.protocol?, &self.bytes)
    }

    pub fn as_request(&self) -> Request<'_> {
        Request { protocol: self.protocol, bytes: &self.bytes }
    }

    /// Every field with its byte range. `request` is the frame that this one answers.
    pub fn fields(&self, request: Option<&[u8]>) -> Vec<Field> {
        match self.protocol {
            Some(Protocol::ModbusRtu | Protocol::ModbusAscii) => modbus::dissect(self, request),
            Some(Protocol::Hh655) => hh655::dissect(&self.bytes, self.kind),
            _ if self.bytes.len() == 1 && self.kind != Kind::Noise => {
                vec![Field::number("address", 0, 1, self.bytes[0])]
            }
            Some(Protocol::T26) => t26::dissect(&self.bytes),
            Some(Protocol::M5000) => m5000::dissect(&self.bytes, self.check),
            None => Vec::new(),
        }
    }

    /// Appends the meaning in a few words. A damaged frame gets its damage and none of its values.
    pub fn summarize(&self, request: Option<&[u8]>, out: &mut TextBuffer) {
        match self.protocol {
            _ if self.check == Check::Bad => {
                let damage = self.fields(request).into_iter().find(|field| field.is_damage);
                out.push(&damage.map_or_else(|| "damaged".to_owned(), |field| field.text));
            }
            Some(Protocol::ModbusRtu | Protocol::ModbusAscii) => modbus::summarize(self, request, out),
            Some(Protocol::Hh655) => hh655::summarize(&self.bytes, self.kind, out),
            Some(Protocol::T26) => t26::summarize(&self.bytes, out),
            Some(Protocol::M5000) => m5000::summarize(&self.bytes, out),
            None if self.bytes.len() == 1 && self.kind != Kind::Noise => out.push("one byte: a T26 or M5000 read"),
            None => {
                out.push(&crate::base::text::counted(self.bytes.len(), "byte"));
                out.push(" in no known frame");
            }
        }
    }
}

/// The name of every field that a frame can have, for checking filters.
pub fn field_names() -> Vec<String> {
    let address = Address(1);
    let commands = hh655::Command::examples().map(|command| command.build(address));
    let replies = [hh655::Status::default().build(), t26::build_reply(0.0), m5000::build_reply(&[Default::default()])];
    let fields = commands.iter().chain(&replies).flat_map(|bytes| identify(bytes).fields(None));
    let mut names: Vec<String> = fields.map(|field| field.base_name().to_owned()).collect();
    names.extend(modbus::field_names().map(str::to_owned));
    names.push(field::TRUNCATED.to_owned());
    names.sort();
    names.dedup();
    names
}
