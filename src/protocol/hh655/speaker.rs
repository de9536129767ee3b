//! Speaking to an HH655.

use super::Hh655;
use super::command::Command;
use crate::protocol::address::Address;
use crate::protocol::speaker::Speaker;

impl Speaker for Hh655 {
    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        vec![Command::Read.build(address)]
    }
}
