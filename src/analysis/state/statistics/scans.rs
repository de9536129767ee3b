//! Tells the empty addresses that a scan tried from devices that have stopped answering.
//!
//! Our own scans say what they are. Another master's must be guessed.
//! A scan walks through consecutive addresses, and seldom comes back. A master that polls a row of dead devices also
//! walks through them, but round after round, so the shorter the row, the fewer rounds a scan is allowed.

use std::collections::BTreeSet;

use super::devices::{DeviceStatistics, Devices};
use crate::protocol::Station;

/// A row with at least `silent` addresses that never answer is a scan if it was gone through at most `rounds` times.
struct Allowance {
    silent: usize,
    rounds: u64,
}

const ALLOWANCES: [Allowance; 3] = [
    // Any fewer are as likely a short paste from a bus with dead devices.
    Allowance { silent: 4, rounds: 1 },
    // Somebody who finds nothing scans again once or twice.
    Allowance { silent: 16, rounds: 3 },
    // Some masters search for ever. Twice the 32 devices that a segment is rated for are not all dead.
    Allowance { silent: 64, rounds: u64::MAX },
];

type DeviceRow<'a> = (&'a Station, &'a DeviceStatistics);

fn are_neighbours((one, _): &DeviceRow, (next, _): &DeviceRow) -> bool {
    let numbers = one.address.number().zip(next.address.number());
    (one.bus, one.protocol) == (next.bus, next.protocol)
        && numbers.is_some_and(|(one, next)| one.checked_add(1) == Some(next))
}

fn middle(counts: impl Iterator<Item = u64>) -> u64 {
    let mut counts: Vec<u64> = counts.collect();
    counts.sort_unstable();
    counts.get(counts.len() / 2).copied().unwrap_or(0)
}

pub fn only_probed(devices: &Devices) -> BTreeSet<Station> {
    let is_ours = |(_, device): &DeviceRow| {
        device.requests == device.scan_requests && device.requests > 0 && !device.has_spoken()
    };
    let (ours, rows): (Vec<DeviceRow>, Vec<DeviceRow>) = devices.iter().partition(is_ours);
    let mut probed: BTreeSet<Station> = ours.into_iter().map(|(station, _)| *station).collect();
    for neighbours in rows.chunk_by(are_neighbours) {
        let silent: Vec<&DeviceRow> = neighbours.iter().filter(|(_, device)| !device.has_spoken()).collect();
        let rounds = middle(silent.iter().map(|(_, device)| device.rounds));
        if !ALLOWANCES.iter().any(|allowed| silent.len() >= allowed.silent && rounds <= allowed.rounds) {
            continue;
        }
        // A dead device that is also polled is asked far more often than the empty addresses around it.
        let most_requests = 2 * middle(silent.iter().map(|(_, device)| device.requests)) + 1;
        probed
            .extend(silent.iter().filter(|(_, device)| device.requests <= most_requests).map(|(station, _)| **station));
    }
    probed
}
