//! What is always true of a protocol.

use std::time::Duration;

use super::address::{Address, Addressing};
use super::frame::Protocol;

/// The bytes that a protocol's frames can begin with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FirstByte {
    Any,
    OneOf(&'static [u8]),
}

pub struct Facts {
    /// The name in tables, and before the colon in `modbus:1`.
    pub short_name: &'static str,
    /// What kind of device speaks it.
    pub description: &'static str,
    pub addressing: Addressing,
    pub broadcast: Option<Address>,
    /// The protocol that this is another framing of. A device is the same device in each.
    pub framing_of: Option<Protocol>,
    pub first_byte: FirstByte,
    /// With only eight bits to check, a frame cut off anywhere passes on the next one's bytes one time in 256.
    pub has_weak_check: bool,
    /// The request is the address alone, and the reply carries none.
    pub has_one_byte_requests: bool,
    /// Its requests mean nothing to us, so whatever comes back to one that was sent from here is its reply.
    pub takes_any_reply: bool,
    pub has_several_masters: bool,
    /// The least time that a device needs between two requests.
    pub request_spacing: Option<Duration>,
    /// Its frames are characters, and are best read as such.
    pub is_written_as_text: bool,
    /// How many like sensors one device can report in each reply, if it has channels.
    pub most_channels: Option<usize>,
    /// What to tell the user when every reply of a device is right but for its checksum.
    pub checksum_advice: &'static str,
}

impl Facts {
    /// For a binary protocol with one master and a strong checksum.
    pub const fn of(short_name: &'static str, description: &'static str, addressing: Addressing) -> Self {
        Self {
            short_name,
            description,
            addressing,
            broadcast: None,
            framing_of: None,
            first_byte: FirstByte::Any,
            has_weak_check: false,
            has_one_byte_requests: false,
            takes_any_reply: false,
            has_several_masters: false,
            request_spacing: None,
            is_written_as_text: false,
            most_channels: None,
            checksum_advice: "Set checksum = \"ignore\" for it in the bus file to read it, unverified.",
        }
    }
}
