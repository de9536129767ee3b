//! Speaking Modbus.

use super::build::build_read;
use super::layout::Table;
use super::message::Span;
use super::rules::Modbus;
use crate::protocol::address::Address;
use crate::protocol::speaker::Speaker;

/// What to ask of a device that nothing is known about.
const FIRST_REGISTERS: Span = Span { table: Table::Holding, start: 0, count: 2 };

impl Speaker for Modbus {
    fn poll_requests(&self, address: Address) -> Vec<Vec<u8>> {
        vec![self.0.reframe(&build_read(address, FIRST_REGISTERS))]
    }
}
