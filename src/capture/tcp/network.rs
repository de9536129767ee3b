//! The TCP connections of a capture, in bounded memory.

use std::collections::HashMap;
use std::net::SocketAddr;

use anyhow::Result;

use super::connection::Connection;
use super::stream::Segment;
use crate::capture::pcap::wires::Wires;

/// Past either limit, the connections that have been quiet for longest are ended.
const MOST_CONNECTIONS: usize = 4096;
const MOST_HELD_BYTES: usize = 16 << 20;

type Ends = (SocketAddr, SocketAddr);

#[derive(Default)]
pub struct Network {
    /// Each with the number of its last packet.
    connections: HashMap<Ends, (Connection, u64)>,
    packets: u64,
    held_bytes: usize,
    /// These three count only the connections that have ended.
    pub read_connections: u64,
    pub skipped_packets: u64,
    pub holes: u64,
}

impl Network {
    pub fn push(&mut self, segment: &Segment, wires: &mut Wires) -> Result<()> {
        let ends = (segment.source.min(segment.destination), segment.source.max(segment.destination));
        if segment.is_opening && self.connections.get(&ends).is_some_and(|(old, _)| old.is_replaced_by(segment)) {
            self.end(ends, wires)?;
        }
        self.packets += 1;
        let (connection, last_packet) = self.connections.entry(ends).or_insert_with(|| (Connection::new(segment), 0));
        *last_packet = self.packets;
        self.held_bytes -= connection.held_bytes();
        connection.push(segment, wires)?;
        self.held_bytes += connection.held_bytes();
        if self.connections.len() > MOST_CONNECTIONS || self.held_bytes > MOST_HELD_BYTES {
            // Ending many at once spares sorting them again for each new one.
            self.end_oldest(self.connections.len().div_ceil(4), wires)?;
        }
        Ok(())
    }

    pub fn finish(&mut self, wires: &mut Wires) -> Result<()> {
        self.end_oldest(self.connections.len(), wires)
    }

    fn end_oldest(&mut self, count: usize, wires: &mut Wires) -> Result<()> {
        let mut by_age: Vec<(u64, Ends)> = self.connections.iter().map(|(ends, (_, last))| (*last, *ends)).collect();
        by_age.sort_unstable();
        by_age.into_iter().take(count).try_for_each(|(_, ends)| self.end(ends, wires))
    }

    fn end(&mut self, ends: Ends, wires: &mut Wires) -> Result<()> {
        let Some((mut connection, _)) = self.connections.remove(&ends) else { return Ok(()) };
        self.held_bytes -= connection.held_bytes();
        connection.finish(wires)?;
        self.holes += connection.holes;
        if connection.is_of_interest() {
            self.read_connections += 1;
        } else {
            self.skipped_packets += connection.packets;
        }
        Ok(())
    }
}
