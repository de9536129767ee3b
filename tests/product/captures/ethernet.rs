//! Makes captures of TCP connections, header by header. The peer tests show the same ones to tshark.

use crate::support::traffic::bytes;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Ethernet,
    Vlan,
    Ipv6,
    Cooked,
    Cooked2,
    RawIp,
    Loopback,
}

impl Link {
    pub const ALL: [Self; 7] =
        [Self::Ethernet, Self::Vlan, Self::Ipv6, Self::Cooked, Self::Cooked2, Self::RawIp, Self::Loopback];

    pub fn number(self) -> u32 {
        match self {
            Self::Ethernet | Self::Vlan | Self::Ipv6 => 1,
            Self::Cooked => 113,
            Self::Cooked2 => 276,
            Self::RawIp => 101,
            Self::Loopback => 0,
        }
    }

    fn header(self) -> Vec<u8> {
        bytes(match self {
            Self::Ethernet => "020000000001 020000000002 0800",
            Self::Vlan => "020000000001 020000000002 8100 0007 0800",
            Self::Ipv6 => "020000000001 020000000002 86DD",
            Self::Cooked => "0000 0001 0006 0200000000010000 0800",
            Self::Cooked2 => "0800 0000 00000002 0001 00 06 0200000000010000",
            Self::RawIp => "",
            Self::Loopback => "02000000",
        })
    }
}

pub const CLIENT: usize = 0;
pub const SERVER: usize = 1;

pub struct Connection {
    link: Link,
    ports: [u16; 2],
    /// The next sequence number of each end.
    next: [u32; 2],
}

impl Connection {
    pub fn new(link: Link, client_port: u16, server_port: u16) -> Self {
        Self { link, ports: [client_port, server_port], next: [u32::MAX - 20, u32::from(client_port) * 1000] }
    }

    fn packet(&self, from: usize, flags: u8, payload: &[u8]) -> Vec<u8> {
        let to = 1 - from;
        let ports = [self.ports[from], self.ports[to]].map(u16::to_be_bytes).concat();
        let numbers = [self.next[from], self.next[to]].map(u32::to_be_bytes).concat();
        let tcp = [&ports, &numbers, &[0x50, flags, 0xFF, 0xFF, 0, 0, 0, 0][..], payload].concat();
        let ip = match self.link {
            Link::Ipv6 => format!("60000000 {:04X} 06 40 20010DB8{:024X} 20010DB8{:024X}", tcp.len(), from + 1, to + 1),
            _ => {
                format!("4500 {:04X} 0000 4000 40 06 0000 C00002{:02X} C00002{:02X}", tcp.len() + 20, from + 1, to + 1)
            }
        };
        let mut packet = [self.link.header(), bytes(&ip), tcp].concat();
        if self.link == Link::Ethernet {
            packet.resize(packet.len().max(60), 0);
        }
        packet
    }

    /// SYN and its answer.
    pub fn open(&mut self) -> [Vec<u8>; 2] {
        [(CLIENT, 0x02), (SERVER, 0x12)].map(|(from, flags)| {
            let packet = self.packet(from, flags, &[]);
            self.next[from] = self.next[from].wrapping_add(1);
            packet
        })
    }

    pub fn send(&mut self, from: usize, payload: &[u8]) -> Vec<u8> {
        let packet = self.packet(from, 0x18, payload);
        self.next[from] = self.next[from].wrapping_add(payload.len() as u32);
        packet
    }
}

pub fn request(transaction: u16) -> Vec<u8> {
    bytes(&format!("{transaction:04X} 0000 0006 01 03 {transaction:04X} 0002"))
}

pub fn reply(transaction: u16) -> Vec<u8> {
    bytes(&format!("{transaction:04X} 0000 0007 01 03 04 {transaction:04X} 0100"))
}

/// Four exchanges whose segments are split, shared, sent twice and captured out of order. None is split inside its
/// header, which tshark does not join.
pub fn untidy_exchanges(link: Link, port: u16) -> Vec<Vec<u8>> {
    let mut connection = Connection::new(link, 40_000, port);
    let mut packets = connection.open().to_vec();
    packets.extend([connection.send(CLIENT, &request(1)[..8]), connection.send(CLIENT, &request(1)[8..])]);
    packets.push(connection.send(SERVER, &reply(1)));
    packets.push(connection.send(CLIENT, &[request(2), request(3)].concat()));
    packets.push(packets[packets.len() - 1].clone());
    packets.push(connection.send(SERVER, &[reply(2), reply(3)].concat()));
    packets.push(connection.send(CLIENT, &request(4)));
    let [first, second] = [connection.send(SERVER, &reply(4)[..8]), connection.send(SERVER, &reply(4)[8..])];
    packets.extend([second, first]);
    packets
}
