//! Speaking to an M5000.

use super::M5000;
use crate::protocol::address::Address;
use crate::protocol::speaker::Speaker;

impl Speaker for M5000 {
    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        vec![address.to_wire()]
    }
}
