//! The tags in front of each packet of link type 252, which tell Wireshark how to dissect it.

use crate::capture::framing::MODBUS_TCP_PORT;
use crate::protocol::Frame;

pub const EXPORTED_PDU: u32 = 252;

const END: u16 = 0;
const DISSECTOR: u16 = 0x0C;
const PORT_TYPE: u16 = 0x18;
const SOURCE_PORT: u16 = 0x19;
const DESTINATION_PORT: u16 = 0x1A;

/// Our names for the protocols that Wireshark knows, and its own.
const DISSECTORS: [(&str, &str); 3] = [("modbus-rtu", "mbrtu"), ("modbus-tcp", "mbtcp"), ("bacnet-mstp", "mstp")];
const PLAIN_DATA: &str = "data";

fn tag(tag: u16, value: &[u8]) -> Vec<u8> {
    [&tag.to_be_bytes(), &(value.len() as u16).to_be_bytes(), value].concat()
}

fn dissector_tag(name: &str) -> Vec<u8> {
    tag(DISSECTOR, format!("{name:\0<8}").as_bytes())
}

pub fn of(frame: Option<&Frame>) -> Vec<u8> {
    const TCP: u32 = 2;
    const CLIENT_PORT: u32 = 49152;
    let protocol = frame.and_then(|frame| frame.protocol).map(|protocol| protocol.name());
    let Some((frame, (_, dissector))) = frame.zip(DISSECTORS.iter().find(|(ours, _)| Some(*ours) == protocol)) else {
        return [dissector_tag(PLAIN_DATA), tag(END, &[])].concat();
    };
    // Wireshark tells a request from a reply by which side has the Modbus port.
    let device_port = u32::from(MODBUS_TCP_PORT);
    let (source, destination) =
        if frame.kind.is_answer() { (device_port, CLIENT_PORT) } else { (CLIENT_PORT, device_port) };
    [
        dissector_tag(dissector),
        tag(PORT_TYPE, &TCP.to_be_bytes()),
        tag(SOURCE_PORT, &source.to_be_bytes()),
        tag(DESTINATION_PORT, &destination.to_be_bytes()),
        tag(END, &[]),
    ]
    .concat()
}

/// The dissector's name, and the bytes after the tags. `None` if the tags are cut short.
pub fn strip(mut packet: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut name: &[u8] = &[];
    loop {
        let (&[a, b, c, d], rest) = packet.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
        match u16::from_be_bytes([a, b]) {
            END => return Some((name, rest)),
            DISSECTOR => name = value.split(|&byte| byte == 0).next()?,
            _ => {}
        }
        packet = rest;
    }
}

pub fn holds_bus_bytes(dissector: &[u8]) -> bool {
    let mut names = DISSECTORS.iter().map(|(_, name)| *name).chain([PLAIN_DATA, ""]);
    names.any(|name| name.as_bytes() == dissector)
}
