//! What is to be simulated.

use crate::device::Device;
use crate::link::{Fault, Format, Line, Parity};

#[derive(Clone)]
pub struct Scenario {
    pub devices: Vec<Device>,
    /// The settings that the adapter starts with.
    pub line: Line,
    pub has_master: bool,
    pub faults: Vec<Fault>,
    pub seed: u64,
}

impl Scenario {
    pub fn has(&self, fault: Fault) -> bool {
        self.faults.contains(&fault)
    }

    /// Which device has `fault`. Each takes the first that it suits and that has none yet, those of Modbus first.
    pub fn victim(&self, fault: Fault) -> Option<usize> {
        const OF_MODBUS: [Fault; 5] =
            [Fault::SwappedCrc, Fault::Refused, Fault::BroadcastRead, Fault::WrongFraming, Fault::TextMode];
        const OF_ANY_DEVICE: [Fault; 5] =
            [Fault::PollTooFast, Fault::DriverOffEarly, Fault::DuplicateAddress, Fault::LateReply, Fault::NoReply];
        let mut taken = Vec::new();
        for next in OF_MODBUS.into_iter().chain(OF_ANY_DEVICE).filter(|it| self.has(fault) && self.has(*it)) {
            let needs_rest = |device: &Device| device.profile.protocol.facts().request_spacing.is_some();
            let suits = |at: &usize| match next {
                Fault::PollTooFast => needs_rest(&self.devices[*at]) || !self.devices.iter().any(needs_rest),
                _ => !OF_MODBUS.contains(&next) || self.devices[*at].profile.protocol.is_modbus(),
            };
            let mut suited = (0..self.devices.len()).filter(suits);
            let victim = suited.clone().find(|at| !taken.contains(at)).or(suited.next());
            if next == fault {
                return victim;
            }
            taken.extend(victim);
        }
        None
    }

    pub fn faults_of(&self, device: usize) -> Vec<Fault> {
        self.faults.iter().copied().filter(|fault| self.victim(*fault) == Some(device)).collect()
    }

    /// What the devices and masters use.
    pub fn bus_line(&self) -> Line {
        let factor = if self.has(Fault::WrongBaud) { [2.0, 0.5, 4.0, 0.25][self.seed as usize % 4] } else { 1.0 };
        let format = if self.has(Fault::WrongParity) { Format::eight(Parity::None) } else { self.line.format };
        Line { baud: (f64::from(self.line.baud) * factor) as u32, format }
    }

    /// What the adapter uses. A pseudo-terminal carries no parity, so the wrong one is fixed here.
    pub fn adapter_line(&self) -> Line {
        let has_wrong_parity = self.has(Fault::WrongParity);
        if has_wrong_parity { Line { format: Format::eight(Parity::Even), ..self.line } } else { self.line }
    }
}
