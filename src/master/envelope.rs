//! Puts a request into the framing that its port or its device needs, just before it is sent.
//!
//! Lines, profiles and the safety rules therefore work alike on a serial bus and on a `modbus-tcp://` port.

use super::request::{Outcome, Request};
use crate::device::Registry;
use crate::link::PortName;
use crate::protocol::speaker::Dialect;
use crate::protocol::{Frame, Protocol, Station};

/// The TCP port on which Modbus TCP servers listen.
const MODBUS_PORT: &str = ":502";

/// The only protocol that `port` carries, if it is that kind of port. Its scheme is the protocol's name.
pub fn carrier(port: &PortName) -> Option<Protocol> {
    Protocol::from_name(port.to_string().split_once("://")?.0)
}

fn reframed(frame: &Frame, protocol: Protocol, number: u16) -> Option<Frame> {
    Some(protocol.request(&Dialect::of(protocol).speaker.reframe(frame, number)?))
}

/// `frame` as the device that it is for wants it.
pub fn for_device(frame: Frame, registry: &Registry) -> Frame {
    let _ = Station::of(frame.protocol, frame.own_address()).and_then(|station| registry.named(station));
    frame
}

pub struct Envelope {
    port: PortName,
    carrier: Option<Protocol>,
    /// The number of the last request, in a framing that numbers them.
    number: u16,
    /// Something has answered, or the user has been told what else to try.
    is_framing_settled: bool,
}

impl Envelope {
    pub fn new(port: &PortName) -> Self {
        Self { port: port.clone(), carrier: carrier(port), number: 0, is_framing_settled: false }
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
            Some(carrier) => {
                self.number = self.number.wrapping_add(1);
                reframed(frame, carrier, self.number).ok_or_else(|| {
                    format!("not sent: a {}:// port carries only Modbus; for raw bytes use tcp://", carrier.name())
                })?
            }
        };
        // Wrapping it again, as polling does with what was last read, must not undo this.
        let is_verbatim = request.is_verbatim || (self.carrier.is_none() && frame.bytes != request.frame.bytes);
        Ok(Request { frame, is_verbatim, ..request.clone() })
    }

    /// Says once, if nothing has answered yet, that the server may want the other kind of port.
    /// `is_silence_telling`: a reply was expected, as it is not from most addresses of a scan.
    pub fn advice(&mut self, request: &Request, outcome: &Outcome, is_silence_telling: bool) -> Option<String> {
        if self.is_framing_settled || request.frame.message().is_none() {
            return None;
        }
        let heard = outcome.record().map(|record| &record.frame);
        if heard.is_some_and(|heard| heard.is_sound() && heard.protocol == request.frame.protocol) {
            self.is_framing_settled = true;
            return None;
        }
        // A Modbus TCP frame has a protocol number of zero, and then its length.
        let has_tcp_header = |frame: &Frame| matches!(frame.bytes[..], [_, _, 0, 0, 0, len, ..] if usize::from(len) + 6 == frame.bytes.len());
        let advice = match &self.port {
            _ if outcome.is_success() => return None,
            PortName::Tcp(_) if has_tcp_header(&request.frame) => return None,
            PortName::Tcp(host) if heard.is_some_and(has_tcp_header) || host.ends_with(MODBUS_PORT) => {
                format!("this server seems to want Modbus TCP, and tcp:// sends raw bytes; use modbus-tcp://{host}")
            }
            _ if !is_silence_telling => return None,
            PortName::Tcp(host) => {
                format!("tcp:// sends raw bytes; if this server wants Modbus TCP, use modbus-tcp://{host}")
            }
            PortName::ModbusTcp(host) => format!("if this server passes raw bytes to a serial line, use tcp://{host}"),
            _ => return None,
        };
        self.is_framing_settled = true;
        Some(advice)
    }
}
