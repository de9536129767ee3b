//! All that the rest of the program may ask of a protocol. Each protocol's module implements it once.

use std::time::Duration;

use super::address::{Address, Addressing};
use super::field::Field;
use super::frame::{Frame, Probe, Protocol, Request, Shape};
use super::measurement::{Measurement, Refusal, SelfReport};
use super::speaker::Speaker;

/// The bytes that a protocol's frames can begin with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FirstByte {
    Any,
    OneOf(&'static [u8]),
}

/// Which unfinished frames to wait for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Wait {
    #[default]
    ForAny,
    /// The source has paused: wait only for a frame that there is reason to expect.
    ForExpected,
    /// Go by the bytes at hand.
    Never,
}

/// What the splitter knows about the place where it asks for a frame.
#[derive(Clone, Copy, Default)]
pub struct Surroundings<'a> {
    /// The request that the frame here should be the reply to.
    pub pending: Option<Request<'a>>,
    /// Stray bytes have turned up beside recent frames.
    pub has_strays: bool,
    /// The protocol of the last sound frame.
    pub last_protocol: Option<Protocol>,
    /// The bus file says that the device whose address is the first byte sends its CRC high byte first.
    pub swaps_crc: bool,
    pub wait: Wait,
}

/// How much reason there is to think that some unexplained bytes were meant as a frame.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grounds {
    /// They lie somewhere in noise.
    None,
    /// They begin where a frame ended, or after a silence.
    AtBoundary,
    /// They begin at a boundary, and a reply of this protocol is due.
    ReplyDue,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyDue {
    Never,
    /// Silence is a normal answer.
    Maybe,
    Always,
}

/// Requests are passed as bytes, because they are kept that way. Any bytes may be damaged or cut short.
pub trait Rules: Speaker + Sync {
    // Names and addresses.

    /// The name in tables, and before the colon in `modbus:1`.
    fn short_name(&self) -> &'static str;

    /// What kind of device speaks it.
    fn description(&self) -> &'static str;

    fn addressing(&self) -> Addressing;

    fn broadcast(&self) -> Option<Address> {
        None
    }

    /// The protocol that this is another framing of. A device is the same device in each.
    fn framing_of(&self) -> Option<Protocol> {
        None
    }

    // Finding frames.

    fn first_byte(&self) -> FirstByte;

    /// Whether a frame that vouches for itself starts at the first of `bytes`.
    fn recognise(&self, bytes: &[u8], around: Surroundings) -> Probe<Shape>;

    /// The damaged frame that starts at the first of `bytes`, if its fixed bytes show one.
    fn resemble(&self, _bytes: &[u8], _grounds: Grounds) -> Option<Shape> {
        None
    }

    /// Whether `frame`, taken whole, passes its checksum; or, where there is none, is well formed.
    fn passes_check(&self, frame: &[u8]) -> bool;

    /// With only eight bits to check, a frame cut off anywhere passes on the next one's bytes one time in 256.
    fn has_weak_check(&self) -> bool {
        false
    }

    /// Whether random bytes pass as this frame often enough that, in noise, it needs a neighbour to be believed.
    fn is_easily_faked(&self, _frame: &[u8]) -> bool {
        false
    }

    /// The request is the address alone, and the reply carries none.
    fn has_one_byte_requests(&self) -> bool {
        false
    }

    /// Where several forms of checksum are accepted, the only one that `frame` passes. A device is held to its own.
    fn checksum_form(&self, _frame: &[u8]) -> Option<u8> {
        None
    }

    /// Everything but the checksum is right, in a protocol whose devices are known to get that wrong.
    fn is_sound_but_for_checksum(&self, _frame: &[u8]) -> bool {
        false
    }

    /// What to tell the user when that is so of every reply.
    fn checksum_advice(&self) -> &'static str {
        "Set checksum = \"ignore\" for it in the bus file to read it, unverified."
    }

    // Pairing.

    /// The address of the device that `frame` is to or from, if the frame holds it.
    fn address(&self, frame: &Frame) -> Option<Address> {
        frame.one_byte_request().filter(|_| self.has_one_byte_requests()).map(Address::Number)
    }

    fn reply_due(&self, _request: &[u8]) -> ReplyDue {
        ReplyDue::Always
    }

    /// True only when sending it twice is known to do no harm.
    fn is_read(&self, _request: &[u8]) -> bool {
        self.has_one_byte_requests()
    }

    /// The length of a normal reply, where the request settles it.
    fn reply_len(&self, _request: &[u8]) -> Option<usize> {
        None
    }

    /// The bytes that a normal reply must begin with.
    fn reply_head(&self, _request: &[u8]) -> Vec<u8> {
        Vec::new()
    }

    /// Whether `tail`, which is a few bytes short of the reply to `request`, ends as that reply would. That is some
    /// evidence that only its start was lost.
    fn ends_like_reply(&self, _tail: &[u8], _request: &[u8]) -> bool {
        false
    }

    /// Whether the normal reply can be a copy of the request, and so be mistaken for an echo.
    fn reply_copies(&self, _request: &[u8]) -> bool {
        false
    }

    /// Whether `reply` comes from the device that `request` asked, about the same thing.
    fn could_answer(&self, reply: &Frame, request: &Frame) -> bool {
        if self.has_one_byte_requests() {
            return request.bytes.len() == 1;
        }
        let addresses = self.address(reply).zip(self.address(request));
        reply.protocol == request.protocol && addresses.is_none_or(|(from, asked)| from.matches(asked))
    }

    /// Whether `frame`, whose bytes do not show its direction, is the reply to `request`.
    fn is_reply(&self, frame: &Frame, request: &Frame) -> bool {
        self.could_answer(frame, request)
    }

    /// Whether `frame`, whose bytes do not show its direction, is a request if it answers nothing.
    fn is_request_by_default(&self, _frame: &Frame) -> bool {
        false
    }

    /// The number that ties a reply to its request, where several requests can be outstanding at once.
    fn transaction(&self, _frame: &[u8]) -> Option<u16> {
        None
    }

    /// Its requests mean nothing to us, so whatever comes back to one that was sent from here is its reply.
    fn takes_any_reply(&self) -> bool {
        false
    }

    /// The frame only keeps the bus running, and says nothing about the device at its address.
    fn is_housekeeping(&self, _frame: &[u8]) -> bool {
        false
    }

    fn has_several_masters(&self) -> bool {
        false
    }

    /// The least time that a device needs between two requests.
    fn request_spacing(&self) -> Option<Duration> {
        None
    }

    // Showing.

    /// Its frames are characters, and are best read as such.
    fn is_written_as_text(&self) -> bool {
        false
    }

    /// Every field with its byte range. `request` is the one that `frame` answers.
    fn fields(&self, frame: &Frame, request: Option<&[u8]>) -> Vec<Field>;

    /// The name of every field and measurement that a frame can have, for checking filters.
    fn field_names(&self) -> Vec<&'static str>;

    /// Appends the meaning of an intact frame in a few words.
    fn summarize(&self, frame: &Frame, request: Option<&[u8]>, out: &mut String);

    /// The values in a reply whose meaning the protocol fixes. Those of Modbus come from a profile.
    fn measurements(&self, _reply: &[u8]) -> Vec<Measurement> {
        Vec::new()
    }

    /// Whether the reply to `request` would have held this measurement.
    fn asks_for(&self, _request: &[u8], _quantity: &str) -> bool {
        true
    }

    /// How many like sensors one device can report in each reply, if it has channels.
    fn most_channels(&self) -> Option<usize> {
        None
    }

    fn self_report(&self, _reply: &[u8]) -> Option<SelfReport> {
        None
    }

    fn refusal(&self, _reply: &[u8]) -> Option<Refusal> {
        None
    }
}
