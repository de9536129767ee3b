//! A run of bytes with a verdict, and the words used to describe it.

use std::fmt;
use std::ops::RangeInclusive;

use crate::base::bytes::Bytes;
use crate::base::time::{Moment, Stamp};

/// Gives an enum its stable outside names, as used in JSON, filters and recordings.
macro_rules! named {
    ($type:ident { $($variant:ident => $name:literal),+ $(,)? }) => {
        impl $type {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),+];

            /// The name used in JSON output.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),+ }
            }

            pub(crate) fn from_name(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|value| value.name() == name)
            }
        }
    };
}

/// A protocol that tap485 decodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Protocol {
    ModbusRtu,
    ModbusAscii,
    Hh655,
    T26,
    M5000,
}
named!(Protocol { ModbusRtu => "modbus-rtu", ModbusAscii => "modbus-ascii", Hh655 => "hh655", T26 => "t26", M5000 => "m5000" });

impl Protocol {
    pub(crate) fn short_name(self) -> &'static str {
        match self {
            Self::ModbusRtu => "modbus",
            Self::ModbusAscii => "ascii",
            other => other.name(),
        }
    }

    pub(crate) fn is_modbus(self) -> bool {
        matches!(self, Self::ModbusRtu | Self::ModbusAscii)
    }

    /// The request is one byte and the reply carries no address.
    pub(crate) fn is_one_byte(self) -> bool {
        matches!(self, Self::T26 | Self::M5000)
    }

    /// The addresses one device can have. Real Modbus devices go past the specified 247.
    pub(crate) fn addresses(self) -> RangeInclusive<u8> {
        if self == Self::Hh655 { 0..=98 } else { 1..=255 }
    }

    pub(crate) fn broadcast(self) -> Option<Address> {
        match self {
            Self::ModbusRtu | Self::ModbusAscii => Some(Address(0)),
            Self::Hh655 => Some(Address(99)),
            Self::T26 | Self::M5000 => None,
        }
    }
}

/// The part a record plays on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Request,
    Reply,
    Exception,
    /// A frame whose direction cannot be told.
    Unknown,
    /// An adapter handing back what it sent.
    Echo,
    Noise,
}
named!(Kind { Request => "request", Reply => "reply", Exception => "exception", Unknown => "unknown", Echo => "echo", Noise => "noise" });

impl Kind {
    pub(crate) fn is_answer(self) -> bool {
        matches!(self, Self::Reply | Self::Exception)
    }
}

/// The verdict of a frame's checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Check {
    Ok,
    Bad,
    /// Noise and one-byte requests have nothing to check.
    None,
}
named!(Check { Ok => "ok", Bad => "bad", None => "none" });

/// Which way bytes crossed the port they were captured at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Heard,
    Sent,
}

/// A device's address as people write it: an HH655's BCD byte `23` is address 23.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Address(pub u8);

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// One device on the bus. The same address in two protocols is two devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Station {
    pub protocol: Protocol,
    pub address: Address,
}

impl Station {
    /// `None` for a broadcast, which is no device.
    pub fn of(protocol: Option<Protocol>, address: Option<Address>) -> Option<Self> {
        let (protocol, address) = (protocol?, address?);
        (protocol.broadcast() != Some(address)).then_some(Self { protocol, address })
    }
}

impl fmt::Display for Station {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.protocol.short_name(), self.address)
    }
}

/// The answer to "does a frame start here?".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe<T> {
    No,
    /// The bytes so far fit, but there are not enough to say.
    More,
    Yes(T),
}

impl<T> Probe<T> {
    pub fn found(self) -> Option<T> {
        if let Self::Yes(value) = self { Some(value) } else { None }
    }

    /// For a frame of fixed length whose beginning `fits`.
    pub fn sized(bytes: &[u8], len: usize, fits: bool, judge: impl FnOnce(&[u8]) -> Option<T>) -> Self {
        match bytes.get(..len) {
            _ if !fits => Self::No,
            None => Self::More,
            Some(frame) => judge(frame).map_or(Self::No, Self::Yes),
        }
    }
}

/// What some bytes were recognised as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub protocol: Option<Protocol>,
    pub kind: Kind,
    pub check: Check,
    pub len: usize,
}

impl Shape {
    pub fn intact(protocol: Protocol, kind: Kind, len: usize) -> Self {
        Self { protocol: Some(protocol), kind, check: Check::Ok, len }
    }

    pub fn damaged(protocol: Protocol, kind: Kind, len: usize) -> Self {
        Self { protocol: Some(protocol), kind, check: Check::Bad, len }
    }

    pub fn one_byte_request(protocol: Option<Protocol>) -> Self {
        Self { protocol, kind: Kind::Request, check: Check::None, len: 1 }
    }

    pub fn noise(len: usize) -> Self {
        Self { protocol: None, kind: Kind::Noise, check: Check::None, len }
    }
}

/// A frame, a damaged frame or noise. Every byte read is in exactly one.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub bytes: Bytes,
    pub protocol: Option<Protocol>,
    pub kind: Kind,
    pub check: Check,
    pub origin: Origin,
    /// When the read that held the first byte returned.
    pub time: Option<Stamp>,
    /// When the read that held the last byte returned.
    pub end: Option<Moment>,
}

impl Frame {
    pub fn new(bytes: &[u8], shape: Shape) -> Self {
        let Shape { protocol, kind, check, .. } = shape;
        Self { bytes: bytes.into(), protocol, kind, check, origin: Origin::Heard, time: None, end: None }
    }

    pub fn at(&self) -> Option<Moment> {
        self.time.map(|time| time.at)
    }

    /// The silence between `earlier` and this frame, if the clock is fine enough to tell.
    pub fn after(&self, earlier: &Frame) -> Option<std::time::Duration> {
        let (time, end) = (self.time.filter(|time| !time.coarse)?, earlier.end?);
        (time.at >= end).then(|| time.at.since(end))
    }

    pub fn is_same_but_for_time(&self, other: &Frame) -> bool {
        let Self { bytes, protocol, kind, check, origin, time: _, end: _ } = self;
        (*protocol, *kind, *check, *origin) == (other.protocol, other.kind, other.check, other.origin)
            && *bytes == other.bytes
    }

    /// Neither noise nor damaged.
    pub fn is_sound(&self) -> bool {
        self.kind != Kind::Noise && self.check != Check::Bad
    }
}
