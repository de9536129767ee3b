//! Speaking to a T26.

use super::T26;
use crate::protocol::address::Address;
use crate::protocol::speaker::Speaker;

impl Speaker for T26 {
    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        vec![address.to_wire()]
    }
}
