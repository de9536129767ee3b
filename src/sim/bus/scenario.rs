//! What is to be simulated.

use crate::device::Device;
use crate::link::{Fault, Format, Line, Parity};

#[derive(Clone)]
pub struct Scenario {
    pub devices: Vec<Device>,
    /// The settings that the adapter starts with.
    pub line: Line,
    pub has_master: bool,
    /// One that belongs to a device is given to the first, and one of Modbus to the first Modbus device.
    pub fault: Option<Fault>,
    pub seed: u64,
}

impl Scenario {
    pub(super) fn first_modbus_device(&self) -> Option<usize> {
        self.devices.iter().position(|device| device.profile.protocol.is_modbus())
    }

    /// What the devices and masters use.
    pub fn bus_line(&self) -> Line {
        match self.fault {
            Some(Fault::WrongBaud) => Line {
                baud: (f64::from(self.line.baud) * [2.0, 0.5, 4.0, 0.25][self.seed as usize % 4]) as u32,
                ..self.line
            },
            Some(Fault::WrongParity) => Line { format: Format::eight(Parity::None), ..self.line },
            _ => self.line,
        }
    }

    /// What the adapter uses. A pseudo-terminal carries no parity, so the wrong one is fixed here.
    pub fn adapter_line(&self) -> Line {
        let has_wrong_parity = self.fault == Some(Fault::WrongParity);
        if has_wrong_parity { Line { format: Format::eight(Parity::Even), ..self.line } } else { self.line }
    }
}
