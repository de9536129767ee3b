//! The ways in which one Modbus message can be wrapped.

use std::borrow::Cow;

use super::layout::{CRC_LEN, HEAD_LEN};
use super::{ascii, tcp};
use crate::protocol::core::frame::Protocol;
use crate::protocol::shared::checksum::crc16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ModbusFraming {
    Rtu,
    Ascii,
    Tcp,
    /// The message alone, as the logs of some programs show it.
    Bare,
}

impl ModbusFraming {
    const ALL: [Self; 4] = [Self::Rtu, Self::Ascii, Self::Tcp, Self::Bare];

    /// `None` for a protocol that is not Modbus.
    pub fn of(protocol: Protocol) -> Option<Self> {
        Self::ALL.into_iter().find(|framing| framing.protocol() == protocol)
    }

    pub fn protocol(self) -> Protocol {
        match self {
            Self::Rtu => Protocol::ModbusRtu,
            Self::Ascii => Protocol::ModbusAscii,
            Self::Tcp => Protocol::ModbusTcp,
            Self::Bare => Protocol::ModbusBare,
        }
    }

    /// Over TCP, unit 0 is the server itself and answers like any other.
    pub fn has_broadcasts(self) -> bool {
        self != Self::Tcp
    }

    /// The address, function and data in `frame`, if it has at least the first two.
    pub fn unwrap(self, frame: &[u8]) -> Option<Cow<'_, [u8]>> {
        match self {
            Self::Rtu => frame.get(..frame.len().saturating_sub(CRC_LEN).max(HEAD_LEN)).map(Cow::from),
            Self::Ascii => ascii::message(frame).map(Cow::from),
            Self::Tcp => Self::Bare.unwrap(frame.get(tcp::HEADER_LEN..)?),
            Self::Bare => (frame.len() >= HEAD_LEN).then(|| frame.into()),
        }
    }

    /// Over TCP, as transaction 0.
    pub fn wrap(self, message: &[u8]) -> Vec<u8> {
        match self {
            Self::Rtu => [message, &crc16(message)].concat(),
            Self::Ascii => ascii::wrap(message),
            Self::Tcp => tcp::wrap(0, message),
            Self::Bare => message.to_vec(),
        }
    }

    /// The message of an RTU frame, in this framing.
    pub fn reframe(self, rtu_frame: &[u8]) -> Vec<u8> {
        self.wrap(&Self::Rtu.unwrap(rtu_frame).unwrap_or_default())
    }

    /// The length of the frame that holds a message of `len` bytes.
    pub fn wire_len(self, len: usize) -> usize {
        match self {
            Self::Rtu => len + CRC_LEN,
            Self::Ascii => ascii::wire_len(len),
            Self::Tcp => tcp::HEADER_LEN + len,
            Self::Bare => len,
        }
    }
}
