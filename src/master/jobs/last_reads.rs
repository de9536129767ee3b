//! What was last read from each device, by us or by another master: what to poll where there is no profile.

use std::collections::BTreeMap;

use crate::master::transaction::request::Request;
use crate::protocol::Station;

/// More than a master asks of one device in a round.
const MOST_READS: usize = 16;
/// Bounds the memory on a line whose damage makes up addresses.
const MOST_DEVICES: usize = 1024;

#[derive(Default)]
pub struct LastReads(BTreeMap<Station, Vec<Request>>);

/// Whether `new` reads all that `old` does.
fn covers(new: &Request, old: &Request) -> bool {
    let span = |request: &Request| request.frame.message()?.read_span();
    match (span(new), span(old)) {
        (Some(new), Some(old)) => new.contains(old),
        _ => new.frame.bytes == old.frame.bytes,
    }
}

impl LastReads {
    /// `station` has answered `request`.
    pub fn remember(&mut self, station: Station, request: Request) {
        if !request.is_read() || (self.0.len() >= MOST_DEVICES && !self.0.contains_key(&station)) {
            return;
        }
        let reads = self.0.entry(station).or_default();
        reads.retain(|old| !covers(&request, old));
        if reads.len() == MOST_READS {
            reads.remove(0);
        }
        reads.push(request);
    }

    /// Oldest first.
    pub fn of(&self, station: Station) -> &[Request] {
        self.0.get(&station).map_or(&[], Vec::as_slice)
    }
}
