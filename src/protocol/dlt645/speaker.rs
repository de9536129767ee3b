//! Asking a DL/T 645 meter.

use super::Dlt645;
use super::items::{Edition, items};
use super::message::build_read;
use crate::protocol::address::Address;
use crate::protocol::speaker::Speaker;

/// What even a single-phase meter has.
const POLLED: [&str; 6] =
    ["forward-active-energy", "voltage-a", "current-a", "active-power", "power-factor", "frequency"];

impl Speaker for Dlt645 {
    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        let polled = items(Edition::Y2007).iter().filter(|item| POLLED.contains(&item.name));
        polled.map(|item| build_read(Edition::Y2007, address, item.identifier)).collect()
    }
}
