//! Puts a request into the framing that its port or its device needs, just before it is sent.
//!
//! Lines, profiles and the safety rules therefore work alike on a serial bus and on a `modbus-tcp://` port.

use std::time::Duration;

use super::request::Request;
use crate::command::risk::holds_a_serial_write;
use crate::device::Registry;
use crate::link::PortName;
use crate::protocol::{Frame, Protocol};

/// A gateway tries a unit that is absent several times before it says so, which takes it 1 to 2 s.
pub const GATEWAY_TIMEOUT: Duration = Duration::from_secs(3);
/// Hardly any transaction number makes a request into a serial write, so a few tries are enough.
const MOST_NUMBERS_SKIPPED: usize = 4;

/// The framing of a `modbus-tcp://` port.
const CARRIER: Protocol = Protocol::ModbusTcp;

/// The only framing that `port` carries, if it is that kind of port.
pub fn carrier(port: &PortName) -> Option<Protocol> {
    matches!(port, PortName::ModbusTcp(_)).then_some(CARRIER)
}

/// Whether `protocol` is a framing that a port demands, and not a device.
pub fn is_carrier(protocol: Protocol) -> bool {
    protocol == CARRIER
}

/// The time-out where the user gives none, for a job that would take `usual` on a serial bus.
pub fn timeout_on(carrier: Option<Protocol>, usual: Duration) -> Duration {
    if carrier.is_some() { usual.max(GATEWAY_TIMEOUT) } else { usual }
}

/// `frame` as the device that it is for wants it, by the bus file.
pub fn for_device(frame: Frame, registry: &Registry) -> Frame {
    let station = frame.addressee();
    // A framing that the line itself named is kept.
    let Some(device) = station.filter(|it| Some(it.protocol) == frame.protocol).and_then(|it| registry.named(it))
    else {
        return frame;
    };
    if Some(device.protocol) != frame.protocol {
        return frame.reframed(device.protocol, 0).unwrap_or(frame);
    }
    if device.swaps_crc { frame.with_swapped_crc() } else { frame }
}

pub struct Envelope {
    pub carrier: Option<Protocol>,
    /// The number of the last request, in a framing that numbers them.
    number: u16,
}

impl Envelope {
    pub fn new(port: &PortName) -> Self {
        Self { carrier: carrier(port), number: 0 }
    }

    /// Whether the port is a connection to a server that speaks the protocol, and no wire with echoes and collisions.
    pub fn is_carried(&self) -> bool {
        self.carrier.is_some()
    }

    /// `frame` with the next transaction number. Should the server be a raw one after all, the number is read as an
    /// address and a function, so one is passed over if a checksum would then come out right.
    fn numbered(&mut self, frame: &Frame, carrier: Protocol) -> Option<Frame> {
        let mut next = || {
            self.number = self.number.wrapping_add(1);
            frame.reframed(carrier, self.number)
        };
        for _ in 0..MOST_NUMBERS_SKIPPED {
            let numbered = next()?;
            if !holds_a_serial_write(&numbered) {
                return Some(numbered);
            }
        }
        next()
    }

    /// `request` as it must go out, or why this port cannot carry it.
    pub fn wrap(&mut self, request: &Request, registry: &Registry) -> Result<Request, String> {
        let frame = &request.frame;
        let frame = match self.carrier {
            None if request.is_verbatim => frame.clone(),
            None => for_device(frame.clone(), registry),
            Some(carrier) if request.is_verbatim && (frame.protocol == Some(carrier) || !frame.is_sound()) => {
                frame.clone()
            }
            Some(carrier) => self.numbered(frame, carrier).ok_or_else(|| {
                format!("not sent: a {}:// port carries only Modbus; for raw bytes use tcp://", carrier.name())
            })?,
        };
        // Wrapping it again, as polling does with what was last read, must not undo this.
        let is_verbatim = request.is_verbatim || (self.carrier.is_none() && frame.bytes != request.frame.bytes);
        Ok(Request { frame, is_verbatim, ..request.clone() })
    }
}
