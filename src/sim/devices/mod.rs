//! What each kind of device answers, with values that drift and settings that are obeyed. One file a kind.

mod dlt645;
mod hh655;
mod m5000;
mod modbus;
mod t26;
mod unit;

use crate::device::Device;
use crate::link::Line;
use crate::link::line::uart::Nanos;
use crate::protocol::Protocol;
use unit::{Behaviour, Surrounding};

/// `None` for a protocol that is only listened to.
fn behaviour_of(device: &Device) -> Option<Box<dyn Behaviour>> {
    Some(match device.profile.protocol.family() {
        Protocol::ModbusRtu => Box::new(modbus::ModbusDevice::of(device)),
        Protocol::Hh655 => Box::new(hh655::SimulatedHh655::new()),
        Protocol::T26 => Box::new(t26::SimulatedT26),
        Protocol::M5000 => Box::new(m5000::SimulatedM5000),
        Protocol::Dlt645 => Box::new(dlt645::Meter),
        _ => return None,
    })
}

pub struct Unit {
    place: Surrounding,
    behaviour: Option<Box<dyn Behaviour>>,
}

impl Unit {
    pub fn new(device: &Device, line: Line, phase: f64) -> Self {
        Self { place: Surrounding { address: device.address, line, phase }, behaviour: behaviour_of(device) }
    }

    pub fn line(&self) -> Line {
        self.place.line
    }

    pub fn answer(&mut self, frame: &[u8], now: Nanos) -> Option<Vec<u8>> {
        self.behaviour.as_mut()?.answer(&mut self.place, frame, now)
    }
}
