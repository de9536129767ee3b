//! Puts a request into the framing that its port or its device needs, just before it is sent.
//!
//! Lines, profiles and the safety rules therefore work alike on a serial bus and on a `modbus-tcp://` port.

use super::request::Request;
use crate::device::Registry;
use crate::link::PortName;
use crate::protocol::modbus::tcp;
use crate::protocol::speaker::Dialect;
use crate::protocol::{Frame, Kind, Protocol, Station};

/// The TCP port on which Modbus TCP servers listen.
const MODBUS_PORT: &str = ":502";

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

fn reframed(frame: &Frame, protocol: Protocol, number: u16) -> Option<Frame> {
    let dialect = Dialect::of(protocol);
    Some(dialect.request(&dialect.speaker.reframe(frame, number)?))
}

/// `frame` as the device that it is for wants it, by the bus file.
pub fn for_device(frame: Frame, registry: &Registry) -> Frame {
    let station = Station::of(frame.protocol, frame.own_address());
    // A framing that the line itself named is kept.
    let Some(device) = station.filter(|it| Some(it.protocol) == frame.protocol).and_then(|it| registry.named(it))
    else {
        return frame;
    };
    if Some(device.protocol) != frame.protocol {
        return reframed(&frame, device.protocol, 0).unwrap_or(frame);
    }
    match Dialect::of(device.protocol).speaker.with_swapped_checksum(&frame.bytes) {
        Some(swapped) if device.swaps_crc => Frame { bytes: swapped[..].into(), ..frame },
        _ => frame,
    }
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

    /// Whether the port is a connection to a server that speaks the protocol, and no wire with echoes and collisions.
    pub fn is_carried(&self) -> bool {
        self.carrier.is_some()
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
    pub fn advice(&mut self, request: &Request, heard: &[Frame], is_silence_telling: bool) -> Option<String> {
        let sent = request.frame.protocol.filter(|protocol| protocol.is_modbus() && !self.is_framing_settled)?;
        if heard.iter().any(|frame| frame.is_sound() && frame.kind != Kind::Echo && frame.protocol == Some(sent)) {
            self.is_framing_settled = true;
            return None;
        }
        let came_back: Vec<u8> = heard.iter().flat_map(|frame| frame.bytes.iter().copied()).collect();
        let has_tcp_header = tcp::frame_len(&came_back).found() == Some(came_back.len());
        let advice = match &self.port {
            PortName::Tcp(_) if sent == CARRIER => return None,
            PortName::Tcp(host) if has_tcp_header || host.ends_with(MODBUS_PORT) => {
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
