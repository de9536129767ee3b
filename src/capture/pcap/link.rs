//! What a packet holds, by the link type of its interface.

use std::net::SocketAddr;

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};

use super::container::Packet;
use crate::capture::recording::tags;
use crate::capture::tcp::stream::Segment;
use crate::protocol::Origin;

const BSD_LOOPBACK: u32 = 0;
const ETHERNET: u32 = 1;
const OPENBSD_LOOPBACK: u32 = 108;
const LINUX_COOKED: u32 = 113;
const LINUX_COOKED_2: u32 = 276;
/// Raw IP has had several numbers.
const RAW_IP: [u32; 5] = [12, 14, 101, 228, 229];
const FIRST_USER: u32 = 147;
const LAST_USER: u32 = 162;
const BACNET_MSTP: u32 = 165;
const RTAC_SERIAL: u32 = 250;

pub const WHAT_IS_READ: &str = "tap485 reads serial bytes from link types 147, 250 and 252, BACnet MS/TP from 165, \
                                and Modbus TCP from Ethernet, Linux cooked, raw IP and loopback captures";

pub enum Payload<'a> {
    Serial(&'a [u8], Origin),
    Tcp(Segment<'a>),
    /// Link type 252 names the protocol that it carries.
    Named(&'a [u8]),
    Other,
}

/// SEL's RTAC puts a time, an event and the control lines in front of the bytes.
fn rtac_content<'a>(packet: &Packet<'a>) -> Option<Payload<'a>> {
    const TRANSMITTED: u8 = 1;
    let ([.., event, _, _, _], bytes) = packet.data.split_first_chunk::<12>()?;
    Some(Payload::Serial(bytes, if *event == TRANSMITTED { Origin::Sent } else { packet.origin }))
}

fn exported_content<'a>(packet: &Packet<'a>) -> Option<Payload<'a>> {
    let (dissector, bytes) = tags::strip(packet.data)?;
    Some(if tags::holds_bus_bytes(dissector) {
        Payload::Serial(bytes, packet.origin)
    } else {
        Payload::Named(dissector)
    })
}

fn sliced<'a>(packet: &Packet<'a>) -> Option<LaxSlicedPacket<'a>> {
    let data = packet.data;
    let cooked = |type_at: usize, header_len: usize| {
        let ether_type = EtherType(u16::from_be_bytes(*data.get(type_at..)?.first_chunk()?));
        Some(LaxSlicedPacket::from_ether_type(ether_type, data.get(header_len..)?))
    };
    match packet.link_type {
        ETHERNET => LaxSlicedPacket::from_ethernet(data).ok(),
        LINUX_COOKED => cooked(14, 16),
        LINUX_COOKED_2 => cooked(0, 20),
        BSD_LOOPBACK | OPENBSD_LOOPBACK => LaxSlicedPacket::from_ip(data.get(4..)?).ok(),
        raw if RAW_IP.contains(&raw) => LaxSlicedPacket::from_ip(data).ok(),
        _ => None,
    }
}

fn tcp_content<'a>(packet: &Packet<'a>) -> Option<Payload<'a>> {
    let sliced = sliced(packet)?;
    let Some(TransportSlice::Tcp(tcp)) = sliced.transport else { return None };
    let (source, destination, is_cut) = match sliced.net? {
        LaxNetSlice::Ipv4(ip) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload().incomplete)
        }
        LaxNetSlice::Ipv6(ip) => {
            (ip.header().source_addr().into(), ip.header().destination_addr().into(), ip.payload().incomplete)
        }
        _ => return None,
    };
    Some(Payload::Tcp(Segment {
        source: SocketAddr::new(source, tcp.source_port()),
        destination: SocketAddr::new(destination, tcp.destination_port()),
        sequence: tcp.sequence_number(),
        acknowledged: tcp.ack().then(|| tcp.acknowledgment_number()),
        is_opening: tcp.syn(),
        is_closing: tcp.fin() || tcp.rst(),
        // What a reset carries explains the reset, and is no part of the stream.
        payload: if tcp.rst() { &[] } else { tcp.payload() },
        cut: if is_cut { packet.cut } else { 0 },
        time: packet.time,
    }))
}

pub fn content<'a>(packet: &Packet<'a>) -> Payload<'a> {
    let content = match packet.link_type {
        FIRST_USER..=LAST_USER | BACNET_MSTP => Some(Payload::Serial(packet.data, packet.origin)),
        RTAC_SERIAL => rtac_content(packet),
        tags::EXPORTED_PDU => exported_content(packet),
        _ => tcp_content(packet),
    };
    content.unwrap_or(Payload::Other)
}
