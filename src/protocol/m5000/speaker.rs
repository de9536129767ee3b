//! Speaking to an M5000.

use super::rules::M5000;
use crate::protocol::address::Address;
use crate::protocol::speaker::Speaker;

impl Speaker for M5000 {
    fn keyword(&self) -> Option<&'static str> {
        Some("m5000")
    }

    /// A reply does not say who sent it.
    fn is_confusable(&self, _: &[u8], _: &[u8]) -> bool {
        true
    }

    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        vec![address.to_wire()]
    }

    fn works_at(&self, baud: u32) -> bool {
        (2400..=38400).contains(&baud)
    }
}
