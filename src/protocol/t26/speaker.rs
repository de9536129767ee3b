//! Speaking to a T26.

use super::rules::T26;
use crate::protocol::address::Address;
use crate::protocol::speaker::Speaker;

impl Speaker for T26 {
    fn keyword(&self) -> Option<&'static str> {
        Some("t26")
    }

    /// A reply does not say who sent it.
    fn is_confusable(&self, _: &[u8], _: &[u8]) -> bool {
        true
    }

    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        vec![address.to_wire()]
    }
}
