//! Puts each question about a frame to its protocol, and answers it for bytes that have none.

use std::fmt;
use std::sync::LazyLock;

use super::address::Address;
use super::field::{Field, TRUNCATED};
use super::frame::{Check, Frame, Kind, Origin, Protocol, Purpose, Request, Shape, Station};
use super::measurement::{Refusal, SelfReport};
use super::rules::{FirstByte, ReplyDue, Rules, Surroundings, Wait};
use super::table::protocols;
use super::{modbus, text};
use crate::base::text::counted;

macro_rules! rules_of {
    ($($variant:ident $name:literal $module:ident::$rules:ident,)+) => {
        impl Protocol {
            pub(crate) fn rules(self) -> &'static dyn Rules {
                match self { $(Self::$variant => &super::$module::$rules),+ }
            }
        }
    };
}
protocols!(rules_of);

impl Protocol {
    pub(crate) fn short_name(self) -> &'static str {
        self.rules().short_name()
    }

    /// The protocol under which its devices are listed, whichever framing they are reached by.
    pub(crate) fn family(self) -> Self {
        self.rules().framing_of().unwrap_or(self)
    }

    /// Its devices have registers, which a profile can describe.
    pub(crate) fn is_modbus(self) -> bool {
        modbus::Framing::of(self).is_some()
    }

    /// The request is one byte and the reply carries no address.
    pub(crate) fn is_one_byte(self) -> bool {
        self.rules().has_one_byte_requests()
    }

    pub(crate) fn broadcast(self) -> Option<Address> {
        self.rules().broadcast()
    }

    pub(crate) fn parse_address(self, text: &str) -> Result<Address, String> {
        self.rules().addressing().parse(text, self.short_name())
    }

    /// The frame of one of its requests. A single byte does not itself show which protocol it is meant as.
    pub(crate) fn request(self, bytes: &[u8]) -> Frame {
        if self.is_one_byte() { Frame::new(bytes, Shape::one_byte_request(Some(self))) } else { identify(bytes) }
    }

    /// The protocols that have a frame beginning with `byte`, in the table's order.
    pub(crate) fn starting_with(byte: u8) -> &'static [Self] {
        static BY_FIRST_BYTE: LazyLock<Vec<Vec<Protocol>>> = LazyLock::new(|| {
            let starts = |protocol: &Protocol, byte| match protocol.rules().first_byte() {
                FirstByte::Any => true,
                FirstByte::OneOf(bytes) => bytes.contains(&byte),
            };
            (0..=u8::MAX).map(|byte| Protocol::ALL.iter().copied().filter(|it| starts(it, byte)).collect()).collect()
        });
        &BY_FIRST_BYTE[usize::from(byte)]
    }
}

impl Station {
    /// `None` for a broadcast, which is no device.
    pub fn of(protocol: Option<Protocol>, address: Option<Address>) -> Option<Self> {
        let (protocol, address) = (protocol?, address?);
        (protocol.broadcast() != Some(address)).then(|| Self { protocol: protocol.family(), address })
    }
}

impl fmt::Display for Station {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.protocol.short_name(), self.address)
    }
}

impl Request<'_> {
    /// Bytes of no known protocol may well be answered.
    pub fn reply_due(self) -> ReplyDue {
        self.protocol.map_or(ReplyDue::Always, |protocol| protocol.rules().reply_due(self.bytes))
    }

    pub fn expects_reply(self) -> bool {
        self.reply_due() == ReplyDue::Always
    }

    /// True only when sending it twice is known to do no harm.
    pub fn is_read(self) -> bool {
        self.protocol.is_some_and(|protocol| protocol.rules().is_read(self.bytes))
    }

    /// The length of a normal reply on the wire, where the request settles it.
    pub fn reply_len(self) -> Option<usize> {
        self.protocol?.rules().reply_len(self.bytes)
    }

    /// The bytes that a normal reply must begin with.
    pub fn reply_head(self) -> Vec<u8> {
        self.protocol.map(|protocol| protocol.rules().reply_head(self.bytes)).unwrap_or_default()
    }

    /// Whether the normal reply can be a copy of this request.
    pub fn is_copied_by_reply(self) -> bool {
        self.protocol.is_some_and(|protocol| protocol.rules().reply_copies(self.bytes))
    }

    /// Its bytes mean nothing to us, so neither would its reply's.
    pub fn takes_any_reply(self) -> bool {
        self.protocol.map_or(self.bytes.len() > 1, |protocol| protocol.rules().takes_any_reply())
    }
}

/// Whether `bytes`, taken as one whole frame of `protocol`, pass its checksum.
pub fn passes_check(protocol: Protocol, bytes: &[u8]) -> bool {
    protocol.rules().passes_check(bytes)
}

/// The frame that `bytes` are known to be meant as, such as something about to be sent.
pub fn identify(bytes: &[u8]) -> Frame {
    let whole = |protocol: &Protocol| {
        let shape = protocol.rules().recognise(bytes, Surroundings { wait: Wait::Never, ..Default::default() }).found();
        shape.filter(|shape| shape.len == bytes.len())
    };
    let protocols = bytes.first().map_or(&[][..], |&first| Protocol::starting_with(first));
    // The Modbus CRC vouches for a whole frame even where no rule does, so it outranks a weaker checksum.
    let checked = modbus::rtu::whole_frame(bytes).or_else(|| protocols.iter().find_map(whole));
    let shape = checked.or_else(|| modbus::tcp::whole_frame(bytes)).or_else(|| text::whole_frame(bytes));
    Frame::new(bytes, shape.unwrap_or(Shape::noise(bytes.len())))
}

impl Frame {
    /// The address written in the frame itself; T26 and M5000 replies have none.
    pub fn own_address(&self) -> Option<Address> {
        match self.protocol {
            Some(protocol) => protocol.rules().address(self),
            None => self.one_byte_request().map(Address::Number),
        }
    }

    /// `None` unless this is Modbus, in any framing.
    pub fn message(&self) -> Option<modbus::Message<'_>> {
        modbus::Message::of(self.protocol?, &self.bytes)
    }

    /// Whether this comes from the device that `request` asked, about the same thing.
    pub fn could_answer(&self, request: &Frame) -> bool {
        (request.origin == Origin::Sent && request.as_request().takes_any_reply())
            || self.protocol.is_some_and(|protocol| protocol.rules().could_answer(self, request))
    }

    pub fn transaction(&self) -> Option<u16> {
        self.protocol?.rules().transaction(&self.bytes)
    }

    /// It is sound, and about no one device: a token, a server check, or a request to whichever meter is there.
    pub fn concerns_no_device(&self) -> bool {
        let asks_anyone = self.kind == Kind::Request && self.own_address().is_some_and(Address::has_wildcard);
        asks_anyone
            || self.purpose == Some(Purpose::ServerCheck)
            || self.protocol.is_some_and(|protocol| protocol.rules().is_housekeeping(&self.bytes))
    }

    /// Everything but the checksum is right, in a protocol whose devices are known to get that wrong.
    pub fn is_sound_but_for_checksum(&self) -> bool {
        self.protocol.is_some_and(|protocol| protocol.rules().is_sound_but_for_checksum(&self.bytes))
    }

    pub fn refusal(&self) -> Option<Refusal> {
        self.protocol?.rules().refusal(&self.bytes)
    }

    pub fn self_report(&self) -> Option<SelfReport> {
        self.protocol.filter(|_| self.kind == Kind::Reply)?.rules().self_report(&self.bytes)
    }

    /// Every field with its byte range. `request` is the frame that this one answers.
    pub fn fields(&self, request: Option<&[u8]>) -> Vec<Field> {
        match (self.one_byte_request(), self.protocol) {
            (Some(address), _) => vec![Field::number("address", 0, 1, address)],
            (None, Some(protocol)) => protocol.rules().fields(self, request),
            (None, None) => Vec::new(),
        }
    }

    /// Appends the meaning in a few words. A damaged frame gets its damage and none of its values.
    pub fn summarize(&self, request: Option<&[u8]>, out: &mut String) {
        match self.protocol {
            _ if self.check == Check::Bad => match self.fields(request).iter().find(|field| field.is_damage) {
                Some(damage) => damage.write_text(out),
                None => out.push_str("damaged"),
            },
            Some(protocol) => protocol.rules().summarize(self, request, out),
            None if self.one_byte_request().is_some() => out.push_str("one byte: a T26 or M5000 read"),
            None => {
                out.push_str(&counted(self.bytes.len(), "byte"));
                out.push_str(if self.kind == Kind::Noise { " in no known frame" } else { " of no known protocol" });
            }
        }
    }
}

/// The name of every field that a frame can have, for checking filters.
pub fn field_names() -> Vec<String> {
    let names = Protocol::ALL.iter().flat_map(|protocol| protocol.rules().field_names()).chain([TRUNCATED]);
    let mut names: Vec<String> = names.map(str::to_owned).collect();
    names.sort();
    names.dedup();
    names
}
